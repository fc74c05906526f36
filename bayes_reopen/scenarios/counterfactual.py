"""What would have happened instead: paired paths forward from each posterior draw."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen.dynamics.simulate import ENGINES, Engine
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.draws import Arrays, Draws, in_all
from bayes_reopen.modelling.scenario import Experiment, Scenario
from bayes_reopen.scenarios.baselines import (
    BASELINES,
    Baseline,
    require_trend,
    trend_factors,
    without_policy,
)
from bayes_reopen.scenarios.changes import experiment_of, or_else
from bayes_reopen.scenarios.estimands import BY_GROUP, effects
from bayes_reopen.scenarios.forward import LEAST_PATHS, branching_day, paired

ARMS = ("factual", "counterfactual")
_MOST_DAYS = 3700
_MOST_PATH_DAYS = 5_000_000
_MOST_EVENTS = 3e9


class PairedPaths(NamedTuple):
    """A simulated scenario. `draws` has the parameters of each path, and `effects` its results."""

    experiment: Experiment
    draws: Draws
    effects: Arrays
    curves: xr.Dataset


def paired_paths(
    draws: Draws,
    scenario: Scenario,
    until: dt.date | None,
    engine: Engine,
    paths: int | None,
    seed: int,
    baseline: Baseline = "held",
    in_full: bool = True,
) -> PairedPaths:
    """Simulate both arms of a scenario. Unless `in_full`, the curves have no compartments."""
    window = draws.window
    if baseline not in BASELINES:
        raise InputError(f"{flag.baseline} is {baseline!r}. Choose from {', '.join(BASELINES)}.")
    if baseline == "trend":
        require_trend(draws, scenario, window.day(until or window.end))
        scenario = or_else(scenario, without_policy(draws))
    experiment = experiment_of(draws, scenario)
    experiment = experiment._replace(until=until or experiment.until)
    last_day = window.day(experiment.until)
    draws = _draws_to_run(draws, experiment, engine, paths, seed)
    factors = trend_factors(draws, scenario, last_day, seed) if baseline == "trend" else None
    arms = paired(draws, experiment.changes, last_day, engine, seed, factors, in_full=in_full)

    results = effects(draws, arms, experiment.changes)
    # Each count comes before its percentage.
    names = [k for name in results for k in (name.removesuffix("_pct"), name)]
    results = {name: results[name] for name in names if not name.endswith(BY_GROUP)}
    dims = ("arm", "path", "date", *draws.model.network.groups)
    curves = xr.Dataset(
        {
            name: (dims[: values.ndim + 1], np.stack([arm[name] for arm in arms]))
            for name, values in arms[0].items()
        },
        {"arm": list(ARMS), "date": pd.date_range(window.start, experiment.until)}
        | {name: list(labels) for name, labels in draws.model.network.groups.items()},
    )
    return PairedPaths(experiment, draws, results, curves)


def _draws_to_run(
    draws: Draws, experiment: Experiment, engine: Engine, paths: int | None, seed: int
) -> Draws:
    """One for each path. A request that is not feasible is refused."""
    window = draws.window
    first, last = (
        min(change.first_effect() for change in experiment.changes),
        window.day(experiment.until),
    )
    if engine not in ENGINES or seed < 0:
        raise InputError(
            f"{flag.engine} is {engine!r} and {flag.seed} is {seed}. Choose from "
            f"{', '.join(ENGINES)}, and a seed of 0 or more."
        )
    if not first < last <= window.last_day + _MOST_DAYS:
        raise InputError(
            f"The change begins on {window.date(min(first, 10**5))} and the simulation ends on "
            f"{experiment.until}. Give an {flag.until} after the change, and at most "
            f"{_MOST_DAYS:,} days past the data."
        )
    most = max(_MOST_PATH_DAYS // ((last + 1) * max(len(draws.model.network.labels), 1)), 50)
    if paths is None:
        paths = min(LEAST_PATHS if engine == "exact" else max(len(draws), LEAST_PATHS), most)
    if not 2 <= paths <= most:
        raise InputError(f"{flag.paths} is {paths}. For this many days, give 2 to {most:,}.")
    draws = draws if paths == len(draws) else draws.take(paths)
    if engine == "exact":
        moved = in_all(np.sum(list(draws.path.flows.values()), 0))
        daily_events = moved[:, int(min(first, window.last_day)) :].mean()
        if (
            events := 2 * paths * daily_events * (last - branching_day(draws, experiment.changes))
        ) > _MOST_EVENTS:
            raise InputError(
                f"The exact engine would simulate about {events:.0e} events one by one; the limit "
                f"is {_MOST_EVENTS:.0e}. Use fewer {flag.paths}, or {flag.engine} sde, which "
                "agrees at these counts."
            )
    return draws
