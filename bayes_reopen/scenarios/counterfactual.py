"""What would have happened instead: paired paths forward from each posterior draw."""

import datetime as dt
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen.dynamics.simulate import ENGINES, Engine
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.draws import Arrays, Draws, in_all
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.scenario import Experiment, Scenario
from bayes_reopen.scenarios.baselines import (
    Baseline,
    check_baseline,
    trend_factors,
    without_policy,
)
from bayes_reopen.scenarios.changes import experiment_of, or_else
from bayes_reopen.scenarios.estimands import BY_GROUP, effects
from bayes_reopen.scenarios.forward import LEAST_PATHS, Arms, branching_day, paired

P = TypeVar("P", bound=Posterior)
ARMS = ("factual", "counterfactual")
_MOST_DAYS = 3700
_MOST_PATH_DAYS = 5_000_000
_MOST_EVENTS = 3e9


class PairedPaths(NamedTuple):
    """A simulated scenario. `draws` has the parameters of each path, and `effects` its results."""

    experiment: Experiment
    draws: Posterior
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
    check_baseline(draws, scenario, baseline, until)
    if baseline == "trend":
        scenario = or_else(scenario, without_policy(draws))
    experiment = experiment_of(draws, scenario)
    experiment = experiment._replace(until=until or experiment.until)
    last_day = window.day(experiment.until)
    usual_paths = LEAST_PATHS if engine == "exact" else max(len(draws), LEAST_PATHS)
    draws = draws_to_run(draws, experiment, engine, paths, seed, usual_paths)
    if engine == "exact":
        _require_few_events(draws, experiment)
    factors = trend_factors(draws, scenario, last_day, seed) if baseline == "trend" else None
    arms = paired(draws, experiment.changes, last_day, engine, seed, factors, in_full=in_full)
    return paired_result(draws, experiment, arms)


def paired_result(draws: Posterior, experiment: Experiment, arms: Arms) -> PairedPaths:
    """Return the effects of a scenario, and its two arms as labelled arrays."""
    window = draws.window
    results = effects(draws, arms, experiment.changes)
    # Each count comes before its percentage.
    names = [k for name in results for k in (name.removesuffix("_pct"), name)]
    results = {name: results[name] for name in names if not name.endswith(BY_GROUP)}
    dims = ("arm", "path", "date", *draws.model.groups)
    curves = xr.Dataset(
        {
            name: (dims[: values.ndim + 1], np.stack([arm[name] for arm in arms]))
            for name, values in arms[0].items()
        },
        {"arm": list(ARMS), "date": pd.date_range(window.start, experiment.until)}
        | {name: list(labels) for name, labels in draws.model.groups.items()},
    )
    return PairedPaths(experiment, draws, results, curves)


def draws_to_run(
    draws: P, experiment: Experiment, engine: Engine, paths: int | None, seed: int, usual: int
) -> P:
    """Return a draw for each path, or by default `usual` draws. Refuse what is not feasible."""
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
    most = max(_MOST_PATH_DAYS // ((last + 1) * max(len(draws.model.labels), 1)), 50)
    if paths is None:
        paths = min(usual, most)
    if not 2 <= paths <= most:
        raise InputError(f"{flag.paths} is {paths}. For this many days, give 2 to {most:,}.")
    return draws if paths == len(draws) else draws.take(paths)


def _require_few_events(draws: Draws, experiment: Experiment) -> None:
    day = branching_day(draws, experiment.changes)
    moved = in_all(np.sum(list(draws.path.flows.values()), 0))
    events = 2 * len(draws) * moved[:, day:].mean() * (draws.window.day(experiment.until) - day)
    if events > _MOST_EVENTS:
        raise InputError(
            f"The exact engine would simulate about {events:.0e} events one by one; the limit "
            f"is {_MOST_EVENTS:.0e}. Use fewer {flag.paths}, or {flag.engine} sde, which "
            "agrees at these counts."
        )
