"""docs/placebos.md: each question of the verdict, where all is well and with its fault planted.

The arguments are the tables to write: `verdict`, which is of one region, `verdict-joint`, or by
default both.
"""

import dataclasses
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen.checks.simulated import random_outbreak, simulate_outbreak
from scripts.diseases import R_FACTOR, disease
from scripts.publish import ROOT, publish, table
from scripts.renewal import several_series, steady
from scripts.trials import each, in_processes

RUNS = 20
SEIR = f"{ROOT / 'examples' / 'seir.py'}:seir"
_FIRST_SEED = 1000  # beyond those of the other studies, so that these outbreaks are new ones
_WAVE_DAYS = 12  # from a wave's middle to where it has fallen by a factor of e
_GENERATION_DAYS = 3
_ALL_PASS = dict.fromkeys(("converged", "follows_data", "robust", "beyond_chance"), True)


class Design(NamedTuple):
    """How to simulate and fit from a seed, and the answer that each question should then get."""

    fit: Callable[[int], br.Fit]
    expected: dict[str, bool]


def qsir(seed: int, drop: float, **options: object) -> br.Fit:
    """Fit QSIR to a simulated outbreak whose quarantine rate falls by `drop` on reopening."""
    outbreak = random_outbreak("step", np.random.default_rng([7, seed]))
    outbreak = dataclasses.replace(outbreak, drop=drop)
    counts, reopen, _ = simulate_outbreak(outbreak, _FIRST_SEED + seed)
    return br.fit("qsir", counts, reopen=reopen, **options)


def seir(seed: int, wave: float) -> br.Fit:
    """Fit the example SEIR model to growth that steps up on the date, as that model has it.

    A passing wave, which the model cannot describe, multiplies cases by up to 1 + `wave`.
    """
    outbreak = steady(_FIRST_SEED + seed, before=0.0, after=0.04)
    totals = outbreak.table["cases"]
    daily = totals.diff().fillna(totals[0])
    middle_day = np.random.default_rng(seed).uniform(25, 85)
    daily *= 1 + wave * np.exp(-(((totals.index - middle_day) / _WAVE_DAYS) ** 2))
    counts = br.load(data=outbreak.table.assign(cases=daily.round().cumsum()))
    return br.fit(SEIR, counts, reopen=outbreak.reopen, start="2020-03-27", chains=2, draws=100)


def joint(seed: int, r_factor: float, one_date: bool = False) -> br.Fit:
    """Fit the joint model to a simulated panel whose policy multiplies R by `r_factor`."""
    counts, policies = several_series(_FIRST_SEED + seed, _GENERATION_DAYS, r_factor)
    if one_date:
        policies["start"] = policies["start"].median().normalize()
    options = {"policies": policies, "series": "cases", "disease": disease(_GENERATION_DAYS)}
    return br.fit("joint", br.load_set(data=counts), method="laplace", draws=200, **options)


DESIGNS = {
    "`qsir`, growth up by 0.05": Design(partial(qsir, drop=0.05), _ALL_PASS),
    "`qsir`, no effect, chains of 50 draws": Design(
        partial(qsir, drop=0.0, draws=50), {"converged": False, "beyond_chance": False}
    ),
    "SEIR, the step that it describes": Design(partial(seir, wave=0), {"follows_data": True}),
    "SEIR, and a wave that doubles cases": Design(partial(seir, wave=1), {"follows_data": False}),
    "`joint`, R down by 15%": Design(partial(joint, r_factor=R_FACTOR), _ALL_PASS),
    "`joint`, no effect": Design(
        partial(joint, r_factor=1), {"converged": True, "beyond_chance": False}
    ),
    "`joint`, one date for all, so the prior answers": Design(
        partial(joint, r_factor=R_FACTOR, one_date=True), {"converged": True, "robust": False}
    ),
}


def trial(job: tuple[str, int]) -> list[dict]:
    """Return the verdict's answers for one design and seed."""
    design, seed = job
    verdict = DESIGNS[design].fit(seed).summary["verdict"]
    return [{"design": design} | {key: question["passed"] for key, question in verdict.items()}]


def row_of(design: str, answers: pd.DataFrame) -> dict[str, str]:
    """Count how often each question got the answer that the design calls for."""
    row = {f"Simulation, {RUNS} of each": design}
    for question, expected in DESIGNS[design].expected.items():
        word = "yes" if expected else "**no**"
        row[f"`{question}`"] = f"{word} in {(answers[question] == expected).sum()}"
    return row


def main(block: str) -> None:
    """Run the designs of one table, and publish it."""
    is_joint = block == "verdict-joint"
    designs = [design for design in DESIGNS if design.startswith("`joint`") == is_joint]
    run = in_processes if is_joint else each  # the second runs them in threads
    fits = run(block, trial, [(design, seed) for design in designs for seed in range(RUNS)])
    rows = [row_of(str(design), answers) for design, answers in fits.groupby("design", sort=False)]
    publish("docs/placebos.md", block, table(rows))


if __name__ == "__main__":
    for name in sys.argv[1:] or ("verdict", "verdict-joint"):
        main(name)
