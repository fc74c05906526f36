"""Array routines that are shaped by how XLA compiles: fixed batches, and a Cholesky factor."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen._jax.threads import on_all_cores

# One batch size means one compiled program for any number of draws, and flat memory.
BATCH = 200


def in_batches(function: Callable[[Any], Any], rows: Any, size: int = BATCH) -> Any:
    """Apply a vectorised function to a tree of arrays, `size` rows at a time."""
    n_rows = len(jax.tree.leaves(rows)[0])

    def one_batch(first: int) -> Any:
        index = np.minimum(np.arange(first, first + size), n_rows - 1)
        return jax.device_get(function(jax.tree.map(lambda column: column[index], rows)))

    results = on_all_cores(one_batch, range(0, n_rows, size))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:n_rows], *results)


@jax.custom_jvp
def inverse_cholesky(matrix: jax.Array) -> jax.Array:
    """L⁻¹ by elimination. LAPACK would stop XLA from compiling the sampler as one function."""
    size = len(matrix)
    rows = np.arange(size)[:, None]

    def eliminate(k: jax.Array, both: jax.Array) -> jax.Array:
        pivot = both[k] * jax.lax.rsqrt(both[k, k])
        return jnp.where(
            rows == k, pivot, both - jnp.where(rows > k, pivot[:size, None], 0) * pivot
        )

    return jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]


@inverse_cholesky.defjvp
def _inverse_cholesky_change(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    root = inverse_cholesky(primals[0])
    lower_half = np.tri(len(root)) - np.eye(len(root)) / 2
    return root, -((root @ tangents[0] @ root.T) * lower_half) @ root
