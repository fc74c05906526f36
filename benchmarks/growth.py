"""Time and memory at ten times the usual rows, days and regions, and for all of Texas."""

import gc
import resource
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from bayes_reopen.sampling.gibbs import GibbsSampler

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import Target
from scripts.publish import publish, table
from scripts.renewal import panel


def waves(n_days: int, seed: int = 0) -> pd.DataFrame:
    """Each seed has its own noise, and its waves a period of their own."""
    mean = 300 * np.exp(np.sin(np.arange(n_days) / (30 + 3 * seed)))
    cases = 600 + np.random.default_rng(seed).negative_binomial(20, 20 / (20 + mean)).cumsum()
    return pd.DataFrame({"date": pd.date_range("2020-03-01", periods=n_days), "cases": cases})


def read(path: Path) -> None:
    br.load("Place 7", path)


def fit(n_days: int) -> None:
    br.fit(
        "qsir", br.load(data=waves(n_days)), population=5e7, reopen="2020-05-01", chains=2, draws=50
    )


def fit_jointly(n_regions: int) -> None:
    counts, policies = panel(0, 0.02, n_regions, 105)
    br.fit("joint", br.load_set(data=counts), policies=policies, chains=2, draws=50)


def cost_of_weeks(n_weeks: int) -> tuple[float, float, float]:
    """Two chains of `joint` on five regions: seconds to start and for a draw, and its gradients."""
    counts = pd.concat([waves(7 * n_weeks, seed).assign(region=f"R{seed}") for seed in range(5)])
    model, window = prepare("joint", br.load_set(data=counts), None, {})
    began = time.perf_counter()
    target = Target(model, inputs_for(model, window))
    sampler = GibbsSampler(target, 0, 2)
    sampler.warm_up()
    first, began = time.perf_counter() - began, time.perf_counter()
    sampler.sample(200)
    return first, (time.perf_counter() - began) / 200, sampler.statistics["n_steps"].mean()


def weeks() -> None:
    rows = [
        {"Weeks": n_weeks, "Laplace, compiling and warm-up, s": f"{first:.0f}"}
        | {"A draw, ms": f"{1000 * each:.0f}", "Gradients a draw": f"{steps:.0f}"}
        for n_weeks in (26, 260)
        for first, each, steps in [cost_of_weeks(n_weeks)]
    ]
    publish("results/speed.md", "weeks", table(rows))


def texas() -> None:
    began = time.perf_counter()
    summary = br.fit("joint", "Texas counties", method="svi").summary
    publish(
        "results/speed.md",
        "texas",
        f"The {len(summary['regions'])} counties of Texas fit jointly by "
        f"SVI in {(time.perf_counter() - began) / 60:.1f} minutes and {_peak():.1f} GB, compiling "
        f"included, with a k-hat of {summary['diagnostics']['pareto_k']:.1f}.",
    )


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def cost(task: Callable[..., None], argument: object) -> tuple[float, float]:
    """Seconds of the better of two calls, once all is imported and compiled, and the peak GB."""
    seconds = timeit.repeat(partial(task, argument), gc.enable, number=1, repeat=3)
    return min(seconds[1:]), _peak()


def written(folder: str, places: int) -> Path:
    path = Path(folder, f"{places}.csv")
    lines = waves(250).to_csv(index=False, header=False).splitlines()
    with path.open("w") as file:
        file.write("region,date,cases\n")
        file.writelines(f"Place {k},{line}\n" for k in range(places) for line in lines)
    return path


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        tasks = {
            "Read one region from 50,000 or 500,000 rows": (
                read,
                [written(folder, places) for places in (200, 2000)],
            ),
            "QSIR on 110 or 1,100 days, 2 × 50 draws": (fit, [110, 1100]),
            "`joint` on 5 or 50 regions, 2 × 50 draws": (fit_jointly, [5, 50]),
        }
        for name, (task, sizes) in tasks.items():
            with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
                (small, _), (large, peak) = fresh.map(partial(cost, task), sizes)
            found = {"Small, s": small, "Large, s": large, "Ratio": large / small, "Peak GB": peak}
            rows.append({"Task": name} | {k: f"{v:.1f}" for k, v in found.items()})
    publish("results/speed.md", "growth", table(rows))


if __name__ == "__main__":
    {"inputs": main, "texas": texas, "weeks": weeks}[[*sys.argv, "inputs"][1]]()
