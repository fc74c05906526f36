"""Least bulk ESS a second, compile time included, against other ways to the same posterior."""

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


def race(contender: str, name: str, known: Named, limit: float) -> Named:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result.pickle")
        subprocess.run(
            [sys.executable, "-m", "benchmarks.contenders", contender, name, str(limit), out],
            input=pickle.dumps(known),
            env=os.environ | {"BAYES_REOPEN_CACHE": folder, "XDG_CACHE_HOME": folder},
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
            gaps.append(abs(np.median(sides[0]) - np.median(sides[1])) / np.hypot(*errors))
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
    parser.add_argument("model", choices=["qsir", "sirsdl", "joint"])
    parser.add_argument("rivals", nargs="+", choices=list(_NAMES)[1:])
    parser.add_argument("--limit", type=float, default=3600, help="seconds for each rival")
    given = parser.parse_args()
    ours = race("ours", given.model, {}, 0)
    rows = [{"": _NAMES["ours"]} | row_of(ours, ours)]
    text = f"Python {sys.version_info.major}.{sys.version_info.minor}, JAX {version('jax')}."
    for name in given.rivals:
        rows.append(
            {"": _NAMES[name]} | row_of(race(name, given.model, ours["params"], given.limit), ours)
        )
        publish("docs/speed.md", given.model, table(rows), text)


if __name__ == "__main__":
    main()
