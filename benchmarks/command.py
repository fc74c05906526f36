"""Where the time of `fit qsir Arizona` goes, on a first run and on a second."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter

from scripts.publish import publish, table

_STAGES = (
    "Starting",
    "Compiling",
    "Warming up",
    "Sampling",
    "Checking convergence",
    "Summarising",
    "Drawing the report",
)


def timed(folder: str) -> tuple[Counter[str], float]:
    """Seconds by the stage that the command announces, and its peak memory in GB."""
    command = [
        sys.executable,
        "-m",
        "bayes_reopen",
        "fit",
        "qsir",
        "Arizona",
        "--out",
        f"{folder}/fit",
    ]
    seconds: Counter[str] = Counter()
    stage, since = _STAGES[0], time.perf_counter()
    run = subprocess.Popen(
        command,
        env=os.environ | {"BAYES_REOPEN_CACHE": folder},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    for line in run.stderr or ():
        if line.strip(".\n") in _STAGES:
            seconds[stage] += time.perf_counter() - since
            stage, since = line.strip(".\n"), time.perf_counter()
    _, status, usage = os.wait4(run.pid, 0)
    if status:
        raise SystemExit("The fit failed or did not converge.")
    seconds[stage] += time.perf_counter() - since
    return seconds, usage.ru_maxrss / 2**20


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in ("First", "Second"):
            seconds, peak = timed(folder)
            outside = 1 - (seconds["Warming up"] + seconds["Sampling"]) / seconds.total()
            row = {"Run": name} | {stage: f"{seconds[stage]:.1f}" for stage in _STAGES}
            rows.append(
                row
                | {
                    "Total": f"{seconds.total():.0f}",
                    "Outside sampling": f"{outside:.0%}",
                    "Peak GB": f"{peak:.2f}",
                }
            )
    publish("docs/speed.md", "command", table(rows))


if __name__ == "__main__":
    main()
