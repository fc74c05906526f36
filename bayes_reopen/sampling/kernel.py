"""NumPyro's No-U-Turn transition, compiled once for every region, chain and stage."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._jax.trees import nuts_step
from bayes_reopen.dynamics.values import Number
from bayes_reopen.sampling.adaptation import Metric
from bayes_reopen.sampling.density import Potential, value_and_gradient
from bayes_reopen.sampling.modes import Mixture, Mode, Point

_HUGE_POTENTIAL = 1e30


class Transition(NamedTuple):
    """Where a transition ended, the index of its `mode`, and statistics under ArviZ's names."""

    point: Point
    mode: int
    energy: Number
    n_steps: Number
    acceptance_rate: Number
    diverging: Number


@cached_jit(1)
def _transition(
    density: Potential, inputs: Any, mixture: Mixture | None, scale: Number, packed: Number
) -> Number:
    """One array each way, since a call costs more for every array that crosses it."""
    step_size, depth, seed, mode, potential = packed[:5]
    start, gradient, momentum = packed[5:].reshape(3, -1)

    def with_mode(position: Number, potential: Number, gradient: Number, sign: int = 1) -> tuple:
        """Adds the potential of the mode's label, given the position."""
        if mixture is None:
            return potential, gradient
        value, slope = mixture.potential(mode, position)
        return potential + sign * value, gradient + sign * slope

    # The tree is built where the posterior is round: position = start + scale @ z.
    def evaluate(z: Number) -> tuple[Number, Number]:
        position = start + scale @ z
        potential, gradient = with_mode(position, *value_and_gradient(density, position, inputs))
        return potential, scale.T @ gradient

    def leapfrog(step: Number, z: Number, momentum: Number, _: Number, gradient: Number) -> tuple:
        momentum -= step / 2 * gradient
        z += step * momentum
        potential, gradient = evaluate(z)
        return z, momentum - step / 2 * gradient, potential, gradient

    potential, gradient = with_mode(start, potential, gradient)
    state = jnp.zeros_like(momentum), momentum, potential, scale.T @ gradient
    key = jax.random.key(seed.astype(int), impl="rbg")
    end = nuts_step(evaluate, leapfrog, state, step_size, depth.astype(int), key)
    position = start + scale @ end.position
    potential, of_label = with_mode(position, end.potential, 0 * position, -1)
    statistics = end.energy, end.n_steps, end.acceptance_rate, end.diverging
    return jnp.hstack([potential, *statistics, position, end.gradient + scale.T @ of_label])


def compiled_transition(
    density: Potential, inputs: Any, mixture: Mixture | None = None
) -> Callable[..., Number]:
    ones = np.ones(density.size)
    unit = Metric.diagonal(ones) if density.is_standard else Metric.of(np.diag(ones), ones)
    mixture = jax.device_put(mixture or (Mixture.of([Mode(unit)]) if density.has_modes else None))
    program = _transition.program(density, inputs, mixture, unit.scale, np.zeros(5 + 3 * len(ones)))
    return partial(program, inputs, mixture)


def point_at(compiled: Callable[..., Number], position: np.ndarray) -> Point:
    """Evaluate a standard density by a step of no length, which needs no program of its own.

    The start is given a huge potential, so the step is accepted unless the density is undefined.
    """
    unknown = Point(position, _HUGE_POTENTIAL, np.zeros(len(position)))
    unit = Metric.diagonal(np.ones(len(position)))
    point = transition(compiled, unknown, 0, unit, 0.0, 1, np.random.default_rng(0)).point
    return point if point.potential < _HUGE_POTENTIAL else point._replace(potential=np.inf)


def is_compiling() -> bool:
    return _transition.is_compiling


def transition(
    compiled: Callable[..., Number],
    point: Point,
    mode: int,
    metric: Metric,
    step_size: float,
    depth: int,
    rng: np.random.Generator,
) -> Transition:
    scalars = step_size, depth, rng.integers(2**31), mode, point.potential
    momentum = rng.standard_normal(len(point.position))
    packed = np.concatenate([scalars, point.position, point.gradient, momentum])
    result = np.asarray(compiled(metric.scale, packed))
    potential, energy, n_steps, acceptance, diverging = result[:5]
    position, gradient = result[5:].reshape(2, -1)
    moved = Point(position.copy(), potential, metric.inverse.T @ gradient)
    return Transition(moved, mode, energy, int(n_steps), np.nan_to_num(acceptance), bool(diverging))
