"""Tests whether delays and tests bring QSIR closer to the truth, on a renewal process."""

import numpy as np
import pandas as pd

import bayes_reopen as br
from scripts.publish import publish, table
from scripts.renewal import FIRST_DATE, TESTING, outbreak
from scripts.trials import each, scored, share, short_qsir

N_OUTBREAKS = 30
FITS = {
    "Delay, tests and weekdays": {"reporting_delay": 11, "use_tests": True},
    "None of them": {"weekday": False},
}


def trial(job: tuple[str, int]) -> list[dict]:
    """Fit one outbreak in one way, and score the cases and the deaths averted."""
    fit, seed = job
    testing = list(TESTING)[seed % len(TESTING)]  # when testing rises, relative to the reopening
    simulated = outbreak(seed, testing)
    counts = br.load(data=simulated.table)
    quantities = short_qsir(counts, reopen=simulated.reopen, start=FIRST_DATE, **FITS[fit])
    r = np.median(quantities.curves["r_from_growth"], axis=0)
    share_close = np.mean(np.abs(r - simulated.r[: len(r)]) <= 0.1)
    labels = {"fit": fit, "testing": testing, "close": share_close}
    return [
        scored(quantities.derived[name], truth, name=name, **labels)
        for name, truth in simulated.truth.items()
    ]


def row_of(fit: str, scores: pd.DataFrame) -> dict[str, object]:
    """Summarise the scores of one way of fitting."""
    cases = scores[scores["name"] == "cases_averted_pct"]
    deaths = scores[scores["name"] == "deaths_averted_pct"]
    by_testing = [share(cases.loc[cases["testing"] == when, "covered"]) for when in TESTING]
    errors = cases["median"] - cases["truth"]
    return {
        "Fit": fit,
        "Cases covered": share(cases["covered"]),
        "By testing before, during, after": ", ".join(by_testing),
        "Mean width, points": f"{cases['width'].mean():.0f}",
        "Mean error, points": f"{errors.mean():+.0f}",
        "RMSE, points": f"{(errors**2).mean() ** 0.5:.0f}",
        "Deaths covered": share(deaths["covered"]),
        "Days with R(t) within 0.1": f"{cases['close'].mean():.0%}",
    }


def main() -> None:
    """Fit every outbreak in both ways, and publish the table."""
    jobs = [(fit, seed) for fit in FITS for seed in range(N_OUTBREAKS)]
    groups = each("reporting", trial, jobs).groupby("fit", sort=False)
    publish("results/validation.md", "reporting", table([row_of(*group) for group in groups]))


if __name__ == "__main__":
    main()
