"""From a set of regions and a request to one window that holds them all."""

import dataclasses
import datetime as dt
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_reopen._arguments import days
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.faults import Adjustment
from bayes_reopen.data.policies import REOPENING, RegionSet, Spell, strangers
from bayes_reopen.data.regions import listed
from bayes_reopen.data.sets import placed
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.selection.columns import likelihood_table
from bayes_reopen.modelling.selection.policy_dates import chosen_spells, require_in_force
from bayes_reopen.modelling.selection.region import MOST_DAYS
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

MOST_REGIONS, MOST_REGION_WEEKS = 500, 25_000
_LEAST_REPORTS, _LEAST_LEAD_DAYS = 3, 14
_MOST_LATE_DAYS, _LATE_SHARE = 4, 0.4


def window_of_regions(model: Model, regions: RegionSet, request: Request) -> Window:
    """A region with next to no reports is left out, and an adjustment says so."""
    _check(model, regions, request)
    every = [without_copy(counts, request) for counts in regions.regions]
    known = [counts.until(request.end) if request.end else counts for counts in every]
    disease, assumed = disease_of(every, request)
    series = chosen_series(known, request, disease)
    main = series[0]
    tables, adjustments = _from_onsets(model, known, series, request.start or regions.start)
    if len(tables) > 1 and (unknown := strangers(request.policies or (), every)):
        warnings.warn(
            f"The policies of {listed(unknown)} are not used: the counts have no such region.",
            stacklevel=2,
        )
    mean, sd = delay_of(disease, every[0].cases_are or main)
    given = mean if request.reporting_delay is None else request.reporting_delay
    lead = max(lead_days(given, given * sd / mean), _LEAST_LEAD_DAYS)
    last = max(table[main].dropna().index[-1] for table in tables.values())
    first = min(table.index[0] for table in tables.values()) - days(lead)
    dates = pd.date_range(first, last, name="date")
    _require_size(len(dates), len(tables))
    by_group = {
        name: pd.DataFrame({k: t.get(name, np.nan) for k, t in tables.items()}, dates, dtype=float)
        for name in (*series, *[TESTS] * (main == "cases"))
        if any(name in table and table[name].nunique() > 1 for table in tables.values())
    }
    flags = {
        name: pd.DataFrame({k: t.get(name, np.nan) for k, t in tables.items()}, dates, dtype=float)
        for name in map(missing_name, series)
        if any(name in table for table in tables.values())
    }
    if main in CUMULATIVE and (late := _late_days(by_group[main][lead:])):
        by_group[main].iloc[-late:] = np.nan
        what = "from here on, far fewer than a week before, so taken as not yet all reported"
        adjustments.append(Adjustment(dates[-late].date(), main, what))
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


def _from_onsets(
    model: Model, regions: list[Counts], series: tuple[str, ...], start: dt.date | None
) -> tuple[dict[str, pd.DataFrame], list[Adjustment]]:
    """Each region's table from its first report that is fitted, and what was adjusted in it."""
    main, known = series[0], {counts.region: _from(counts, series, start) for counts in regions}
    onsets = {name: _onset(model, table[main].dropna()) for name, table in known.items()}
    if not any(onsets.values()):
        raise InputError(
            f"Too few {main}: no region has {model.window.least_cases} new ones over "
            f"{model.window.least_days} days in the window. Widen {flag.start} and {flag.end}."
        )
    tables, adjustments, earliest = {}, [], min(filter(None, onsets.values()))
    for counts in regions:
        # A region with few cases has no onset of its own, and is pooled from the earliest.
        table, onset = known[counts.region], onsets[counts.region] or earliest
        reports = table[main][onset:].dropna()
        if len(reports) < _LEAST_REPORTS:
            made = [
                Adjustment(onset.date(), main, f"left out, with under {_LEAST_REPORTS} reports")
            ]
        else:
            tables[counts.region] = table[reports.index[0] :]
            made = [item for item in counts.adjustments if item.date >= reports.index[0].date()]
        adjustments += [a._replace(what=f"{counts.region}: {a.what}") for a in made]
    return tables, adjustments


def _require_size(n_days: int, n_regions: int) -> None:
    if n_days > MOST_DAYS or n_days // 7 * n_regions > MOST_REGION_WEEKS:
        raise InputError(
            f"The window has {n_days:,} days of {n_regions:,} regions. The limits are "
            f"{MOST_DAYS:,} days, and {MOST_REGION_WEEKS:,} regions times weeks. Narrow it with "
            f"{flag.start} and {flag.end}, or name fewer regions."
        )


def _check(model: Model, regions: RegionSet, request: Request) -> None:
    if not model.for_regions:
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


def _onset(model: Model, reports: pd.Series) -> pd.Timestamp | None:
    """The day of the model's starting cases, if enough follow for the region to be fitted alone."""
    rules, name = model.window, str(reports.name)
    if (reports < 0).any():
        raise InputError(f"{name} is negative on {reports.idxmin():%Y-%m-%d}. Correct it.")
    totals = reports if name in CUMULATIVE else reports.cumsum()
    totals = totals[totals >= rules.starting_cases if is_count(name) else totals > 0]
    if len(totals) < _LEAST_REPORTS or np.ptp(totals) < rules.least_cases * is_count(name):
        return None
    return (
        totals.index[0] if (totals.index[-1] - totals.index[0]).days >= rules.least_days else None
    )


def _late_days(totals: pd.DataFrame) -> int:
    """Right truncation: the last days, while all regions together have far less than a week before.

    Only regions that report on both days count, so weekly data have none.
    """
    daily, last = totals.diff().to_numpy(), len(totals) - 1
    most = _MOST_LATE_DAYS if last > 21 else 0
    for late in range(most):
        day = last - late
        both = daily[[day, day - 7]]
        now, before = both[:, np.isfinite(both).all(0)].sum(1)
        trend = (np.nansum(daily[day - 7 : day]) + 1) / (np.nansum(daily[day - 14 : day - 7]) + 1)
        if not now < _LATE_SHARE * min(trend, 1) * (before - 10):
            return late
    return most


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
