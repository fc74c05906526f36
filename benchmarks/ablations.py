"""`fit qsir` with each trick taken out, by patching the package before the command runs."""

import sys
import tempfile
from pathlib import Path

from benchmarks.command import timed
from scripts.publish import ROOT, publish, table

_FIRST, _LATER = "fit qsir Arizona --out {}", "fit qsir Utah --out {}"
# These need no programs of their own, and matter in every run.
_IN_PYTHON = {
    "The second process for figures": """
import bayes_reopen.report.rendering as m
m.cores = lambda: 1""",
    "Set margins": """
import bayes_reopen.report.margins as m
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
    "Banded products, for dense ones": """
import jax, bayes_reopen.catalogue.qsir.reparam.banded as m
m._times = lambda a, x: (jax.nn.one_hot(a.rows[0], len(x)) * a.rows[1][..., None]).sum(1) @ x""",
    "Our log-gamma": """
from jax.scipy.special import gammaln
import bayes_reopen.observation.likelihoods as m
m.log_gamma, m._log_rising = gammaln, lambda x, n: gammaln(x + n) - gammaln(x)""",
}


def main() -> None:
    rounds, rows = int([*sys.argv, 3][1]), []

    def later(cache: Path, patch: str) -> float:
        return min(timed(ROOT, cache, _LATER, patch) for _ in range(rounds))

    with tempfile.TemporaryDirectory() as folder:
        usual = Path(folder, "usual")
        base = timed(ROOT, usual, _FIRST), later(usual, "")
        for name, patch in (_IN_PYTHON | _IN_COMPILING | _IN_PROGRAMS).items():
            cache = usual if name in _IN_PYTHON else Path(folder, str(len(rows)))
            first = None if name in _IN_PYTHON else timed(ROOT, cache, _FIRST, patch)
            both = first, None if name in _IN_COMPILING else later(cache, patch)
            changes = [
                "" if a is None else f"{a / b - 1:+.0%}" for a, b in zip(both, base, strict=True)
            ]
            rows.append(
                {"Taken out": name, "On empty caches": changes[0], "Another state": changes[1]}
            )
            print(rows[-1], flush=True)
    text = f"With them all, the two take {base[0]:.1f} and {base[1]:.1f} seconds."
    publish("docs/speed.md", "ablations", table(rows), text)


if __name__ == "__main__":
    main()
