"""Array routines that are written to suit XLA: fixed-size batches, and a Cholesky factor."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bayes_reopen._jax.threads import on_all_cores

# One batch size means one compiled program for any number of draws, and flat memory.
BATCH = 200


def in_batches(function: Callable[[Any], Any], rows: Any, size: int = BATCH) -> Any:
    """Apply a vectorised function to a tree of arrays, `size` rows at a time."""
    n_rows = len(jax.tree.leaves(rows)[0])

    def one_batch(first: int) -> Any:
        # The last batch is filled up with copies of the last row.
        index = np.minimum(np.arange(first, first + size), n_rows - 1)
        batch = jax.tree.map(lambda column: column[index], rows)
        return jax.device_get(function(batch))

    results = on_all_cores(one_batch, range(0, n_rows, size))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:n_rows], *results)


@jax.custom_jvp
def inverse_cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Return L⁻¹, where L Lᵀ is the matrix, by Gaussian elimination.

    A call to LAPACK would stop XLA from compiling the sampler as one function.
    """
    size = len(matrix)
    rows = np.arange(size)[:, None]

    def eliminate(k: Int[Array, ""], augmented: Float[Array, "n 2*n"]) -> Float[Array, "n 2*n"]:
        pivot_row = augmented[k] * jax.lax.rsqrt(augmented[k, k])
        is_pivot = rows == k
        multipliers = jnp.where(rows > k, pivot_row[:size, None], 0)
        return jnp.where(is_pivot, pivot_row, augmented - multipliers * pivot_row)

    # The row operations that turn the matrix into Lᵀ turn the identity into L⁻¹.
    reduced = jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))
    return reduced[:, size:]


@inverse_cholesky.defjvp
def _inverse_cholesky_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    """Apply d(L⁻¹) = −Φ(L⁻¹ dA L⁻ᵀ) L⁻¹. Φ keeps the lower triangle and half the diagonal."""
    (matrix,) = primals
    (tangent,) = tangents
    inverse = inverse_cholesky(matrix)
    lower_half = np.tri(len(inverse)) - np.eye(len(inverse)) / 2
    return inverse, -((inverse @ tangent @ inverse.T) * lower_half) @ inverse
