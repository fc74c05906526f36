"""Refits at each of several cut-offs, and scores the forecasts against what was reported.

A cut-off is the last date that a refit may see, and a round is one such refit. A task is one
forecast to score: one series, in one region and week.
"""

import dataclasses
import datetime as dt
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayes_reopen._arguments import (
    DateLike,
    Progress,
    as_date,
    checked_types,
    days,
    require_list,
    silent,
)
from bayes_reopen._priors import Prior
from bayes_reopen._words import in_words
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.files.options import Data
from bayes_reopen.data.load import load_set, load_versions
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.data.sets import set_of
from bayes_reopen.errors import InputError, option
from bayes_reopen.fitting.kinds import AnyModel, kind_of
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Outcome
from bayes_reopen.fitting.point import OPTIMISED
from bayes_reopen.forecasting.forecast import MOST_WEEKS, require_weeks
from bayes_reopen.forecasting.scores import by_horizon, scored_tasks
from bayes_reopen.forecasting.tasks import own_tasks, read_tasks
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Request, request_of, window_options
from bayes_reopen.observation.diseases import EVENTS, Disease
from bayes_reopen.results.migrations.compartmental import current_priors

_LEAST_DAYS = 15  # which give the flat baseline two weeks, and so one weekly change

# From a date to the regions' data as they stood on it.
_Versions = Callable[[dt.date], RegionSet]


class _Round(NamedTuple):
    """One refit. `load(cutoff)` returns its data, and `tasks` are the forecasts to score."""

    load: Callable[[dt.date], Counts | RegionSet]
    cutoff: dt.date
    tasks: pd.DataFrame


