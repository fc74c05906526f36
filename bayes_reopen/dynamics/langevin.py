"""Simulates one day of the chemical Langevin equation (Gillespie, 2000), or of the ODE.

It does not use diffrax, which is a little slower here (results/speed.md) and cannot keep a
compartment from going below zero. A test compares the two.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bayes_reopen.dynamics.interventions import Schedule
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.ode import INSIDE, rk4_amounts
from bayes_reopen.dynamics.values import Named, PerGroup, Scalar

# A diffusion in several compartments never reaches zero in all at once, and would regrow.
# This threshold gives about the extinction probability of the exact process.
_EXTINCT_BELOW = 0.1
# Arrivals from outside are Poisson, up to `_MOST_ARRIVALS`, when their mean in a step is small.
_FEW_ARRIVALS = 3.0
_MOST_ARRIVALS = 14


def langevin_day(
    network: Network,
    schedule: Schedule,
    state: Named,
    day: Scalar,
    steps: int,
    key: jax.Array | None,
) -> tuple[Named, Named]:
    """Return the state a day later, and the people moved along each flow.

    Without a random `key` there is no noise, and this is `steps` steps of RK4.
    """
    step = 1 / steps

    def one_step(carry: tuple[Named, Named], inputs: tuple) -> tuple[tuple[Named, Named], None]:
        state, moved = carry
        time, normals = inputs
        # The rates at the step's start, middle and end.
        rates = [schedule(time + offset) for offset in (INSIDE, step / 2, step - INSIDE)]
        if normals is None:
            amounts = rk4_amounts(network, state, rates, step)
            state = network.move(state, amounts)
        else:
            midpoint_rates = rates[1]
            noise = _flux_noise(network, state, midpoint_rates, normals, step)
            amounts = rk4_amounts(network, state, rates, step, noise)
            amounts = _apply_extinction(network, state, midpoint_rates, amounts)
            state, amounts = _move_without_overdrawing(network, state, amounts)
        return (state, jax.tree.map(jnp.add, moved, amounts)), None

    normals = None
    if key is not None:
        # Single precision is ample for noise, and several times cheaper to draw.
        shape = (steps, len(network.flows), *network.shape)
        normals = jax.random.normal(key, shape, jnp.float32).astype(float)
    none_moved = {flow.name: jnp.zeros(network.shape) for flow in network.flows}
    times = day + step * jnp.arange(steps)
    (state, moved), _ = jax.lax.scan(one_step, (state, none_moved), (times, normals))
    return state, moved


def _flux_noise(
    network: Network, state: Named, rates: Named, normals: Float[Array, " flow *group"], step: float
) -> Named:
    """Return each flow's random extra flux. In one step, a flow's variance equals its mean."""
    fluxes = network.fluxes(state, rates)
    noise = {}
    for flow, normal in zip(network.flows, normals, strict=True):
        mean = jnp.maximum(fluxes[flow.name], 0.0) * step
        excess = jnp.sqrt(mean) * normal if flow.source else _arrivals(mean, normal) - mean
        noise[flow.name] = excess / step
    return noise


def _arrivals(mean: PerGroup, normal: PerGroup) -> PerGroup:
    """Return the arrivals from outside in one step, given a standard normal draw.

    Rare arrivals are the Poisson count at that draw's quantile, since a normal clipped at zero
    would have too high a mean.
    """
    counts = np.arange(_MOST_ARRIVALS)
    factorials = np.array([math.factorial(count) for count in counts], float)
    small_mean = jnp.minimum(mean, _FEW_ARRIVALS)[..., None]
    pmf = jnp.exp(-small_mean) * small_mean**counts / factorials
    poisson = (pmf.cumsum(-1) < jax.scipy.special.ndtr(normal)[..., None]).sum(-1)
    return jnp.where(mean < _FEW_ARRIVALS, poisson, mean + jnp.sqrt(mean) * normal)


def _apply_extinction(network: Network, state: Named, rates: Named, amounts: Named) -> Named:
    """Stop the infections of an outbreak that has died out, and empty its infected compartments.

    An outbreak into which infections are still being imported has not died out.
    """
    # Imports are whatever still flows into the infected compartments when those are empty.
    nobody_infected = {name: 0 * state[name] for name in network.infected}
    background_fluxes = network.fluxes(state | nobody_infected, rates)
    per_outbreak = jnp.sum if network.mixing else jnp.asarray  # groups that mix share an outbreak
    is_alive = per_outbreak(sum(state[name] for name in network.infected)) >= _EXTINCT_BELOW
    for flow in network.flows:
        if flow.target in network.infected:
            is_alive |= per_outbreak(background_fluxes[flow.name]) > 0

    adjusted = dict(amounts)
    for flow in network.flows:
        if flow.infects:
            adjusted[flow.name] = jnp.where(is_alive, amounts[flow.name], 0.0)
        elif flow.source in network.infected and flow.target not in network.infected:
            # The move is later limited to the people present, so infinity means all of them.
            adjusted[flow.name] = jnp.where(is_alive, amounts[flow.name], jnp.inf)
    return adjusted


def _move_without_overdrawing(
    network: Network, state: Named, amounts: Named
) -> tuple[Named, Named]:
    """Return the new state and the amounts that actually moved.

    All flows move at once if that leaves no compartment negative. Otherwise they move in turn,
    each limited to the people present.
    """
    at_once = network.move(state, amounts)
    is_feasible = jnp.all(jnp.stack(list(at_once.values())) >= 0, axis=0)

    in_turn = dict(state)
    limited_amounts = {}
    for flow in network.flows:
        # Noise can reverse a flow, which then empties its target.
        lowest = -jnp.inf if flow.target is None else -in_turn[flow.target]
        highest = jnp.inf if flow.source is None else in_turn[flow.source]
        amount = jnp.clip(amounts[flow.name], lowest, highest)
        limited_amounts[flow.name] = amount
        if flow.source is not None:
            in_turn[flow.source] = in_turn[flow.source] - amount
        if flow.target is not None:
            in_turn[flow.target] = in_turn[flow.target] + amount

    choose = partial(jnp.where, is_feasible)
    return jax.tree.map(choose, (at_once, amounts), (in_turn, limited_amounts))
