"""Simulates one day of the exact jump process, person by person.

This is Gillespie's process in Anderson's (2007) next-reaction form. Each flow has its own stream
of waiting times, so two scenarios with one random key stay coupled after their rates diverge.
A "channel" is one flow in one group.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from bayes_reopen.dynamics.interventions import Schedule
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.values import Named, Scalar

# Rates that vary with time are constant within these parts of a day.
_PARTS_PER_DAY = 8


class Clocks(NamedTuple):
    """Each channel's number of events so far, and the cumulative hazard left until its next."""

    events: Int[Array, " channel"]
    hazard_left: Float[Array, " channel"]


class _Progress(NamedTuple):
    """The process between two events, within one part of a day."""

    time_left: Scalar
    state: Named
    clocks: Clocks


def start_clocks(network: Network, key: jax.Array) -> Clocks:
    """Return the clocks of a process in which nothing has happened yet."""
    channels = jnp.arange(len(network.flows) * math.prod(network.shape))
    events = jnp.zeros_like(channels)
    hazard_left = jax.vmap(lambda channel: _draw_hazard(key, channel, 0))(channels)
    return Clocks(events, hazard_left)


def exact_day(
    network: Network,
    schedule: Schedule,
    state: Named,
    clocks: Clocks,
    day: Scalar,
    key: jax.Array,
    pace: Scalar = 1.0,
) -> tuple[Named, Named, Clocks]:
    """Return the state a day later, the people moved along each flow, and the new clocks.

    With a `pace` of 0, nothing happens.
    """

    def one_part(part: Scalar, carry: tuple[Named, Clocks]) -> tuple[Named, Clocks]:
        rates = schedule(day + (part + 0.5) / _PARTS_PER_DAY)
        end = jax.lax.while_loop(
            lambda progress: progress.time_left > 0,
            lambda progress: _next_event(network, rates, key, progress),
            _Progress(pace / _PARTS_PER_DAY, *carry),
        )
        return end.state, end.clocks

    state, new_clocks = jax.lax.fori_loop(0, _PARTS_PER_DAY, one_part, (state, clocks))
    moved = _by_flow(network, new_clocks.events - clocks.events)
    return state, moved, new_clocks


def _next_event(network: Network, rates: Named, key: jax.Array, progress: _Progress) -> _Progress:
    """Advance to the next event, or to the end of the time left if that comes first."""
    time_left, state, clocks = progress
    fluxes = network.fluxes(state, rates)
    hazards = jnp.hstack(
        [
            # Nobody can leave an empty compartment, whatever its flow's formula gives.
            jnp.where(flow.source is None or state[flow.source] > 0, fluxes[flow.name], 0.0)
            for flow in network.flows
        ]
    )

    # The channel with the shortest wait fires.
    waits = jnp.where(hazards > 0, clocks.hazard_left / hazards, jnp.inf)
    earliest = jnp.argmin(waits)
    elapsed = jnp.minimum(waits.min(), time_left)
    fires = (np.arange(len(waits)) == earliest) & (elapsed < time_left)

    # Its clock restarts, and the others run down.
    events = clocks.events + fires
    restarted = _draw_hazard(key, earliest, events[earliest])
    hazard_left = jnp.where(fires, restarted, clocks.hazard_left - hazards * elapsed)
    state = network.move(state, _by_flow(network, fires))
    return _Progress(time_left - elapsed, state, Clocks(events, hazard_left))


def _draw_hazard(key: jax.Array, channel: Scalar, event: Scalar) -> Float[Array, ""]:
    """Draw the unit exponential that separates a channel's `event`th event from its next."""
    channel_key = jax.random.fold_in(key, channel)
    return jax.random.exponential(jax.random.fold_in(channel_key, event))


def _by_flow(network: Network, counts: Shaped[Array, " channel"]) -> Named:
    names = [flow.name for flow in network.flows]
    return dict(zip(names, counts.astype(float).reshape(-1, *network.shape), strict=True))
