"""The capped series under a schedule: by SDE, or by ODE with their slopes in the levels."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen._jax.compiled import kept
from bayes_reopen.dynamics.simulate import Stepper
from bayes_reopen.dynamics.solvers import Solver
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.modelling.batches import in_batches
from bayes_reopen.modelling.dials import Dial
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays, Draws, in_all
from bayes_reopen.modelling.forward import FASTEST, NEW_INFECTIONS, branch, run_forward
from bayes_reopen.modelling.model import INFECTIONS, Model

DAILY = "new_"
AFTERMATH_DAYS = 28  # that are simulated after the plan, to show what it leaves behind
_BATCH, _BATCH_OF_SLOPES = 100, 8


def series_of(draws: Draws) -> list[str]:
    """What a cap can be put on. A running total also has its daily form."""
    model = draws.model
    totals = [item.series for item in model.observed if item.cumulative]
    totals += [name for name in draws.window.reporting.followers if name != "hospitalized"]
    found = [*draws.window.reporting.followers, *(item.series for item in model.observed)]
    found += [DAILY + name for name in (*totals, INFECTIONS)]
    return list(dict.fromkeys([*found, *model.network.compartments, REPRODUCTION]))


class _Shape(NamedTuple):
    model: Model
    stepper: Stepper
    series: tuple[str, ...]
    day: int
    last_day: int


@dataclass(frozen=True, eq=False)
class Course:
    """From `day`, the eve of the plan, to `last_day`. `periods` maps the levels to days from 0."""

    draws: Draws
    dial: Dial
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
            rows["followers"] = {name: self._follower(draws, name) for name in draws.followers}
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

    def _follower(self, draws: Draws, name: str) -> Named:
        follower, infections = draws.followers[name], draws.infections
        by_group = follower.ratio.shape[-1] > 1
        infections = infections if by_group else in_all(infections)[..., None]
        past = np.hstack([follower.earlier, infections[:, 1 : self._branch + 1]])
        days = np.minimum(np.arange(self._branch, self._end + 1), draws.window.last_day)
        return {
            "chances": follower.chances[..., 0],
            "past": past[:, -follower.chances.shape[1] :],
            "ratio": follower.ratio[:, days],
            "total": in_all(draws.curves[name])[:, self._branch],
        }

    def _run(self, function: Any, engine: Any, levels: np.ndarray, some: Any, size: int) -> Any:
        stepper = Stepper(engine, Solver("rk4", self.steps))
        shape = _Shape(self.draws.model, stepper, self.series, self._branch, self._end)
        shared = partial(function, shape, (self.draws.setting, self.dial, self.periods), levels)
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


def _path(shape: _Shape, shared: tuple, levels: Number, row: Named) -> Named:
    (model, stepper, series, day, last_day), (setting, dial, periods) = shape, shared
    changes = dial.changes(periods @ levels, periods.any(1))
    reported = {*row["followers"], *(item.series for item in model.observed)}
    compartments = tuple(k for k in series if k in model.network.compartments and k not in reported)
    curves = run_forward(
        model, stepper, last_day - day + 1, setting, changes, day, last_day, row, compartments
    )
    for name, follower in row["followers"].items():
        daily = _followed(follower, curves[NEW_INFECTIONS])
        curves[name] = (
            daily if name == "hospitalized" else follower["total"] + daily.cumsum() - daily[0]
        )
    curves[DAILY + INFECTIONS] = curves[NEW_INFECTIONS]
    found = {FASTEST: curves[FASTEST]}
    for name in series:
        values = curves[name if name in curves else name.removeprefix(DAILY)]
        values = values if name in curves else jnp.diff(values, axis=0, prepend=values[:1])
        rows = values.reshape(len(values), -1)
        found[name] = rows.max(1) if name == REPRODUCTION else rows.sum(1)
    return found


def _followed(follower: Named, infections: Number) -> Number:
    infections = infections.reshape(len(infections), -1)
    if follower["past"].shape[1] == 1:
        infections = infections.sum(1, keepdims=True)
    whole, length = jnp.vstack([follower["past"], infections[1:]]), len(follower["chances"])
    lags = length - 1 + np.arange(len(infections))[:, None] - np.arange(len(whole))
    matrix = jnp.where(
        (lags >= 0) & (lags < length), follower["chances"][lags.clip(0, length - 1)], 0
    )
    return (matrix @ whole * follower["ratio"]).sum(1)


@kept(1)
def _paths(shape: _Shape, shared: tuple, levels: Number, rows: Named) -> Named:
    return jax.vmap(partial(_path, shape, shared, levels))(rows)


@kept(1)
def _slopes(shape: _Shape, shared: tuple, levels: Number, rows: Named) -> Named:
    def capped(levels: Number, row: Named) -> Named:
        return {k: v for k, v in _path(shape, shared, levels, row).items() if k != FASTEST}

    return jax.lax.map(partial(jax.jacfwd(capped), levels), rows)
