"""A Cholesky factor that XLA can compile into the sampler, and batch."""

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen.dynamics.values import Number


@jax.custom_jvp
def inverse_cholesky(matrix: jax.Array) -> jax.Array:
    """L⁻¹ by elimination. LAPACK would stop XLA from compiling the sampler as one function."""
    size = len(matrix)
    rows = np.arange(size)[:, None]

    def eliminate(k: Number, both: jax.Array) -> jax.Array:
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
