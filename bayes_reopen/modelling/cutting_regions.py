"""From a set of regions and a request to one window that holds them all."""

import dataclasses
import datetime as dt
import warnings

import numpy as np
import pandas as pd

from bayes_reopen._dates import days
from bayes_reopen.data.counts import TESTS, Counts
from bayes_reopen.data.faults import Adjustment
from bayes_reopen.data.policies import REOPENING, Spell, strangers
from bayes_reopen.data.region_set import RegionSet
from bayes_reopen.data.regions import listed
from bayes_reopen.data.sets import placed
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.cutting import MOST_DAYS
from bayes_reopen.modelling.dating import chosen_spells, require_in_force
from bayes_reopen.modelling.followers import LAGS
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Reporting, Request, Window, filled

# A region's infections start this long before its first report, which they lead to.
LEAD_DAYS = 21
_LEAST_REPORTS = 3
LEFT_OUT = f"left out, with under {_LEAST_REPORTS} reports"
_MOST_LATE_DAYS, _LATE_SHARE = 4, 0.4


def window_of_regions(model: Model, regions: RegionSet, request: Request) -> Window:
    """A region with next to no reports is left out, and an adjustment says so."""
    _check(model, regions, request)
    series, start = model.main.series, request.start or regions.start
    known = {
        counts.region: _known(counts, series, start, request.end) for counts in regions.regions
    }
    onsets = {name: _onset(model, table) for name, (table, _) in known.items()}
    if not any(onsets.values()):
        raise InputError(
            f"Too few cases: no region of {regions.name} has {model.window.least_cases} new cases "
            f"over {model.window.least_days} days in the window. Widen --start and --end."
        )
    tables, adjustments, earliest = {}, [], min(filter(None, onsets.values()))
    for counts in regions.regions:
        # A region with few cases has no onset of its own, and is pooled from the earliest.
        (table, made), onset = known[counts.region], onsets[counts.region] or earliest
        reports = table[series][onset:].dropna()
        if len(reports) < _LEAST_REPORTS:
            made = [Adjustment(counts.reported.index[0].date(), series, LEFT_OUT)]
        else:
            tables[counts.region] = table[reports.index[0] :]
            made = [item for item in made if item.date >= reports.index[0].date()]
        adjustments += [a._replace(what=f"{counts.region}: {a.what}") for a in made]
    if len(tables) > 1 and (unknown := strangers(request.policies or (), regions.regions)):
        warnings.warn(
            f"The policies of {listed(unknown)} are not used: the counts have no such region.",
            stacklevel=2,
        )
    kept = [counts for counts in regions.regions if counts.region in tables]
    last = max(table[model.main.series].dropna().index[-1] for table in tables.values())
    first = min(table.index[0] for table in tables.values()) - days(LEAD_DAYS)
    dates = pd.date_range(first, last, name="date")
    if len(dates) > MOST_DAYS:
        raise InputError(
            f"The window has {len(dates):,} days; the limit is {MOST_DAYS:,}. Narrow it."
        )
    by_group = {
        name: pd.DataFrame({k: t.get(name, np.nan) for k, t in tables.items()}, dates, dtype=float)
        for name in (model.main.series, *LAGS, TESTS)
        if any(name in table and table[name].nunique() > 1 for table in tables.values())
    }
    if late := _late_days(by_group[series]):
        by_group[series].iloc[-late:] = np.nan
        what = "from here on, far fewer than a week before, so taken as not yet all reported"
        adjustments.append(Adjustment(dates[-late].date(), series, what))
    if request.use_tests and TESTS not in by_group:
        raise InputError(
            f"No region of {regions.name} has a tests column. Add one, or drop --use-tests."
        )
    tests = TESTS in by_group and request.use_tests is not False
    places = _places(placed(kept), request)
    window = Window(
        region=regions.name,
        key=None,
        source=regions.source,
        table=pd.DataFrame(
            {k: np.nansum(filled(v.to_numpy()), 1) for k, v in by_group.items()}, dates
        ).where(np.arange(len(dates))[:, None] >= np.full(len(by_group), LEAD_DAYS)),
        later=pd.DataFrame(index=dates[:0]),
        adjustments=tuple(
            a for a in adjustments if a.series in by_group and (tests or a.series != TESTS)
        ),
        population=float(places["population"].sum()),
        reporting=Reporting(
            request.reporting_delay, tests, (), tuple(k for k in LAGS if k in by_group)
        ),
        policies=tuple(spell for spell in _spells(regions, request) if spell.region in tables),
        by_group=by_group,
        places=places,
    )
    require_in_force(window)
    return window


