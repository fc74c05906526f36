"""Whole commands, report included, against release 0.2. Takes the number of rounds."""

import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import pandas as pd

from scripts.publish import ROOT, publish, table

_RELEASE = "f5f72d5"
_RUNS = {
    "`fit qsir Arizona`, on empty caches": "fit qsir Arizona --out {}",
    "Then `fit qsir Utah`": "fit qsir Utah --out {}",
    "A first `counterfactual`": "counterfactual {} --delay 14",
    "Another `counterfactual`": "counterfactual {} --delay 7",
}


def timed(code: Path, cache: Path, arguments: str, first: str = "") -> float:
    """Seconds for a command, in a process that runs the Python in `first` before it."""
    program = f"{first}\nfrom bayes_reopen.cli.main import main\nmain()"
    command = [sys.executable, "-c", program, *arguments.format(cache / "fit").split()]
    environment = os.environ | {"BAYES_REOPEN_CACHE": str(cache), "PYTHONPATH": str(code)}
    began = time.perf_counter()
    run = subprocess.run(command, cwd=code, env=environment, capture_output=True, text=True)
    if run.returncode not in (0, 3):
        raise SystemExit(f"{arguments} failed in {code}: {run.stderr}")
    return time.perf_counter() - began


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        (old := Path(name, "code")).mkdir()
        archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], cwd=old, input=archive, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", old, ROOT / "bayes_reopen"])
        for turn, (label, arguments) in product(range(int([*sys.argv, 3][1])), _RUNS.items()):
            before = timed(old, Path(name, f"old-{turn}"), arguments)
            now = timed(ROOT, Path(name, f"new-{turn}"), arguments)
            seconds = {"Release 0.2, s": before, "Now, s": now, "Times as fast": before / now}
            rows.append({"Command": label} | seconds)
    medians = pd.DataFrame(rows).groupby("Command", sort=False).median().map("{:.1f}".format)
    publish("results/speed.md", "command", table(medians.reset_index()))


if __name__ == "__main__":
    main()
