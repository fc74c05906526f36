"""From a set of regions and a request to one window that holds them all.

Such a window is a panel. Its main series is the first of those that are fitted. A spell is a
stretch of dates in which a policy was in force in a region, and a signal is a series that is not a
count.
"""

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
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.selection.columns import likelihood_table
from bayes_reopen.modelling.selection.policy_dates import (
    chosen_spells,
    require_in_force,
    require_start_before_end,
)
from bayes_reopen.modelling.series import chosen_series, delay, disease_of, is_count, without_copy
from bayes_reopen.modelling.window import Reporting, Request, Window
from bayes_reopen.observation.diseases import (
    CUMULATIVE,
    SERIES,
    TESTS,
    Disease,
    delay_of,
    lead_days,
    missing_name,
)
from bayes_reopen.observation.periods import filled

MOST_REGIONS = 500
MOST_REGION_WEEKS = 60_000
MOST_DAYS = 7_700  # twenty-one years
_LEAST_REPORTS = 3  # of one region
_LEAST_LEAD_DAYS = 14  # of infections, before the first report
_LEAST_DAYS = 14
_LEAST_COUNT = 10  # of the whole panel
_TAKEOFF_COUNT = 5  # reports a region
_TAKEOFF_SHARE = 0.01  # of all the reports that the panel will have


def window_of_regions(model: Model, regions: RegionSet, request: Request) -> Window:
    """Return one window that holds all the regions, but for those with next to no reports."""
    _check_request(model, regions, request)
    all_counts = [without_copy(counts, request) for counts in regions.regions]
    truncated = [counts.until(request.end) if request.end else counts for counts in all_counts]
    cases_are = all_counts[0].cases_are

    # The series, and each region's table of them.
    disease, assumed = disease_of(all_counts, request)
    series = chosen_series(truncated, request, disease)
    main = series[0]
    tables, adjustments = _from_common_start(truncated, series, request.start or regions.start)

    # The dates. A last report that is taken as incomplete still ends the window, so that forecasts
    # start after it.
    lead = _days_before_first_report(disease, cases_are or main, request)
    first = min(table.index[0] for table in tables.values()) - days(lead)
    last = max(
        counts.reported[main].dropna().index[-1] for counts in truncated if counts.region in tables
    )
    dates = pd.date_range(first, last, name="date")
    _require_size(len(dates), len(tables))

    # Each series, with a column for each region.
    by_region = _by_region(tables, series, dates)
    missing_marks = {
        name: _side_by_side(tables, name, dates)
        for name in map(missing_name, series)
        if any(name in table for table in tables.values())
    }
    if request.use_tests and TESTS not in by_region:
        raise InputError(
            f"No region of {regions.name} has both cases and a column of tests. Add one, or leave "
            f"out {option('use_tests')}."
        )
    uses_tests = TESTS in by_region and request.use_tests is not False
    fitted_columns = by_region.keys() if uses_tests else by_region.keys() - {TESTS}

    included = placed([counts for counts in all_counts if counts.region in tables])
    places = _places(included, request, main)
    window = Window(
        region=regions.name,
        key=None,
        source=regions.source,
        # The total is left empty on the days of infections before the first report.
        table=_over_all_regions(by_region, dates)[lead:].reindex(dates),
        later=pd.DataFrame(index=dates[:0]),
        adjustments=tuple(note for note in adjustments if note.series in fitted_columns),
        population=float(places["population"].sum()),
        reporting=Reporting(
            delay=request.reporting_delay, tests=uses_tests, series=(main,), cases_are=cases_are
        ),
        policies=tuple(spell for spell in _spells(regions, request) if spell.region in tables),
        by_group=by_region | missing_marks,
        places=places,
        disease=disease,
        assumed=assumed,
        account=all_counts[0].account,
        left_out=len(all_counts) - len(tables),
    )
    require_in_force(window, request)
    return observing(window, [name for name in series[1:] if name in by_region])


