"""NumPyro's No-U-Turn transition, compiled once for every region, chain and stage.

A call into a compiled program costs more for every array that it passes. So the state goes in as
one packed vector, and the result comes out as another. Each starts with five scalars.

The potential is minus the log density. Where there are several modes, a chain's label is the index
of the one that it is in, and −log P(label | position) is added to the potential during a
transition.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._jax.trees import nuts_step
from bayes_reopen.sampling.adaptation import Metric
from bayes_reopen.sampling.density import LogDensity, Potential, value_and_gradient
from bayes_reopen.sampling.modes import Mixture, Mode, Point

_N_SCALARS = 5
_HUGE_POTENTIAL = 1e30

_Scalar = Float[Array, ""]
_Vector = Float[Array, " coordinate"]
# From a metric's scale and the packed state to the packed result.
CompiledTransition = Callable[..., Float[Array, " packed"]]


class Transition(NamedTuple):
    """Where a transition ended, the index of its `mode`, and statistics under ArviZ's names."""

    point: Point
    mode: int
    energy: float
    n_steps: int
    acceptance_rate: float
    diverging: bool


@cached_jit(n_static=1)
def _transition(
    density: Potential,
    arrays: Any,
    mixture: Mixture | None,
    scale: Float[Array, "coordinate coordinate"],
    packed: Float[Array, " packed"],
) -> Float[Array, " result"]:
    """Make one transition. `transition` packs the state, and unpacks the result."""
    step_size, depth, seed, mode, potential = packed[:_N_SCALARS]
    start, gradient, momentum = packed[_N_SCALARS:].reshape(3, -1)

    def with_label(
        position: _Vector, potential: _Scalar, gradient: _Vector, sign: int = 1
    ) -> tuple[_Scalar, _Vector]:
        """Add the potential of the mode's label given the position, or with `sign=-1` remove it."""
        if mixture is None:
            return potential, gradient
        label_potential, label_gradient = mixture.potential(mode, position)
        return potential + sign * label_potential, gradient + sign * label_gradient

    # The tree is built in coordinates z, in which the posterior is about standard normal.
    def evaluate(z: _Vector) -> tuple[_Scalar, _Vector]:
        position = start + scale @ z
        potential, gradient = with_label(position, *value_and_gradient(density, position, arrays))
        return potential, scale.T @ gradient

    def leapfrog(
        step: _Scalar, z: _Vector, momentum: _Vector, _: _Scalar, gradient: _Vector
    ) -> tuple[_Vector, _Vector, _Scalar, _Vector]:
        momentum -= step / 2 * gradient
        z += step * momentum
        potential, gradient = evaluate(z)
        return z, momentum - step / 2 * gradient, potential, gradient

    potential, gradient = with_label(start, potential, gradient)
    state = (jnp.zeros_like(momentum), momentum, potential, scale.T @ gradient)
    key = jax.random.key(seed.astype(int), impl="rbg")
    end = nuts_step(evaluate, leapfrog, state, step_size, depth.astype(int), key)

    # The result is without the label. Its gradient stays in the coordinates z.
    position = start + scale @ end.position
    potential, label_correction = with_label(position, end.potential, 0 * position, sign=-1)
    gradient = end.gradient + scale.T @ label_correction
    scalars = [potential, end.energy, end.n_steps, end.acceptance_rate, end.diverging]
    return jnp.hstack([*scalars, position, gradient])


def compiled_transition(
    density: Potential, arrays: Any, mixture: Mixture | None = None
) -> CompiledTransition:
    """Return the compiled transition for a density with its data, and any `mixture` of modes."""
    # Compilation needs only the arguments' shapes, so these stand in for the real ones.
    metric = _unit_metric(density)
    packed = np.zeros(_N_SCALARS + 3 * density.size)
    if mixture is None and density.has_modes:
        mixture = Mixture.of([Mode(metric)])
    mixture = jax.device_put(mixture)
    program = _transition.program(density, arrays, mixture, metric.scale, packed)
    return partial(program, arrays, mixture)


def _unit_metric(density: Potential) -> Metric:
    """Return the identity, in the form that this density's metrics have."""
    if density.is_standard:
        return Metric.diagonal(np.ones(density.size))
    return Metric(np.eye(density.size), np.eye(density.size), np.zeros(density.size))


def is_compiling() -> bool:
    """Return whether any thread is compiling a transition."""
    return _transition.is_compiling


def transition(
    compiled: CompiledTransition,
    point: Point,
    mode: int,
    metric: Metric,
    step_size: float,
    depth: int,
    rng: np.random.Generator,
) -> Transition:
    """Make one transition from a point, in a tree that doubles at most `depth` times."""
    seed = rng.integers(2**31)
    momentum = rng.standard_normal(len(point.position))
    scalars = np.array([step_size, depth, seed, mode, point.potential])
    packed = np.concatenate([scalars, point.position, point.gradient, momentum])

    result = np.asarray(compiled(metric.scale, packed))

    potential, energy, n_steps, acceptance_rate, diverging = result[:_N_SCALARS]
    position, scaled_gradient = result[_N_SCALARS:].reshape(2, -1)
    return Transition(
        point=Point(position.copy(), potential, metric.inverse.T @ scaled_gradient),
        mode=mode,
        energy=energy,
        n_steps=int(n_steps),
        acceptance_rate=np.nan_to_num(acceptance_rate),
        diverging=bool(diverging),
    )


def points_by_transition(
    target: LogDensity, positions: Float[np.ndarray, "draw coordinate"]
) -> list[Point]:
    """Evaluate a density with one mode by steps of no length, which saves compiling it again.

    A step starts with a huge potential, so it is accepted unless the density is undefined there.
    """
    compiled = compiled_transition(target.density, target.arrays)
    metric = _unit_metric(target.density)
    rng = np.random.default_rng(0)
    points = []
    for position in positions:
        start = Point(position, _HUGE_POTENTIAL, np.zeros(len(position)))
        end = transition(compiled, start, mode=0, metric=metric, step_size=0, depth=1, rng=rng)
        is_defined = end.point.potential < _HUGE_POTENTIAL
        points.append(end.point if is_defined else start._replace(potential=np.inf))
    return points
