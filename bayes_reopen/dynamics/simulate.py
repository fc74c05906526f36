"""Simulates forward from a given state, by the ODE, the SDE or the exact process."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp

from bayes_reopen.dynamics.exact import Clocks, exact_day, start_clocks
from bayes_reopen.dynamics.interventions import Schedule
from bayes_reopen.dynamics.langevin import langevin_day
from bayes_reopen.dynamics.network import TRANSMISSION, Network
from bayes_reopen.dynamics.ode import Path, Solver, adaptive_day, jumps_in, prepend
from bayes_reopen.dynamics.values import Named, PerGroup, Scalar, Values

Engine = Literal["sde", "ode", "exact"]
ENGINES = get_args(Engine)
LEAST_STEPS = 4  # a day


class Stepper(NamedTuple):
    """An engine with its solver. The SDE takes the solver's `steps`; the exact process has none."""

    engine: Engine
    solver: Solver = Solver(steps=LEAST_STEPS)

    @property
    def has_fixed_steps(self) -> bool:
        """Whether each day is divided into the same number of equal steps."""
        return self.engine == "sde" or (self.engine == "ode" and not self.solver.adaptive)


class Feedback(NamedTuple):
    """Transmission that responds to the path.

    Each midnight, `step(memory, day, flows)` returns the next memory and a factor on transmission,
    which is reached a day later.
    """

    memory: Any
    step: Callable[[Any, Scalar, Named], tuple[Any, PerGroup]]


class _Midnight(NamedTuple):
    """What one day hands on to the next.

    `moved` is the people who moved along each flow. `memory` and `factor` are the feedback's.
    """

    state: Named
    clocks: Clocks | None  # only the exact process has them
    memory: Any
    moved: Named
    factor: PerGroup


def with_factor(rates: Named, factor: PerGroup) -> Named:
    """Return the rates with transmission multiplied by `factor`."""
    return rates | {TRANSMISSION: rates.get(TRANSMISSION, 1.0) * factor}


def simulate(
    network: Network,
    stepper: Stepper,
    schedule: Schedule,
    state: Named,
    first_day: Scalar,
    n_days: int,
    key: jax.Array,
    last_day: Scalar = jnp.inf,
    feedback: Feedback | None = None,
    first_random_day: Scalar | None = None,
) -> Path:
    """Simulate a path of `n_days` values, of which the first is `state` on `first_day`.

    The same key gives the same random numbers to any schedule. No work is done after `last_day`.
    The path's only rate is the factor on transmission from any `feedback`. Before any
    `first_random_day`, the SDE has no noise.
    """
    engine, solver = stepper
    state = network.state(state)
    clocks = None
    if engine == "exact":
        state = jax.tree.map(jnp.round, state)
        clocks = start_clocks(network, key)
    none_moved = {flow.name: jnp.zeros(network.shape) for flow in network.flows}

    def in_fixed_steps(state: Named, day: jax.Array, schedule: Schedule) -> tuple[Named, Named]:
        run_day = partial(langevin_day, network, schedule, state, day, solver.steps)
        if engine != "sde":
            return run_day(None)
        day_key = jax.random.fold_in(key, day.astype(int))
        if first_random_day is None:
            return run_day(day_key)
        return jax.lax.cond(day < first_random_day, lambda: run_day(None), lambda: run_day(day_key))

    def advance(start: _Midnight, day: jax.Array, schedule: Schedule) -> _Midnight:
        """Move people for one day."""
        pace = jnp.where(day < last_day, 1.0, 0.0)  # time stands still after the last day
        clocks = start.clocks
        if stepper.has_fixed_steps:
            state, moved = jax.lax.cond(
                pace > 0,
                lambda: in_fixed_steps(start.state, day, schedule),
                lambda: (start.state, none_moved),
            )
        elif clocks is not None:
            state, moved, clocks = exact_day(network, schedule, start.state, clocks, day, key, pace)
        else:
            jumps = jumps_in(network, Values(schedule(day)), day)
            moved = adaptive_day(
                solver.method, network, start.state, lambda time: schedule(day + time), jumps, pace
            )
            state = network.move(start.state, moved)
        return start._replace(state=state, clocks=clocks, moved=moved)

    def one_day(start: _Midnight, day: jax.Array) -> tuple[_Midnight, Path]:
        if feedback is None:
            end = advance(start, day, schedule)
        else:
            memory, next_factor = feedback.step(start.memory, day, start.moved)

            def with_feedback(time: Scalar) -> Named:
                rates = schedule(time)
                factor = start.factor + (time - day) * (next_factor - start.factor)
                return with_factor(rates, factor)

            end = advance(start, day, with_feedback)._replace(memory=memory, factor=next_factor)
        return end, Path(end.state, end.moved, {TRANSMISSION: end.factor})

    factor = jnp.ones(network.shape if feedback else ())
    memory = feedback.memory if feedback else None
    start = _Midnight(state, clocks, memory, none_moved, factor)
    days = jnp.add(first_day, jnp.arange(n_days - 1.0))
    _, later = jax.lax.scan(one_day, start, days)
    return prepend(state, {TRANSMISSION: factor}, later)