def observing(window: Window, others: Sequence[str]) -> Window:
    """Return the window with more series, each from when the fitted infections can explain it."""
    by_group = dict(window.by_group)
    series = [window.main]
    first_reports = by_group[window.main].notna().to_numpy().argmax(0)
    first_infections = first_reports - window.lead_days
    day = np.arange(len(window.table))[:, None]
    for name in others:
        # An earlier report would come from infections before the first that are modelled.
        is_explained = day >= first_infections + lead_days(*delay(window, name))
        reports = by_group[name].where(is_explained)
        if (reports.nunique() > 1).any():
            by_group[name] = reports
            series.append(name)
        else:
            del by_group[name]
    reporting = dataclasses.replace(window.reporting, series=tuple(series), secondary=())
    return dataclasses.replace(
        window, table=window.table.filter(by_group), by_group=by_group, reporting=reporting
    )


def _check_request(model: Model, regions: RegionSet, request: Request) -> None:
    if not model.many_regions:
        raise InputError(f"{model.name} fits one region. Name one, or list them in a study file.")
    if len(regions.regions) > MOST_REGIONS:
        raise InputError(
            f"{model.name} takes up to {MOST_REGIONS} regions, and {regions.source} has "
            f"{len(regions.regions):,}. Name fewer, or add them up into larger ones."
        )
    if request.lockdown or request.density is not None or request.weekday:
        raise InputError(
            f"{model.name} does not use {option('lockdown')}, {option('density')} or "
            f"{option('weekday')}. Leave them out."
        )
    if request.population is not None and len(regions.regions) > 1:
        raise InputError(
            f"{option('population')} is for one region only. For several, give the file a "
            "`population` column."
        )
    require_start_before_end(request)


def _days_before_first_report(disease: Disease, series: str, request: Request) -> int:
    """Return how long before the first report the modelled infections must start."""
    usual_mean, usual_sd = delay_of(disease, series)
    mean = usual_mean if request.reporting_delay is None else request.reporting_delay
    return max(lead_days(mean, mean * usual_sd / usual_mean), _LEAST_LEAD_DAYS)


def _from_common_start(
    regions: list[Counts], series: tuple[str, ...], start: dt.date | None
) -> tuple[dict[str, pd.DataFrame], list[Adjustment]]:
    """Return each region's table from the panel's first day, and what was adjusted in it.

    Zeros are data, so no region's own counts decide when it enters the fit.
    """
    main = series[0]
    whole = {counts.region: _table_from(counts, series, start) for counts in regions}
    totals = _running_totals({name: table[main] for name, table in whole.items()}, main)
    first = totals.index[0] if start else _takeoff(totals, len(regions), main)
    tables = {}
    adjustments = []
    for counts in regions:
        reports = whole[counts.region][main][first:].dropna()
        if len(reports) < _LEAST_REPORTS:
            text = f"left out, because it has fewer than {_LEAST_REPORTS} reports"
            notes = [Adjustment(first.date(), main, text)]
        else:
            tables[counts.region] = whole[counts.region][reports.index[0] :]
            notes = [note for note in counts.adjustments if note.date >= reports.index[0].date()]
        adjustments += [note._replace(what=f"{counts.region}: {note.what}") for note in notes]
    if not tables:
        raise _too_few(main)
    return tables, adjustments


def _table_from(counts: Counts, series: tuple[str, ...], start: dt.date | None) -> pd.DataFrame:
    """Return a region's table from `start`. It is empty if the region lacks the main series."""
    main = series[0]
    if len(counts.reported):
        table = likelihood_table(counts, series)
        if main in table:
            return table[pd.Timestamp(start) :] if start else table
    return pd.DataFrame({main: []}, pd.DatetimeIndex([]))


