"""One day of the chemical Langevin equation, or of the ODE when there is no noise."""

import jax
import jax.numpy as jnp

from bayes_reopen.dynamics.interventions import Schedule
from bayes_reopen.dynamics.network import Named, Network, Number
from bayes_reopen.dynamics.ode import rk4_amounts

_LEAST_STEPS_PER_DAY = 4
# A diffusion in several compartments never reaches zero in all at once, and would regrow.
# This threshold gives about the extinction probability of the exact process.
_EXTINCT_BELOW = 0.1


def langevin_day(
    network: Network, schedule: Schedule, state: Named, day: Number, key: jax.Array | None
) -> tuple[Named, Named]:
    """The state a day later, and the people moved along each flow."""
    steps = max(network.steps_per_day, _LEAST_STEPS_PER_DAY)
    step = 1 / steps
    names = [flow.name for flow in network.flows]

    def one_step(carry: tuple[Named, Named], now: tuple) -> tuple[tuple[Named, Named], None]:
        state, moved = carry
        time, normals = now
        rates = [schedule(time + step * part) for part in (0.0, 0.5, 1.0)]
        if normals is None:
            amounts = rk4_amounts(network, state, rates, step)
            state = network.move(state, amounts)
        else:
            flux = network.fluxes(state, rates[1])
            noise = {
                name: jnp.sqrt(jnp.maximum(flux[name], 0.0) / step) * normals[index]
                for index, name in enumerate(names)
            }
            state, amounts = _move_whoever_is_there(
                network, state, rk4_amounts(network, state, rates, step, noise)
            )
        return (state, jax.tree.map(jnp.add, moved, amounts)), None

    # Single precision is ample for noise, and several times cheaper to draw.
    shape = (steps, len(names))
    normals = None if key is None else jax.random.normal(key, shape, jnp.float32).astype(float)
    nothing = {name: jnp.zeros(()) for name in names}
    return jax.lax.scan(one_step, (state, nothing), (day + step * jnp.arange(steps), normals))[0]


def _move_whoever_is_there(network: Network, state: Named, amounts: Named) -> tuple[Named, Named]:
    """Apply the flows in turn, each limited to the people present: none is lost or negative."""
    alive = sum(state[name] for name in network.infected) >= _EXTINCT_BELOW
    state, moved = dict(state), {}
    for flow in network.flows:
        amount = jnp.clip(amounts[flow.name], -state[flow.target], state[flow.source])
        if flow.target in network.infected:
            amount = jnp.where(alive | (not flow.infects), amount, 0.0)
        elif flow.source in network.infected:
            amount = jnp.where(alive, amount, state[flow.source])
        state[flow.source] = state[flow.source] - amount
        state[flow.target] = state[flow.target] + amount
        moved[flow.name] = amount
    return state, moved
