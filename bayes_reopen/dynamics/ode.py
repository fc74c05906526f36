"""The deterministic path, a day at a time, so that every midnight is a declared jump."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.rates import Given
from bayes_reopen.dynamics.solvers import INSIDE, Solver, adaptive_day, rk4_amounts
from bayes_reopen.dynamics.values import Named, Number, Values


class Path(NamedTuple):
    """One value a day from day 0. A flow is the number moved since the day before."""

    state: Named
    flows: Named
    rates: Named


def solve(
    network: Network,
    solver: Solver,
    params: Named,
    initial: Named,
    n_days: int,
    last_day: Number = jnp.inf,
) -> Path:
    """Days 0 to `n_days - 1`. Time stands still after `last_day`, so that padding is inert."""
    p, state, days = Values(params), network.state(initial), jnp.arange(n_days, dtype=float)
    shifts = {name: rate.shift(days, p) for name, rate in network.learnt.items()}
    fractions = (np.arange(solver.steps)[:, None] + np.array([0.0, 0.5, 1.0])) / solver.steps

    def learnt_at(state: Named, shift: Named, day: Number, memory: Named) -> tuple[Named, Named]:
        x, now = Values(state), Values(params | network.given(day, params))
        both = {k: v.remembering(x, now, shift[k], memory[k]) for k, v in network.learnt.items()}
        return {k: v[0] for k, v in both.items()}, {k: v[1] for k, v in both.items()}

    def one_day(carry: tuple, today: tuple) -> tuple[tuple, Path]:
        (state, before, memory), (day, pace, shift, scheduled) = carry, today
        after, memory = learnt_at(state, shift, day, memory)

        def rates(time: Number, scheduled: Named | None = None) -> Named:
            scheduled = network.scheduled(day + time, params) if scheduled is None else scheduled
            learnt = {name: before[name] + time * (after[name] - before[name]) for name in after}
            return params | scheduled | learnt

        def one_step(state: Named, now: tuple) -> tuple[Named, Named]:
            stages = [rates(*jax.tree.map(lambda values, k=k: values[k], now)) for k in range(3)]
            amounts = rk4_amounts(network, state, stages, pace / solver.steps)
            return network.move(state, amounts), amounts

        if solver.adaptive:
            moved = adaptive_day(
                solver.method, network, state, rates, jumps_in(network, p, day), pace
            )
            state = network.move(state, moved)
        else:
            state, amounts = jax.lax.scan(one_step, state, (fractions, scheduled))
            moved = {name: values.sum(0) for name, values in amounts.items()}
        return (state, after, memory), Path(state, moved, after)

    # Fixed steps know their times beforehand, and rates are far cheaper for all of them at once.
    inside = fractions + np.array([INSIDE, 0.0, -INSIDE])
    scheduled = None if solver.adaptive else _scheduled(network, params, n_days - 1, inside)
    memory = {name: rate.first_memory(p) for name, rate in network.learnt.items()}
    first, memory = learnt_at(state, {k: shift[0] for k, shift in shifts.items()}, 0.0, memory)
    paces = jnp.where(days[1:] <= last_day, 1.0, 0.0)
    later_shifts = {name: shift[1:] for name, shift in shifts.items()}
    _, later = jax.lax.scan(
        one_day, (state, first, memory), (days[:-1], paces, later_shifts, scheduled)
    )
    path = prepend(state, first, later)
    return path._replace(rates=path.rates | _scheduled(network, params, n_days, np.zeros(())))


def _scheduled(network: Network, params: Named, n_days: int, fractions: np.ndarray) -> Named:
    """The rates at these fractions of each day, as (day, *fractions, group)."""

    def at(time: Number, given: Named) -> Named:
        return {k: jnp.asarray(v, float) for k, v in network.scheduled(time, params, given).items()}

    times = np.add.outer(np.arange(n_days), fractions)
    given = {
        name: rate.on_grid(n_days, fractions.ravel(), Values(params))
        for name, rate in network.rates.items()
        if isinstance(rate, Given)
    }
    flat = jax.vmap(at)(times.ravel(), given)
    return {name: values.reshape(*times.shape, *values.shape[1:]) for name, values in flat.items()}


def jumps_in(network: Network, p: Values, day: Number) -> Number | None:
    """The declared jumps, in the time since this day began."""
    return jnp.asarray(network.jumps(p), float).ravel() - day if network.jumps else None


def prepend(state: Named, rates: Named, later: Path) -> Path:
    first = Path(state, {name: jnp.zeros(v.shape[1:]) for name, v in later.flows.items()}, rates)
    return jax.tree.map(
        lambda a, b: jnp.concatenate([jnp.asarray(a, float)[None], b]), first, later
    )
