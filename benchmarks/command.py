"""Whole commands, report included, against release 0.2. Takes the number of rounds."""

import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from scripts.publish import ROOT, publish, table

_RELEASE = "f5f72d5"
_RUNS = {
    "`fit qsir Arizona`, on empty caches": "fit qsir Arizona --out {}",
    "Then `fit qsir Utah`": "fit qsir Utah --out {}",
    "A first `counterfactual`": "counterfactual {} --delay 14",
    "Another `counterfactual`": "counterfactual {} --delay 7",
}


class Cost(NamedTuple):
    seconds: float
    peak_gb: float


def released_python() -> Path:
    """Of an environment that has release 0.2, with the libraries that it pinned."""
    folder = ROOT / "out" / "release"
    if not (folder / "bin" / "bayes-reopen").exists():
        with tempfile.TemporaryDirectory() as code:
            archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=ROOT)
            subprocess.run(["tar", "-x"], cwd=code, input=archive, check=True)
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            install = [folder / "bin" / "pip", "install", "-q", "-c", "constraints.txt", "."]
            subprocess.run(install, cwd=code, check=True)
    return folder / "bin" / "python"


def timed(python: Path | str, cache: Path, arguments: str, first: str = "") -> Cost:
    """Of a command, in a process that runs the Python in `first` before it. `{}` is the fit."""
    program = f"{first}\nfrom bayes_reopen.cli.main import main\nmain()"
    command = [python, "-P", "-c", program, *(k.format(cache / "fit") for k in arguments.split())]
    environment = os.environ | {"BAYES_REOPEN_CACHE": str(cache), "PYTHONPATH": ""}
    began = time.perf_counter()
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "log.txt").open("w+") as log:
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(status) not in (0, 3):
            log.seek(0)
            raise SystemExit(f"{arguments} failed under {python}: {log.read()}")
    return Cost(time.perf_counter() - began, usage.ru_maxrss / 2**20)


def main() -> None:
    rows, old = [], released_python()
    subprocess.run([sys.executable, "-m", "compileall", "-q", ROOT / "bayes_reopen"], check=True)
    with tempfile.TemporaryDirectory() as name:
        for turn, (label, arguments) in product(range(int([*sys.argv, 3][1])), _RUNS.items()):
            before = timed(old, Path(name, f"old-{turn}"), arguments).seconds
            now = timed(sys.executable, Path(name, f"new-{turn}"), arguments).seconds
            seconds = {"Release 0.2, s": before, "Now, s": now, "Times as fast": before / now}
            rows.append({"Command": label} | seconds)
    medians = pd.DataFrame(rows).groupby("Command", sort=False).median().map("{:.1f}".format)
    publish("results/speed.md", "command", table(medians.reset_index()))


if __name__ == "__main__":
    main()
