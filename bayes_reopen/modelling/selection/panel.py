"""From a set of regions and a request to one window that holds them all."""

import dataclasses
import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_reopen._arguments import days
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.notices import Adjustment
from bayes_reopen.data.policies import REOPENING, RegionSet, Spell
from bayes_reopen.data.sets import placed
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.selection.columns import likelihood_table
from bayes_reopen.modelling.selection.policy_dates import chosen_spells, require_in_force
from bayes_reopen.modelling.series import chosen_series, delay, disease_of, is_count, without_copy
from bayes_reopen.modelling.window import Reporting, Request, Window
from bayes_reopen.observation.diseases import (
    CUMULATIVE,
    SERIES,
    TESTS,
    delay_of,
    lead_days,
    missing_name,
)
from bayes_reopen.observation.periods import filled

MOST_REGIONS = 500
MOST_REGION_WEEKS = 60_000
MOST_DAYS = 7_700  # twenty-one years
_LEAST_REPORTS = 3
_LEAST_LEAD_DAYS = 14
_LEAST_DAYS = 14
_LEAST_COUNT = 10
_FIRST_COUNT = 5


def window_of_regions(model: Model, regions: RegionSet, request: Request) -> Window:
    """A region with next to no reports is left out, and an adjustment says so."""
    _check(model, regions, request)
    every = [without_copy(counts, request) for counts in regions.regions]
    known = [counts.until(request.end) if request.end else counts for counts in every]
    disease, assumed = disease_of(every, request)
    series = chosen_series(known, request, disease)
    main = series[0]
    tables, adjustments = _from_common_start(known, series, request.start or regions.start)
    mean, sd = delay_of(disease, every[0].cases_are or main)
    given = mean if request.reporting_delay is None else request.reporting_delay
    lead = max(lead_days(given, given * sd / mean), _LEAST_LEAD_DAYS)
    # A last report that is taken as incomplete still ends the window, so forecasts start after it.
    last = max(item.reported[main].dropna().index[-1] for item in known if item.region in tables)
    first = min(table.index[0] for table in tables.values()) - days(lead)
    dates = pd.date_range(first, last, name="date")
    _require_size(len(dates), len(tables))
    by_group = {
        name: pd.DataFrame({k: t.get(name, np.nan) for k, t in tables.items()}, dates, dtype=float)
        for name in (*series, *[TESTS] * (main == "cases"))
        if name == main or any(name in t and t[name].nunique() > 1 for t in tables.values())
    }
    flags = {
        name: pd.DataFrame({k: t.get(name, np.nan) for k, t in tables.items()}, dates, dtype=float)
        for name in map(missing_name, series)
        if any(name in table for table in tables.values())
    }
    if request.use_tests and TESTS not in by_group:
        raise InputError(
            f"No region of {regions.name} has cases with a tests column. Add one, or drop "
            f"{flag.use_tests}."
        )
    tests = TESTS in by_group and request.use_tests is not False
    places = _places(placed([counts for counts in every if counts.region in tables]), request, main)
    totals = {
        name: (np.nansum if name in (*SERIES, TESTS) else np.nanmean)(filled(rows.to_numpy()), 1)
        for name, rows in by_group.items()
    }
    window = Window(
        region=regions.name,
        key=None,
        source=regions.source,
        table=pd.DataFrame(totals, dates)[lead:].reindex(dates),
        later=pd.DataFrame(index=dates[:0]),
        adjustments=tuple(
            a for a in adjustments if a.series in by_group and (tests or a.series != TESTS)
        ),
        population=float(places["population"].sum()),
        reporting=Reporting(
            request.reporting_delay, tests, series=(main,), cases_are=every[0].cases_are
        ),
        policies=tuple(spell for spell in _spells(regions, request) if spell.region in tables),
        by_group=by_group | flags,
        places=places,
        disease=disease,
        assumed=assumed,
        account=every[0].account,
        left_out=len(every) - len(tables),
    )
    require_in_force(window)
    return observing(window, [name for name in series[1:] if name in by_group])


def observing(window: Window, others: Sequence[str]) -> Window:
    """The window with more series, each from when the fitted infections can explain it."""
    by_group, series = dict(window.by_group), [window.main]
    starts = by_group[window.main].notna().to_numpy().argmax(0) - window.lead_days
    for name in others:
        explained = starts + lead_days(*delay(window, name))
        rows = by_group[name].where(np.arange(len(window.table))[:, None] >= explained)
        if (rows.nunique() > 1).any():
            by_group[name] = rows
            series.append(name)
        else:
            del by_group[name]
    reporting = dataclasses.replace(window.reporting, series=tuple(series), secondary=())
    return dataclasses.replace(
        window, table=window.table.filter(by_group), by_group=by_group, reporting=reporting
    )


