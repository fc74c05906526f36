"""Many refits of one least-squares problem to perturbed data, by Levenberg-Marquardt in batches."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from bayes_reopen._arguments import Progress, ticker
from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._jax.threads import on_all_cores, stop_if_abandoned
from bayes_reopen.dynamics.values import Array

_REFITS_A_TASK = 25  # that one core takes at a time
_REFITS_A_CALL = 4  # of the compiled program
_MOST_STEPS = 1000
STEPS_WATCHED = 20
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-12
_MOST_DAMPING = 1e8


class Problem(NamedTuple):
    """`residuals(form, position, data)` gives a vector, whose squares are added up.

    `form`, such as a model, is compiled in, and `data` is a tree of arrays.
    """

    residuals: Callable[[Any, Array, Any], Array]
    form: Any

    def __call__(self, position: Array, data: Any) -> Array:
        """Return the residuals at a position, for these data."""
        return self.residuals(self.form, position, data)


class Search(NamedTuple):
    """Where each refit starts, and the box that it stays in. Equal bounds hold a coordinate.

    A refit has settled once `STEPS_WATCHED` steps cut its loss by less than the share `tolerance`.
    """

    starts: Float[np.ndarray, "refit coordinate"]
    lower: Float[np.ndarray, "#refit coordinate"]
    upper: Float[np.ndarray, "#refit coordinate"]
    tolerance: float


class Optima(NamedTuple):
    """Where each refit ended, and whether it had settled there."""

    positions: Float[np.ndarray, "refit coordinate"]
    settled: Bool[np.ndarray, " refit"]


def refit(
    problem: Problem,
    data: Any,
    offsets: Float[np.ndarray, "refit residual"],
    search: Search,
    progress: Progress,
    stage: str = "Refitting",
) -> Optima:
    """Minimise the squares of `problem`'s residuals less each row of `offsets`.

    Residuals are linear in the data, so perturbing the data only offsets them.
    """
    linearise = partial(_residuals_and_jacobians, problem, jax.device_put(data))
    starts, lower, upper = np.broadcast_arrays(search.starts, search.lower, search.upper)
    tick = ticker(progress, stage, len(offsets))

    def run_task(first: int) -> Optima:
        rows = slice(first, first + _REFITS_A_TASK)
        part = Search(starts[rows], lower[rows], upper[rows], search.tolerance)
        optima = _descend(linearise, offsets[rows], part)
        for _ in optima.settled:
            tick()
        return optima

    parts = on_all_cores(run_task, range(0, len(offsets), _REFITS_A_TASK))
    return Optima(*map(np.concatenate, zip(*parts, strict=True)))


@cached_jit(n_static=1)
def _residuals_and_jacobians(
    problem: Problem, data: Any, positions: Float[Array, "refit coordinate"]
) -> tuple[Float[Array, "refit residual"], Float[Array, "refit residual coordinate"]]:
    def twice(position: Array) -> tuple[Array, Array]:
        """Return one copy to differentiate, and one for `jacfwd` to hand back as it is."""
        residuals = problem(position, data)
        return residuals, residuals

    jacobians, residuals = jax.vmap(jax.jacfwd(twice, has_aux=True))(positions)
    return residuals, jacobians


def _descend(
    linearise: Callable[[np.ndarray], Any],
    offsets: Float[np.ndarray, "refit residual"],
    search: Search,
) -> Optima:
    """Step all refits together, each with its own damping, and leave out those that settle."""

    def quadratics(positions: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the losses, with half their gradients and Gauss-Newton Hessians."""
        residuals, jacobians = in_batches(linearise, positions, _REFITS_A_CALL)
        residuals = residuals - offsets[rows]
        transposed = jacobians.swapaxes(1, 2)
        with np.errstate(all="ignore"):  # a trial step may leave what the solver can follow
            losses = (residuals**2).sum(1)
            gradients = (transposed @ residuals[..., None])[..., 0]
            hessians = transposed @ jacobians
        solved = np.isfinite(hessians).all((1, 2)) & np.isfinite(losses)
        return np.where(solved, losses, np.inf), gradients, hessians

    positions = search.starts.copy()
    losses, gradients, hessians = quadratics(positions, np.arange(len(positions)))
    damping = np.full(len(positions), _FIRST_DAMPING)
    settled = np.zeros(len(positions), bool)
    recent_losses = deque([losses.copy()], STEPS_WATCHED + 1)

    for _ in range(_MOST_STEPS):
        stop_if_abandoned()
        rows = np.flatnonzero(~settled & np.isfinite(losses))
        if not len(rows):
            break
        box = search.lower[rows], search.upper[rows]
        trials = _step(positions[rows], gradients[rows], hessians[rows], damping[rows], *box)
        trial_losses, trial_gradients, trial_hessians = quadratics(trials, rows)

        better = trial_losses < losses[rows]
        improved = rows[better]
        positions[improved] = trials[better]
        losses[improved] = trial_losses[better]
        gradients[improved] = trial_gradients[better]
        hessians[improved] = trial_hessians[better]
        # A step that helped lowers the damping, and one that failed raises it.
        damping[rows] = np.maximum(damping[rows] * np.where(better, 1 / 3, 2), _LEAST_DAMPING)

        recent_losses.append(losses.copy())
        if len(recent_losses) > STEPS_WATCHED:
            earlier = recent_losses[0][rows]
            is_level = losses[rows] >= (1 - search.tolerance) * earlier
            # A refit that has never moved may only need more damping.
            has_moved = (positions[rows] != search.starts[rows]).any(1)
            settled[rows] = is_level & (has_moved | (damping[rows] > _MOST_DAMPING))
    return Optima(positions, settled)


def _step(
    positions: Float[np.ndarray, "refit coordinate"],
    gradients: Float[np.ndarray, "refit coordinate"],
    hessians: Float[np.ndarray, "refit coordinate coordinate"],
    damping: Float[np.ndarray, " refit"],
    lower: Float[np.ndarray, "refit coordinate"],
    upper: Float[np.ndarray, "refit coordinate"],
) -> Float[np.ndarray, "refit coordinate"]:
    """Take a damped Gauss-Newton step in the coordinates that are not pressed against a bound."""
    pressed = ((positions <= lower) & (gradients >= 0)) | ((positions >= upper) & (gradients <= 0))
    free = ~pressed
    typical_curvature = np.diagonal(hessians, axis1=1, axis2=2).mean(1) + np.finfo(float).tiny
    ridge = (damping * typical_curvature)[:, None, None] * np.eye(positions.shape[1])
    system = hessians * free[:, :, None] * free[:, None, :] + ridge
    steps = np.linalg.solve(system, (gradients * free)[..., None])[..., 0]
    return np.clip(positions - steps, lower, upper)
