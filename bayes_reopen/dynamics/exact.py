"""One day of the exact jump process, person by person.

This is Gillespie's process in Anderson's (2007) next-reaction form: each flow has its own stream
of waiting times, so two arms with one key stay coupled after they part.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen.dynamics.interventions import Schedule
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.values import Named, Number

# Rates that vary with time are constant within these parts of a day.
_PARTS_PER_DAY = 8


class Clocks(NamedTuple):
    """For each flow in each group, its events so far and the hazard left until the next."""

    events: jax.Array
    hazard_left: jax.Array


def start_clocks(network: Network, key: jax.Array) -> Clocks:
    flows = jnp.arange(len(network.flows) * math.prod(network.shape))
    return Clocks(jnp.zeros_like(flows), jax.vmap(lambda flow: _wait(key, flow, 0))(flows))


def _wait(key: jax.Array, flow: Number, event: Number) -> jax.Array:
    return jax.random.exponential(jax.random.fold_in(jax.random.fold_in(key, flow), event))


def exact_day(
    network: Network,
    schedule: Schedule,
    state: Named,
    clocks: Clocks,
    day: Number,
    key: jax.Array,
    pace: Number = 1.0,
) -> tuple[Named, Named, Clocks]:
    """The state a day later, the people moved along each flow, and the clocks.

    A `pace` of 0 makes the day inert.
    """
    names = [flow.name for flow in network.flows]

    def by_flow(counts: jax.Array) -> Named:
        return dict(zip(names, counts.astype(float).reshape(-1, *network.shape), strict=True))

    def one_part(part: Number, carry: tuple[Named, Clocks]) -> tuple[Named, Clocks]:
        rates = schedule(day + (part + 0.5) / _PARTS_PER_DAY)

        def next_event(carry: tuple[Number, Named, Clocks]) -> tuple[Number, Named, Clocks]:
            time_left, state, clocks = carry
            flux = network.fluxes(state, rates)
            hazard = jnp.hstack(
                [
                    jnp.where(flow.source is None or state[flow.source] > 0, flux[flow.name], 0.0)
                    for flow in network.flows
                ]
            )
            waits = jnp.where(hazard > 0, clocks.hazard_left / hazard, jnp.inf)
            first = jnp.argmin(waits)
            elapsed = jnp.minimum(waits.min(), time_left)
            fires = (np.arange(len(waits)) == first) & (elapsed < time_left)
            events = clocks.events + fires
            fresh = _wait(key, first, events[first])
            hazard_left = jnp.where(fires, fresh, clocks.hazard_left - hazard * elapsed)
            state = network.move(state, by_flow(fires))
            return time_left - elapsed, state, Clocks(events, hazard_left)

        return jax.lax.while_loop(lambda c: c[0] > 0, next_event, (pace / _PARTS_PER_DAY, *carry))[
            1:
        ]

    state, later = jax.lax.fori_loop(0, _PARTS_PER_DAY, one_part, (state, clocks))
    return state, by_flow(later.events - clocks.events), later
