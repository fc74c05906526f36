"""From a region's counts and a request to a model's window. Bad requests stop here."""

import dataclasses
import datetime as dt
import math

import numpy as np
import pandas as pd

from bayes_reopen._dates import days
from bayes_reopen._words import counted
from bayes_reopen.data.counts import CUMULATIVE, Counts
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Request, Window

LEAST_DAYS, MOST_DAYS = 21, 2500
LEAST_REPORTS = 5
LEAST_NEW_CASES = 50
LEAST_DAYS_AROUND_REOPENING = 7
_WANTED_DAYS_BEFORE = 28
_FEWEST_STARTING_CASES = 6
_MOST_DAYS_EARLY = 365
_DAYS_AFTER_POLICY, _LEAST_DAYS_AFTER = 60, 28


def window_for(
    model: Model, counts: Counts, request: Request, *, need_reopening: bool = True
) -> Window:
    if not model.window.takes_lockdown and (request.lockdown or request.density is not None):
        raise InputError(f"{model.name} does not use --lockdown or --density. Leave them out.")
    request = request.over(model.paper.preset(counts.key))
    first, last = (day.date() for day in counts.reported.index[[0, -1]])
    if request.end is None and (end := _default_end(model, counts, request)) and first < end < last:
        request = dataclasses.replace(request, end=end)
    window = _cut(counts, request, model.window.starting_cases)
    if model.levers and need_reopening:
        _require_reopening(window)
    return model.window.complete(window)


def _default_end(model: Model, counts: Counts, request: Request) -> dt.date | None:
    """A user's data are used whole. Public files run on through later policies, so are cut."""
    ends, policy = [], request.lockdown or request.reopen
    if policy and model.paper.end and counts.key:
        in_paper = policy + days(_LEAST_DAYS_AFTER) <= model.paper.end
        ends.append(model.paper.end if in_paper else policy + days(_DAYS_AFTER_POLICY))
    if request.reopen and (before := model.window.days_before_reopening) is not None:
        ends.append(request.reopen - days(before))
    return min(ends, default=None)


def _cut(counts: Counts, request: Request, starting_cases: float) -> Window:
    """By default from the day that `starting_cases` is reached to the last report."""
    name, (first, last) = counts.region, (day.date() for day in counts.reported.index[[0, -1]])
    for option, date in (("--start", request.start), ("--end", request.end)):
        earliest = first - days(_MOST_DAYS_EARLY if option == "--start" else 0)
        if date and not earliest <= date <= last:
            raise InputError(
                f"{option} {date} is outside the data of {name}, {first} to {last} "
                f"({counts.source}). Choose a date in that range, or other data."
            )
    if request.start and request.end and request.start >= request.end:
        raise InputError(f"--start {request.start} is not before --end {request.end}. Swap them.")
    known = counts.until(request.end or last)
    table = known.table
    cases = table["cases"].dropna() if "cases" in table else pd.Series()
    if not cases.any():
        raise InputError(
            f"{name} has no cases up to {request.end or last}. Check the region, the dates and "
            "the cases column (`bayes-reopen data` prints what was read)."
        )
    if request.start:
        start = pd.Timestamp(request.start)
        table = table.reindex(
            pd.date_range(min(start, table.index[0]), table.index[-1], name="date")
        )
        table, cases = _with_first_day(table, start), cases[start:]
    else:
        cases = cases[
            pd.Timestamp(_start(cases, request, request.starting_cases or starting_cases)) :
        ]
        cases = cases[cases > 0]
    _require_enough(name, cases)
    start, end = pd.Timestamp(request.start or cases.index[0]), cases.index[-1]
    return Window(
        region=name,
        key=counts.key,
        source=counts.source,
        table=table[start:end],
        later=counts.reported[end + days(1) :].astype(float),
        adjustments=known.adjustments,
        population=_population(counts, request, cases.iloc[-1]),
        reopen=request.reopen,
        lockdown=request.lockdown,
        density=request.density,
    )


def _with_first_day(table: pd.DataFrame, start: pd.Timestamp) -> pd.DataFrame:
    """Totals on a first day that has no report: none before the first case, else interpolated."""
    table = table.copy()
    for name in table.columns.intersection(CUMULATIVE):
        if pd.isna(table.loc[start, name]) and table[name][start:].notna().any():
            between = table[name].interpolate(limit_area="inside")[start]
            before_all = start < table["cases"].first_valid_index()
            table.loc[start, name] = 0.0 if before_all else np.round(between)
    return table


def _start(cases: pd.Series, request: Request, starting_cases: float) -> dt.date:
    """Smaller outbreaks start earlier, so that the weeks before the reopening are seen."""
    latest = min(request.reopen or dt.date.max, cases.index[-1].date()) - days(_WANTED_DAYS_BEFORE)
    reached = min(cases.index[cases >= starting_cases].date, default=dt.date.max)
    some = cases >= min(starting_cases, _FEWEST_STARTING_CASES)
    return max(min(reached, latest), min(cases.index[some].date, default=cases.index[0].date()))


def _require_enough(name: str, cases: pd.Series) -> None:
    n_days = (cases.index[-1] - cases.index[0]).days + 1 if len(cases) else 0
    if n_days < LEAST_DAYS or len(cases) < LEAST_REPORTS:
        raise InputError(
            f"Too few days: {name} has {counted(len(cases), 'report')} of cases over "
            f"{counted(n_days, 'day')} in the window, and a fit needs {LEAST_REPORTS} over "
            f"{LEAST_DAYS}. Widen --start and --end, or supply more data."
        )
    if n_days > MOST_DAYS:
        raise InputError(
            f"The window has {n_days:,} days; the limit is {MOST_DAYS:,}. "
            "Narrow it with --start and --end."
        )
    if (new := cases.iloc[-1] - cases.iloc[0]) < LEAST_NEW_CASES:
        raise InputError(
            f"Too few cases: {name} has {counted(new, 'new case')} in the window, and a fit needs "
            f"{LEAST_NEW_CASES}. Widen --start and --end, or take a larger region."
        )


def _population(counts: Counts, request: Request, cases: float) -> float:
    population = counts.population if request.population is None else request.population
    if population is None:
        raise InputError(
            f"The population of {counts.region} is unknown. Give it with --population."
        )
    if not (math.isfinite(population) and population > cases):
        raise InputError(
            f"The population, {population:,.0f}, is not above the {cases:,.0f} cases of "
            f"{counts.region}. Give --population as a number of people."
        )
    return float(population)


def _require_reopening(window: Window) -> None:
    """For models whose answer compares the time before the reopening with the time after."""
    earliest = window.date(LEAST_DAYS_AROUND_REOPENING)
    latest = window.end - days(LEAST_DAYS_AROUND_REOPENING)
    if window.reopen is None:
        raise InputError(
            f"No reopening date is known for {window.region}. Give one with --reopen, "
            f"from {earliest} to {latest}."
        )
    if not earliest <= window.reopen <= latest:
        raise InputError(
            f"The reopening date {window.reopen} is outside the usable data of {window.region}, "
            f"{window.start} to {window.end}, or within {LEAST_DAYS_AROUND_REOPENING} days of an "
            f"end. Choose --reopen from {earliest} to {latest}, or move --start or --end."
        )
