"""Simulates a compartmental model under a plan's levels, with the paths' slopes in those levels.

A plan has a level for each period, from 0 for closed upwards. Its paths branch from the fitted ones
just before it begins.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.dynamics.ode import Solver
from bayes_reopen.dynamics.simulate import Engine, Stepper
from bayes_reopen.dynamics.values import Daily, Named
from bayes_reopen.modelling.controls import Control
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays, Draws, in_all
from bayes_reopen.modelling.model import INFECTIONS, Model
from bayes_reopen.scenarios.branching import FASTEST, NEW_INFECTIONS, Branch, branch, run_forward
from bayes_reopen.scenarios.forward import in_short_enough_steps

# Before the name of a running total, this names its daily form.
DAILY = "new_"
# The days that are simulated after the plan, to show what it leaves behind.
AFTERMATH_DAYS = 28
_BATCH_OF_PATHS = 100
_BATCH_OF_SLOPES = 8

_Levels = Float[np.ndarray, " period"]
_DrawIndex = Int[np.ndarray, " draw"] | slice


def series_of(draws: Draws) -> list[str]:
    """Return the names of all that a plan can cap. A running total also has its daily form."""
    model = draws.model
    secondary = draws.window.reporting.secondary
    observed_names = [observed.series for observed in model.observed]
    totals = [observed.series for observed in model.observed if observed.cumulative]
    totals += [name for name in secondary if name != "hospitalized"]
    daily = [DAILY + name for name in (*totals, INFECTIONS)]
    names = [*secondary, *observed_names, *daily, *model.network.compartments, REPRODUCTION]
    return list(dict.fromkeys(names))


class _Program(NamedTuple):
    """The arguments that determine the compiled program."""

    model: Model
    stepper: Stepper
    series: tuple[str, ...]
    day: int
    last_day: int


class _Shared(NamedTuple):
    """The arrays that all draws share."""

    constants: Named
    control: Control
    periods: Float[np.ndarray, "day period"]


class _Secondary(NamedTuple):
    """What continues a secondary series, which follows infections after a delay.

    Attributes:
        delay_pmf: The distribution of that delay.
        past: The infections up to the branch that may still be reported.
        ratio: The reports for each infection, on each day from the branch.
        total: The series' value on the day of the branch.
    """

    delay_pmf: Float[np.ndarray, "*draw lag"]
    past: Float[np.ndarray, "*draw lag group"]
    ratio: Float[np.ndarray, "*draw day group"]
    total: Float[np.ndarray, "*draw"]


class _Start(NamedTuple):
    """What each draw runs forward from."""

    branch: Branch
    secondary: dict[str, _Secondary]


@dataclass(frozen=True, eq=False)
class Simulator:
    """Turns a plan's levels into paths.

    Attributes:
        draws: The posterior draws, each of which gives one path.
        control: What the levels open and close.
        periods: 1 where a day, counted from day 0, belongs to a period, and otherwise 0.
        series: The names of the series to return.
        day: The day before the plan begins.
        last_day: The plan's last day.
        steps: The solver's steps in a day.
        seed: The seed of the random numbers, which all plans share.
    """

    draws: Draws
    control: Control
    periods: Float[np.ndarray, "day period"]
    series: tuple[str, ...]
    day: int
    last_day: int
    steps: int
    seed: int

    def paths(
        self,
        levels: _Levels,
        engine: Engine,
        draw_index: _DrawIndex = slice(None),
        *,
        beyond: bool = False,
    ) -> Arrays:
        """Return each series by draw and day of the plan, and if `beyond`, of its aftermath too."""
        batch = min(_BATCH_OF_PATHS, self.draws.batch)
        curves = self._run(_paths, engine, levels, draw_index, batch)
        return {name: self._planned_days(values, beyond) for name, values in curves.items()}

    def slopes(self, levels: _Levels, draw_index: _DrawIndex) -> Arrays:
        """Return the derivatives of the ODE's paths, by draw, day of the plan and level."""
        slopes = self._run(_slopes, "ode", levels, draw_index, _BATCH_OF_SLOPES)
        return {name: self._planned_days(values) for name, values in slopes.items()}

    def _run(
        self,
        function: Callable[..., Named],
        engine: Engine,
        levels: _Levels,
        draw_index: _DrawIndex,
        batch: int,
    ) -> Arrays:
        stepper = Stepper(engine, Solver("rk4", self.steps))
        program = _Program(self.draws.model, stepper, self.series, self._branch_day, self._end_day)
        shared = _Shared(self.draws.constants, self.control, self.periods)
        starts = jax.tree.map(lambda rows: rows[draw_index], self._starts)
        return in_batches(partial(function, program, shared, levels), starts, batch)

    def _planned_days(self, values: np.ndarray, beyond: bool = False) -> np.ndarray:
        if values.ndim == 1:  # the fastest rate, which is not daily
            return values
        first = self.day + 1 - self._branch_day
        return values[:, first:] if beyond else values[:, first:-AFTERMATH_DAYS]

    @property
    def _branch_day(self) -> int:
        """A day earlier than needed, so that the eve of the plan has a daily count too."""
        return max(min(self.day - 1, self.draws.window.last_day), 0)

    @property
    def _end_day(self) -> int:
        return self.last_day + AFTERMATH_DAYS

    @cached_property
    def _starts(self) -> _Start:
        starts = []
        for index, chunk in enumerate(self.draws.chunks()):
            start = branch(chunk, self._branch_day, self._end_day, self.seed + index)
            secondary = {name: self._secondary(chunk, name) for name in chunk.secondary}
            starts.append(_Start(start, secondary))
        return jax.tree.map(lambda *parts: np.concatenate(parts), *starts)

    def _secondary(self, draws: Draws, name: str) -> _Secondary:
        fitted = draws.secondary[name]
        is_by_group = fitted.ratio.shape[-1] > 1
        infections = draws.infections if is_by_group else in_all(draws.infections)[..., None]
        past = np.hstack([fitted.earlier, infections[:, 1 : self._branch_day + 1]])
        longest_delay = fitted.delay_pmf.shape[1]
        days = np.arange(self._branch_day, self._end_day + 1)
        return _Secondary(
            delay_pmf=fitted.delay_pmf[..., 0],
            past=past[:, -longest_delay:],
            ratio=fitted.ratio[:, np.minimum(days, draws.window.last_day)],
            total=in_all(draws.curves[name])[:, self._branch_day],
        )


