"""NumPyro's No-U-Turn transition, compiled once for every region, chain and stage."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc_util import IntegratorState, build_tree, euclidean_kinetic_energy

from bayes_reopen._compiled import kept
from bayes_reopen.dynamics.values import Number
from bayes_reopen.modelling.program import Inputs
from bayes_reopen.sampling.target import Density, value_and_gradient

MOST_DEPTH = 10


class Point(NamedTuple):
    position: Number
    potential: Number
    gradient: Number


class Transition(NamedTuple):
    """The names of the statistics are ArviZ's."""

    point: Point
    energy: Number
    n_steps: Number
    acceptance_rate: Number
    diverging: Number


def times(matrix: Number, vector: Number) -> Number:
    """A diagonal matrix comes as its diagonal."""
    return matrix * vector if matrix.ndim == 1 else matrix @ vector


@kept(1)
def _transition(
    density: Density, inputs: Inputs, point: Point, scale: Number, draws: Number
) -> Number:
    step_size, depth, seed, momentum = draws[0], draws[1], draws[2], draws[3:]

    # The tree is built where the posterior is round: position = start + scale @ z.
    def leapfrog(step: Number, _: Number, state: tuple) -> IntegratorState:
        z, momentum, _, gradient = state
        momentum = momentum - step / 2 * gradient
        z = z + step * momentum
        potential, gradient = value_and_gradient(density, point.position + times(scale, z), inputs)
        gradient = times(scale.T, gradient)
        return IntegratorState(z, momentum - step / 2 * gradient, potential, gradient)

    tree = build_tree(
        leapfrog,
        euclidean_kinetic_energy,
        IntegratorState(
            jnp.zeros_like(momentum), momentum, point.potential, times(scale.T, point.gradient)
        ),
        jnp.ones_like(momentum),
        step_size,
        jax.random.key(seed.astype(int), impl="rbg"),
        max_tree_depth=(depth.astype(int), MOST_DEPTH),
    )
    # One array each way: a call costs more for every array that crosses it.
    return jnp.hstack(
        [
            tree.z_proposal_pe,
            tree.z_proposal_energy,
            tree.num_proposals,
            tree.sum_accept_probs / tree.num_proposals,
            tree.diverging,
            tree.z_proposal,
            tree.z_proposal_grad,
        ]
    )


class Metric(NamedTuple):
    """A square root of the inverse mass matrix, with its inverse. Both may be diagonals."""

    scale: np.ndarray
    inverse: np.ndarray

    @classmethod
    def of(cls, covariance: np.ndarray) -> "Metric":
        scale = np.linalg.cholesky(covariance)
        return cls(scale, np.linalg.inv(scale))


def unit_metric(density: Density) -> Metric:
    ones = np.ones(density.size)
    return Metric(ones, ones) if density.is_standard else Metric.of(np.diag(ones))


def compiled_transition(density: Density, inputs: Inputs) -> Callable[..., Number]:
    origin, scale = np.zeros(density.size), unit_metric(density).scale
    point, draws = Point(origin, np.float64(0), origin), np.zeros(density.size + 3)
    return partial(_transition.program(density, inputs, point, scale, draws), inputs)


def is_compiling() -> bool:
    return _transition.is_compiling


def transition(
    compiled: Callable[..., Number],
    point: Point,
    metric: Metric,
    step_size: float,
    depth: int,
    rng: np.random.Generator,
) -> Transition:
    size = len(point.position)
    draws = np.concatenate([[step_size, depth, rng.integers(2**31)], rng.standard_normal(size)])
    point = point._replace(potential=np.float64(point.potential))  # one type, one compile
    result = np.asarray(compiled(point, metric.scale, draws))
    potential, energy, n_steps, acceptance, diverging = result[:5]
    position = point.position + times(metric.scale, result[5 : 5 + size])
    moved = Point(position, potential, times(metric.inverse.T, result[5 + size :]))
    return Transition(moved, energy, int(n_steps), np.nan_to_num(acceptance), bool(diverging))
