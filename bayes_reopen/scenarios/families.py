"""Runs a model's families of scenarios. A grid is one batch for each draw."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._jax.arrays import BATCH, in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.dynamics.simulate import Engine, Stepper
from bayes_reopen.dynamics.values import Named
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.draws import Arrays, Draws, in_all
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.questions import Grid, Lines, Measure
from bayes_reopen.modelling.scenario import Experiment
from bayes_reopen.scenarios.changes import experiment_of, families_of
from bayes_reopen.scenarios.forward import (
    FASTEST,
    Changes,
    branch,
    branching_day,
    forward,
    in_short_enough_steps,
    run_forward,
)

FACTUAL = "As fitted"
QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
_LINE_PATHS, _GRID_PATHS, _MOST_PATHS = 1000, 200, 10_000
_DRAWS_A_CALL = 10


class Runner(NamedTuple):
    """How a kind of model makes `experiment(draws, scenario)`, and simulates several arms.

    `forward(draws, arms, last_day, seed=...)` gives each arm's curves.
    """

    experiment: Callable[..., Experiment]
    forward: Callable[..., list[Arrays]]


def _by_sde(draws: Draws, arms: list[Changes], last_day: int, seed: int) -> list[Arrays]:
    day = branching_day(draws, [change for changes in arms for change in changes])
    return forward(draws, arms, day, last_day, "sde", seed)


def run_families(
    draws: Any,
    names: Sequence[str] | None,
    paths: int | None,
    seed: int,
    runner: Runner = Runner(experiment_of, _by_sde),  # noqa: B008 (it is immutable)
) -> dict[str, xr.Dataset]:
    """Simulate a model's families of scenarios, or those in `names`."""
    families = families_of(draws)
    if not families:
        raise InputError(
            f"{draws.model.name} has no standard scenarios. Use `counterfactual` with {flag.scale}."
        )
    if unknown := sorted(set(names or ()) - set(families)):
        raise InputError(f"There is no family {unknown[0]!r}. Choose from {', '.join(families)}.")
    if paths is not None and not 2 <= paths <= _MOST_PATHS:
        raise InputError(f"{flag.paths} is {paths}. Give 2 to {_MOST_PATHS:,}.")
    results = {}
    for name in names or families:
        family = families[name]
        if isinstance(family, Lines):
            results[name] = _lines(
                draws.take(paths or _LINE_PATHS * draws.batch // BATCH), family, seed, runner
            )
        else:
            results[name] = run_grid(draws.take(paths or _GRID_PATHS), family, seed)
    return results


def _quantiles(values: np.ndarray) -> np.ndarray:
    return np.quantile(values, list(QUANTILES.values()), axis=0)


def _band(paths: np.ndarray, is_total: bool) -> np.ndarray:
    """The Langevin equation's noise can make a small flow negative, but a total never falls."""
    quantiles = _quantiles(paths)
    return np.maximum.accumulate(quantiles, axis=1) if is_total else quantiles


def _lines(draws: Posterior, family: Lines, seed: int, runner: Runner) -> xr.Dataset:
    window = draws.window
    arms = {
        label: runner.experiment(draws, scenario).changes
        for label, scenario in family.scenarios.items()
    }
    arms = {FACTUAL: tuple(change.postponed() for change in next(iter(arms.values())))} | arms
    bands = [
        {name: _band(in_all(curves[name]), name in draws.totals) for name in family.series}
        for curves in runner.forward(
            draws, list(arms.values()), window.day(family.until), seed=seed
        )
    ]
    dates = pd.date_range(window.start, family.until)
    reported = pd.concat([window.table, window.later]).reindex(dates, columns=list(family.series))
    variables: dict[str, Any] = {
        name: (("scenario", "quantile", "date"), np.stack([band[name] for band in bands]))
        for name in family.series
    }
    variables |= {
        f"reported_{name}": ("date", reported[name].to_numpy(float)) for name in family.series
    }
    coords = {"scenario": list(arms), "quantile": list(QUANTILES), "date": dates}
    return xr.Dataset(
        variables, coords, {"kind": "lines", "title": family.title, "fitted_until": str(window.end)}
    )


def measure_grid(draws: Draws, family: Grid, seed: int, engine: Engine = "sde") -> Arrays:
    """Each measure by draw and cell. All cells of a draw share its random numbers."""
    window = draws.window
    cells = product(family.rows.values, family.columns.values)
    arms = [experiment_of(draws, family.scenario(*cell)).changes for cell in cells]
    day, last_day = (
        branching_day(draws, [change for arm in arms for change in arm]),
        window.day(family.until),
    )
    stacked = jax.tree.map(lambda *numbers: np.array(numbers), *arms)
    rows = branch(draws, day, last_day, seed)

    def run(stepper: Stepper) -> list[Arrays]:
        shared = (
            draws.model,
            stepper,
            family.measures,
            last_day - day,
            draws.constants,
            stacked,
            day,
        )
        return [in_batches(partial(_measure, *shared), rows, _DRAWS_A_CALL)]

    return in_short_enough_steps(draws, engine, run)[0]


@cached_jit(4)
def _measure(
    model: Model,
    stepper: Stepper,
    measures: tuple[Measure, ...],
    last: int,
    constants: Named,
    stacked: Any,
    day: int,
    rows: Named,
) -> Named:
    def one_path(row: Named, changes: Any) -> Named:
        curves = run_forward(model, stepper, last + 1, constants, changes, day, day + last, row)
        return {FASTEST: curves[FASTEST]} | {item.name: item.of(curves, last) for item in measures}

    return jax.lax.map(lambda row: jax.vmap(partial(one_path, row))(stacked), rows)


def run_grid(draws: Draws, family: Grid, seed: int) -> xr.Dataset:
    """Return each measure's quantiles, or its probability, in each cell. A draw gives one path."""
    values, axes = measure_grid(draws, family, seed), (family.rows, family.columns)
    dims, variables = [axis.name for axis in axes], {}
    for measure in family.measures:
        cells = values[measure.name].reshape(len(draws), *(len(axis.values) for axis in axes))
        summary = (
            (dims, cells.mean(0))
            if measure.is_probability
            else (["quantile", *dims], _quantiles(cells))
        )
        variables[measure.name] = (*summary, {"label": measure.label})
    coords = {
        axis.name: [v if isinstance(v, int | float) else str(v) for v in axis.values]
        for axis in axes
    }
    return xr.Dataset(
        variables, coords | {"quantile": list(QUANTILES)}, {"kind": "grid", "title": family.title}
    )