def _from_common_start(
    regions: list[Counts], series: tuple[str, ...], start: dt.date | None
) -> tuple[dict[str, pd.DataFrame], list[Adjustment]]:
    """Return each region's table from the panel's first day, and what was adjusted in it.

    Zeros are data, so no region's own counts decide when it enters the fit.
    """
    main = series[0]
    whole = {counts.region: _from(counts, series, start) for counts in regions}
    totals = _running_totals({name: table[main] for name, table in whole.items()}, main)
    first = totals.index[0] if start else _takeoff(totals, len(regions), main)
    tables = {}
    adjustments = []
    for counts in regions:
        reports = whole[counts.region][main][first:].dropna()
        if len(reports) < _LEAST_REPORTS:
            what = f"left out, with under {_LEAST_REPORTS} reports"
            made = [Adjustment(first.date(), main, what)]
        else:
            tables[counts.region] = whole[counts.region][reports.index[0] :]
            made = [item for item in counts.adjustments if item.date >= reports.index[0].date()]
        adjustments += [item._replace(what=f"{counts.region}: {item.what}") for item in made]
    if not tables:
        raise _too_few(main)
    return tables, adjustments


def _running_totals(reports: dict[str, pd.Series], main: str) -> pd.Series:
    """Return the total of all regions by each date of a report. Too few counts are refused."""
    table = pd.DataFrame(reports, dtype=float).sort_index().dropna(how="all")
    if (negative := (table < 0).any(axis=1)).any():
        raise InputError(f"{main} is negative on {negative.idxmax():%Y-%m-%d}. Correct it.")
    running = table if main in CUMULATIVE else table.cumsum()
    totals = running.ffill().sum(axis=1)
    new = (running.max() - running.min()).sum()
    if new <= 0 or (is_count(main) and new < _LEAST_COUNT):
        raise _too_few(main)
    if (totals.index[-1] - totals.index[0]).days < _LEAST_DAYS:
        raise _too_few(main)
    return totals


def _too_few(main: str) -> InputError:
    return InputError(
        f"Too few {main}: the fit needs {_LEAST_COUNT} new ones over {_LEAST_DAYS} days in the "
        f"window. Widen {flag.start} and {flag.end}."
    )


def _takeoff(totals: pd.Series, n_regions: int, main: str) -> pd.Timestamp:
    """Return the date on which the outbreak has begun in the panel as a whole.

    That is when the regions have five reports on average, or 1% of all that they will have.
    """
    threshold = np.clip(0.01 * totals.iloc[-1], _FIRST_COUNT, _FIRST_COUNT * n_regions)
    has_begun = totals >= threshold if is_count(main) else totals > 0
    latest = totals.index[-1] - days(_LEAST_DAYS)
    return min(totals.index[has_begun][0], totals.index[totals.index <= latest][-1])


def _require_size(n_days: int, n_regions: int) -> None:
    if n_days > MOST_DAYS or n_days // 7 * n_regions > MOST_REGION_WEEKS:
        raise InputError(
            f"The window has {n_days:,} days of {n_regions:,} regions. The limits are "
            f"{MOST_DAYS:,} days, and {MOST_REGION_WEEKS:,} regions times weeks. Narrow it with "
            f"{flag.start} and {flag.end}, or name fewer regions."
        )


def _check(model: Model, regions: RegionSet, request: Request) -> None:
    if not model.many_regions:
        raise InputError(f"{model.name} fits one region. Name one, or list them in a study file.")
    if len(regions.regions) > MOST_REGIONS:
        raise InputError(
            f"{model.name} takes up to {MOST_REGIONS} regions, and {regions.source} has "
            f"{len(regions.regions):,}. Name fewer, or add them up into larger ones."
        )
    if request.lockdown or request.density is not None or request.weekday:
        raise InputError(
            f"{model.name} does not use {flag.lockdown}, {flag.density} or {flag.weekday}. Leave "
            "them out."
        )
    if request.population is not None and len(regions.regions) > 1:
        raise InputError(
            f"{flag.population} is of one region. Give the file a `population` column."
        )
    if request.start and request.end and request.start >= request.end:
        raise InputError(
            f"{flag.start} {request.start} is not before {flag.end} {request.end}. Swap them."
        )


def _from(counts: Counts, series: tuple[str, ...], start: dt.date | None) -> pd.DataFrame:
    if not len(counts.reported) or series[0] not in (table := likelihood_table(counts, series)):
        return pd.DataFrame({series[0]: []}, pd.DatetimeIndex([]))
    return table[pd.Timestamp(start) if start else None :]


def _places(regions: list[Counts], request: Request, main: str) -> pd.DataFrame:
    rows = {
        counts.region: (
            request.population or counts.population or np.nan,
            *(counts.location or (np.nan, np.nan)),
            counts.group or "",
            counts.key or "",
        )
        for counts in regions
    }
    places = pd.DataFrame(
        rows.values(), list(rows), ["population", "latitude", "longitude", "group", "key"]
    )
    for counts in regions if is_count(main) else ():
        if (people := places["population"][counts.region]) <= counts.reported[main].max():
            raise InputError(
                f"The population of {counts.region}, {people:,.0f}, is not above its {main}. Give "
                "it as a number of people."
            )
    return places


def _spells(regions: RegionSet, request: Request) -> list[Spell]:
    if request.reopen:
        dated = [*(request.policies or ()), Spell("", REOPENING, request.reopen)]
        request = dataclasses.replace(request, policies=dated)
    return chosen_spells(regions.regions, request, regions.policies, regions.usual)
