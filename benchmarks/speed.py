"""Least bulk ESS a second, compile time included, against another way to the same posterior."""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

from bayes_reopen._api.fitting import prepare
from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.sampling.convergence import diagnose
from bayes_reopen.sampling.outcome import Quantities
from benchmarks.contenders import REGIONS
from scripts.publish import publish, table

_MOST_RHAT = 1.2


def race(contender: str, name: str, chains: int, draws: int, **options: Named) -> Named:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result.pickle")
        empty_caches = {"BAYES_REOPEN_CACHE": folder, "XDG_CACHE_HOME": folder, "XLA_FLAGS": ""}
        command = [
            sys.executable,
            "-m",
            "benchmarks.contenders",
            contender,
            name,
            str(chains),
            str(draws),
            out,
        ]
        subprocess.run(
            command, input=pickle.dumps(options), env=os.environ | empty_caches, check=True
        )
        result = pickle.loads(out.read_bytes())
    model, window = prepare(name, REGIONS[name], None, {})
    quantities = Quantities(
        Draws(model, window, inputs_for(model, window).setting, result["params"]), 0
    )
    no_divergences = np.zeros((result["chains"], len(quantities.draws) // result["chains"]), bool)
    return result | {
        "scalars": quantities.scalars,
        "diagnosis": diagnose(quantities.monitored, no_divergences),
    }


def largest_gap(first: Named, second: Named) -> tuple[float, int]:
    """The largest difference of medians in Monte Carlo standard errors, and their number."""
    gaps = []
    for name in first["scalars"].keys() & second["scalars"].keys():
        sides = [side["scalars"][name].reshape(side["chains"], -1) for side in (first, second)]
        if min(np.ptp(values) for values in sides) > 1e-9:
            errors = [array_stats.mcse(values, method="quantile", prob=0.5) for values in sides]
            gaps.append(abs(np.median(sides[0]) - np.median(sides[1])) / np.hypot(*errors))
    return max(gaps), len(gaps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=REGIONS)
    parser.add_argument("--against", choices=["textbook", "stan"], default="textbook")
    parser.add_argument("--chains", type=int, default=4, help="of the other side")
    parser.add_argument("--draws", type=int, default=1000, help="a chain, after as many of warm-up")
    parser.add_argument(
        "--head-start",
        action="store_true",
        help="give the textbook side its starts and scales from our posterior; not for qsir",
    )
    given = parser.parse_args()
    sides = {"ours": race("ours", given.model, 0, 0)}
    options = {"known": sides["ours"]["params"]} if given.head_start else {}
    sides[given.against] = race(given.against, given.model, given.chains, given.draws, **options)
    rows = []
    for name, side in sides.items():
        found = side["diagnosis"]
        side["rate"] = found.min_ess_bulk / side["seconds"]
        rows.append(
            {
                "": "bayes-reopen" if name == "ours" else name.capitalize(),
                "Chains × draws": f"{found.chains} × {found.draws // found.chains}",
                "Steps a draw": f"{side['steps']:.0f}",
                "Seconds": f"{side['seconds']:.0f}",
                "Least bulk ESS": f"{found.min_ess_bulk:.0f}",
                "Worst R-hat": f"{found.max_rhat:.3f}",
                "ESS a second": f"{side['rate']:.2f}",
                "Peak GB": f"{side['peak_gb']:.2f}" if name == "ours" else "",
            }
        )
    first, second = sides.values()
    if second["diagnosis"].max_rhat > _MOST_RHAT:
        raise SystemExit(
            f"{table(rows)}\nThe other side's chains disagree, so a ratio would mean nothing. "
            "Give it more --draws, or --head-start."
        )
    ratio = f"Ratio **{first['rate'] / second['rate']:.1f}**"
    if "compiling" in second:
        warm = [
            side["diagnosis"].min_ess_bulk / (side["seconds"] - side["compiling"])
            for side in sides.values()
        ]
        ratio += (
            f", or {warm[0] / warm[1]:.1f} without compile time ({first['compiling']:.0f} s and "
            f"{second['compiling']:.0f} s)"
        )
    gap, count = largest_gap(first, second)
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    text = (
        f"{ratio}, on Python {python} with JAX {version('jax')}. Of {count} medians, the largest "
        f"gap between the sides is {gap:.1f} Monte Carlo standard errors."
    )
    publish("docs/speed.md", f"{given.model}-{given.against}-{python}", table(rows), text)


if __name__ == "__main__":
    main()
