"""Simulates a counterfactual: for each posterior draw, a path with a scenario and one without.

Each of those two sets of paths is an arm. The headline is the scenario that a fit answers by
default, and an empty `Scenario()` stands for it. `baselines.py` explains the "held" and "trend"
baselines.
"""

import datetime as dt
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._arguments import require_seed
from bayes_reopen.dynamics.simulate import ENGINES, Engine
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.draws import Arrays, Draws, in_all
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.scenario import Experiment, Scenario
from bayes_reopen.scenarios.baselines import (
    Baseline,
    check_baseline,
    trend_factors,
    without_policy,
)
from bayes_reopen.scenarios.changes import experiment_of, has_headline, or_else
from bayes_reopen.scenarios.estimands import BY_GROUP, effects
from bayes_reopen.scenarios.forward import LEAST_PATHS, Arms, branching_day, paired

AnyDraws = TypeVar("AnyDraws", bound=Posterior)
ARMS = ("factual", "counterfactual")
_MOST_DAYS_AFTER_DATA = 3700
_MOST_VALUES_IN_A_CURVE = 5_000_000  # paths × days × groups
_PATHS_ALWAYS_ALLOWED = 50
_MOST_EVENTS = 3e9  # for the exact process, which simulates them one by one
_LATEST_PRINTABLE_DAY = 10**5  # a change on a far later day would have no valid date


class PairedPaths(NamedTuple):
    """A simulated scenario.

    Attributes:
        experiment: The scenario's label, interventions and last date.
        draws: The posterior draw behind each path.
        effects: The scenario's effects, with a value for each path.
        curves: Each curve by arm, path, date and any group.
    """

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
    check_baseline(draws, scenario, baseline, until)
    if baseline == "trend":
        scenario = or_else(scenario, without_policy(draws))
    experiment = experiment_of(draws, scenario)
    experiment = experiment._replace(until=until or experiment.until)
    last_day = draws.window.day(experiment.until)

    usual_paths = LEAST_PATHS if engine == "exact" else max(len(draws), LEAST_PATHS)
    draws = draws_to_run(draws, experiment, engine, paths, seed, usual_paths)
    shared_day = _shared_day(draws, experiment, engine)
    if engine == "exact":
        _require_few_events(draws, shared_day, last_day)

    factors = trend_factors(draws, scenario, last_day, seed) if baseline == "trend" else None
    arms = paired(
        draws,
        experiment.changes,
        last_day,
        engine,
        seed,
        factors,
        shared_day=shared_day,
        in_full=in_full,
    )
    return paired_result(draws, experiment, arms)


def _shared_day(draws: Draws, experiment: Experiment, engine: Engine) -> int:
    """Return the day on which the factual arm leaves the fitted path, and chance begins.

    For all scenarios of a fit, it is the day on which the headline's arms branch, or else the last
    day of the data. There are two exceptions, in which a scenario has a factual arm of its own.
    """
    window = draws.window
    change_day = branching_day(draws, experiment.changes)
    if not draws.model.questions.shares_factual_arm:
        return change_day
    day = window.last_day
    if has_headline(draws.model, window):
        day = branching_day(draws, experiment_of(draws, Scenario()).changes)
    if engine == "exact":  # whole people cannot follow the ODE from an earlier change to that day
        day = min(day, change_day)
    return min(day, window.day(experiment.until))


def paired_result(draws: Posterior, experiment: Experiment, arms: Arms) -> PairedPaths:
    """Return the effects of a scenario, and its two arms as labelled arrays."""
    all_effects = effects(draws, arms, experiment.changes)
    overall_effects = {}
    for name, values in all_effects.items():
        if not name.endswith(BY_GROUP):
            count_name = name.removesuffix("_pct")  # each count goes before its percentage
            overall_effects[count_name] = all_effects[count_name]
            overall_effects[name] = values

    groups = draws.model.groups
    dims = ("arm", "path", "date", *groups)
    variables = {}
    for name, factual in arms.factual.items():
        both = np.stack([factual, arms.changed[name]])
        variables[name] = (dims[: both.ndim], both)
    coords = {"arm": list(ARMS), "date": pd.date_range(draws.window.start, experiment.until)}
    coords |= {name: list(labels) for name, labels in groups.items()}
    return PairedPaths(experiment, draws, overall_effects, xr.Dataset(variables, coords))


def draws_to_run(
    draws: AnyDraws,
    experiment: Experiment,
    engine: Engine,
    paths: int | None,
    seed: int,
    usual_paths: int,
) -> AnyDraws:
    """Return a draw for each path, after checking that the simulation is feasible.

    If `paths` is None there are `usual_paths`, or as many as fit in memory.
    """
    if engine not in ENGINES:
        raise InputError(f"{option('engine')} is {engine!r}. Choose from {', '.join(ENGINES)}.")
    require_seed(seed)

    window = draws.window
    first_day = min(change.first_effect() for change in experiment.changes)
    last_day = window.day(experiment.until)
    if not first_day < last_day <= window.last_day + _MOST_DAYS_AFTER_DATA:
        first_date = window.date(min(first_day, _LATEST_PRINTABLE_DAY))
        raise InputError(
            f"The change begins on {first_date} and the simulation ends on {experiment.until}. "
            f"Set {option('until')} to a date after the change, and at most "
            f"{_MOST_DAYS_AFTER_DATA:,} days after the data."
        )

    values_in_a_path = (last_day + 1) * max(len(draws.model.labels), 1)
    most_paths = max(_MOST_VALUES_IN_A_CURVE // values_in_a_path, _PATHS_ALWAYS_ALLOWED)
    if paths is None:
        paths = min(usual_paths, most_paths)
    if not 2 <= paths <= most_paths:
        raise InputError(
            f"{option('paths')} is {paths}. For a simulation of this length, give 2 to "
            f"{most_paths:,}."
        )
    return draws if paths == len(draws) else draws.take(paths)


def _require_few_events(draws: Draws, day: int, last_day: int) -> None:
    """Raise an error if the exact process would take too long, judging by the fitted flows."""
    daily_events = in_all(np.sum(list(draws.path.flows.values()), axis=0))
    events = len(ARMS) * len(draws) * daily_events[:, day:].mean() * (last_day - day)
    if events > _MOST_EVENTS:
        raise InputError(
            f"The exact engine would simulate about {events:.0e} events one by one, and the limit "
            f"is {_MOST_EVENTS:.0e}. Lower {option('paths')}, or use {option('engine', 'sde')}, "
            "which gives the same results at counts this large."
        )
