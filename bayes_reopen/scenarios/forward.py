"""Simulates all posterior draws forward from one day, under interventions, by any engine.

An arm is the set of paths under one list of interventions, with a path for each draw.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.dynamics.ode import RATE_PER_STEP, Solver
from bayes_reopen.dynamics.simulate import LEAST_STEPS, Engine, Stepper
from bayes_reopen.dynamics.values import Named, Scalar
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import padded
from bayes_reopen.scenarios.branching import (
    FASTEST,
    NEW_INFECTIONS,
    Branch,
    Changes,
    branch,
    run_forward,
)

LEAST_PATHS = 1000
_MOST_STEPS = 16_384  # in one day
_DAYS_NEAR_REOPENING = 15
# This prefix keeps a compartment apart from a series or a rate of the same name.
_COMPARTMENT = "people in "

_Factors = Float[np.ndarray, "draw day"]


class Arms(NamedTuple):
    """The curves as fitted, and under a scenario. Each is by draw, day and any group."""

    factual: Arrays
    changed: Arrays


def paired(
    draws: Draws,
    changes: Changes,
    last_day: int,
    engine: Engine,
    seed: int,
    factors: _Factors | None = None,
    *,
    in_full: bool = False,
) -> Arms:
    """Simulate the factual and the changed arm from one state, with the same random numbers.

    The arms branch from the fitted path on the day of the first change. The other arguments are
    those of `forward`.
    """
    day = branching_day(draws, changes)
    arms = [postponed(changes), changes]
    return Arms(*forward(draws, arms, day, last_day, engine, seed, factors, in_full=in_full))


def postponed(changes: Changes) -> Changes:
    """Return the same changes on a day that is never reached, which gives the factual arm.

    Both arms then run one compiled program, so that a change of nothing gives exactly zero.
    """
    return tuple(change.postponed() for change in changes)


def branching_day(draws: Draws, changes: Changes) -> int:
    """Return the last day before any of the changes acts, and at latest the data's last day."""
    first_effects = [change.first_effect() for change in changes]
    return int(min([draws.window.last_day, *first_effects]))


def forward(
    draws: Draws,
    arms: Sequence[Changes],
    day: int,
    last_day: int,
    engine: Engine,
    seed: int,
    factors: _Factors | None = None,
    *,
    in_full: bool = False,
) -> list[Arrays]:
    """Return each arm's curves from day 0: as fitted until `day`, and simulated after it.

    Args:
        draws: The posterior draws, each of which gives one path in each arm.
        arms: The interventions of each arm.
        day: The day on which the arms branch from the fitted path.
        last_day: The last day to simulate.
        engine: The ODE, the SDE or the exact process.
        seed: The seed of the random numbers, which all arms share.
        factors: Factors on transmission in the last arm, for each day from day 0.
        in_full: Whether to return every curve, with the compartments under their
            `compartment_keys`. Otherwise, to save time and memory, there are no compartments,
            and with `factors` there are no secondary series.
    """
    with_secondary = in_full or factors is None

    def from_day_0(later: Arrays) -> Arrays:
        infections = np.hstack([draws.infections[:, : day + 1], later[NEW_INFECTIONS][:, 1:]])
        curves = draws.from_infections(infections, secondary=with_secondary)
        for name, values in later.items():
            if name in draws.curves:
                curves[name] = np.hstack([draws.curves[name][:, :day], values])
        if in_full:
            curves |= _compartments_from_day_0(draws, later, day)
        return curves

    later_curves = simulated(draws, arms, day, last_day, engine, seed, factors, in_full=in_full)
    return on_all_cores(from_day_0, later_curves)


def _compartments_from_day_0(draws: Draws, later: Arrays, day: int) -> Arrays:
    state = {}
    for name, fitted in draws.path.state.items():
        state[name] = np.hstack([fitted[:, :day], later[_COMPARTMENT + name]])
    keys = draws.compartment_keys
    return {keys[name]: people for name, people in draws.with_remainder(state).items()}


def simulated(
    draws: Draws,
    arms: Sequence[Changes],
    day: int,
    last_day: int,
    engine: Engine,
    seed: int,
    factors: _Factors | None = None,
    *,
    in_full: bool = False,
) -> list[Arrays]:
    """Return each arm's curves from `day` on. The arguments are those of `forward`.

    The curves have `NEW_INFECTIONS`, in place of the series that are computed from those.
    """
    start = branch(draws, day, last_day, seed)
    starts = [start for _ in arms]
    if factors is not None:
        n_missing = start.factors.shape[1] - factors.shape[1]
        starts[-1] = start._replace(factors=np.pad(factors, [(0, 0), (0, n_missing)], "edge"))

    # One region's compartments are small, and always returning them saves compiling twice.
    with_state = in_full or not draws.window.is_panel
    length = _array_length(draws, day, last_day)

    def run(stepper: Stepper) -> list[Arrays]:
        program = partial(_run_batch, draws.model, stepper, length, with_state, draws.constants)
        results = []
        for changes, arm_start in zip(arms, starts, strict=True):
            run_arm = partial(program, tuple(changes), day, last_day)
            results.append(in_batches(run_arm, arm_start, draws.batch))
        return results

    n_days = last_day - day + 1
    trimmed = []
    for curves in in_short_enough_steps(draws, engine, run):
        del curves[FASTEST]
        trimmed.append({name: values[:, :n_days] for name, values in curves.items()})
    return trimmed


def _array_length(draws: Draws, day: int, last_day: int) -> int:
    """Return the padded number of days. Branches near the reopening share a compiled program."""
    reopen_day = draws.window.reopen_day
    if abs(day - reopen_day) <= _DAYS_NEAR_REOPENING:
        day = reopen_day - _DAYS_NEAR_REOPENING
    return padded(last_day - day + 1)


def in_short_enough_steps(
    draws: Draws, engine: Engine, run: Callable[[Stepper], list[Arrays]]
) -> list[Arrays]:
    """Return `run(stepper)`, halving the stepper's steps until they suit the fastest rate.

    A scenario can make a rate faster than any in the fit, so each result must hold its `FASTEST`
    rate, which is checked after the run.
    """
    solver = draws.model.chosen_solver
    fastest = draws.fastest_rate.max()
    steps = max(solver.steps, LEAST_STEPS)
    while True:
        stepper = Stepper(engine, Solver(solver.method, steps))
        if not stepper.has_fixed_steps:
            return run(stepper)
        if fastest <= RATE_PER_STEP * steps:
            results = run(stepper)
            fastest = max(curves[FASTEST].max() for curves in results)
            fastest = min(fastest, 8 * steps)  # a path that has blown up overstates its rates
            if fastest <= RATE_PER_STEP * steps:
                return results
        steps *= 2
        if steps > _MOST_STEPS:
            raise InputError(
                f"A rate exceeds {RATE_PER_STEP * _MOST_STEPS:,.0f} a day, which is too fast to "
                "simulate. Use a milder scenario, or merge that stage with the next."
            )


@cached_jit(4)
def _run_batch(
    model: Model,
    stepper: Stepper,
    n_days: int,
    with_state: bool,
    constants: Named,
    changes: Changes,
    day: Scalar,
    last_day: Scalar,
    starts: Branch,
) -> Named:
    def one_path(start: Branch) -> Named:
        curves, state = run_forward(
            model, stepper, n_days, constants, changes, day, last_day, start
        )
        if with_state:
            curves |= {_COMPARTMENT + name: people for name, people in state.items()}
        return curves

    return jax.vmap(one_path)(starts)
