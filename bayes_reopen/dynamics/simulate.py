"""A path forward from a given state, by any of the three engines."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp

from bayes_reopen.dynamics.exact import exact_day, start_clocks
from bayes_reopen.dynamics.interventions import Schedule
from bayes_reopen.dynamics.langevin import langevin_day
from bayes_reopen.dynamics.network import TRANSMISSION, Network
from bayes_reopen.dynamics.ode import Path, Solver, adaptive_day, jumps_in, prepend
from bayes_reopen.dynamics.values import Named, Number, Values

Engine = Literal["sde", "ode", "exact"]
ENGINES = get_args(Engine)
LEAST_STEPS = 4


class Stepper(NamedTuple):
    """The SDE takes the solver's `steps` a day, and the exact process needs none."""

    engine: Engine
    solver: Solver = Solver(steps=LEAST_STEPS)

    @property
    def has_fixed_steps(self) -> bool:
        return self.engine == "sde" or (self.engine == "ode" and not self.solver.adaptive)


class Feedback(NamedTuple):
    """Transmission that responds to the path. Each midnight, `step(memory, day, flows)` gives the
    next memory and a factor on transmission, which is reached a day later.
    """

    memory: Any
    step: Callable[[Any, Number, Named], tuple[Any, Number]]


def with_factor(rates: Named, factor: Number) -> Named:
    return rates | {TRANSMISSION: rates.get(TRANSMISSION, 1.0) * factor}


def simulate(
    network: Network,
    stepper: Stepper,
    schedule: Schedule,
    state: Named,
    first_day: Number,
    n_days: int,
    key: jax.Array,
    last_day: Number = jnp.inf,
    feedback: Feedback | None = None,
) -> Path:
    """`n_days` values from `first_day`. The same key gives the same random numbers to any schedule.

    No work is done after `last_day`. The path's only rate is the factor from any `feedback`.
    """
    (engine, solver), state, clocks = stepper, network.state(state), None
    if engine == "exact":
        state, clocks = jax.tree.map(jnp.round, state), start_clocks(network, key)

    nobody = {flow.name: jnp.zeros(network.shape) for flow in network.flows}

    def one_day(carry: tuple, day: Number, schedule: Schedule) -> tuple[tuple, Named]:
        (state, clocks), pace = carry, jnp.where(day < last_day, 1.0, 0.0)
        if stepper.has_fixed_steps:
            today = jax.random.fold_in(key, day.astype(int)) if engine == "sde" else None
            state, moved = jax.lax.cond(
                pace > 0,
                lambda: langevin_day(network, schedule, state, day, solver.steps, today),
                lambda: (state, nobody),
            )
        elif engine == "exact":
            state, moved, clocks = exact_day(network, schedule, state, clocks, day, key, pace)
        else:
            jumps = jumps_in(network, Values(schedule(day)), day)
            moved = adaptive_day(
                solver.method, network, state, lambda time: schedule(day + time), jumps, pace
            )
            state = network.move(state, moved)
        return (state, clocks), moved

    def responding(carry: tuple, day: Number) -> tuple[tuple, Path]:
        now, memory, moved, before = carry
        if feedback is None:
            now, moved = one_day(now, day, schedule)
            return (now, memory, moved, before), Path(now[0], moved, {TRANSMISSION: before})
        memory, after = feedback.step(memory, day, moved)
        now, moved = one_day(
            now, day, lambda at: with_factor(schedule(at), before + (at - day) * (after - before))
        )
        return (now, memory, moved, after), Path(now[0], moved, {TRANSMISSION: after})

    ones = jnp.ones(network.shape if feedback else ())
    first = (state, clocks), feedback and feedback.memory, nobody, ones
    _, later = jax.lax.scan(responding, first, first_day + jnp.arange(n_days - 1.0))
    return prepend(state, {TRANSMISSION: ones}, later)
