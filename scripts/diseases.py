"""results/validation.md: `joint` on simulated panels of other diseases, from several series."""

import pandas as pd

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from bayes_reopen.fitting.steps import laplace_draws
from bayes_reopen.results.migrations.joint_ode.questions import r_change_pct
from scripts.publish import publish, table
from scripts.renewal import SHARES, delays_for, several_series
from scripts.trials import each, scored, share

R_FACTOR, PANELS = 0.85, 20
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
    shares = {name: (share, 0.5) for name, share in SHARES.items()}
    return br.Disease("simulated", (generation, generation / 2), delays_for(generation), shares)


def trial(job: tuple[float, float, str, int]) -> list[dict]:
    generation, testing, series, seed = job
    counts, policies = several_series(seed, generation, R_FACTOR, testing)
    options = {"policies": policies, "series": series, "disease": disease(generation)}
    draws = laplace_draws(*prepare("joint", br.load_set(data=counts), None, options), seed, 200)
    found = r_change_pct(draws, ["order"])
    return [scored(found, 100 * (R_FACTOR - 1), design=DESIGNS.index(job[:3]))]


def row(index: int, found: pd.DataFrame) -> dict[str, object]:
    generation, testing, series = DESIGNS[index]
    return {
        "Generation, days": generation,
        "Testing": "triples" if testing > 1 else "steady",
        "Fitted": series,
        "Covered": share(found["covered"]),
        "Mean estimate, %": f"{found['median'].mean():+.1f}",
        "Mean width, points": f"{found['width'].mean():.0f}",
    }


if __name__ == "__main__":
    fits = each(
        "diseases", trial, [(*design, seed) for design in DESIGNS for seed in range(PANELS)]
    )
    publish("results/validation.md", "diseases", table([row(*k) for k in fits.groupby("design")]))
