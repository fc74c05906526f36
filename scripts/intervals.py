"""How often each paper's own 90% interval holds the truth, and how often the posterior's does.

    python -m scripts.intervals [MODEL ...] [--outbreaks N]

Each outbreak's result is kept under out/, so the study can be stopped and resumed.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

from bayes_reopen._api.preparing import prepare
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.steps import run
from scripts import outbreaks
from scripts.publish import publish, table
from scripts.trials import each, scored, share


class Study(NamedTuple):
    """A paper's outbreaks, and the estimates that are scored, each with its label and format."""

    outbreak: Callable[[int], outbreaks.Outbreak]
    estimates: dict[str, tuple[str, str]]


STUDIES = {
    "qsir": Study(outbreaks.qsir_outbreak, {"cases_averted_pct": ("Cases averted, %", ".0f")}),
    "sirsdl": Study(
        outbreaks.sirsdl_outbreak,
        {
            "delay_ratio": ("Delay ratio", ".2f"),
            "contact_rate": ("β₀", ".1f"),
            "death_rate": ("α₂", ".3f"),
        },
    ),
    "new-york": Study(
        outbreaks.new_york_outbreak,
        {
            "deaths_relaxed_50": ("Deaths, relaxed by 50%", ",.0f"),
            "contact_rate": ("β", ".3f"),
            "protection_rate": ("α", ".3f"),
        },
    ),
}
_TIMED = 2
METHODS = {
    "Paper's bootstrap": Settings("bootstrap", draws=100),
    "Posterior": Settings("nuts", chains=2, draws=100),
}


def trial(name: str, method: str, number: int) -> list[dict]:
    """Fit one outbreak by one method, and return a row for each estimate."""
    counts, options, truth = STUDIES[name].outbreak(number)
    settings = METHODS[method]
    outcome = run(*prepare(name, counts, None, options, settings.method), settings)
    scalars = outcome.quantities.scalars
    labels = {
        "method": method,
        "number": number,
        "unsettled": outcome.diagnostics.get("unsettled_refits"),
        "rhat": outcome.diagnostics.get("max_rhat"),
    }
    return [
        scored(scalars[estimate], truth[estimate], estimate=estimate, **labels)
        for estimate in STUDIES[name].estimates
    ]


def timed(name: str, method: str, _job: None) -> list[dict]:
    """Fit the first outbreaks one at a time, since a process's CPU time is that of all its threads.

    The very first only compiles.
    """
    clock = []
    for number in range(1 + _TIMED):
        trial(name, method, number)
        clock.append(time.process_time())
    return [{"seconds": (clock[-1] - clock[0]) / _TIMED}]


def summary(name: str, trials: pd.DataFrame, seconds: dict[str, float]) -> list[dict]:
    """Return a row for each estimate and method."""
    rows = []
    for estimate, (label, form) in STUDIES[name].estimates.items():
        for method, group in trials[trials["estimate"] == estimate].groupby("method"):
            error = (group["median"] - group["truth"]).abs()
            rows.append(
                {
                    "Estimate": label,
                    "Interval": method,
                    "Holds the truth": share(group["covered"]),
                    "Median width": f"{group['width'].median():{form}}",
                    "Median absolute error": f"{error.median():{form}}",
                    "CPU seconds a fit": f"{seconds[method]:.0f}",
                }
            )
    return rows


def main() -> None:
    """Measure each method's coverage for the models named, and publish the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(STUDIES))
    parser.add_argument("--outbreaks", type=int, default=50)
    arguments = parser.parse_args()
    for name in arguments.models:
        trials = []
        seconds = {}
        for method, settings in METHODS.items():
            study = f"intervals-{name}-{settings.method}"
            trials.append(each(study, partial(trial, name, method), range(arguments.outbreaks)))
            timing = each(f"{study}-time", partial(timed, name, method), [None])
            seconds[method] = timing["seconds"].item()
        rows = summary(name, pd.concat(trials), seconds)
        publish("results/uncertainty.md", f"coverage-{name}", table(rows))


if __name__ == "__main__":
    main()
