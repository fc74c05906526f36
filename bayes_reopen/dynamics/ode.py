"""The deterministic path, by fixed-step RK4 in a scan (see docs/speed.md for why)."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bayes_reopen.dynamics.network import Named, Network, Number, Values


class Path(NamedTuple):
    """One value a day from day 0. A flow is the number moved since the day before."""

    state: Named
    flows: Named
    rates: Named


def rk4_amounts(
    network: Network, state: Named, rates: Sequence[Named], step: Number, noise: Named | None = None
) -> Named:
    """People moved along each flow in one step, given the rates at its start, middle and end.

    `noise` is a constant extra flux. It passes through the stages like the rest, which keeps
    the variance of a fast compartment right.
    """

    def flux(at: Named, when: int) -> Named:
        plain = network.fluxes(at, rates[when])
        return plain if noise is None else {name: plain[name] + noise[name] for name in plain}

    k1 = flux(state, 0)
    k2 = flux(network.move(state, k1, step / 2), 1)
    k3 = flux(network.move(state, k2, step / 2), 1)
    k4 = flux(network.move(state, k3, step), 2)
    return {name: step / 6 * (k1[name] + 2 * (k2[name] + k3[name]) + k4[name]) for name in k1}


def solve(
    network: Network,
    params: Named,
    initial: Named,
    n_days: int,
    last_day: Number = jnp.inf,
    refinement: int = 1,
) -> Path:
    """Days 0 to `n_days - 1`. Time stands still after `last_day`, so that padding is inert.

    `refinement` divides the step, to measure the solver's error.
    """
    steps = network.steps_per_day * refinement
    p = Values(params)
    state = {name: jnp.asarray(initial.get(name, 0.0), float) for name in network.compartments}
    days = jnp.arange(n_days, dtype=float)
    shifts = {name: rate.shift(days, p) for name, rate in network.learnt.items()}

    def learnt_at(state: Named, shift: Named) -> Named:
        x = Values(state)
        return {name: rate.value(x, p, shift[name]) for name, rate in network.learnt.items()}

    def one_day(carry: tuple[Named, Named], today: tuple) -> tuple[tuple[Named, Named], Path]:
        state, before = carry
        length, shift, scheduled = today
        after = learnt_at(state, shift)

        def one_step(state: Named, now: tuple) -> tuple[Named, Named]:
            fractions, scheduled = now
            rates = [
                params
                | {name: values[k] for name, values in scheduled.items()}
                | {
                    name: before[name] + fractions[k] * (after[name] - before[name])
                    for name in after
                }
                for k in range(3)
            ]
            amounts = rk4_amounts(network, state, rates, length / steps)
            return network.move(state, amounts), amounts

        state, amounts = jax.lax.scan(one_step, state, (fractions, scheduled))
        return (state, after), Path(state, jax.tree.map(jnp.sum, amounts), after)

    fractions = (jnp.arange(steps)[:, None] + jnp.array([0.0, 0.5, 1.0])) / steps
    times = days[:-1, None, None] + fractions
    scheduled = {
        name: jnp.broadcast_to(values, times.shape)
        for name, values in network.scheduled(times, params).items()
    }
    first = learnt_at(state, {name: shift[0] for name, shift in shifts.items()})
    lengths = jnp.where(days[1:] <= last_day, 1.0, 0.0)
    later_shifts = {name: shift[1:] for name, shift in shifts.items()}
    _, later = jax.lax.scan(one_day, (state, first), (lengths, later_shifts, scheduled))
    path = prepend(Path(state, dict.fromkeys(later.flows, 0.0), first), later)
    daily = {
        name: jnp.broadcast_to(values, days.shape)
        for name, values in network.scheduled(days, params).items()
    }
    return path._replace(rates=path.rates | daily)


def prepend(first: Path, later: Path) -> Path:
    return jax.tree.map(
        lambda a, b: jnp.concatenate([jnp.asarray(a, float)[None], b]), first, later
    )
