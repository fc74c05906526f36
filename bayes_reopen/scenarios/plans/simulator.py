"""The capped series under a schedule: by SDE, or by ODE with their slopes in the levels."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._priors import typical
from bayes_reopen._words import in_words
from bayes_reopen.dynamics.ode import Solver
from bayes_reopen.dynamics.simulate import Stepper
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.constants import LEVELS, effect_name, policy_levels
from bayes_reopen.modelling.controls import Control, LeverControl, PolicyControl
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays, Draws, in_all
from bayes_reopen.modelling.model import INFECTIONS, Model
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.scenarios.changes import experiment_of, uses_lever
from bayes_reopen.scenarios.forward import (
    FASTEST,
    NEW_INFECTIONS,
    branch,
    in_short_enough_steps,
    paired,
    run_forward,
)

DAILY = "new_"
AFTERMATH_DAYS = 28  # that are simulated after the plan, to show what it leaves behind
_BATCH, _BATCH_OF_SLOPES = 100, 8


def control_of(draws: Posterior, first_day: int, n_days: int) -> Control:
    model, window = draws.model, draws.window
    if model.questions.control:
        return model.questions.control
    if uses_lever(model, window):
        meaning = f"the share of the reopening, as with {flag.share}"
        now = float(first_day > window.reopen_day + 1)
        return LeverControl(
            meaning, now, float(window.reopened), 1.0, model.levers, window.reopen_day
        )
    if not window.policies:
        raise InputError(
            f"This fit of {model.name} has no lever and no policies, so there is nothing to "
            f"schedule. Fit it with {flag.policies}, or use a model with a lever."
        )
    names, dated = window.policy_names, policy_levels(window, window.policies, n_days)
    opens = np.array([_raises_transmission(draws, name) for name in names])
    most = np.array([max(s.value for s in window.policies if s.policy == name) for name in names])
    closed, opened = (
        (most * side).reshape((-1,) + (1,) * (dated.ndim - 2)) for side in (~opens, opens)
    )
    parts = [
        f"{in_words(some)} {words}"
        for side, words in ((opens, "in force"), (~opens, "lifted"))
        if (some := [name for name, chosen in zip(names, side, strict=True) if chosen])
    ]
    now = float(np.mean((dated[first_day - 1] - closed) / (opened - closed + 1e-12)))
    meaning = f"how far to have {', and '.join(parts)}" + ", everywhere" * model.many_regions
    return PolicyControl(meaning, now, 1.0, 1.0, LEVELS, dated, closed, opened)


def _raises_transmission(draws: Any, policy: str) -> bool:
    if (effect := effect_name(policy)) in draws.params:
        return bool(np.median(draws.params[effect]) > 0)
    if effect in draws.model.priors:
        return typical(draws.model.priors[effect]) > 0
    # The model reads the policy itself, so only a simulation can tell.
    changes, outcome = experiment_of(draws, Scenario(drop=[policy])).changes, draws.model.outcome
    arms = paired(draws.take(draws.batch), changes, draws.window.last_day, "ode", 0)
    return bool(arms.factual[outcome][:, -1].sum() > arms.changed[outcome][:, -1].sum())


def series_of(draws: Draws) -> list[str]:
    """What a cap can be put on. A running total also has its daily form."""
    model = draws.model
    totals = [item.series for item in model.observed if item.cumulative]
    totals += [name for name in draws.window.reporting.secondary if name != "hospitalized"]
    found = [*draws.window.reporting.secondary, *(item.series for item in model.observed)]
    found += [DAILY + name for name in (*totals, INFECTIONS)]
    return list(dict.fromkeys([*found, *model.network.compartments, REPRODUCTION]))


class _Shape(NamedTuple):
    model: Model
    stepper: Stepper
    series: tuple[str, ...]
    day: int
    last_day: int


@dataclass(frozen=True, eq=False)
class Simulator:
    """From `day`, the eve of the plan, to `last_day`. `periods` maps the levels to days from 0."""

    draws: Draws
    control: Control
    periods: np.ndarray
    series: tuple[str, ...]
    day: int
    last_day: int
    steps: int
    seed: int

    @cached_property
    def _rows(self) -> Named:
        parts = []
        for index, draws in enumerate(self.draws.chunks()):
            rows = branch(draws, self._branch, self._end, self.seed + index)
            rows["secondary"] = {name: self._secondary(draws, name) for name in draws.secondary}
            parts.append(rows)
        return jax.tree.map(lambda *some: np.concatenate(some), *parts)

    @property
    def _branch(self) -> int:
        """A day sooner than need be, so that the eve of the plan has a daily count too."""
        return max(min(self.day - 1, self.draws.window.last_day), 0)

    @property
    def _end(self) -> int:
        return self.last_day + AFTERMATH_DAYS

    def _days(self, values: np.ndarray, beyond: bool = False) -> np.ndarray:
        days = slice(self.day + 1 - self._branch, None if beyond else -AFTERMATH_DAYS)
        return values[:, days] if values.ndim > 1 else values

    def _secondary(self, draws: Draws, name: str) -> Named:
        fitted, infections = draws.secondary[name], draws.infections
        by_group = fitted.ratio.shape[-1] > 1
        infections = infections if by_group else in_all(infections)[..., None]
        past = np.hstack([fitted.earlier, infections[:, 1 : self._branch + 1]])
        days = np.minimum(np.arange(self._branch, self._end + 1), draws.window.last_day)
        return {
            "delay_pmf": fitted.delay_pmf[..., 0],
            "past": past[:, -fitted.delay_pmf.shape[1] :],
            "ratio": fitted.ratio[:, days],
            "total": in_all(draws.curves[name])[:, self._branch],
        }

    def _run(self, function: Any, engine: Any, levels: np.ndarray, some: Any, size: int) -> Any:
        stepper = Stepper(engine, Solver("rk4", self.steps))
        shape = _Shape(self.draws.model, stepper, self.series, self._branch, self._end)
        shared = partial(
            function, shape, (self.draws.constants, self.control, self.periods), levels
        )
        return in_batches(shared, jax.tree.map(lambda column: column[some], self._rows), size)

    def paths(
        self, levels: np.ndarray, engine: str, some: Any = slice(None), *, beyond: bool = False
    ) -> Arrays:
        """Each series by draw and day from the plan's first."""
        found = self._run(_paths, engine, levels, some, min(_BATCH, self.draws.batch))
        return {name: self._days(values, beyond) for name, values in found.items()}

    def slopes(self, levels: np.ndarray, some: np.ndarray) -> Arrays:
        """By draw, day and level."""
        found = self._run(_slopes, "ode", levels, some, _BATCH_OF_SLOPES)
        return {name: self._days(values) for name, values in found.items()}