def _running_totals(reports: dict[str, pd.Series], main: str) -> pd.Series:
    """Return the total of all regions by each date of a report. Too few counts are refused."""
    table = pd.DataFrame(reports, dtype=float).sort_index().dropna(how="all")
    is_negative = (table < 0).any(axis=1)
    if is_negative.any():
        raise InputError(f"{main} is negative on {is_negative.idxmax():%Y-%m-%d}. Correct it.")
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
        f"Too few {main}: the fit needs at least {_LEAST_COUNT} new ones over {_LEAST_DAYS} days. "
        f"Widen the window with {option('start')} and {option('end')}."
    )


def _takeoff(totals: pd.Series, n_regions: int, main: str) -> pd.Timestamp:
    """Return the date on which the outbreak has begun in the panel as a whole.

    That is when the regions have five reports on average, or 1% of all that they will have.
    """
    threshold = np.clip(
        _TAKEOFF_SHARE * totals.iloc[-1], _TAKEOFF_COUNT, _TAKEOFF_COUNT * n_regions
    )
    has_begun = totals >= threshold if is_count(main) else totals > 0
    leaves_enough_days = totals.index <= totals.index[-1] - days(_LEAST_DAYS)
    return min(totals.index[has_begun][0], totals.index[leaves_enough_days][-1])


def _require_size(n_days: int, n_regions: int) -> None:
    if n_days > MOST_DAYS or n_days // 7 * n_regions > MOST_REGION_WEEKS:
        raise InputError(
            f"The window has {n_days:,} days of {n_regions:,} regions. The limits are "
            f"{MOST_DAYS:,} days, and {MOST_REGION_WEEKS:,} regions times weeks. Narrow it with "
            f"{option('start')} and {option('end')}, or name fewer regions."
        )


def _by_region(
    tables: dict[str, pd.DataFrame], series: tuple[str, ...], dates: pd.DatetimeIndex
) -> dict[str, pd.DataFrame]:
    """Return the main series, and each other that varies in some region. Cases bring tests."""
    main = series[0]
    names = [*series, TESTS] if main == "cases" else series
    by_region = {}
    for name in names:
        varies = any(name in table and table[name].nunique() > 1 for table in tables.values())
        if name == main or varies:
            by_region[name] = _side_by_side(tables, name, dates)
    return by_region


def _side_by_side(
    tables: dict[str, pd.DataFrame], column: str, dates: pd.DatetimeIndex
) -> pd.DataFrame:
    """Return one column of every region's table, with NaN for a region that lacks it."""
    columns = {region: table.get(column, np.nan) for region, table in tables.items()}
    return pd.DataFrame(columns, dates, dtype=float)


def _over_all_regions(by_region: dict[str, pd.DataFrame], dates: pd.DatetimeIndex) -> pd.DataFrame:
    """Add each count up over the regions, and average each signal."""
    combined = {}
    for name, reports in by_region.items():
        combine = np.nansum if name in (*SERIES, TESTS) else np.nanmean
        combined[name] = combine(filled(reports.to_numpy()), axis=1)
    return pd.DataFrame(combined, dates)


def _places(regions: list[Counts], request: Request, main: str) -> pd.DataFrame:
    """Return a row for each region, with its population, location, group and key."""
    rows = {}
    for counts in regions:
        population = request.population or counts.population or np.nan
        if is_count(main) and population <= counts.reported[main].max():
            raise InputError(
                f"The population of {counts.region}, {population:,.0f}, is not above its {main}. "
                "Give it as a number of people."
            )
        latitude, longitude = counts.location or (np.nan, np.nan)
        rows[counts.region] = {
            "population": population,
            "latitude": latitude,
            "longitude": longitude,
            "group": counts.group or "",
            "key": counts.key or "",
        }
    return pd.DataFrame(list(rows.values()), index=list(rows))


def _spells(regions: RegionSet, request: Request) -> list[Spell]:
    """Return the spells to fit. A reopening date is a policy that starts then in every region."""
    if request.reopen:
        spells = [
            *(request.policies or ()),
            Spell(region="", policy=REOPENING, start=request.reopen),
        ]
        request = dataclasses.replace(request, policies=spells)
    return chosen_spells(regions.regions, request, regions.policies, regions.usual)
