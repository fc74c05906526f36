"""Measures time and memory at ten times the usual number of rows, and of days."""

import gc
import resource
import tempfile
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayes_reopen as br
from scripts.publish import publish, table


class Cost(NamedTuple):
    """A task's time once all is imported and compiled, and its process's peak memory."""

    seconds: float
    peak_gb: float


def waves(n_days: int) -> pd.DataFrame:
    """Return noisy counts whose incidence rises and falls."""
    mean = 300 * np.exp(np.sin(np.arange(n_days) / 30))
    cases = 600 + np.random.default_rng(0).negative_binomial(20, 20 / (20 + mean)).cumsum()
    return pd.DataFrame({"date": pd.date_range("2020-03-01", periods=n_days), "cases": cases})


def write_regions(folder: Path, n_regions: int) -> Path:
    """Write a file with 250 days for each region, and return its path."""
    path = folder / f"{n_regions}.csv"
    lines = waves(250).to_csv(index=False, header=False).splitlines()
    with path.open("w") as file:
        file.write("region,date,cases\n")
        file.writelines(f"Place {region},{line}\n" for region in range(n_regions) for line in lines)
    return path


def read_one_region(path: Path) -> None:
    """Read one region from a file of many."""
    br.load("Place 7", path)


def fit_qsir(n_days: int) -> None:
    """Fit QSIR to this many days, with two chains of 50 draws."""
    counts = br.load(data=waves(n_days))
    br.fit("qsir", counts, population=5e7, reopen="2020-05-01", chains=2, draws=50)


def cost_of(task: Callable[[Any], None], argument: object) -> Cost:
    """Run a task once to import and compile, and then take the better of two runs."""
    # timeit turns garbage collection off, unless its set-up turns it on again.
    seconds = timeit.repeat(partial(task, argument), gc.enable, number=1, repeat=3)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux gives kB
    return Cost(min(seconds[1:]), peak_gb)


def row_of(name: str, task: Callable[[Any], None], inputs: list[Any]) -> dict[str, object]:
    """Measure a task on a small and a large input, each in a process of its own."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as processes:
        small, large = processes.map(partial(cost_of, task), inputs)
    return {
        "Task": name,
        "Small, s": f"{small.seconds:.1f}",
        "Large, s": f"{large.seconds:.1f}",
        "Ratio": f"{large.seconds / small.seconds:.1f}",
        "Peak GB": f"{large.peak_gb:.1f}",
    }


def main() -> None:
    """Measure reading and fitting, and publish the table."""
    with tempfile.TemporaryDirectory() as folder:
        files = [write_regions(Path(folder), n_regions) for n_regions in (200, 2000)]
        reading = row_of("Read one region from 50,000 or 500,000 rows", read_one_region, files)
    fitting = row_of("QSIR on 110 or 1,100 days, 2 × 50 draws", fit_qsir, [110, 1100])
    publish("results/speed.md", "growth", table([reading, fitting]))


if __name__ == "__main__":
    main()
