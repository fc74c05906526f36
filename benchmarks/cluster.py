"""Fits 100 counties by SVI on a Dask scheduler, with two worker processes on loopback.

It measures time and memory, and then kills the driver and a worker to see that the study resumes.
"""

import json
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.studies.runner import RECEIPT
from scripts.publish import publish, table

N_COUNTIES = 100
REOPEN = "2020-06-01"
# These are numbers of finished counties. The later runs repeat only the last of the counties.
_MEASURE_AT = (2, 10, 50, N_COUNTIES - 2)
_RESUME_AT = 80
_KILL_DRIVER_AT = 85
_KILL_WORKER_AT = 95
_LOCAL_FROM = 90
_ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")

Process = subprocess.Popen[bytes]


class Mark(NamedTuple):
    """The time and the memory in use when a number of counties had finished."""

    n_finished: int
    time: float
    driver_gb: float
    largest_worker_gb: float


class Cluster:
    """A scheduler and two workers. Every process that it starts is killed when `stack` closes."""

    def __init__(self, stack: ExitStack) -> None:
        """Start a scheduler and workers on this machine, which end with the stack."""
        self._stack = stack
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            _, port = probe.getsockname()
        self.address = f"tcp://127.0.0.1:{port}"
        self.start("distributed.cli.dask_scheduler", "--port", port, *_ON_LOOPBACK)
        worker = ("distributed.cli.dask_worker", self.address, "--nthreads", 1, "--no-nanny")
        self.workers = [self.start(*worker, *_ON_LOOPBACK) for _ in range(2)]

    def start(self, module: str, *arguments: object) -> Process:
        """Run a Python module in a new process, silently."""
        command = [sys.executable, "-m", module, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self._stack.callback(process.kill)
        return process

    def start_study(self, study: Path, out: Path) -> Process:
        """Start the driver, which is the command that hands a study's fits to the workers."""
        return self.start("bayes_reopen", "run", study, "--out", out, "--scheduler", self.address)


def write_study(path: Path, counties: pd.DataFrame) -> None:
    """Write a study of the largest counties whose windows are padded to one length."""

    def has_usual_length(county: str) -> bool:
        _, window = prepare("sirsdl", county, None, {"reopen": REOPEN})
        return 128 < len(window.table) <= 192  # lengths are padded to a multiple of 64 days

    by_size = counties.sort_values("population", ascending=False)["region"]
    names = list(islice(filter(has_usual_length, by_size), N_COUNTIES))
    np.random.default_rng(0).shuffle(names)
    path.write_text(
        f'[[fit]]\nmodel = "sirsdl"\nmethod = "svi"\nreport = false\nreopen = {REOPEN}\n'
        f"regions = {json.dumps(names)}\n"
    )


def receipts(out: Path) -> dict[Path, float]:
    """Return the time at which each finished fit's receipt was written."""
    return {path: path.stat().st_mtime for path in out.glob(f"*/*/{RECEIPT}")}


def copy_first(n_fits: int, out: Path, copy: Path) -> None:
    """Copy a finished study, as if only this many of its fits had been done."""
    shutil.copytree(out, copy)
    for receipt in sorted(receipts(copy))[n_fits:]:
        shutil.rmtree(receipt.parent)


def wait_for(n_fits: int, out: Path, driver: Process) -> None:
    """Wait until this many fits have finished, or the driver has ended."""
    while len(receipts(out)) < n_fits and driver.poll() is None:
        time.sleep(0.1)


def _gb_of(process: Process) -> float:
    return psutil.Process(process.pid).memory_info().rss / 2**30


def run_undisturbed(cluster: Cluster, study: Path, out: Path) -> list[Mark]:
    """Run the whole study, and measure time and memory on the way."""
    driver = cluster.start_study(study, out)
    marks = []
    for n_finished in _MEASURE_AT:
        wait_for(n_finished, out, driver)
        largest_worker_gb = max(map(_gb_of, cluster.workers))
        marks.append(Mark(n_finished, time.perf_counter(), _gb_of(driver), largest_worker_gb))
    driver.wait()
    return marks


def run_interrupted(cluster: Cluster, study: Path, out: Path) -> str:
    """Resume the study, killing first the driver and then a worker. Describe what happened."""
    driver = cluster.start_study(study, out)
    wait_for(_KILL_DRIVER_AT, out, driver)
    driver.kill()
    driver.wait()
    before = receipts(out)

    driver = cluster.start_study(study, out)
    wait_for(_KILL_WORKER_AT, out, driver)
    cluster.workers[0].kill()
    driver.wait()
    after = receipts(out)
    n_kept = sum(after[receipt] == written for receipt, written in before.items())
    return (
        f"In a run resumed from {_RESUME_AT} counties the driver was killed at {len(before)}; the "
        f"rerun kept {n_kept} of them, lost a worker, and finished {len(after)}"
    )


def seconds_a_county(first: Mark, last: Mark) -> float:
    """Return the mean time of the counties between two marks."""
    return (last.time - first.time) / (last.n_finished - first.n_finished)


def main() -> None:
    """Run the study on the cluster, with interruptions, and locally. Publish the comparison."""
    counties = br.regions("county").query("kind == 'county' and code != 'NYC'")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        study = folder / "study.toml"
        write_study(study, counties)
        cluster = Cluster(stack)

        marks = run_undisturbed(cluster, study, folder / "cluster")
        copy_first(_RESUME_AT, folder / "cluster", folder / "resumed")
        interruptions = run_interrupted(cluster, study, folder / "resumed")
        copy_first(_LOCAL_FROM, folder / "cluster", folder / "local")
        cluster.start("bayes_reopen", "run", study, "--out", folder / "local").wait()
        estimates = {
            run: pd.read_csv(folder / run / "estimates.csv")
            for run in ("cluster", "resumed", "local")
        }

    def likeness(run: str) -> str:
        return "identical" if estimates[run].equals(estimates["cluster"]) else "DIFFERENT"

    rows = [
        {
            "Counties": f"{first.n_finished + 1} to {last.n_finished}",
            "Seconds a county": f"{seconds_a_county(first, last):.2f}",
            "Driver GB": f"{last.driver_gb:.2f}",
            "Largest worker GB": f"{last.largest_worker_gb:.2f}",
        }
        for first, last in pairwise(marks)
    ]
    statuses = estimates["cluster"].drop_duplicates("folder")["status"].value_counts()
    outcomes = ", ".join(f"{count} {status}" for status, count in statuses.items())
    seconds_for_all = seconds_a_county(marks[0], marks[-1]) * len(counties)
    publish(
        "results/speed.md",
        "cluster",
        table(rows),
        f"Outcomes: {outcomes}. With the last {N_COUNTIES - _LOCAL_FROM} refitted locally, the "
        f"table is {likeness('local')}. {interruptions} with a table that is "
        f"{likeness('resumed')}. At this pace all {len(counties):,} US counties would take "
        f"{seconds_for_all / 60:.0f} minutes on two cores without reports, or "
        f"{2 * seconds_for_all / 3600:.1f} core-hours.",
    )


if __name__ == "__main__":
    main()
