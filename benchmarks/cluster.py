"""100 counties by SVI on a Dask scheduler with two worker processes on loopback."""

import json
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.studies.runner import RECEIPT
from scripts.publish import publish, table

COUNTIES, REOPEN = 100, "2020-06-01"
# Counts of finished counties. The later runs repeat only the last of them.
_RESUME_AT, _KILL_DRIVER_AT, _KILL_WORKER_AT, _LOCAL_FROM = 80, 85, 95, 90


def write_study(path: Path) -> int:
    """The largest counties whose windows share one array shape. Returns how many counties exist."""
    counties = br.regions("county").query("kind == 'county' and code != 'NYC'")
    names = []
    for name in counties.sort_values("population", ascending=False)["region"]:
        if (
            len(names) < COUNTIES
            and 128 < len(prepare("sirsdl", name, None, {"reopen": REOPEN})[1].table) <= 192
        ):
            names.append(name)
    np.random.default_rng(0).shuffle(names)
    path.write_text(
        f'[[fit]]\nmodel = "sirsdl"\nmethod = "svi"\nreport = false\nreopen = {REOPEN}\nregions = '
        f"{json.dumps(names)}\n"
    )
    return len(counties)


def start(*arguments: object) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def receipts(out: Path) -> dict[Path, float]:
    return {path: path.stat().st_mtime for path in out.glob(f"*/*/{RECEIPT}")}


def copy_first(count: int, out: Path, copy: Path) -> None:
    shutil.copytree(out, copy)
    for path in sorted(receipts(copy))[count:]:
        shutil.rmtree(path.parent)


def wait_for(out: Path, count: int, driver: subprocess.Popen[bytes]) -> None:
    while len(receipts(out)) < count and driver.poll() is None:
        time.sleep(0.1)


def main() -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local_only = (
        f"tcp://127.0.0.1:{port}",
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    worker = ("distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", *local_only)
    processes = [
        start("distributed.cli.dask_scheduler", "--port", port, *local_only),
        start(*worker),
        start(*worker),
    ]
    try:
        with tempfile.TemporaryDirectory() as folder:
            study = Path(folder, "study.toml")
            n_counties = write_study(study)
            run = ("bayes_reopen", "run", study, "--out")
            out, local, again = (Path(folder, name) for name in ("cluster", "local", "again"))

            # Undisturbed, for time and memory.
            processes.append(driver := start(*run, out, "--scheduler", address))
            marks = {}
            for count in (2, 10, 50, COUNTIES - 2):
                wait_for(out, count, driver)
                sizes = [
                    psutil.Process(p.pid).memory_info().rss / 2**30
                    for p in (driver, *processes[1:3])
                ]
                marks[count] = (time.perf_counter(), sizes[0], max(sizes[1:]))
            driver.wait()

            # Again for the last part, killing first the driver and then a worker.
            copy_first(_RESUME_AT, out, again)
            processes.append(driver := start(*run, again, "--scheduler", address))
            wait_for(again, _KILL_DRIVER_AT, driver)
            driver.send_signal(signal.SIGKILL)
            driver.wait()
            before = receipts(again)
            processes.append(driver := start(*run, again, "--scheduler", address))
            wait_for(again, _KILL_WORKER_AT, driver)
            processes[1].send_signal(signal.SIGKILL)
            driver.wait()
            kept = sum(receipts(again)[path] == when for path, when in before.items())

            copy_first(_LOCAL_FROM, out, local)
            start(*run, local).wait()
            tables = [pd.read_csv(place / "estimates.csv") for place in (out, local, again)]
            finished = len(receipts(again))
    finally:
        for process in processes:
            process.kill()
    rows = [
        {
            "Counties": f"{a + 1} to {b}",
            "Seconds a county": f"{(marks[b][0] - marks[a][0]) / (b - a):.2f}",
            "Driver GB": f"{marks[b][1]:.2f}",
            "Largest worker GB": f"{marks[b][2]:.2f}",
        }
        for a, b in pairwise(marks)
    ]
    each = (marks[COUNTIES - 2][0] - marks[2][0]) / (COUNTIES - 4)
    same = ["identical" if tables[0].equals(other) else "DIFFERENT" for other in tables[1:]]
    status = tables[0].drop_duplicates("folder")["status"].value_counts()
    publish(
        "results/speed.md",
        "cluster",
        table(rows),
        f"Outcomes: {', '.join(f'{n} {name}' for name, n in status.items())}. With the last "
        f"{COUNTIES - _LOCAL_FROM} refitted locally, the table is {same[0]}. In a run resumed from "
        f"{_RESUME_AT} counties the driver was killed at {len(before)}; the "
        f"rerun kept {kept} of them, lost a worker, and finished {finished} with a table that is "
        f"{same[1]}. At this pace all {n_counties:,} US counties would take "
        f"{each * n_counties / 60:.0f} minutes on two cores without reports, or "
        f"{each * n_counties * 2 / 3600:.1f} core-hours.",
    )


if __name__ == "__main__":
    main()
