"""Time and memory at ten times the usual rows and days."""

import gc
import resource
import tempfile
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_reopen as br
from scripts.publish import publish, table


def waves(n_days: int) -> pd.DataFrame:
    """Return noisy counts whose incidence rises and falls."""
    mean = 300 * np.exp(np.sin(np.arange(n_days) / 30))
    cases = 600 + np.random.default_rng(0).negative_binomial(20, 20 / (20 + mean)).cumsum()
    return pd.DataFrame({"date": pd.date_range("2020-03-01", periods=n_days), "cases": cases})


def read(path: Path) -> None:
    br.load("Place 7", path)


def fit(n_days: int) -> None:
    br.fit(
        "qsir", br.load(data=waves(n_days)), population=5e7, reopen="2020-05-01", chains=2, draws=50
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
        }
        for name, (task, sizes) in tasks.items():
            with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
                (small, _), (large, peak) = fresh.map(partial(cost, task), sizes)
            found = {"Small, s": small, "Large, s": large, "Ratio": large / small, "Peak GB": peak}
            rows.append({"Task": name} | {k: f"{v:.1f}" for k, v in found.items()})
    publish("results/speed.md", "growth", table(rows))


if __name__ == "__main__":
    main()
