"""From a region's counts and a request to a model's window. Bad requests stop here.

The window is the stretch of data that is fitted, and the main series is the one that sets it. A
spell is a stretch of dates in which a policy was in force.
"""

import dataclasses
import datetime as dt
import math

import numpy as np
import pandas as pd

from bayes_reopen._arguments import days
from bayes_reopen._words import counted
from bayes_reopen.data.counts import Counts, region_in_errors
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.selection.columns import columns_of, repaired, reporting_of, with_totals
from bayes_reopen.modelling.selection.policy_dates import (
    chosen_spells,
    require_in_force,
    require_start_before_end,
    with_reopening_apart,
)
from bayes_reopen.modelling.series import disease_of, without_copy
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.observation.diseases import CUMULATIVE, EVENTS, TESTS, delay_of

MOST_DAYS = 2500
LEAST_REPORTS = 5
SHORT_DAYS = 21  # an outbreak shorter than this is fitted whole, and day by day
_MOST_DAYS_BEFORE_DATA = 365
# A window starts before its usual number of cases, if need be, to have this long before reopening.
_WANTED_DAYS_BEFORE_REOPENING = 28
_FEWEST_STARTING_CASES = 6
# Public data are cut at the paper's end, if that is long enough after the policy, or else later.
_LEAST_DAYS_AFTER_POLICY = 28
_USUAL_DAYS_AFTER_POLICY = 60


def window_of_region(model: Model, counts: Counts, request: Request) -> Window:
    """Return the window of one region's counts that the model is to be fitted to."""
    if not model.window.takes_lockdown and (request.lockdown or request.density is not None):
        raise InputError(
            f"{model.name} does not use {option('lockdown')} or {option('density')}. Leave them "
            "out."
        )

    # The policies and dates: the user's, and then the paper's for this region.
    spells = chosen_spells([counts], request)
    # A model has a reopening of its own if it names a rate that changes then, or a scenario of it.
    has_reopening = bool(model.levers or model.questions.headline)
    if has_reopening:
        spells, request = with_reopening_apart(spells, request)
    request = request.over(model.paper.preset(counts.key))

    # The disease and the series.
    disease, assumed = disease_of([counts], request)
    request = dataclasses.replace(request, disease=disease)
    # `for_series` marks a model that can take any series, unless a user's copy has named its own.
    if model.for_series and not model.window.names_series:
        counts = without_copy(counts, request)
        model, request = _with_main_series(model, counts, request)
    elif request.series:
        raise InputError(f"{model.name} names its own series. Leave out {option('series')}.")
    counts = with_totals(model, counts, request)

    # The days.
    if request.end is None:
        request = dataclasses.replace(request, end=_default_end(model, counts, request))
    window = dataclasses.replace(
        _selected(model, counts, request),
        policies=tuple(spells),
        disease=disease,
        assumed=assumed,
        account=counts.account,
    )
    if spells and not has_reopening:  # the date has set the window's end, and does no more
        window = dataclasses.replace(window, reopen=None)
    require_in_force(window, request)
    return model.window.complete(window)


def _with_main_series(model: Model, counts: Counts, request: Request) -> tuple[Model, Request]:
    """Give a model that takes any one series of events the one asked for, or else the earliest.

    A series other than the model's usual one also gets the disease's reporting delay.
    """
    present = [name for name in EVENTS if name in counts.reported and counts.reported[name].any()]
    # With no events at all, it goes on to the error that says that there are no cases.
    wanted = request.series or present[:1] or EVENTS[:1]
    series = wanted[0]
    if len(wanted) > 1 or series not in EVENTS:
        raise InputError(
            f"{model.name} fits one of {', '.join(EVENTS)}. For several series, or for others, use "
            "the model joint."
        )
    if series != model.main.series and request.reporting_delay is None:
        assert request.disease is not None
        mean_delay, _ = delay_of(request.disease, series)
        request = dataclasses.replace(request, reporting_delay=mean_delay)
    main = dataclasses.replace(model.main, series=series)
    return dataclasses.replace(model, observed=[main]), request


def _first_and_last(counts: Counts) -> tuple[dt.date, dt.date]:
    return counts.reported.index[0].date(), counts.reported.index[-1].date()


def _default_end(model: Model, counts: Counts, request: Request) -> dt.date | None:
    """Return where the window ends by default, or None if that is the end of the data.

    A user's data are used whole. The public files run on through later policies, and so are cut.
    """
    ends = []
    policy_date = request.lockdown or request.reopen
    if policy_date and model.paper.end and counts.key:
        if policy_date + days(_LEAST_DAYS_AFTER_POLICY) <= model.paper.end:
            ends.append(model.paper.end)
        else:
            ends.append(policy_date + days(_USUAL_DAYS_AFTER_POLICY))
    if request.reopen and model.window.days_before_reopening is not None:
        ends.append(request.reopen - days(model.window.days_before_reopening))
    first, last = _first_and_last(counts)
    return min(ends) if ends and first < min(ends) < last else None