def _check(model: Model, regions: RegionSet, request: Request) -> None:
    if not model.for_regions:
        raise InputError(f"{model.name} fits one region. Name one, or list them in a study file.")
    if request.lockdown or request.density is not None or request.weekday:
        raise InputError(
            f"{model.name} does not use --lockdown, --density or --weekday. Leave them out."
        )
    if request.population is not None and len(regions.regions) > 1:
        raise InputError("--population is of one region. Give the file a `population` column.")
    if request.start and request.end and request.start >= request.end:
        raise InputError(f"--start {request.start} is not before --end {request.end}. Swap them.")


def _known(
    counts: Counts, series: str, start: dt.date | None, end: dt.date | None
) -> tuple[pd.DataFrame, list[Adjustment]]:
    known = counts.until(end) if end else counts
    if not len(known.reported) or series not in (table := known.table):
        return pd.DataFrame({series: []}, pd.DatetimeIndex([])), []
    return table[pd.Timestamp(start) if start else None :], list(known.adjustments)


def _onset(model: Model, table: pd.DataFrame) -> pd.Timestamp | None:
    """The day of the model's starting cases, if enough follow for the region to be fitted alone."""
    rules, cases = model.window, table[model.main.series].dropna()
    cases = cases[cases >= rules.starting_cases]
    if len(cases) < _LEAST_REPORTS or cases.iloc[-1] - cases.iloc[0] < rules.least_cases:
        return None
    return cases.index[0] if (cases.index[-1] - cases.index[0]).days >= rules.least_days else None


def _late_days(totals: pd.DataFrame) -> int:
    """Right truncation: the last days, while all regions together have far less than a week before.

    Only regions that report on both days count, so weekly data have none.
    """
    daily, last = totals.diff().to_numpy(), len(totals) - 1
    for late in range(_MOST_LATE_DAYS if last > LEAD_DAYS + 21 else 0):
        day = last - late
        now, before = np.nan_to_num(daily[[day, day - 7]] + 0 * daily[[day - 7, day]]).sum(1)
        trend = (np.nansum(daily[day - 7 : day]) + 1) / (np.nansum(daily[day - 14 : day - 7]) + 1)
        if not now < _LATE_SHARE * min(trend, 1) * (before - 10):
            return late
    return _MOST_LATE_DAYS if last > LEAD_DAYS + 21 else 0


def _places(regions: list[Counts], request: Request) -> pd.DataFrame:
    rows = {
        counts.region: (
            request.population or counts.population or np.nan,
            *(counts.location or (np.nan, np.nan)),
            counts.group or "",
        )
        for counts in regions
    }
    places = pd.DataFrame(
        rows.values(), list(rows), ["population", "latitude", "longitude", "group"]
    )
    for counts in regions:
        if (people := places["population"][counts.region]) <= counts.table["cases"].max():
            raise InputError(
                f"The population of {counts.region}, {people:,.0f}, is not above its cases. Give "
                "it as a number of people."
            )
    return places


def _spells(regions: RegionSet, request: Request) -> list[Spell]:
    if request.reopen:
        dated = [*(request.policies or ()), Spell("", REOPENING, request.reopen)]
        request = dataclasses.replace(request, policies=dated)
    return chosen_spells(regions.regions, request, regions.policies, regions.usual)