@checked_types
def backtest(
    model: Model | str,
    data: Counts | Sequence[Counts] | RegionSet | Data | Callable[[dt.date], RegionSet],
    cutoffs: Sequence[DateLike] = (),
    *,
    weeks: int = MOST_WEEKS,
    method: str | None = None,
    draws: int | None = 100,
    seed: int = 0,
    priors: Mapping[str, Prior] | None = None,
    progress: Progress = silent,
    solver: str = "auto",
    scores: str | Path | None = None,
    population: float | None = None,
    reopen: DateLike | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    lockdown: DateLike | None = None,
    density: float | None = None,
    reporting_delay: float | None = None,
    use_tests: bool | None = None,
    weekday: bool | None = None,
    policies: Data | None = None,
    policy: str | Sequence[str] | None = None,
    disease: Disease | str | Path | None = None,
    series: str | Sequence[str] | None = None,
    policy_columns: Mapping[str, str] | None = None,
    covariate: str | Sequence[str] | None = None,
    cluster: str | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Refit with only the data up to each cut-off, and score the forecasts of the following weeks.

    A model of one region is scored on its main series, and the joint model on every series. See
    docs/forecasts.md.

    Args:
        model: A built-in model's name, "path/to/file.py:name", or a `Model`.
        data: Counts from `load`, or a list of them. The joint model also takes a set of regions,
            a file that may hold several versions of the data, or a function from a date to a set.
        cutoffs: The last date that each refit may see.
        weeks: How many weeks ahead to score, from 1 to 4.
        method: "nuts" or "svi". By default NUTS, or for the joint model its Laplace approximation.
        draws: The length of each chain, which is short by default. None runs to convergence.
        seed: The seed of the random numbers.
        priors: Other priors, by parameter. A number fixes a parameter.
        progress: A function that is called as `progress(stage, done, total)`.
        solver: The ODE solver: "rk4", "tsit5" or "kvaerno", or "auto" to choose by a trial.
        scores: For the joint model, a CSV file of other models' scores, whose tasks it takes on.
        population: The number of people in the region.
        reopen: The reopening date, as a date or as "YYYY-MM-DD".
        start: The first date to fit.
        end: Not used, since each refit ends at its cut-off.
        lockdown: The lockdown date, for models that have one.
        density: Thousands of people per square mile, for models that use it.
        reporting_delay: The mean number of days from infection to the main series' reports.
        use_tests: Whether the share of infections that is reported follows the number of tests.
        weekday: Whether reports have a weekday pattern. By default, where that predicts better.
        policies: Dated policies, as a file or a DataFrame. See docs/policies.md.
        policy: The names of the policies to fit. By default, all of them.
        disease: A preset such as "influenza", a TOML file or a `Disease`. By default, COVID-19.
        series: The names of the series to fit, such as "deaths".
        policy_columns: The policy table's headers by their role, where they are not recognised.
        covariate: For the joint model, columns of the counts to adjust for, such as the weather.
        cluster: For the joint model, the column that names the unit that was assigned the policy.

    Returns:
        A summary by horizon, with the coverage and the weighted interval score relative to a flat
        baseline's; and a row for each forecast, with its scores and its refit's R-hat.

    Example:
        >>> counts = br.load("Arizona")
        >>> summary, forecasts = br.backtest("qsir", counts, ["2020-06-20", "2020-07-04"])
    """
    request = request_of(window_options(locals()))
    require_weeks(weeks)
    if method in OPTIMISED:
        raise InputError(f"A {method} fit cannot forecast. Use {option('method', 'nuts')}.")
    declared = find_model(model)
    method = method or ("laplace" if declared.many_regions else "nuts")
    settings = Settings(method, seed, draws=draws, solver=solver)
    dates = [as_date(cutoff, "The cut-off") for cutoff in cutoffs]
    if not (dates or scores):
        raise InputError(
            f"There is no date to forecast from. Give {option('cutoffs')}, or for the joint model "
            f"{option('scores')}."
        )
    if declared.many_regions:
        rounds = _panel_rounds(_versions(data, request.disease), dates, weeks, scores)
    else:
        rounds = _region_rounds(declared, data, dates, weeks, scores)

    rows = []
    failed_cutoffs = []
    for n_done, (load, cutoff, tasks) in enumerate(rounds):
        progress("Backtesting", n_done, len(rounds))
        outcome = fit_until(declared, load(cutoff), cutoff, request, settings, priors)
        convergence = {
            "max_rhat": outcome.diagnostics.get("max_rhat"),
            "converged": not outcome.problems,
        }
        rows += [row | convergence for row in scored_tasks(outcome.quantities.draws, tasks, seed)]
        # The chains of NUTS are short by design, so only a failed approximation is warned of.
        if method == "laplace" and outcome.problems:
            failed_cutoffs.append(str(cutoff))
    if failed_cutoffs:
        warnings.warn(
            f"The approximation did not converge at {len(failed_cutoffs)} of {len(rounds)} "
            f"cut-offs ({in_words(failed_cutoffs)}). Their forecasts are scored, and marked in "
            "`converged`.",
            stacklevel=2,
        )
    if not rows:
        raise InputError(
            "No task can be scored. Choose cut-offs on reporting days at least a week before the "
            "end of the data, or give scores whose locations and dates are in the data."
        )

    table = pd.DataFrame(rows)
    if not declared.many_regions:  # only the main series is scored, on all levels
        table = table.drop(columns=["series", "levels"])
    return by_horizon(table), table


def fit_until(
    model: AnyModel,
    data: Counts | RegionSet,
    cutoff: dt.date,
    request: Request,
    settings: Settings,
    priors: Mapping[str, Prior] | None = None,
) -> Outcome:
    """Return a fit that knows nothing after the cut-off, not even a later policy."""
    if isinstance(data, RegionSet):
        data = dataclasses.replace(data, policies=(), usual=())
        end = cutoff
    else:
        data = data.until(cutoff)
        if data.reported.empty:
            raise InputError(f"{data.region} has no data by {cutoff}. Choose a later cut-off.")
        end = data.reported.index[-1].date()

    request = dataclasses.replace(request, end=end)
    priors = current_priors(model, priors)
    model, window = kind_of(model).specify(model, data, request, priors, need_reopening=False)
    if len(window.table) < _LEAST_DAYS:
        raise InputError(
            f"By {cutoff}, {window.region} has {len(window.table)} days to fit, and the baseline "
            f"needs {_LEAST_DAYS}. Choose a later cut-off, or an earlier {option('start')}."
        )
    # A reopening after the cut-off is not yet known, so the forecast must not include it.
    if model.levers and not window.reopened:
        window = dataclasses.replace(window, reopen=None)
    if settings.method == "laplace":  # `draws` is the length of a chain, and it has none
        settings = dataclasses.replace(settings, draws=None)
    return kind_of(model).infer(model, window, settings, silent)


def _panel_rounds(
    versions: _Versions, cutoffs: list[dt.date], weeks: int, scores: str | Path | None
) -> list[_Round]:
    """Return a round for each cut-off. Without `scores`, the latest version is the truth."""
    if scores:
        tasks = read_tasks(Path(scores))
    else:
        tasks = own_tasks(versions(dt.date.max).regions, cutoffs, weeks)
    tasks = tasks[tasks["horizon"] <= weeks]
    if cutoffs:
        tasks = tasks[tasks["cutoff"].isin(cutoffs)]
    return [_Round(versions, cutoff, its_tasks) for cutoff, its_tasks in tasks.groupby("cutoff")]


def _region_rounds(
    model: Model, data: Any, cutoffs: list[dt.date], weeks: int, scores: str | Path | None
) -> list[_Round]:
    """Return a round for each region and cut-off, since each region is fitted alone."""
    if scores:
        raise InputError(
            f"A backtest of {model.name} is scored against the flat baseline only. Leave out "
            f"{option('scores')}, or use the joint model."
        )
    if model.main.series not in EVENTS:
        raise InputError(
            f"A backtest scores weekly counts, and {model.name} observes {model.main.series}. Use "
            "a model that observes cases."
        )
    regions = [data] if isinstance(data, Counts) else data
    require_list("backtest", "data", regions, Counts, "counts from load(), or a list of them")
    return [_region_round(counts, cutoff, weeks) for counts, cutoff in product(regions, cutoffs)]


def _region_round(counts: Counts, cutoff: dt.date, weeks: int) -> _Round:
    """Return one region's round, whose weeks are counted from its last report by the cut-off."""
    dates = counts.reported.index.date
    if cutoff + days(7) > dates[-1]:
        raise InputError(
            f"The data of {counts.region} end on {dates[-1]}, so the week after {cutoff} cannot "
            "be scored. Choose an earlier cut-off, or supply more data."
        )
    last_report = max(dates[dates <= cutoff], default=cutoff)
    tasks = own_tasks([counts], [last_report], weeks).assign(cutoff=cutoff)
    return _Round(lambda _: counts, cutoff, tasks)


def _versions(data: Any, disease: Disease | None) -> _Versions:
    """Return a function from a date to the regions as they stood on it, for any form of `data`."""
    if callable(data):
        return data
    is_file_name = isinstance(data, str) and bool(Path(data).suffix)
    if is_file_name or isinstance(data, pd.DataFrame | Path):
        return load_versions([], data)
    if isinstance(data, str):
        regions = load_set(data, disease=disease)
    elif isinstance(data, RegionSet):
        regions = data
    else:
        regions = set_of([data] if isinstance(data, Counts) else list(data))
    return regions.as_it_stood or (lambda _: regions)
