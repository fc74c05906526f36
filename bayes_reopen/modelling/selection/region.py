"""From a region's counts and a request to a model's window. Bad requests stop here."""

import dataclasses
import datetime as dt
import math

import numpy as np
import pandas as pd

from bayes_reopen._arguments import days
from bayes_reopen._words import counted
from bayes_reopen.data.counts import Counts
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.selection.columns import columns_of, repaired, reporting_of, with_totals
from bayes_reopen.modelling.selection.policy_dates import (
    chosen_spells,
    require_in_force,
    with_reopening_apart,
)
from bayes_reopen.modelling.series import disease_of, without_copy
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.observation.diseases import CUMULATIVE, EVENTS, TESTS, Disease, delay_of

MOST_DAYS, LEAST_REPORTS = 2500, 5
_WANTED_DAYS_BEFORE, _SHORT_DAYS = 28, 21
_FEWEST_STARTING_CASES = 6
_MOST_DAYS_EARLY = 365
_DAYS_AFTER_POLICY, _LEAST_DAYS_AFTER = 60, 28


def window_of_region(model: Model, counts: Counts, request: Request) -> Window:
    if not model.window.takes_lockdown and (request.lockdown or request.density is not None):
        raise InputError(
            f"{model.name} does not use {flag.lockdown} or {flag.density}. Leave them out."
        )
    spells = chosen_spells([counts], request)
    if has_reopening := bool(model.levers or model.questions.headline):
        spells, request = with_reopening_apart(spells, request)
    request = request.over(model.paper.preset(counts.key))
    disease, assumed = disease_of([counts], request)
    model, counts, request = _with_main_series(model, counts, request, disease)
    counts = with_totals(model, counts, request)
    first, last = (day.date() for day in counts.reported.index[[0, -1]])
    if request.end is None and (end := _default_end(model, counts, request)) and first < end < last:
        request = dataclasses.replace(request, end=end)
    window = dataclasses.replace(_selected(model, counts, request), policies=tuple(spells))
    window = dataclasses.replace(window, disease=disease, assumed=assumed, account=counts.account)
    if spells and not has_reopening:  # the date has set the window's end, and does no more
        window = dataclasses.replace(window, reopen=None)
    require_in_force(window)
    return model.window.complete(window)


def _with_main_series(
    model: Model, counts: Counts, request: Request, disease: Disease
) -> tuple[Model, Counts, Request]:
    """A model that takes any one series of events gets the one asked for, or else the earliest."""
    if not model.for_series:
        if request.series:
            raise InputError(f"{model.name} names its own series. Leave out {flag.series}.")
        return model, counts, dataclasses.replace(request, disease=disease)
    counts = without_copy(counts, request)
    present = [name for name in EVENTS if name in counts.reported and counts.reported[name].any()]
    series, *more = request.series or present[:1] or EVENTS[:1]
    if more or series not in EVENTS:
        raise InputError(
            f"{model.name} fits one of {', '.join(EVENTS)}. For several series, or others, use "
            "joint."
        )
    request = dataclasses.replace(request, disease=disease)
    if series != model.main.series and request.reporting_delay is None:
        request = dataclasses.replace(request, reporting_delay=delay_of(disease, series)[0])
    main = dataclasses.replace(model.main, series=series)
    return dataclasses.replace(model, observed=[main]), counts, request


def _default_end(model: Model, counts: Counts, request: Request) -> dt.date | None:
    """A user's data are used whole. Public files run on through later policies, so are cut."""
    ends, policy = [], request.lockdown or request.reopen
    if policy and model.paper.end and counts.key:
        in_paper = policy + days(_LEAST_DAYS_AFTER) <= model.paper.end
        ends.append(model.paper.end if in_paper else policy + days(_DAYS_AFTER_POLICY))
    if request.reopen and (before := model.window.days_before_reopening) is not None:
        ends.append(request.reopen - days(before))
    return min(ends, default=None)


