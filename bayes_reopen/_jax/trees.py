"""One transition of NumPyro's NUTS, with a unit metric and our own leapfrog step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro.infer import hmc, hmc_util

MOST_DEPTH = 10


class Proposal(NamedTuple):
    position: Any
    potential: Any
    gradient: Any
    energy: Any
    n_steps: Any
    acceptance_rate: Any
    diverging: Any


def nuts_step(
    evaluate: Callable[[Any], tuple],
    leapfrog: Callable[..., tuple],
    start: tuple,
    step_size: Any,
    depth: Any,
    key: Any,
) -> Proposal:
    """`start` is (position, momentum, potential, gradient), as `leapfrog(step, *start)` takes.

    `evaluate` gives the last two. Only the fallback needs it, which has NumPyro's leapfrog.
    """
    try:
        tree = hmc_util.build_tree(
            lambda step, _, state: hmc_util.IntegratorState(*leapfrog(step, *state)),
            hmc_util.euclidean_kinetic_energy,
            hmc_util.IntegratorState(*start),
            jnp.ones_like(start[0]),
            step_size,
            key,
            max_tree_depth=(depth, MOST_DEPTH),
        )
        proposal = tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad, tree.z_proposal_energy
        acceptance = tree.sum_accept_probs / tree.num_proposals
        return Proposal(*proposal, tree.num_proposals, acceptance, tree.diverging)
    except (AttributeError, TypeError):
        return _by_public_kernel(evaluate, start[0], step_size, key)


def _by_public_kernel(
    evaluate: Callable[[Any], tuple], position: Any, step_size: Any, key: Any
) -> Proposal:
    potential = jax.custom_vjp(lambda z: evaluate(z)[0])
    potential.defvjp(evaluate, lambda gradient, weight: (weight * gradient,))
    init, sample = hmc.hmc(potential)
    fixed = {"adapt_step_size": False, "adapt_mass_matrix": False, "trajectory_length": None}
    end = sample(init(position, 0, step_size=step_size, rng_key=key, **fixed))
    statistics = end.energy, end.num_steps, end.accept_prob, end.diverging
    return Proposal(end.z, end.potential_energy, end.z_grad, *statistics)
