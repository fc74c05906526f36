"""Least bulk ESS a second, compile time included, against other ways to the same posterior."""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from platform import python_version

import numpy as np
from arviz_stats.base import array_stats

from bayes_reopen.dynamics.values import Named
from benchmarks.problems import CHAINS, diagnosed, problem
from scripts.publish import publish, table

_NAMES = {
    "ours": "bayes-reopen",
    "loop": "Our loop alone",
    "numpyro": "NumPyro and diffrax",
    "blackjax": "BlackJAX",
    "stan": "Stan",
}


def race(contender: str, name: str, known: Named, limit: float, cache: str, seed: int) -> Named:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result.pickle")
        subprocess.run(
            [sys.executable, "-m", "benchmarks.contenders", contender, name, str(limit), out],
            input=pickle.dumps(known),
            env=os.environ
            | {"BAYES_REOPEN_CACHE": cache, "XDG_CACHE_HOME": cache, "SEED": str(seed)},
            check=True,
        )
        result = pickle.loads(out.read_bytes())
    if "params" in result:
        result["scalars"], result["diagnosis"] = diagnosed(*problem(name), result)
    return result


def largest_gap(first: Named, second: Named) -> float:
    """Between medians, in Monte Carlo standard errors."""
    gaps = []
    for name in first["scalars"].keys() & second["scalars"].keys():
        sides = [side["scalars"][name].reshape(CHAINS, -1) for side in (first, second)]
        if min(np.ptp(values) for values in sides) > 1e-9:
            errors = [array_stats.mcse(values, method="quantile", prob=0.5) for values in sides]
            gap = abs(np.median(sides[0]) - np.median(sides[1]))
            gaps.append(gap and gap / np.hypot(*errors))  # a point mass has no error
    return max(gaps)


def row_of(side: Named, ours: Named) -> dict[str, object]:
    row = {"Seconds": f"{side['seconds']:.0f}", "Steps a draw": f"{side['n_steps'].mean():.0f}"}
    if "warming" in side:
        return row | {"Converged": f"no: stopped {side['warming']} draws into its warm-up"}
    found = side["diagnosis"]
    rates = [item["diagnosis"].min_ess_bulk / item["seconds"] for item in (ours, side)]
    row |= {
        "Draws": f"{found.chains} × {found.draws // found.chains}",
        "Least bulk ESS": f"{found.min_ess_bulk:.0f}",
        "A second": f"{rates[1]:.3g}",
        "Worst R-hat": f"{found.max_rhat:.3f}",
        "Divergent": f"{found.divergences / found.draws:.1%}",
        "Converged": "no" if found.problems else "yes",
    }
    if side is ours:
        return row
    ratio = (
        "none" if found.problems or ours["diagnosis"].problems else f"**{rates[0] / rates[1]:.1f}**"
    )
    return row | {"Ratio": ratio, "Largest gap": f"{largest_gap(ours, side):.1f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("block", help="of results/speed.md")
    parser.add_argument("sides", nargs="+", choices=list(_NAMES), help="the first is ours")
    parser.add_argument("--problems", nargs="+", help="MODEL or MODEL:REGION; they share caches")
    parser.add_argument("--seeds", type=int, default=1, help="each starts from empty caches")
    parser.add_argument("--limit", type=float, default=3600, help="seconds for each rival")
    given, rows = parser.parse_args(), []
    for seed in range(given.seeds):
        with tempfile.TemporaryDirectory() as caches:
            for name in given.problems:
                ours: Named = {}
                for side in given.sides:
                    settings = ours.get("params", {}), given.limit, f"{caches}/{side}", seed
                    found = race(side, name, *settings)
                    ours, labels = ours or found, {"Problem": name, "Seed": seed, "": _NAMES[side]}
                    rows.append(labels | row_of(found, ours))
                    text = f"Python {python_version()}, JAX {version('jax')}."
                    publish("results/speed.md", given.block, table(rows), text)


if __name__ == "__main__":
    main()
