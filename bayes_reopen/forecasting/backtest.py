"""Refit at rolling cut-offs, and score the forecasts against a flat baseline."""

import dataclasses
import datetime as dt
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, Unpack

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
from bayes_reopen.errors import InputError, flag
from bayes_reopen.fitting.kinds import AnyModel, kind_of
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Outcome
from bayes_reopen.fitting.point import OPTIMISED
from bayes_reopen.forecasting.forecast import MOST_WEEKS, require_weeks
from bayes_reopen.forecasting.scores import by_horizon, own_tasks, read_tasks, scored_tasks
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Request, WindowOptions, request_of
from bayes_reopen.observation.diseases import EVENTS, Disease

_LEAST_DAYS = 15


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
        data, end = dataclasses.replace(data, policies=(), usual=()), cutoff
    elif (data := data.until(cutoff)).reported.empty:
        raise InputError(f"{data.region} has no data by {cutoff}. Choose a later cut-off.")
    else:
        end = data.reported.index[-1].date()
    request = dataclasses.replace(request, end=end)
    model, window = kind_of(model).specify(model, data, request, priors, need_reopening=False)
    if len(window.table) < _LEAST_DAYS:
        raise InputError(
            f"By {cutoff}, {window.region} has {len(window.table)} days to fit, and the baseline "
            f"needs {_LEAST_DAYS}. Choose a later cut-off, or an earlier {flag.start}."
        )
    if model.levers and not window.reopened:
        window = dataclasses.replace(window, reopen=None)
    if settings.method == "laplace":  # `draws` is the length of a chain, and it has none
        settings = dataclasses.replace(settings, draws=None)
    return kind_of(model).infer(model, window, settings, silent)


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
    **window: Unpack[WindowOptions],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Scores of weekly cases: a summary by horizon, and a row for each forecast.

    Chains are short by default, and each row has its R-hat; `draws=None` runs them to convergence.

    `joint` scores every series, by its Laplace approximation unless a `method` is given. It also
    takes a set, or a file that may have versions of the data, and the tasks of a file of others'
    `scores`. See docs/forecasts.md.
    """
    require_weeks(weeks)
    if method in OPTIMISED:
        raise InputError(f"A {method} fit cannot forecast. Use {flag.method} nuts or svi.")
    found, dates = find_model(model), [as_date(cutoff, "The cut-off") for cutoff in cutoffs]
    method = method or ("laplace" if found.many_regions else "nuts")
    settings, request = Settings(method, seed, draws=draws, solver=solver), request_of(window)
    if not (dates or scores):
        raise InputError(
            f"Say when to forecast from: give {flag.cutoff} DATE, or for joint {flag.scores} FILE."
        )
    if found.many_regions:
        rounds = _of_a_panel(_versions(data, request.disease), dates, weeks, scores)
    else:
        rounds = _of_regions(found, data, dates, weeks, scores)
    rows = []
    failed = []
    for done, (load, cutoff, tasks) in enumerate(rounds):
        progress("Backtesting", done, len(rounds))
        outcome = fit_until(found, load(cutoff), cutoff, request, settings, priors)
        checks = {
            "max_rhat": outcome.diagnostics.get("max_rhat"),
            "converged": not outcome.problems,
        }
        rows += [row | checks for row in scored_tasks(outcome.quantities.draws, tasks, seed)]
        if method == "laplace" and outcome.problems:
            failed.append(str(cutoff))
    if failed:
        warnings.warn(
            f"The approximation did not converge at {len(failed)} of {len(rounds)} cut-offs "
            f"({in_words(failed)}). Their forecasts are scored, and marked in `converged`.",
            stacklevel=2,
        )
    if not rows:
        raise InputError(
            f"No task can be scored. Give {flag.cutoff} dates at least a week before the end of "
            "the data, on reporting days, or scores whose locations and dates are in the data."
        )
    # The scores of one region are of its main series alone.
    table = pd.DataFrame(rows).drop(columns=[] if found.many_regions else ["series", "levels"])
    return by_horizon(table), table


class _Round(NamedTuple):
    """`load(cutoff)` gives the data to fit."""

    load: Callable[[dt.date], Counts | RegionSet]
    cutoff: dt.date
    tasks: pd.DataFrame


def _of_a_panel(
    load: Callable[[dt.date], RegionSet],
    cutoffs: list[dt.date],
    weeks: int,
    scores: str | Path | None,
) -> list[_Round]:
    if scores:
        tasks = read_tasks(Path(scores))
    else:
        tasks = own_tasks(load(dt.date.max).regions, cutoffs, weeks)
    tasks = tasks[(tasks["horizon"] <= weeks) & (tasks["cutoff"].isin(cutoffs) | (not cutoffs))]
    return [_Round(load, *each) for each in tasks.groupby("cutoff")]


def _of_regions(
    model: Model, data: Any, cutoffs: list[dt.date], weeks: int, scores: str | Path | None
) -> list[_Round]:
    """Each region is fitted alone, and its weeks count from its last report by the cut-off."""
    if model.main.series not in EVENTS or scores:
        raise InputError(
            f"A backtest of {model.name} scores its cases against the flat baseline. Use joint "
            f"for {flag.scores}, and a model that observes cases."
        )
    regions, rounds = [data] if isinstance(data, Counts) else data, []
    require_list("backtest", "data", regions, Counts, "counts from load(), or a list of them")
    for counts, cutoff in product(regions, cutoffs):
        dates = counts.reported.index.date
        if cutoff + days(7) > dates[-1]:
            raise InputError(
                f"The data of {counts.region} end on {dates[-1]}, so the week after {cutoff} "
                "cannot be scored. Choose an earlier cut-off, or longer data."
            )
        tasks = own_tasks([counts], [max(dates[dates <= cutoff], default=cutoff)], weeks)
        rounds.append(_Round(lambda _, counts=counts: counts, cutoff, tasks.assign(cutoff=cutoff)))  # type: ignore[misc]
    return rounds


def _versions(data: Any, disease: Disease | None) -> Callable[[dt.date], RegionSet]:
    """From a date to the regions as they stood on it."""
    if callable(data):
        return data
    if isinstance(data, pd.DataFrame | Path) or (isinstance(data, str) and Path(data).suffix):
        return load_versions([], data)
    if isinstance(data, str):
        data = load_set(data, disease=disease)
    regions = (
        data
        if isinstance(data, RegionSet)
        else set_of([data] if isinstance(data, Counts) else list(data))
    )
    return regions.as_it_stood or (lambda _: regions)
