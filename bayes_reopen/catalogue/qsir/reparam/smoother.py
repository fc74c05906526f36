"""The Gaussian posterior of a regression with a random walk in it, in time linear in the length.

It is a Kalman simulation smoother. A backward information filter integrates out the walk's steps
one by one, and a forward pass draws each given those before it. The state is the latest few steps,
and two sums that stand for all older ones.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen._jax.arrays import inverse_cholesky
from bayes_reopen.dynamics.values import Number

_ROWS_A_STEP = 2


class Walk(NamedTuple):
    """A random walk's part of the design matrix, in state-space form.

    `rows` picks the rows that each step is the last to reach. `slopes` (step, 2, state) are theirs
    in the state, and `moves` (step, state, state) are the transition matrices.
    """

    rows: Number
    slopes: Number
    moves: Number


def walk_of(
    design: np.ndarray, last: np.ndarray, times: np.ndarray, centres: np.ndarray, memory: int
) -> Walk:
    """`design` is by row and step, and `last` is each row's last step.

    From `memory` steps before that, an entry must be the row's time less the step's centre.
    """
    count, size = design.shape[1], memory + 2
    rows, slopes = np.zeros((count, _ROWS_A_STEP, len(last))), np.zeros((count, _ROWS_A_STEP, size))
    padded = np.pad(design, [(0, 0), (memory - 1, 0)])
    for row, step in enumerate(last):
        place = row % _ROWS_A_STEP
        rows[step, place, row] = 1
        slopes[step, place] = [-1, times[row], *padded[row, step : step + memory]]
    moves = np.tile(np.eye(size, k=1), (count, 1, 1))
    moves[:, :2, :2] = np.eye(2)
    moves[:, 0, 2] = np.pad(centres, (memory, 0))[:count]
    return Walk(rows.reshape(-1, len(last)), slopes, moves)


def _small_product(left: Number, right: Number) -> Number:
    # At this size, a call to a matrix routine costs more than the products.
    return (left[:, :, None] * right).sum(1)


def conditioned(
    walk: Walk, walk_weights: Number, columns: Number, residual: Number, normals: Number
) -> tuple[Number, Number]:
    """A draw of the columns' coefficients and then the steps, and the log of its Jacobian.

    Their prior is standard normal, and so is the noise in `residual`. `walk_weights` multiplies the
    walk's rows.
    """
    (count, _, size), width = walk.slopes.shape, columns.shape[1]
    others = jnp.column_stack([columns, -residual])
    by_step = walk.rows @ jnp.column_stack([walk_weights, others])
    by_step = by_step.reshape(count, _ROWS_A_STEP, -1)
    rows = jnp.concatenate([by_step[..., :1] * walk.slopes, by_step[..., 1:]], -1)
    information = (rows[..., :size, None] * rows[..., None, :]).sum(1)

    def backwards(later: Number, now: tuple) -> tuple[Number, tuple[Number, Number]]:
        known = later + now[0]
        known = jnp.hstack([_small_product(known[:, :size], now[1]), known[:, size - 1 :]])
        newest, known = known[-1], _small_product(now[1].T, known)
        pivot = 1 + newest[size]
        left = known - known[:, size, None] * newest / pivot
        return jnp.hstack([left[:, :size], left[:, size + 1 :]]), (newest, pivot)

    nothing = jnp.zeros(information.shape[1:])
    gains, pivots = jax.lax.scan(backwards, nothing, (information, walk.moves), reverse=True)[1]
    by_state, by_other = gains[:, :size], gains[:, size + 1 :]
    gram = others.T @ others - by_other.T @ (by_other / pivots[:, None])
    root = inverse_cholesky(np.eye(width) + gram[:-1, :-1])
    coefficients = (normals[:width] - root @ gram[:-1, -1]) @ root
    free = normals[width:] * jnp.sqrt(pivots) - by_other @ jnp.append(coefficients, 1.0)

    def forwards(state: Number, now: tuple) -> tuple[Number, Number]:
        step = now[0] - (now[1] * state).sum()
        return (now[2] * state).sum(1) + np.eye(size)[-1] * step, step

    each = (free / pivots, by_state / pivots[:, None], walk.moves)
    steps = jax.lax.scan(forwards, jnp.zeros(size), each)[1]
    log_jacobian = jnp.log((root * np.eye(width)).sum(1)).sum() - jnp.log(pivots).sum() / 2
    return jnp.concatenate([coefficients, steps]), log_jacobian
