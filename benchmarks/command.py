"""Times whole commands, report included, against release 0.3.

The argument is the number of rounds (repeats of each timing), by default 5. Each has its own seed,
since chance decides whether the chains converge at their first check. Both sides use the libraries
installed here.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.panels import released_code
from scripts.publish import ROOT, publish, table

# These run in order, with one cache. `{fit}` is the fit's folder.
_COMMANDS = {
    "`fit qsir Arizona`, on empty caches": "fit qsir Arizona --out {fit}",
    "Then `fit qsir Utah`": "fit qsir Utah --out {fit}",
    "A first `counterfactual`": "counterfactual {fit} --delay 14",
    "Another `counterfactual`": "counterfactual {fit} --delay 7",
}


def seconds_of(arguments: str, cache: Path, code: Path = ROOT, patch: str = "") -> float:
    """Time a command of the package in `code`. The Python in `patch` runs before it."""
    program = f"{patch}\nfrom bayes_reopen.cli.main import main\nmain()"
    words = [word.format(fit=cache / "fit") for word in arguments.split()]
    environment = os.environ | {"BAYES_REOPEN_CACHE": str(cache), "PYTHONPATH": str(code)}
    began = time.perf_counter()
    process = subprocess.run(
        [sys.executable, "-P", "-c", program, *words],
        env=environment,
        capture_output=True,
        text=True,
    )
    if process.returncode not in (0, 3):  # 3 only means that the fit did not converge
        raise SystemExit(f"{arguments} failed with the code in {code}: {process.stderr}")
    return time.perf_counter() - began


def n_rounds() -> int:
    """Return the number of rounds that the command line asks for."""
    return int(sys.argv[1]) if len(sys.argv) > 1 else 5


def main() -> None:
    """Time each command with both versions in turn, and publish the means."""
    released = released_code()
    for code in (released, ROOT):
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", code / "bayes_reopen"], check=True
        )
    rows = []
    for seed in range(n_rounds()):
        with tempfile.TemporaryDirectory() as caches:
            for label, command in _COMMANDS.items():
                arguments = f"{command} --seed {seed}"
                before = seconds_of(arguments, Path(caches, "released"), released)
                now = seconds_of(arguments, Path(caches, "now"))
                rows.append({"Command": label, "Release 0.3, s": before, "Now, s": now})
    means = pd.DataFrame(rows).groupby("Command", sort=False).mean()
    means["Times as fast"] = means["Release 0.3, s"] / means["Now, s"]
    publish("results/speed.md", "command", table(means.map("{:.1f}".format).reset_index()))


if __name__ == "__main__":
    main()
