"""The whole of `fit qsir`, report included, against the first release."""

import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import pandas as pd

from scripts.publish import ROOT, publish, table

_RELEASE, _ROUNDS = "1db103a", 3
_RUNS = {
    "Empty caches, Arizona": ["Arizona"],
    "Then Utah": ["Utah"],
    "Utah by SVI, first time": ["Utah", "--method", "svi"],
    "Then Arizona by SVI": ["Arizona", "--method", "svi"],
}


def timed(code: Path, cache: Path, arguments: list[str]) -> tuple[float, float]:
    """Seconds to the answer, and to the end."""
    command = [
        sys.executable,
        "-u",
        "-m",
        "bayes_reopen",
        "fit",
        "qsir",
        *arguments,
        "--out",
        cache / "fit",
    ]
    environment = os.environ | {"BAYES_REOPEN_CACHE": str(cache), "PYTHONPATH": str(code)}
    began = time.perf_counter()
    with subprocess.Popen(
        command, cwd=code, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as run:
        assert run.stdout
        run.stdout.readline()
        answered = time.perf_counter() - began
        run.stdout.read()
    if run.returncode not in (0, 3):
        raise SystemExit(f"The fit in {code} failed. The first release needs arviz-plots.")
    return answered, time.perf_counter() - began


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        (old := Path(name, "code")).mkdir()
        archive = subprocess.run(
            ["git", "archive", _RELEASE], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x"], cwd=old, input=archive.stdout, check=True)
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", old, ROOT / "bayes_reopen"], check=True
        )
        for turn, (label, arguments) in product(range(_ROUNDS), _RUNS.items()):
            before = timed(old, Path(name, f"old-{turn}"), arguments)[1]
            answered, now = timed(ROOT, Path(name, f"new-{turn}"), arguments)
            seconds = {"First release, s": before, "Now, s": now, "To the answer, s": answered}
            rows.append({"Run": label} | seconds | {"Ratio": before / now})
    runs = pd.DataFrame(rows).groupby("Run", sort=False)
    ranges = runs["Ratio"].agg(lambda ratios: f"{ratios.min():.1f} to {ratios.max():.1f}")
    medians = runs.median().map("{:.1f}".format)
    publish("docs/speed.md", "command", table(medians.assign(Range=ranges).reset_index()))


if __name__ == "__main__":
    main()
