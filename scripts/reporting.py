"""Do delays and tests bring QSIR's intervals to the truth? On outbreaks from a renewal process."""

import numpy as np

import bayes_reopen as br
from scripts.publish import publish, table
from scripts.renewal import FIRST_DATE, TESTING, outbreak
from scripts.trials import each, scored, share, short_qsir

FITS = {
    "Delay, tests and weekdays": {"reporting_delay": 11, "use_tests": True},
    "None of them": {"weekday": False},
}


def trial(job: tuple[str, int]) -> list[dict]:
    fit, seed = job
    testing = list(TESTING)[seed % len(TESTING)]
    made = outbreak(seed, testing)
    found = short_qsir(br.load(data=made.table), reopen=made.reopen, start=FIRST_DATE, **FITS[fit])
    r = np.median(found.curves["r_from_growth"], 0)
    close = np.mean(np.abs(r - made.r[: len(r)]) <= 0.1)
    return [
        scored(found.derived[name], truth, fit=fit, testing=testing, name=name, close=close)
        for name, truth in made.truth.items()
    ]


def main() -> None:
    results, rows = (
        each("reporting", trial, [(fit, seed) for fit in FITS for seed in range(30)]),
        [],
    )
    for fit, both in results.groupby("fit", sort=False):
        cases, deaths = (
            both[both["name"] == f"{name}_averted_pct"] for name in ("cases", "deaths")
        )
        by_testing = [share(cases["covered"][cases["testing"] == when]) for when in TESTING]
        errors = cases["median"] - cases["truth"]
        rows.append(
            {
                "Fit": fit,
                "Cases covered": share(cases["covered"]),
                "By testing before, during, after": ", ".join(by_testing),
                "Mean width, points": f"{cases['width'].mean():.0f}",
                "Mean error, points": f"{errors.mean():+.0f}",
                "RMSE, points": f"{(errors**2).mean() ** 0.5:.0f}",
                "Deaths covered": share(deaths["covered"]),
                "Days with R(t) within 0.1": f"{cases['close'].mean():.0%}",
            }
        )
    publish("results/validation.md", "reporting", table(rows))


if __name__ == "__main__":
    main()
