"""Simulates a model's families of scenarios: a few as lines over time, or many as a grid.

A family is a standard set of scenarios that a model declares. An arm is the set of paths under one.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from bayes_reopen._intervals import DEFAULT_LEVEL, quantiles_for
from bayes_reopen._jax.arrays import BATCH, in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.dynamics.simulate import Engine, Stepper
from bayes_reopen.dynamics.values import Named
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.draws import Arrays, Draws, in_all
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.questions import Axis, Grid, Lines, Measure
from bayes_reopen.modelling.scenario import Experiment
from bayes_reopen.scenarios.branching import FASTEST, Branch, Changes, branch, run_forward
from bayes_reopen.scenarios.changes import experiment_of, families_of
from bayes_reopen.scenarios.forward import (
    branching_day,
    forward,
    in_short_enough_steps,
    postponed,
)

FACTUAL = "As fitted"
_PATHS_OF_A_LINE = 1000
_PATHS_OF_A_CELL = 200
_MOST_PATHS = 10_000
_GRID_DRAWS_IN_A_BATCH = 10


class Runner(NamedTuple):
    """How one kind of model simulates scenarios.

    Attributes:
        experiment: `experiment(draws, scenario)` turns a scenario into interventions.
        forward: `forward(draws, arms, last_day, seed=...)` returns the curves of each arm.
    """

    experiment: Callable[..., Experiment]
    forward: Callable[..., list[Arrays]]


def _first_branching_day(draws: Draws, arms: Sequence[Changes]) -> int:
    return min(branching_day(draws, changes) for changes in arms)


def _forward_by_sde(draws: Draws, arms: list[Changes], last_day: int, seed: int) -> list[Arrays]:
    return forward(draws, arms, _first_branching_day(draws, arms), last_day, "sde", seed)


_COMPARTMENTAL = Runner(experiment_of, _forward_by_sde)


def run_families(
    draws: Any,
    names: Sequence[str] | None,
    paths: int | None,
    seed: int,
    level: float,
    runner: Runner = _COMPARTMENTAL,
) -> dict[str, xr.Dataset]:
    """Simulate all of a model's families of scenarios, or those in `names`."""
    families = families_of(draws)
    if not families:
        raise InputError(
            f"{draws.model.name} has no standard scenarios. Describe one of your own with "
            f"`counterfactual` and {option('scale')}."
        )
    if unknown := sorted(set(names or ()) - set(families)):
        raise InputError(f"There is no family {unknown[0]!r}. Choose from {', '.join(families)}.")
    if paths is not None and not 2 <= paths <= _MOST_PATHS:
        raise InputError(f"{option('paths')} is {paths}. Give 2 to {_MOST_PATHS:,}.")

    results = {}
    for name in names or families:
        family = families[name]
        if isinstance(family, Lines):
            # A model with many groups has smaller batches, and gets fewer paths in proportion.
            usual_paths = _PATHS_OF_A_LINE * draws.batch // BATCH
            results[name] = _run_lines(
                draws.take(paths or usual_paths), family, seed, level, runner
            )
        else:
            results[name] = run_grid(draws.take(paths or _PATHS_OF_A_CELL), family, seed, level)
    return results


def _quantiles(
    values: Float[np.ndarray, "draw ..."], level: float
) -> Float[np.ndarray, "quantile ..."]:
    return np.quantile(values, list(quantiles_for(level).values()), axis=0)


