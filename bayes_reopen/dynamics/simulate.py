"""A path forward from a given state, by any of the three engines."""

from typing import Any, Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp

from bayes_reopen.dynamics.exact import exact_day, start_clocks
from bayes_reopen.dynamics.interventions import Schedule
from bayes_reopen.dynamics.langevin import langevin_day
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.ode import Path, jumps_in, prepend
from bayes_reopen.dynamics.solvers import Solver, adaptive_day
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


def simulate(
    network: Network,
    stepper: Stepper,
    schedule: Schedule,
    state: Named,
    first_day: Number,
    n_days: int,
    key: jax.Array,
    last_day: Number = jnp.inf,
) -> Path:
    """`n_days` values from `first_day`. The same key gives the same random numbers to any schedule.

    No work is done after `last_day`.
    """
    (engine, solver), state, clocks = stepper, network.state(state), None
    if engine == "exact":
        state, clocks = jax.tree.map(jnp.round, state), start_clocks(network, key)

    def one_day(carry: tuple[Named, Any], day: Number) -> tuple[tuple[Named, Any], Path]:
        (state, clocks), pace = carry, jnp.where(day < last_day, 1.0, 0.0)
        if stepper.has_fixed_steps:
            today = jax.random.fold_in(key, day.astype(int)) if engine == "sde" else None
            nobody = {flow.name: jnp.zeros(network.shape) for flow in network.flows}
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
        return (state, clocks), Path(state, moved, {})

    _, later = jax.lax.scan(one_day, (state, clocks), first_day + jnp.arange(n_days - 1.0))
    return prepend(state, {}, later)
