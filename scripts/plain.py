"""The plain programs, run as scripts on regions that they were not developed on, beside `fit`.

    python -m scripts.plain

A plain program is a paper's model in one file of NumPyro, under inference/.

It reads the fits that `make results` saves. Each script's output is kept under out/.
"""

import io
import json
import resource
import subprocess
import sys
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bayes_reopen._files import write_all
from scripts import studies
from scripts.publish import KEPT, ROOT, publish, table


class Run(NamedTuple):
    """A program's file, and the region and options that it is given."""

    model: str
    file: str
    region: str
    options: tuple[str, ...] = ()


RUNS = (
    Run("qsir", "qsir.py", "Nevada"),
    Run("sirsdl", "sirsdl.py", "NJ-Bergen"),
    Run("new-york", "new_york.py", "New Jersey", ("--lockdown", "2020-03-21", "--density", "1.2")),
)


def output_of(run: Run) -> dict:
    """Return the script's exit status, CPU time and printed text, running it only once."""
    file = KEPT / "plain" / f"{run.model}.json"
    if not file.exists():
        command = [sys.executable, f"inference/{run.file}", run.region, *run.options]
        usage = partial(resource.getrusage, resource.RUSAGE_CHILDREN)
        before = usage()
        ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
        after = usage()
        if ended.returncode not in (0, 3):  # 3 only means that the chains did not converge
            raise SystemExit(ended.stderr)
        record = {
            "status": ended.returncode,
            "seconds": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime,
            "summary": ended.stdout,
            "log": ended.stderr,
        }
        write_all({file: json.dumps(record).encode()})
    return json.loads(file.read_text())


def row_of(run: Run) -> dict:
    """Compare the means and standard deviations of the scalars that both sides report."""
    output = output_of(run)
    summary = pd.read_csv(io.StringIO(output["summary"]), sep=r"\s+")
    posterior = studies.fit(run.model, run.model, run.region).posterior
    # A scalar's only axes are chain and draw.
    names = [name for name in summary.index if name in posterior and posterior[name].ndim == 2]
    plain = summary.loc[names]
    draws = [posterior[name].to_numpy() for name in names]
    gaps = (plain["mean"] - [values.mean() for values in draws]).abs()
    errors = np.hypot(plain["mcse_mean"], [float(array_stats.mcse(values)) for values in draws])
    sds = np.array([values.std() for values in draws])
    ratios = plain["sd"] / sds
    return {
        "Program": f"`{run.file}`",
        "Region": run.region,
        "Exit status": output["status"],
        "CPU seconds": f"{output['seconds']:.0f}",
        "Worst R-hat": f"{summary['r_hat'].max():.3f}",
        "Least bulk ESS": f"{summary['ess_bulk'].min():.0f}",
        "Quantities compared": len(names),
        "Largest gap in means, sd": f"{(gaps / sds).max():.2f}",
        "The same, Monte Carlo standard errors": f"{(gaps / errors).max():.1f}",
        "Ratio of sds": f"{ratios.min():.2f} to {ratios.max():.2f}",
    }


def main() -> None:
    """Run each plain program, and publish its comparison with `fit`."""
    publish("results/validation.md", "plain", table([row_of(run) for run in RUNS]))


if __name__ == "__main__":
    main()
