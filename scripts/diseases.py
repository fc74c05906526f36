"""results/validation.md: `joint` on simulated panels of other diseases, from several series."""

import pandas as pd

import bayes_reopen as br
from bayes_reopen.joint.estimates import r_change_pct
from scripts.publish import publish, table
from scripts.renewal import SHARES, delays_for, several_series
from scripts.trials import has_failed, in_processes, joint_draws, joint_estimator, scored, share

R_FACTOR = 0.85
PANELS = 20
# The generation's mean in days, what the policy multiplies the cases found by, and what is fitted.
DESIGNS = [
    (3, 1, "cases, admissions, deaths"),
    (3, 3, "cases, admissions, deaths"),
    (3, 3, "cases"),
    (3, 1, "deaths"),
    (14, 1, "cases, admissions, deaths"),
    (14, 1, "deaths"),
]


def disease(generation: float) -> br.Disease:
    """Return the simulated disease, with its true delays and shares."""
    shares = {name: (share, 0.5) for name, share in SHARES.items()}
    return br.Disease("simulated", (generation, generation / 2), delays_for(generation), shares)


def trial(job: tuple[float, float, str, int]) -> list[dict]:
    """Fit one simulated panel, and score the change in R."""
    generation, testing, series, seed = job
    counts, policies = several_series(seed, generation, R_FACTOR, testing)
    options = {"policies": policies, "series": series, "disease": disease(generation)}
    estimator = joint_estimator(br.load_set(data=counts), **options)
    change = r_change_pct(joint_draws(estimator, 200), ["order"])
    labels = {"design": DESIGNS.index(job[:3]), "failed": has_failed(estimator)}
    return [scored(change, 100 * (R_FACTOR - 1), **labels)]


def row(index: int, scores: pd.DataFrame) -> dict[str, object]:
    """Summarise the fits of one design."""
    generation, testing, series = DESIGNS[index]
    return {
        "Generation, days": generation,
        "Testing": "triples" if testing > 1 else "steady",
        "Fitted": series,
        "Covered": share(scores["covered"]),
        "Mean estimate, %": f"{scores['median'].mean():+.1f}",
        "Mean width, points": f"{scores['width'].mean():.0f}",
        "Searches that failed": scores["failed"].sum(),
    }


if __name__ == "__main__":
    jobs = [(*design, seed) for design in DESIGNS for seed in range(PANELS)]
    fits = in_processes("diseases", trial, jobs)
    rows = [row(*group) for group in fits.groupby("design")]
    publish("results/validation.md", "diseases", table(rows))
