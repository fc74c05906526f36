"""Measures the least bulk ESS a second, compiling included, against other samplers."""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from bayes_reopen.dynamics.values import Named
from bayes_reopen.sampling.convergence import Diagnosis
from benchmarks.problems import CHAINS, Run, diagnosed, problem
from scripts.publish import publish, table

_NAMES = {
    "ours": "bayes-reopen",
    "loop": "Our loop alone",
    "numpyro": "NumPyro and diffrax",
    "blackjax": "BlackJAX",
    "stan": "Stan",
}


class Result(NamedTuple):
    """A sampler's run with its time. One that stopped during its warm-up has no diagnosis."""

    run: Run
    seconds: float
    scalars: Named
    diagnosis: Diagnosis | None

    @property
    def converged(self) -> bool:
        """Whether it met the rule that `fit` uses."""
        return self.diagnosis is not None and not self.diagnosis.problems

    @property
    def rate(self) -> float:
        """The least bulk effective sample size, a second."""
        return self.diagnosis.min_ess_bulk / self.seconds if self.diagnosis else 0.0


def timed_run(
    contender: str, name: str, our_draws: Named, limit_seconds: float, cache: Path, seed: int
) -> Result:
    """Run one sampler on one problem in a new process, and diagnose its draws here."""
    environment = os.environ | {"BAYES_REOPEN_CACHE": str(cache), "XDG_CACHE_HOME": str(cache)}
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "run.pickle")
        arguments = [contender, name, str(limit_seconds), str(seed), str(out)]
        subprocess.run(
            [sys.executable, "-m", "benchmarks.contenders", *arguments],
            input=pickle.dumps(our_draws),
            env=environment,
            check=True,
        )
        run, seconds = pickle.loads(out.read_bytes())
    if not run.params:
        return Result(run, seconds, {}, None)
    return Result(run, seconds, *diagnosed(*problem(name), run))


def largest_gap(first: Result, second: Result) -> float:
    """Return the largest gap between two samplers' medians, in Monte Carlo standard errors."""
    gaps = [0.0]
    for name in first.scalars.keys() & second.scalars.keys():
        sides = [result.scalars[name].reshape(CHAINS, -1) for result in (first, second)]
        gap = abs(np.median(sides[0]) - np.median(sides[1]))
        # A constant, or a median within a point mass, has no error to divide by.
        if gap > 0 and min(np.ptp(values) for values in sides) > 1e-9:
            errors = [array_stats.mcse(values, method="quantile", prob=0.5) for values in sides]
            gaps.append(gap / np.hypot(*errors))
    return max(gaps)


def row_of(result: Result, ours: Result) -> dict[str, object]:
    """Describe one sampler's result, and compare it with ours."""
    row: dict[str, object] = {
        "Seconds": f"{result.seconds:.0f}",
        "Steps a draw": f"{result.run.n_steps.mean():.0f}",
    }
    diagnosis = result.diagnosis
    if diagnosis is None:
        return row | {"Converged": f"no: stopped {result.run.warm_up_draws} draws into its warm-up"}
    row |= {
        "Draws": f"{diagnosis.chains} × {diagnosis.draws // diagnosis.chains}",
        "Least bulk ESS": f"{diagnosis.min_ess_bulk:.0f}",
        "A second": f"{result.rate:.3g}",
        "Worst R-hat": f"{diagnosis.max_rhat:.3f}",
        "Divergent": f"{diagnosis.divergences / diagnosis.draws:.1%}",
        "Converged": "yes" if result.converged else "no",
    }
    if result is not ours:
        both_converged = result.converged and ours.converged
        row["Ratio"] = f"**{ours.rate / result.rate:.1f}**" if both_converged else "none"
        row["Largest gap"] = f"{largest_gap(ours, result):.1f}"
    return row


def rows_of_seed(options: argparse.Namespace, seed: int) -> Iterator[dict[str, object]]:
    """Run every sampler on every problem, starting from empty caches."""
    with tempfile.TemporaryDirectory() as caches:
        for name in options.problems:
            ours = None  # the first side's result, from whose draws the rivals start
            for side in options.sides:
                our_draws = ours.run.params if ours else {}
                result = timed_run(side, name, our_draws, options.limit, Path(caches, side), seed)
                ours = ours or result
                yield {"Problem": name, "Seed": seed, "": _NAMES[side]} | row_of(result, ours)


def main() -> None:
    """Run the comparison that the arguments describe, and publish each row as it ends."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("block", help="the block of results/speed.md to write")
    parser.add_argument("sides", nargs="+", choices=list(_NAMES), help="the first is ours")
    parser.add_argument("--problems", nargs="+", help="MODEL or MODEL:REGION; they share caches")
    parser.add_argument("--seeds", type=int, default=1, help="each starts from empty caches")
    parser.add_argument("--limit", type=float, default=3600, help="seconds for each rival")
    options = parser.parse_args()
    versions = f"Python {python_version()}, JAX {version('jax')}."
    rows = []
    for seed in range(options.seeds):
        for row in rows_of_seed(options, seed):
            rows.append(row)
            publish("results/speed.md", options.block, table(rows), versions)


if __name__ == "__main__":
    main()
