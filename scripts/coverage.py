"""Tests whether QSIR's 90% interval holds the true effect, on outbreaks from outside its family.

Q is the quarantine rate, which in these outbreaks is a plain function of time.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen.checks.simulated import random_outbreak, simulate_outbreak
from scripts.publish import publish, table
from scripts.trials import each, scored, share, short_qsir

ESTIMATE = "cases_averted_pct"
N_OUTBREAKS = 30  # of each kind
KINDS = {"step": "Step in Q", "ramp": "Ramp in Q", "none": "Nothing changed"}


class Variant(NamedTuple):
    """A version of QSIR, and how many outbreaks of each kind it is fitted to."""

    label: str
    priors: dict[str, float]
    n_outbreaks: int


class Job(NamedTuple):
    """One variant on one simulated outbreak."""

    variant: Variant
    kind: str
    seed: int


VARIANTS = [
    Variant("Default", {}, N_OUTBREAKS),
    Variant("Network alone", {"drift_scale": 0, "step_scale": 0}, N_OUTBREAKS // 3),
]


def trial(job: Job) -> list[dict]:
    """Fit one outbreak, and compare the estimate with its true effect."""
    outbreak = random_outbreak(job.kind, np.random.default_rng(job.seed))
    counts, reopen, truth = simulate_outbreak(outbreak, job.seed)
    draws = short_qsir(counts, priors=job.variant.priors, reopen=reopen).derived[ESTIMATE]
    return [scored(draws, truth[ESTIMATE], variant=job.variant.label, kind=job.kind)]


def row_of(variant: str, kind: str, fits: pd.DataFrame) -> dict[str, object]:
    """Summarise one variant's fits to one kind of outbreak."""
    return {
        "Model": variant,
        "Truth": KINDS[kind],
        "Covered": share(fits["covered"]),
        "Mean true effect, %": f"{fits['truth'].mean():.0f}",
        "Mean error of the median, points": f"{(fits['median'] - fits['truth']).mean():+.0f}",
        "Mean width, points": f"{fits['width'].mean():.0f}",
    }


def main() -> None:
    """Run every variant on every kind of outbreak, and publish the table."""
    jobs = [
        Job(variant, kind, seed=N_OUTBREAKS * kind_number + index)
        for variant in VARIANTS
        for kind_number, kind in enumerate(KINDS)
        for index in range(variant.n_outbreaks)
    ]
    groups = each("coverage", trial, jobs).groupby(["variant", "kind"], sort=False)
    rows = [row_of(variant, kind, fits) for (variant, kind), fits in groups]
    publish("results/validation.md", "coverage", table(rows))


if __name__ == "__main__":
    main()
