"""docs/placebos.md: each question of the verdict, where all is well and with its fault planted.

Takes the tables to write: `verdict`, which is of one region, or `verdict-joint`.
"""

import dataclasses
import sys
from collections.abc import Callable

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen.checks.simulated import random_outbreak, simulate_outbreak
from scripts.diseases import R_FACTOR, disease
from scripts.publish import ROOT, publish, table
from scripts.renewal import several_series, steady
from scripts.trials import each, in_processes

RUNS, SEIR = 20, f"{ROOT / 'examples' / 'seir.py'}:seir"


def qsir(seed: int, drop: float, **options: object) -> br.Fit:
    """Fit QSIR to a simulated outbreak with a planted drop at reopening."""
    outbreak = random_outbreak("step", np.random.default_rng([7, seed]))
    counts, reopen, _ = simulate_outbreak(dataclasses.replace(outbreak, drop=drop), 1000 + seed)
    return br.fit("qsir", counts, reopen=reopen, **options)


def seir(seed: int, wave: float) -> br.Fit:
    """Growth steps up on the date, as the model has it. It knows nothing of a `wave`."""
    counts, reopen, *_ = steady(1000 + seed, 0.0, 0.04)
    daily = counts["cases"].diff().fillna(counts["cases"][0])
    middle = np.random.default_rng(seed).uniform(25, 85)
    daily *= 1 + wave * np.exp(-(((counts.index - middle) / 12) ** 2))
    counts = br.load(data=counts.assign(cases=daily.round().cumsum()))
    return br.fit(SEIR, counts, reopen=reopen, start="2020-03-27", chains=2, draws=100)


def joint(seed: int, r_factor: float, one_date: bool = False) -> br.Fit:
    """Fit the joint model to a simulated panel with a planted policy effect."""
    counts, policies = several_series(1000 + seed, 3, r_factor)
    if one_date:
        policies["start"] = policies["start"].median().normalize()
    options = {"policies": policies, "series": "cases", "disease": disease(3)}
    return br.fit("joint", br.load_set(data=counts), method="laplace", draws=200, **options)


# The fit, and what each question should say of it.
DESIGNS: dict[str, tuple[Callable[[int], br.Fit], dict[str, bool]]] = {
    "`qsir`, growth up by 0.05": (
        lambda seed: qsir(seed, 0.05),
        dict.fromkeys(("converged", "follows_data", "robust", "beyond_chance"), True),
    ),
    "`qsir`, no effect, chains of 50 draws": (
        lambda seed: qsir(seed, 0.0, draws=50),
        {"converged": False, "beyond_chance": False},
    ),
    "SEIR, the step that it describes": (lambda seed: seir(seed, 0), {"follows_data": True}),
    "SEIR, and a wave that doubles cases": (lambda seed: seir(seed, 1), {"follows_data": False}),
    "`joint`, R down by 15%": (
        lambda seed: joint(seed, R_FACTOR),
        dict.fromkeys(("converged", "follows_data", "robust", "beyond_chance"), True),
    ),
    "`joint`, no effect": (
        lambda seed: joint(seed, 1),
        {"converged": True, "beyond_chance": False},
    ),
    "`joint`, one date for all, so the prior answers": (
        lambda seed: joint(seed, R_FACTOR, one_date=True),
        {"converged": True, "robust": False},
    ),
}


def trial(job: tuple[str, int]) -> list[dict]:
    """Return the verdict's answers for one design and seed."""
    verdict = DESIGNS[job[0]][0](job[1]).summary["verdict"]
    return [{"design": job[0]} | {key: item["passed"] for key, item in verdict.items()}]


def row(design: str, found: pd.DataFrame) -> dict[str, str]:
    """Count how often each question got the answer that the design calls for."""
    cells = {
        f"`{key}`": f"{'yes' if wanted else '**no**'} in {(found[key] == wanted).sum()}"
        for key, wanted in DESIGNS[design][1].items()
    }
    return {f"Simulation, {RUNS} of each": design} | cells


def main(block: str) -> None:
    """Run the designs of one table, and publish it."""
    is_joint = block == "verdict-joint"
    designs = [design for design in DESIGNS if design.startswith("`joint`") == is_joint]
    run = in_processes if is_joint else each
    fits = run(block, trial, [(design, seed) for design in designs for seed in range(RUNS)])
    rows = [row(str(design), answers) for design, answers in fits.groupby("design", sort=False)]
    publish("docs/placebos.md", block, table(rows))


if __name__ == "__main__":
    for name in sys.argv[1:] or ("verdict", "verdict-joint"):
        main(name)
