"""Times `fit qsir` with JAX's own compile cache or Cholesky factor in place of ours.

The argument is the number of rounds (repeats of each timing), by default 3.
"""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.command import n_rounds, seconds_of
from scripts.publish import publish, table

_FIRST_FIT = "fit qsir Arizona --out {fit}"
_LATER_FIT = "fit qsir Utah --out {fit}"
# The Python that replaces each part, which runs before the command.
_PATCHES = {
    "Our compile cache, for JAX's": """
import os
import jax
from bayes_reopen import _cache

jax.config.update("jax_compilation_cache_dir", os.environ["BAYES_REOPEN_CACHE"] + "/jax")
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
fetch = _cache.fetch
_cache.fetch = lambda key: fetch(key) if key.startswith("flags") else None
""",
    "Our Cholesky factor": """
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from bayes_reopen._jax import arrays

def inverse_cholesky(matrix):
    return solve_triangular(jnp.linalg.cholesky(matrix), jnp.eye(len(matrix)), lower=True)

arrays.inverse_cholesky = inverse_cholesky
""",
}


def main() -> None:
    """Publish the change in time that each patch makes, to a first fit and to a later one."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        usual_cache = Path(folder, "usual")
        usual_first = seconds_of(_FIRST_FIT, usual_cache)
        for number, (name, patch) in enumerate(_PATCHES.items()):
            cache = Path(folder, str(number))
            first_ratio = seconds_of(_FIRST_FIT, cache, patch=patch) / usual_first
            # The two sides take turns, since the machine's own speed drifts.
            later_ratios = [
                seconds_of(_LATER_FIT, cache, patch=patch) / seconds_of(_LATER_FIT, usual_cache)
                for _ in range(n_rounds())
            ]
            rows.append(
                {
                    "Taken out": name,
                    "On empty caches": f"{first_ratio - 1:+.0%}",
                    "Another state": f"{median(later_ratios) - 1:+.0%}",
                }
            )
    publish("results/speed.md", "ablations", table(rows))


if __name__ == "__main__":
    main()
