"""One transition of NumPyro's NUTS, with a unit metric and our own leapfrog step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int
from numpyro.infer import hmc, hmc_util

MOST_DEPTH = 10

_Vector = Float[Any, " coordinate"]
_Scalar = Float[Any, ""]


class Proposal(NamedTuple):
    """The point that a transition ends on, and statistics of its trajectory."""

    position: _Vector
    potential: _Scalar
    gradient: _Vector
    energy: _Scalar
    n_steps: Int[Any, ""]
    acceptance_rate: _Scalar
    diverging: Bool[Any, ""]


def nuts_step(
    evaluate: Callable[[_Vector], tuple],
    leapfrog: Callable[..., tuple],
    start: tuple,
    step_size: _Scalar,
    depth: Int[Any, ""],
    key: jax.Array,
) -> Proposal:
    """Make one transition of the No-U-Turn Sampler.

    Args:
        evaluate: Gives the potential and its gradient at a position. Only the fallback needs it,
            which runs NumPyro's own leapfrog if its `build_tree` has changed.
        leapfrog: Takes a step size and the four parts of a state, and gives the next state.
        start: The first state: the position, momentum, potential and gradient.
        step_size: The length of a leapfrog step.
        depth: The most times that the trajectory may double.
        key: The random key.
    """
    position = start[0]
    try:
        tree = hmc_util.build_tree(
            lambda step, _, state: hmc_util.IntegratorState(*leapfrog(step, *state)),
            hmc_util.euclidean_kinetic_energy,
            hmc_util.IntegratorState(*start),
            jnp.ones_like(position),
            step_size,
            key,
            max_tree_depth=(depth, MOST_DEPTH),
        )
        return Proposal(
            position=tree.z_proposal,
            potential=tree.z_proposal_pe,
            gradient=tree.z_proposal_grad,
            energy=tree.z_proposal_energy,
            n_steps=tree.num_proposals,
            acceptance_rate=tree.sum_accept_probs / tree.num_proposals,
            diverging=tree.diverging,
        )
    except (AttributeError, TypeError):
        return _by_public_kernel(evaluate, position, step_size, key)


def _by_public_kernel(
    evaluate: Callable[[_Vector], tuple], position: _Vector, step_size: _Scalar, key: jax.Array
) -> Proposal:
    """Make the transition through NumPyro's public interface, with adaptation switched off."""
    potential = jax.custom_vjp(lambda z: evaluate(z)[0])
    potential.defvjp(evaluate, lambda gradient, weight: (weight * gradient,))
    init, sample = hmc.hmc(potential)
    start = init(
        position,
        0,
        step_size=step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        trajectory_length=None,
        rng_key=key,
    )
    end = sample(start)
    return Proposal(
        position=end.z,
        potential=end.potential_energy,
        gradient=end.z_grad,
        energy=end.energy,
        n_steps=end.num_steps,
        acceptance_rate=end.accept_prob,
        diverging=end.diverging,
    )
