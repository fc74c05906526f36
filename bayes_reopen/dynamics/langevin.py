"""One day of the chemical Langevin equation (Gillespie, 2000), or without noise of the ODE.

It is not diffrax's, which is a little slower (results/speed.md) and knows no empty compartment.
A test holds it to diffrax's.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen.dynamics.interventions import Schedule
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.ode import INSIDE, rk4_amounts
from bayes_reopen.dynamics.values import Named, Number

# A diffusion in several compartments never reaches zero in all at once, and would regrow.
# This threshold gives about the extinction probability of the exact process.
_EXTINCT_BELOW = 0.1
_FEW_ARRIVALS, _MOST_ARRIVALS = 3.0, 14


def langevin_day(
    network: Network,
    schedule: Schedule,
    state: Named,
    day: Number,
    steps: int,
    key: jax.Array | None,
) -> tuple[Named, Named]:
    """The state a day later, and the people moved along each flow."""
    step = 1 / steps

    def one_step(carry: tuple[Named, Named], now: tuple) -> tuple[tuple[Named, Named], None]:
        state, moved = carry
        time, normals = now
        rates = [schedule(time + part) for part in (INSIDE, step / 2, step - INSIDE)]
        if normals is None:
            amounts = rk4_amounts(network, state, rates, step)
            state = network.move(state, amounts)
        else:
            flux, noise = network.fluxes(state, rates[1]), {}
            for flow, normal in zip(network.flows, normals, strict=True):
                mean = jnp.maximum(flux[flow.name], 0.0) * step
                excess = jnp.sqrt(mean) * normal if flow.source else _arrivals(mean, normal) - mean
                noise[flow.name] = excess / step
            amounts = rk4_amounts(network, state, rates, step, noise)
            amounts = _unless_extinct(network, state, rates[1], amounts)
            state, amounts = _move_whoever_is_there(network, state, amounts)
        return (state, jax.tree.map(jnp.add, moved, amounts)), None

    # Single precision is ample for noise, and several times cheaper to draw.
    shape = (steps, len(network.flows), *network.shape)
    normals = None if key is None else jax.random.normal(key, shape, jnp.float32).astype(float)
    nothing = {flow.name: jnp.zeros(network.shape) for flow in network.flows}
    return jax.lax.scan(one_step, (state, nothing), (day + step * jnp.arange(steps), normals))[0]


def _arrivals(mean: Number, normal: Number) -> Number:
    """Rare arrivals come whole, at the same Poisson quantile: a clipped normal would add some."""
    counts = np.arange(_MOST_ARRIVALS)
    few = jnp.minimum(mean, _FEW_ARRIVALS)[..., None]
    pmf = jnp.exp(-few) * few**counts / np.array([math.factorial(k) for k in counts], float)
    whole = (pmf.cumsum(-1) < jax.scipy.special.ndtr(normal)[..., None]).sum(-1)
    return jnp.where(mean < _FEW_ARRIVALS, whole, mean + jnp.sqrt(mean) * normal)


def _unless_extinct(network: Network, state: Named, rates: Named, amounts: Named) -> Named:
    """An outbreak that has died out and gets nobody new infects nobody, and empties."""
    unprompted = network.fluxes(state | {name: 0 * state[name] for name in network.infected}, rates)
    pooled = jnp.sum if network.mixing else jnp.asarray
    alive = pooled(sum(state[name] for name in network.infected)) >= _EXTINCT_BELOW
    for flow in network.flows:
        if flow.target in network.infected:
            alive |= pooled(unprompted[flow.name]) > 0
    kept = dict(amounts)
    for flow in network.flows:
        if flow.infects:
            kept[flow.name] = jnp.where(alive, amounts[flow.name], 0.0)
        elif flow.source in network.infected and flow.target not in network.infected:
            kept[flow.name] = jnp.where(alive, amounts[flow.name], jnp.inf)
    return kept


def _move_whoever_is_there(network: Network, state: Named, amounts: Named) -> tuple[Named, Named]:
    """All at once if nobody is short. Otherwise in turn, each flow limited to those present."""
    at_once = network.move(state, amounts)
    possible = jnp.all(jnp.stack(list(at_once.values())) >= 0, axis=0)
    state, moved = dict(state), {}
    for flow in network.flows:
        low = -jnp.inf if flow.target is None else -state[flow.target]
        high = jnp.inf if flow.source is None else state[flow.source]
        moved[flow.name] = amount = jnp.clip(amounts[flow.name], low, high)
        if flow.source is not None:
            state[flow.source] = state[flow.source] - amount
        if flow.target is not None:
            state[flow.target] = state[flow.target] + amount
    return jax.tree.map(partial(jnp.where, possible), (at_once, amounts), (state, moved))