def _selected(model: Model, counts: Counts, request: Request) -> Window:
    """The window: by default from the day of the model's starting cases to the last report."""
    name, (first, last) = counts.region, (day.date() for day in counts.reported.index[[0, -1]])
    for option, date in ((flag.start, request.start), (flag.end, request.end)):
        earliest = first - days(_MOST_DAYS_EARLY if option == flag.start else 0)
        if date and not earliest <= date <= last:
            raise InputError(
                f"{option} {date} is outside the data of {name}, {first} to {last} "
                f"({counts.source}). Choose a date in that range, or other data."
            )
    if request.start and request.end and request.start >= request.end:
        raise InputError(
            f"{flag.start} {request.start} is not before {flag.end} {request.end}. Swap them."
        )
    main, (table, adjustments) = model.main, repaired(model, counts.until(request.end or last))
    cases = table[main.series].dropna() if main.series in table else pd.Series()
    if not cases.any():
        raise InputError(
            f"{name} has no {main.series} up to {request.end or last}. Check the region, the dates "
            f"and the {main.series} column (`bayes-reopen data` prints what was read)."
        )
    if request.start:
        start = pd.Timestamp(request.start)
        table = table.reindex(
            pd.date_range(min(start, table.index[0]), table.index[-1], name="date")
        )
        table, cases = _with_first_day(model, table, start), cases[start:]
    else:
        threshold = (request.starting_cases or model.window.starting_cases) * main.cumulative
        cases = cases[pd.Timestamp(_start(cases, request, threshold)) :]
        cases = cases[cases.cummax() > 0]
    _require_enough(model, name, cases)
    start, end = pd.Timestamp(request.start or cases.index[0]), cases.index[-1]
    table = table[start:end]
    reporting = reporting_of(model, table, request, counts.cases_are)
    return Window(
        region=name,
        key=counts.key,
        source=counts.source,
        table=table,
        later=counts.reported[end + days(1) :].astype(float),
        adjustments=tuple(a for a in adjustments if a.series != TESTS or reporting.tests),
        population=_population(counts, request, cases.max() * main.is_count),
        reopen=request.reopen,
        lockdown=request.lockdown,
        density=request.density,
        reporting=reporting,
        by_group={
            item.series: table[columns_of(model, item)].set_axis(model.network.labels, axis=1)
            for item in model.observed
            if item.by_group
        },
    )


def _with_first_day(model: Model, table: pd.DataFrame, start: pd.Timestamp) -> pd.DataFrame:
    """Totals on a first day that has no report: none before the first case, else interpolated."""
    table, before_all = table.copy(), start < table[model.main.series].first_valid_index()
    own = [
        name
        for item in model.observed
        for name in (item.series, *columns_of(model, item))
        if item.cumulative
    ]
    for name in table.columns.intersection([*CUMULATIVE, *own]):
        if pd.isna(table.loc[start, name]) and table[name][start:].notna().any():
            between = table[name].interpolate(limit_area="inside")[start]
            table.loc[start, name] = 0.0 if before_all else np.round(between)
    return table


def _start(cases: pd.Series, request: Request, starting_cases: float) -> dt.date:
    """Smaller outbreaks start earlier, so that the weeks before the reopening are seen."""
    first, last = (day.date() for day in cases.index[[0, -1]])
    latest = min(request.reopen or dt.date.max, last) - days(_WANTED_DAYS_BEFORE)
    reached = min(cases.index[cases >= starting_cases].date, default=dt.date.max)
    some = cases >= min(starting_cases, _FEWEST_STARTING_CASES)
    start = max(min(reached, latest), min(cases.index[some].date, default=first))
    return start if (last - start).days + 1 >= _SHORT_DAYS else first


def _require_enough(model: Model, name: str, cases: pd.Series) -> None:
    rules, series = model.window, model.main.series
    n_days = (cases.index[-1] - cases.index[0]).days + 1 if len(cases) else 0
    if n_days < rules.least_days or len(cases) < LEAST_REPORTS:
        raise InputError(
            f"Too few days: {name} has {counted(len(cases), 'report')} of {series} over "
            f"{counted(n_days, 'day')} in the window, and a fit needs {LEAST_REPORTS} over "
            f"{rules.least_days}. Widen {flag.start} and {flag.end}, or supply more data."
        )
    if n_days > MOST_DAYS:
        raise InputError(
            f"The window has {n_days:,} days; the limit is {MOST_DAYS:,}. Narrow it with "
            f"{flag.start} and {flag.end}."
        )
    new = cases.iloc[-1] - cases.iloc[0] if model.main.cumulative else cases.sum()
    if new < rules.least_cases and model.main.is_count:
        raise InputError(
            f"Too few {series}: {name} has {new:,.0f} new ones in the window, and a fit needs "
            f"{rules.least_cases}. Widen {flag.start} and {flag.end}, or take a larger region."
        )


def _population(counts: Counts, request: Request, cases: float) -> float:
    population = counts.population if request.population is None else request.population
    if population is None:
        raise InputError(
            f"The population of {counts.region} is unknown. Give it with {flag.population}."
        )
    if not (math.isfinite(population) and population > cases):
        raise InputError(
            f"The population, {population:,.0f}, is not above the {cases:,.0f} cases of "
            f"{counts.region}. Give {flag.population} as a number of people."
        )
    return float(population)