def _run_lines(
    draws: Posterior, family: Lines, seed: int, level: float, runner: Runner
) -> xr.Dataset:
    """Return each series' daily quantiles in each scenario, beside its reports."""
    window = draws.window
    scenarios = [runner.experiment(draws, scenario) for scenario in family.scenarios.values()]
    # Changes that are postponed for ever give the factual arm.
    arms = [postponed(scenarios[0].changes), *(scenario.changes for scenario in scenarios)]
    curves_by_arm = runner.forward(draws, arms, window.day(family.until), seed=seed)

    dates = pd.date_range(window.start, family.until)
    variables: dict[str, Any] = {}
    for series in family.series:
        bands = np.stack([_quantiles(in_all(curves[series]), level) for curves in curves_by_arm])
        if series in draws.totals:
            # The Langevin equation's noise can make a small flow negative, but a total never falls.
            bands = np.maximum.accumulate(bands, axis=-1)
        variables[series] = (("scenario", "quantile", "date"), bands)
    reported = pd.concat([window.table, window.later]).reindex(dates, columns=list(family.series))
    for series in family.series:
        variables[f"reported_{series}"] = ("date", reported[series].to_numpy(float))

    coords = {
        "scenario": [FACTUAL, *family.scenarios],
        "quantile": list(quantiles_for(level)),
        "date": dates,
    }
    attrs = {
        "kind": "lines",
        "title": family.title,
        "fitted_until": str(window.end),
        "interval": level,
    }
    return xr.Dataset(variables, coords, attrs)


def run_grid(draws: Draws, family: Grid, seed: int, level: float = DEFAULT_LEVEL) -> xr.Dataset:
    """Return each measure's quantiles, or its probability, in each cell. A draw gives one path."""
    measured = measure_grid(draws, family, seed)
    rows = family.rows
    columns = family.columns
    dims = [rows.name, columns.name]
    variables = {}
    for measure in family.measures:
        cells = measured[measure.name].reshape(len(draws), len(rows.values), len(columns.values))
        attrs = {"label": measure.label}
        if measure.is_probability:
            variables[measure.name] = (dims, cells.mean(0), attrs)
        else:
            variables[measure.name] = (["quantile", *dims], _quantiles(cells, level), attrs)
    coords = {
        rows.name: _ticks(rows),
        columns.name: _ticks(columns),
        "quantile": list(quantiles_for(level)),
    }
    return xr.Dataset(variables, coords, {"kind": "grid", "title": family.title, "interval": level})


def _ticks(axis: Axis) -> list[float | str]:
    return [value if isinstance(value, int | float) else str(value) for value in axis.values]


def measure_grid(draws: Draws, family: Grid, seed: int, engine: Engine = "sde") -> Arrays:
    """Return each measure by draw and cell. All cells of a draw share its random numbers."""
    arms = [
        experiment_of(draws, family.scenario(row, column)).changes
        for row, column in product(family.rows.values, family.columns.values)
    ]
    # Every cell makes the same kinds of change, so their numbers stack into one batch.
    changes_by_cell = jax.tree.map(lambda *numbers: np.array(numbers), *arms)
    day = _first_branching_day(draws, arms)
    last_day = draws.window.day(family.until)
    starts = branch(draws, day, last_day, seed)

    def run(stepper: Stepper) -> list[Arrays]:
        program = partial(_measure_batch, draws.model, stepper, family.measures, last_day - day)
        measure = partial(program, draws.constants, changes_by_cell, day)
        return [in_batches(measure, starts, _GRID_DRAWS_IN_A_BATCH)]

    return in_short_enough_steps(draws, engine, run)[0]


@cached_jit(n_static=4)
def _measure_batch(
    model: Model,
    stepper: Stepper,
    measures: tuple[Measure, ...],
    days_ahead: int,
    constants: Named,
    changes_by_cell: Changes,
    day: int,
    starts: Branch,
) -> Named:
    def one_cell(start: Branch, changes: Changes) -> Named:
        curves, _ = run_forward(
            model, stepper, days_ahead + 1, constants, changes, day, day + days_ahead, start
        )
        measured = {measure.name: measure.of(curves, days_ahead) for measure in measures}
        return measured | {FASTEST: curves[FASTEST]}

    def all_cells(start: Branch) -> Named:
        return jax.vmap(partial(one_cell, start))(changes_by_cell)

    return jax.lax.map(all_cells, starts)