def simulator_of(
    draws: Draws,
    control: Control,
    periods: np.ndarray,
    series: tuple[str, ...],
    day: int,
    last_day: int,
    seed: int,
) -> Simulator:
    """Return a simulator whose steps are short enough for a closed and for an open schedule."""
    simulator = Simulator(draws, control, periods, series, day, last_day, 0, seed)
    return _with_steps(simulator, periods.shape[1])


def _with_steps(simulator: Simulator, count: int) -> Simulator:
    """Enough a day for the two extremes."""
    some = dataclasses.replace(simulator, draws=simulator.draws.take(simulator.draws.batch))

    def run(stepper: Stepper) -> list[Arrays]:
        nonlocal some
        some = dataclasses.replace(some, steps=stepper.solver.steps)
        return [
            some.paths(np.full(count, level), "sde") for level in (0.0, simulator.control.highest)
        ]

    in_short_enough_steps(some.draws, "sde", run)
    return dataclasses.replace(simulator, steps=some.steps)


def _path(shape: _Shape, shared: tuple, levels: Number, row: Named) -> Named:
    (model, stepper, series, day, last_day), (constants, control, periods) = shape, shared
    changes = control.changes(periods @ levels, periods.any(1))
    reported = {*row["secondary"], *(item.series for item in model.observed)}
    compartments = tuple(k for k in series if k in model.network.compartments and k not in reported)
    curves = run_forward(
        model, stepper, last_day - day + 1, constants, changes, day, last_day, row, compartments
    )
    for name, fitted in row["secondary"].items():
        daily = _secondary_curve(fitted, curves[NEW_INFECTIONS])
        curves[name] = (
            daily if name == "hospitalized" else fitted["total"] + daily.cumsum() - daily[0]
        )
    curves[DAILY + INFECTIONS] = curves[NEW_INFECTIONS]
    found = {FASTEST: curves[FASTEST]}
    for name in series:
        values = curves[name if name in curves else name.removeprefix(DAILY)]
        values = values if name in curves else jnp.diff(values, axis=0, prepend=values[:1])
        rows = values.reshape(len(values), -1)
        found[name] = rows.max(1) if name == REPRODUCTION else rows.sum(1)
    return found


def _secondary_curve(fitted: Named, infections: Number) -> Number:
    infections = infections.reshape(len(infections), -1)
    if fitted["past"].shape[1] == 1:
        infections = infections.sum(1, keepdims=True)
    whole, length = jnp.vstack([fitted["past"], infections[1:]]), len(fitted["delay_pmf"])
    lags = length - 1 + np.arange(len(infections))[:, None] - np.arange(len(whole))
    matrix = jnp.where(
        (lags >= 0) & (lags < length), fitted["delay_pmf"][lags.clip(0, length - 1)], 0
    )
    return (matrix @ whole * fitted["ratio"]).sum(1)


@cached_jit(1)
def _paths(shape: _Shape, shared: tuple, levels: Number, rows: Named) -> Named:
    return jax.vmap(partial(_path, shape, shared, levels))(rows)


@cached_jit(1)
def _slopes(shape: _Shape, shared: tuple, levels: Number, rows: Named) -> Named:
    def capped(levels: Number, row: Named) -> Named:
        return {k: v for k, v in _path(shape, shared, levels, row).items() if k != FASTEST}

    return jax.lax.map(partial(jax.jacfwd(capped), levels), rows)
