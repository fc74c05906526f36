"""results/validation.md: `joint` on simulated panels of other diseases, from several series."""

from typing import NamedTuple

import pandas as pd

import bayes_reopen as br
from bayes_reopen.joint.estimates import r_change_pct
from scripts.publish import publish, table
from scripts.renewal import SHARES, delays_for, several_series
from scripts.trials import has_failed, in_processes, joint_draws, joint_estimator, scored, share

R_FACTOR = 0.85
PANELS = 20
_DRAWS = 200
_LOG_SD_OF_SHARES = 0.5  # in the prior of each series' reports per infection


class Design(NamedTuple):
    """What is simulated, and what is fitted.

    Attributes:
        generation: The mean generation interval, in days.
        testing: The factor by which the policy multiplies the share of cases that is detected.
        series: The series that are fitted.
    """

    generation: float
    testing: float
    series: str


DESIGNS = [
    Design(generation=3, testing=1, series="cases, admissions, deaths"),
    Design(generation=3, testing=3, series="cases, admissions, deaths"),
    Design(generation=3, testing=3, series="cases"),
    Design(generation=3, testing=1, series="deaths"),
    Design(generation=14, testing=1, series="cases, admissions, deaths"),
    Design(generation=14, testing=1, series="deaths"),
]


def disease(generation: float) -> br.Disease:
    """Return the simulated disease, with its true delays and shares."""
    shares = {name: (median, _LOG_SD_OF_SHARES) for name, median in SHARES.items()}
    return br.Disease("simulated", (generation, generation / 2), delays_for(generation), shares)


def trial(job: tuple[Design, int]) -> list[dict]:
    """Fit one simulated panel, and score the change in R."""
    design, seed = job
    generation, testing, series = design
    counts, policies = several_series(seed, generation, R_FACTOR, testing)
    options = {"policies": policies, "series": series, "disease": disease(generation)}
    estimator = joint_estimator(br.load_set(data=counts), **options)
    change = r_change_pct(joint_draws(estimator, _DRAWS), ["order"])
    labels = {"design": DESIGNS.index(design), "failed": has_failed(estimator)}
    return [scored(change, truth=100 * (R_FACTOR - 1), **labels)]


def row_of(index: int, scores: pd.DataFrame) -> dict[str, object]:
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


def main() -> None:
    """Fit every panel of every design, and publish the table."""
    jobs = [(design, seed) for design in DESIGNS for seed in range(PANELS)]
    fits = in_processes("diseases", trial, jobs)
    rows = [row_of(index, scores) for index, scores in fits.groupby("design")]
    publish("results/validation.md", "diseases", table(rows))


if __name__ == "__main__":
    main()
