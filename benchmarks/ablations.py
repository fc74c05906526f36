"""`fit qsir` with each trick taken out, by patching the package before the command runs."""

import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.command import timed
from scripts.publish import publish, table

_FIRST, _LATER = "fit qsir Arizona --out {}", "fit qsir Utah --out {}"
# These need no programs of their own, and matter in every run.
_IN_PYTHON = {
    "Set margins": """
import bayes_reopen.report.rendering as m
m.set_margins = lambda figure: None""",
    "The R-hat screen": """
import bayes_reopen.sampling.convergence as m
m.screen = m.measure""",
}
# These matter only while compiling.
_IN_COMPILING = {
    "Compiling beside the checks": """
import contextlib, bayes_reopen._jax.threads as m
m.meanwhile = lambda _: contextlib.nullcontext()""",
    "Unoptimised programs": """
import bayes_reopen._jax.compiled as m
m._unoptimised = lambda: None""",
}
_IN_PROGRAMS = {
    "Our compile cache, for JAX's": """
import os, jax, bayes_reopen._cache as m
jax.config.update("jax_compilation_cache_dir", os.environ["BAYES_REOPEN_CACHE"] + "/jax")
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
fetch = m.fetch
m.fetch = lambda key: fetch(key) if key.startswith("flags") else None""",
    "Our Cholesky factor": """
import jax.numpy as jnp, jax.scipy.linalg as la, bayes_reopen._jax.arrays as m
m.inverse_cholesky = lambda a: la.solve_triangular(jnp.linalg.cholesky(a), jnp.eye(len(a)), lower=True)""",  # noqa: E501
}


def _seconds(cache: Path, arguments: str, patch: str = "") -> float:
    return timed(sys.executable, cache, arguments, patch).seconds


def main() -> None:
    rounds, rows = int([*sys.argv, 3][1]), []

    with tempfile.TemporaryDirectory() as folder:
        usual = Path(folder, "usual")
        first = _seconds(usual, _FIRST)
        for name, patch in (_IN_PYTHON | _IN_COMPILING | _IN_PROGRAMS).items():
            cache, row = usual, {"Taken out": name, "On empty caches": "", "Another state": ""}
            if name not in _IN_PYTHON:
                cache = Path(folder, str(len(rows)))
                row["On empty caches"] = f"{_seconds(cache, _FIRST, patch) / first - 1:+.0%}"
            if name not in _IN_COMPILING:
                # In turns, since the machine's own speed drifts.
                sides = (cache, _LATER, patch), (usual, _LATER)
                pairs = [[_seconds(*side) for side in sides] for _ in range(rounds)]
                row["Another state"] = f"{median(a / b for a, b in pairs) - 1:+.0%}"
            rows.append(row)
    publish("results/speed.md", "ablations", table(rows))


if __name__ == "__main__":
    main()