def _selected(model: Model, counts: Counts, request: Request) -> Window:
    """Cut the window out: by default, from the model's starting cases to the last report."""
    _require_dates_in_data(counts, request)
    main = model.main
    last_date = request.end or counts.reported.index[-1].date()
    table, adjustments = repaired(model, counts.until(last_date))
    reports = table[main.series].dropna() if main.series in table else pd.Series()
    if not reports.any():
        raise InputError(
            f"{counts.region} has no {main.series} up to {last_date}. Check the region, the dates "
            f"and the {main.series} column. The command `bayes-reopen data` prints what was read."
        )

    if request.start:
        table = _with_first_day(model, table, pd.Timestamp(request.start))
        reports = reports[pd.Timestamp(request.start) :]
    else:
        threshold = request.starting_cases or model.window.starting_cases
        default_start = _default_start(reports, request, threshold if main.cumulative else 0)
        reports = reports[pd.Timestamp(default_start) :]
        reports = reports[reports.cummax() > 0]  # without the zeros before the first case
    _require_enough(model, counts.region, reports)
    start = pd.Timestamp(request.start or reports.index[0])
    end = reports.index[-1]
    table = table[start:end]

    reporting = reporting_of(model, table, request, counts.cases_are)
    if not reporting.tests:
        adjustments = [adjustment for adjustment in adjustments if adjustment.series != TESTS]
    by_group = {
        observed.series: table[columns_of(model, observed)].set_axis(model.labels, axis=1)
        for observed in model.observed
        if observed.by_group
    }
    return Window(
        region=counts.region,
        key=counts.key,
        source=counts.source,
        table=table,
        later=counts.reported[end + days(1) :].astype(float),
        adjustments=tuple(adjustments),
        population=_population(counts, request, reports.max() if main.is_count else 0),
        reopen=request.reopen,
        lockdown=request.lockdown,
        density=request.density,
        reporting=reporting,
        by_group=by_group,
    )


def _require_dates_in_data(counts: Counts, request: Request) -> None:
    first, last = _first_and_last(counts)
    earliest_start = first - days(_MOST_DAYS_BEFORE_DATA)
    for name, date, earliest in (
        ("start", request.start, earliest_start),
        ("end", request.end, first),
    ):
        if date and not earliest <= date <= last:
            raise InputError(
                f"{option(name, str(date))} is outside the data of {counts.region}, which run from "
                f"{first} to {last} ({counts.source}). Choose a date in that range."
            )
    require_start_before_end(request)


def _with_first_day(model: Model, table: pd.DataFrame, start: pd.Timestamp) -> pd.DataFrame:
    """Return the table with running totals on the first day, even if it has no report.

    They are zero before the first case, and are otherwise interpolated.
    """
    table = table.reindex(pd.date_range(min(start, table.index[0]), table.index[-1], name="date"))
    is_before_first_case = start < table[model.main.series].first_valid_index()
    totals = list(CUMULATIVE)
    for observed in model.observed:
        if observed.cumulative:
            totals += [observed.series, *columns_of(model, observed)]
    for name in table.columns.intersection(totals):
        if pd.isna(table.loc[start, name]) and table[name][start:].notna().any():
            interpolated = table[name].interpolate(limit_area="inside")[start]
            table.loc[start, name] = 0.0 if is_before_first_case else np.round(interpolated)
    return table


def _default_start(reports: pd.Series, request: Request, starting_cases: float) -> dt.date:
    """Return the date on which the reports reach `starting_cases`.

    A small outbreak starts earlier, so that the weeks before its reopening are seen.
    """
    first = reports.index[0].date()
    last = reports.index[-1].date()

    def date_of_reaching(cases: float, default: dt.date) -> dt.date:
        return min(reports.index[reports >= cases].date, default=default)

    usual = date_of_reaching(starting_cases, default=dt.date.max)
    latest = min(request.reopen or dt.date.max, last) - days(_WANTED_DAYS_BEFORE_REOPENING)
    earliest = date_of_reaching(min(starting_cases, _FEWEST_STARTING_CASES), default=first)
    start = max(min(usual, latest), earliest)
    n_days = (last - start).days + 1
    return start if n_days >= SHORT_DAYS else first


def _require_enough(model: Model, region: str, reports: pd.Series) -> None:
    """Refuse a window that is too short or too long, or that has too few cases."""
    rules = model.window
    series = model.main.series
    limits = f"{option('start')} and {option('end')}"
    n_days = (reports.index[-1] - reports.index[0]).days + 1 if len(reports) else 0
    if n_days < rules.least_days or len(reports) < LEAST_REPORTS:
        raise InputError(
            f"Too few days: {region} has {counted(len(reports), 'report')} of {series} over "
            f"{counted(n_days, 'day')} in the window, and a fit needs at least {LEAST_REPORTS} "
            f"reports over {rules.least_days} days. Widen the window with {limits}, or supply more "
            "data."
        )
    if n_days > MOST_DAYS:
        raise InputError(
            f"The window has {n_days:,} days, and the limit is {MOST_DAYS:,}. Narrow it with "
            f"{limits}."
        )
    new = reports.iloc[-1] - reports.iloc[0] if model.main.cumulative else reports.sum()
    if model.main.is_count and new < rules.least_cases:
        raise InputError(
            f"Too few {series}: {region} has {new:,.0f} new ones in the window, and a fit needs at "
            f"least {rules.least_cases}. Widen the window with {limits}, or fit a larger region."
        )


def _population(counts: Counts, request: Request, most_cases: float) -> float:
    population = counts.population if request.population is None else request.population
    if population is None:
        region = region_in_errors(counts.region, counts.source)
        raise InputError(
            f"The population of {region} is unknown. Give it with {option('population')}."
        )
    if not (math.isfinite(population) and population > most_cases):
        raise InputError(
            f"The population, {population:,.0f}, is not above the {most_cases:,.0f} cases of "
            f"{counts.region}. Give {option('population')} as a number of people."
        )
    return float(population)