def simulator_of(
    draws: Draws,
    control: Control,
    periods: Float[np.ndarray, "day period"],
    series: tuple[str, ...],
    day: int,
    last_day: int,
    seed: int,
) -> Simulator:
    """Return a simulator whose steps are short enough for a closed and for an open schedule."""
    few_draws = draws.take(draws.batch)
    trial = Simulator(few_draws, control, periods, series, day, last_day, steps=0, seed=seed)
    closed = np.zeros(periods.shape[1])
    fully_open = np.full(periods.shape[1], control.highest)

    def run(stepper: Stepper) -> list[Arrays]:
        nonlocal trial
        trial = dataclasses.replace(trial, steps=stepper.solver.steps)
        return [trial.paths(closed, "sde"), trial.paths(fully_open, "sde")]

    # Only the number of steps is wanted, which the last call of `run` leaves in `trial`.
    in_short_enough_steps(trial.draws, "sde", run)
    return dataclasses.replace(trial, draws=draws)


def _one_path(program: _Program, shared: _Shared, levels: _Levels, start: _Start) -> Named:
    """Return each wanted series on each day, combined over any groups, and the fastest rate."""
    changes = shared.control.changes(shared.periods @ levels, jnp.any(shared.periods, axis=1))
    curves, compartments = run_forward(
        program.model,
        program.stepper,
        program.last_day - program.day + 1,
        shared.constants,
        changes,
        program.day,
        program.last_day,
        start.branch,
    )
    # Where names clash, a reported series comes before a compartment, and that before a rate.
    reported = {observed.series: curves[observed.series] for observed in program.model.observed}
    curves |= compartments | reported
    for name, secondary in start.secondary.items():
        daily = _secondary_curve(secondary, curves[NEW_INFECTIONS])
        if name == "hospitalized":
            curves[name] = daily
        else:
            curves[name] = secondary.total + daily.cumsum() - daily[0]
    curves[DAILY + INFECTIONS] = curves[NEW_INFECTIONS]

    wanted = {FASTEST: curves[FASTEST]}
    for name in program.series:
        if name in curves:
            values = curves[name]
        else:
            total = curves[name.removeprefix(DAILY)]
            values = jnp.diff(total, axis=0, prepend=total[:1])
        by_group = values.reshape(len(values), -1)
        wanted[name] = by_group.max(1) if name == REPRODUCTION else by_group.sum(1)
    return wanted


def _secondary_curve(secondary: _Secondary, infections: Daily) -> Float[Array, " day"]:
    """Convolve past and simulated infections with the delay, as one matrix product."""
    infections = infections.reshape(len(infections), -1)
    is_by_group = secondary.past.shape[1] > 1
    if not is_by_group:
        infections = infections.sum(1, keepdims=True)
    history = jnp.vstack([secondary.past, infections[1:]])
    n_lags = len(secondary.delay_pmf)
    lags = n_lags - 1 + np.arange(len(infections))[:, None] - np.arange(len(history))
    is_in_reach = (lags >= 0) & (lags < n_lags)
    weights = jnp.where(is_in_reach, secondary.delay_pmf[lags.clip(0, n_lags - 1)], 0)
    return (weights @ history * secondary.ratio).sum(1)


@cached_jit(n_static=1)
def _paths(program: _Program, shared: _Shared, levels: _Levels, starts: _Start) -> Named:
    return jax.vmap(partial(_one_path, program, shared, levels))(starts)


@cached_jit(n_static=1)
def _slopes(program: _Program, shared: _Shared, levels: _Levels, starts: _Start) -> Named:
    def daily_series(levels: _Levels, start: _Start) -> Named:
        curves = _one_path(program, shared, levels, start)
        return {name: curves[name] for name in program.series}

    return jax.lax.map(partial(jax.jacfwd(daily_series), levels), starts)
