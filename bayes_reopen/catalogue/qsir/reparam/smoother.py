"""The Gaussian posterior of a regression with a random walk in it, in time linear in the length.

It is a Kalman simulation smoother. A backward information filter integrates out the walk's steps
one by one, and a forward pass draws each given those before it. The state is the latest few steps,
and two sums that stand for all older ones.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from bayes_reopen._jax.arrays import inverse_cholesky
from bayes_reopen.dynamics.values import Array, Scalar

_ROWS_A_STEP = 2  # the most observations that can have the same last step


class Walk(NamedTuple):
    """A random walk's part of the design matrix, in state-space form.

    Attributes:
        rows: A 0/1 matrix that picks, for each step, the two rows whose last step it is.
        slopes: The slopes of those rows in the state.
        transitions: The state's transition matrix at each step.
    """

    rows: Float[Array, "step*2 row"]
    slopes: Float[Array, "step 2 state"]
    transitions: Float[Array, "step state state"]


def walk_of(
    design: Float[np.ndarray, "row step"],
    last: Int[np.ndarray, " row"],
    times: Float[np.ndarray, " row"],
    centres: Float[np.ndarray, " step"],
    memory: int,
) -> Walk:
    """Put a random walk's design matrix in state-space form.

    `last` is the last step that reaches each row. For steps at least `memory` before that, the
    entry must be the row's time minus the step's centre, so that two sums can stand for them all:
    that of step × centre, and that of the steps.
    """
    n_rows = len(last)
    n_steps = design.shape[1]
    n_states = memory + 2
    rows = np.zeros((n_steps, _ROWS_A_STEP, n_rows))
    slopes = np.zeros((n_steps, _ROWS_A_STEP, n_states))
    padded = np.pad(design, [(0, 0), (memory - 1, 0)])
    for row, step in enumerate(last):
        place = row % _ROWS_A_STEP
        rows[step, place, row] = 1
        # The state is [Σ step × centre, Σ step, the remembered steps from the oldest].
        slopes[step, place] = [-1, times[row], *padded[row, step : step + memory]]

    # The remembered steps shift by one place, and the oldest joins the two sums.
    transitions = np.tile(np.eye(n_states, k=1), (n_steps, 1, 1))
    transitions[:, :2, :2] = np.eye(2)
    transitions[:, 0, 2] = np.pad(centres, (memory, 0))[:n_steps]
    return Walk(rows.reshape(-1, n_rows), slopes, transitions)


def _small_product(left: Float[Array, "i j"], right: Float[Array, "j k"]) -> Float[Array, "i k"]:
    # At this size, a call to a matrix routine costs more than the products.
    return (left[:, :, None] * right).sum(1)


def conditioned(
    walk: Walk,
    walk_weights: Float[Array, " row"],
    columns: Float[Array, "row column"],
    residual: Float[Array, " row"],
    normals: Float[Array, " column+step"],
) -> tuple[Float[Array, " column+step"], Scalar]:
    """Map standard normals to a posterior draw of the columns' coefficients and the walk's steps.

    Their prior is standard normal, and so is the noise in `residual`. `walk_weights` multiplies the
    walk's rows. The second result is the log of the map's Jacobian determinant.
    """
    n_steps, _, n_states = walk.slopes.shape
    n_columns = columns.shape[1]

    # Each step's rows give information on the state, against the state and the other columns. The
    # residual is treated as one more column, whose coefficient is 1.
    others = jnp.column_stack([columns, -residual])
    by_step = walk.rows @ jnp.column_stack([walk_weights, others])
    by_step = by_step.reshape(n_steps, _ROWS_A_STEP, -1)
    rows = jnp.concatenate([by_step[..., :1] * walk.slopes, by_step[..., 1:]], -1)
    information = (rows[..., :n_states, None] * rows[..., None, :]).sum(1)

    def integrate_out_step(later: jax.Array, inputs: tuple) -> tuple[jax.Array, tuple]:
        step_information, transition = inputs
        total = later + step_information
        # Its columns become the earlier state, then the newest step, then the other columns.
        total = jnp.hstack(
            [_small_product(total[:, :n_states], transition), total[:, n_states - 1 :]]
        )
        of_newest = total[-1]
        of_earlier = _small_product(transition.T, total)
        # The newest step has a prior precision of 1. Integrating it out leaves a Schur complement.
        precision = 1 + of_newest[n_states]
        remaining = of_earlier - of_earlier[:, n_states, None] * of_newest / precision
        without_newest = jnp.hstack([remaining[:, :n_states], remaining[:, n_states + 1 :]])
        return without_newest, (of_newest, precision)

    no_information = jnp.zeros(information.shape[1:])
    _, (couplings, precisions) = jax.lax.scan(
        integrate_out_step, no_information, (information, walk.transitions), reverse=True
    )
    to_state = couplings[:, :n_states]
    to_others = couplings[:, n_states + 1 :]

    # Draw the coefficients, with the walk integrated out.
    gram = others.T @ others - to_others.T @ (to_others / precisions[:, None])
    root = inverse_cholesky(np.eye(n_columns) + gram[:-1, :-1])
    coefficients = (normals[:n_columns] - root @ gram[:-1, -1]) @ root

    # Draw each step, given the coefficients and the steps before it.
    noise = normals[n_columns:] * jnp.sqrt(precisions)
    offsets = (noise - to_others @ jnp.append(coefficients, 1.0)) / precisions

    def draw_step(state: Float[jax.Array, " state"], inputs: tuple) -> tuple[jax.Array, jax.Array]:
        offset, gain, transition = inputs
        step = offset - (gain * state).sum()
        return (transition * state).sum(1) + np.eye(n_states)[-1] * step, step

    gains = to_state / precisions[:, None]
    _, steps = jax.lax.scan(draw_step, jnp.zeros(n_states), (offsets, gains, walk.transitions))

    root_diagonal = (root * np.eye(n_columns)).sum(1)
    log_jacobian = jnp.log(root_diagonal).sum() - jnp.log(precisions).sum() / 2
    return jnp.concatenate([coefficients, steps]), log_jacobian
