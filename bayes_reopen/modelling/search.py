"""Least squares with many optima: Adam from all starts at once, then Gauss-Newton on the best."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

from bayes_reopen._jax.compiled import kept
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.modelling.model import Model

_EPOCHS, _LEARNING_RATE = 1000, 0.01
_ROUNDS, _STEPS_A_ROUND = 25, 50
_SETTLED = 0.02  # relative gain in a round


class Problem(NamedTuple):
    """`residuals(model, position, data)` gives a vector, whose squares are added up."""

    residuals: Callable[[Model, Number, Named], Number]
    model: Model

    def __call__(self, position: Number, data: Named) -> Number:
        return self.residuals(self.model, position, data)


class End(NamedTuple):
    loss: float
    position: np.ndarray
    settled: bool


def explore(problem: Problem, data: Named, starts: np.ndarray) -> list[np.ndarray]:
    """Where each start leads, the best first."""
    halves = on_all_cores(partial(_adam, problem, data), np.array_split(starts, 2))
    positions, losses = map(np.concatenate, zip(*halves, strict=True))
    return list(positions[np.argsort(losses)])


@kept(1)
@partial(jax.vmap, in_axes=(None, None, 0))
def _adam(problem: Problem, data: Named, start: Number) -> tuple[Number, Number]:
    """The best position seen, and its loss: Adam at a fixed rate never rests."""
    import optax

    optimiser = optax.adam(_LEARNING_RATE)

    def epoch(_: int, carry: tuple) -> tuple:
        position, moments, best, least = carry
        loss, gradient = jax.value_and_grad(lambda x: (problem(x, data) ** 2).sum())(position)
        updates, moments = optimiser.update(jnp.nan_to_num(gradient), moments)
        best = jnp.where(loss < least, position, best)
        position = jnp.where(jnp.isfinite(loss), position + updates, best)
        return position, moments, best, jnp.fmin(loss, least)

    return jax.lax.fori_loop(0, _EPOCHS, epoch, (start, optimiser.init(start), start, jnp.inf))[2:]


def finish(
    problem: Problem, data: Named, starts: Sequence[np.ndarray], held: Sequence[int] = ()
) -> list[End]:
    """The optimum near each start, the best first. The coordinates in `held` stay as they are."""
    data, free = jax.device_put(data), ~np.isin(np.arange(len(starts[0])), held)

    def descend(start: np.ndarray) -> End:
        def at(move: np.ndarray) -> np.ndarray:
            return start + free * move

        loss = np.inf
        for _ in range(_ROUNDS):
            found = least_squares(
                lambda move: np.asarray(_values(problem, at(move), data)),
                0 * start,
                lambda move: np.nan_to_num(_slopes(problem, at(move), data)) * free,
                max_nfev=_STEPS_A_ROUND,
            )
            settled = 2 * found.cost > (1 - _SETTLED) * loss
            start, loss = at(found.x), 2 * float(found.cost)
            if settled:
                break
        return End(loss, start, bool(settled))

    return sorted(on_all_cores(descend, starts), key=lambda end: end.loss)


@kept(1)
def _values(problem: Problem, position: Number, data: Named) -> Number:
    return problem(position, data)


@kept(1)
def _slopes(problem: Problem, position: Number, data: Named) -> Number:
    return jax.jacfwd(lambda x: problem(x, data))(position)
