"""Simulates all posterior draws forward from one day, under interventions, by any engine.

An arm is the set of paths under one list of interventions, with a path for each draw. A secondary
series, such as deaths in a model without them, is computed from the infections afterwards.

An engine is the ODE, the SDE, or the exact process, which simulates each event one by one. The last
two are random, and "chance begins" on the day from which they draw random numbers.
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
# A path that has blown up overstates its rates, so no run is taken to show a daily rate above this
# multiple of its steps a day. The steps are then refined a little at a time.
_MOST_RATE_PER_STEP = 8
# Branches within this many days of the reopening get arrays of one length, and so compile once.
_DAYS_NEAR_REOPENING = 15
# This prefix keeps a compartment apart from a series or a rate of the same name.
_COMPARTMENT = "people in "

_Factors = Float[np.ndarray, "draw day"]


class Arms(NamedTuple):
    """The curves as fitted, and under a scenario. Each is by draw, day and any group."""

    factual: Arrays
    changed: Arrays


class Run(NamedTuple):
    """One arm to simulate.

    Attributes:
        changes: Its interventions.
        day: The day on which it branches from the fitted path.
        factors: Any factors on its transmission, for each day from day 0.
    """

    changes: Changes
    day: int
    factors: _Factors | None = None


def paired(
    draws: Draws,
    changes: Changes,
    last_day: int,
    engine: Engine,
    seed: int,
    factors: _Factors | None = None,
    *,
    shared_day: int | None = None,
    in_full: bool = False,
) -> Arms:
    """Simulate the factual and the changed arm, with the same random numbers.

    The factual arm is the fitted path until `shared_day`, and is simulated from then on. So all
    scenarios that are given one `shared_day` are compared with the same factual paths. By default
    it is the day of the first change. The exact process needs it to be no later than that.

    `factors` multiply transmission in the changed arm. For the other arguments, see `simulated`.
    """
    change_day = branching_day(draws, changes)
    if shared_day is None:
        shared_day = change_day
    factual_run = Run(postponed(changes), shared_day)
    if change_day >= shared_day:
        runs = [factual_run, Run(changes, shared_day, factors)]
        return Arms(*_from_day_0(draws, runs, last_day, engine, seed, in_full))

    # The change comes before the shared day, so its arm follows the ODE from one to the other. Its
    # steps may be shorter than the fit's, and the solver's error would then pass for an effect. So
    # a third run, `unchanged`, takes the same steps without the change. Wherever `changed` equals
    # it, the change has done nothing, and the factual values are used.
    runs = [factual_run, Run(postponed(changes), change_day), Run(changes, change_day, factors)]
    factual, unchanged, changed = _from_day_0(draws, runs, last_day, engine, seed, in_full)
    for name, values in changed.items():
        changed[name] = np.where(values == unchanged[name], factual[name], values)
    return Arms(factual, changed)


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
    draws: Draws, arms: Sequence[Changes], day: int, last_day: int, engine: Engine, seed: int
) -> list[Arrays]:
    """Return each arm's curves from day 0: as fitted until `day`, and simulated after it."""
    runs = [Run(changes, day) for changes in arms]
    return _from_day_0(draws, runs, last_day, engine, seed, in_full=False)


def _from_day_0(
    draws: Draws, runs: Sequence[Run], last_day: int, engine: Engine, seed: int, in_full: bool
) -> list[Arrays]:
    """Return each run's curves, with the fitted ones in front of those that were `simulated`.

    If `in_full`, the compartments are among them, under their `compartment_keys`. Otherwise, to
    save time and memory, runs with factors on transmission also go without the secondary series.
    """
    with_secondary = in_full or all(run.factors is None for run in runs)

    def joined(job: tuple[Run, Arrays]) -> Arrays:
        run, later = job
        # `later` starts on the run's day. That day's new infections came before the branch, so they
        # are the fitted ones. Every other curve has its own value for that day.
        infections = np.hstack([draws.infections[:, : run.day + 1], later[NEW_INFECTIONS][:, 1:]])
        curves = draws.from_infections(infections, secondary=with_secondary)
        for name, values in later.items():
            if name in draws.curves:
                curves[name] = np.hstack([draws.curves[name][:, : run.day], values])
        if in_full:
            curves |= _compartments_from_day_0(draws, later, run.day)
        return curves

    later_curves = simulated(draws, runs, last_day, engine, seed, in_full=in_full)
    return on_all_cores(joined, list(zip(runs, later_curves, strict=True)))


def _compartments_from_day_0(draws: Draws, later: Arrays, day: int) -> Arrays:
    state = {}
    for name, fitted in draws.path.state.items():
        state[name] = np.hstack([fitted[:, :day], later[_COMPARTMENT + name]])
    keys = draws.compartment_keys
    return {keys[name]: people for name, people in draws.with_remainder(state).items()}


def simulated(
    draws: Draws,
    runs: Sequence[Run],
    last_day: int,
    engine: Engine,
    seed: int,
    *,
    in_full: bool = False,
) -> list[Arrays]:
    """Return each run's curves from its own day on. Chance begins on the latest of those days.

    The curves have `NEW_INFECTIONS`, in place of the series that are computed from those.

    Args:
        draws: The posterior draws, each of which gives one path in each run.
        runs: The arms to simulate.
        last_day: The last day to simulate.
        engine: The ODE, the SDE or the exact process.
        seed: The seed of the random numbers, which all runs share.
        in_full: Whether a panel's compartments are wanted too.
    """
    starts = _starts(draws, runs, last_day, seed)
    # One region's compartments are small, and always returning them saves compiling twice.
    with_state = in_full or not draws.window.is_panel
    length = max(_array_length(draws, run.day, last_day) for run in runs)

    def run_all(stepper: Stepper) -> list[Arrays]:
        program = partial(_run_batch, draws.model, stepper, length, with_state, draws.constants)
        results = []
        for run, start in zip(runs, starts, strict=True):
            run_batch = partial(program, tuple(run.changes), run.day, last_day)
            results.append(in_batches(run_batch, start, draws.batch))
        return results

    trimmed = []
    for run, curves in zip(runs, in_short_enough_steps(draws, engine, run_all), strict=True):
        del curves[FASTEST]
        n_days = last_day - run.day + 1
        trimmed.append({name: values[:, :n_days] for name, values in curves.items()})
    return trimmed


def _starts(draws: Draws, runs: Sequence[Run], last_day: int, seed: int) -> list[Branch]:
    """Return what each run starts from."""
    branches = {day: branch(draws, day, last_day, seed) for day in {run.day for run in runs}}
    starts = []
    for run in runs:
        start = branches[run.day]
        if len(branches) > 1:
            start = start._replace(first_random_day=np.full(len(draws), max(branches)))
        if run.factors is not None:
            n_missing = start.factors.shape[1] - run.factors.shape[1]
            start = start._replace(factors=np.pad(run.factors, [(0, 0), (0, n_missing)], "edge"))
        starts.append(start)
    return starts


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
            fastest = min(fastest, _MOST_RATE_PER_STEP * steps)
            if fastest <= RATE_PER_STEP * steps:
                return results
        steps *= 2
        if steps > _MOST_STEPS:
            raise InputError(
                f"A rate exceeds {RATE_PER_STEP * _MOST_STEPS:,.0f} a day, which is too fast to "
                "simulate. Use a milder scenario, or merge that stage with the next."
            )


@cached_jit(n_static=4)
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
