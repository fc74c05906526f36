"""Turns one region's rows into its table of running totals and other columns.

A region is made of places, such as a state's counties, and a place's rows may be divided into
strata, such as age bands. A part is one stratum of one place. A role is what a column is read as.
"""

import datetime as dt
from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from bayes_reopen._words import counted
from bayes_reopen.data.files.columns import Columns
from bayes_reopen.data.files.measurements import assemble_measurements
from bayes_reopen.data.files.region_rows import Assembled, RegionRows
from bayes_reopen.data.files.soundness import require_harmless, require_sound
from bayes_reopen.data.files.strata import IN_A_TOTAL, sums_among
from bayes_reopen.data.files.sums import PartCounts, sum_increments, sum_totals
from bayes_reopen.data.names import listed
from bayes_reopen.data.notices import OF_THE_FILE, Adjustment
from bayes_reopen.errors import InputError, option
from bayes_reopen.observation.diseases import CUMULATIVE, missing_name

# Repeated running totals may disagree on this share of the dates before it is an error.
_MOST_CONFLICTING_SHARE = 0.2
# A group is the total of all the others if their sum is within this share of it.
_TOTAL_TOLERANCE = 0.05
_REPEATED = "repeats of another row"
_IN_A_MISSING_SUM = "parts of a sum that is missing"


def assemble(columns: Columns, rows_by_place: Mapping[str, Int[np.ndarray, " row"]]) -> Assembled:
    """Add up the places of one region, each of which is given by its name and its rows."""
    table = columns.table
    result = Assembled()
    rows = np.concatenate(list(rows_by_place.values()))
    places = np.arange(len(rows_by_place)).repeat([len(rows) for rows in rows_by_place.values()])
    undated = rows[columns.is_undated[rows]]
    for row in undated:
        require_harmless(table, row)
    is_live = columns.is_live[rows]
    if not is_live.any():
        raise InputError(
            f"{table.label} has no dated counts under its header. Add a row for each date."
        )
    rows = rows[is_live]
    places = places[is_live]
    require_sound(columns, rows)
    if len(undated) and columns.is_line_list:
        what = f"The counts leave out {counted(len(undated), 'row')} with no date."
        result.notes.append(Adjustment(_first_date(columns, rows), "cases", what))

    is_kept = _without_double_counting(columns, rows, places, list(rows_by_place), result)
    region = _region_rows(columns, rows[is_kept], places[is_kept], list(rows_by_place))
    if len(region.part_names) > 1 and columns.counts:
        over = "".join(f", over {table.headers[key]!r}" for key in columns.strata_keys)
        what = f"The counts are the sum of {listed(region.part_names)}{over}."
        result.notes.append(Adjustment(_first_date(columns, rows), OF_THE_FILE, what))

    totals: dict[str, pd.Series] = {}
    for role in columns.counts:
        totals |= _assemble_series(columns, role, region, result)
    measurements = assemble_measurements(columns, region, result)
    result.table = _joined(columns, totals, measurements, result)
    result.population = _population(columns, region)
    return result


def _first_date(columns: Columns, rows: Int[np.ndarray, " row"]) -> dt.date:
    return pd.Timestamp(columns.table.dates[rows].min()).date()


def _region_rows(
    columns: Columns,
    rows: Int[np.ndarray, " row"],
    places: Int[np.ndarray, " row"],
    place_names: list[str],
) -> RegionRows:
    n_strata = len(columns.stratum_names)
    # Each pair of a place and a stratum is coded as one number.
    pairs, parts = np.unique(places * n_strata + columns.stratum[rows], return_inverse=True)
    part_names = [
        f"{place_names[pair // n_strata]}, {columns.stratum_names[pair % n_strata]}".strip(", ")
        for pair in pairs
    ]
    dates, date_at = np.unique(columns.table.dates[rows], return_inverse=True)
    return RegionRows(rows, places, parts, date_at, part_names, pd.DatetimeIndex(dates))


def _without_double_counting(
    columns: Columns,
    rows: Int[np.ndarray, " row"],
    places: Int[np.ndarray, " row"],
    place_names: list[str],
    result: Assembled,
) -> Bool[np.ndarray, " row"]:
    """Return which rows to keep. A place or stratum that is the total of the rest stands alone.

    Any other overlap between strata is an error, unless the user asked for them to be added.
    """
    is_kept = np.ones(len(rows), bool)
    if columns.is_line_list:
        return is_kept
    # Places are not checked if the user asked to add over a column that is no stratum, and strata
    # are not if the user asked to add over them all.
    asked = {columns.table.key_of(name, "sum_over") for name in columns.options.summed_columns}
    divisions = {}
    if asked <= set(columns.strata_keys):
        divisions["place"] = (places, place_names)
    if not asked >= set(columns.strata_keys):
        divisions["stratum"] = (columns.stratum[rows], columns.stratum_names)

    for division, (group_of_row, group_names) in divisions.items():
        groups, group_at = np.unique(group_of_row[is_kept], return_inverse=True)
        if len(groups) < 2:
            continue
        counts = columns.first_counts_by_date(rows[is_kept], group_at)
        sums = sums_among(counts)
        if not sums:
            continue
        whole, members = next(iter(sums.items()))
        names = [group_names[group] for group in groups]
        is_whole = group_of_row == groups[whole]
        rest_over_whole = counts.sum() / counts[:, whole].sum() - 1
        if len(members) > 1 and abs(rest_over_whole - 1) < _TOTAL_TOLERANCE:
            what = f"{names[whole]} is the sum of the rest, and was used alone."
            result.notes.append(Adjustment(_first_date(columns, rows), OF_THE_FILE, what))
            result.set_aside(rows[is_kept & ~is_whole], IN_A_TOTAL)
            is_kept &= is_whole
        elif division == "stratum":
            row = rows[is_kept & is_whole][0]
            raise _overlap(columns, row, names[whole], [names[member] for member in members])
    return is_kept


def _overlap(columns: Columns, row: int, whole: str, members: list[str]) -> InputError:
    table = columns.table
    cells = {table.headers[key]: str(table.cells[key][row]) for key in columns.strata_keys}
    return InputError(
        f"{table.label}: the rows of {whole} already hold the counts of {listed(members)}, so "
        f"adding them would count those twice. Pick rows, as with {option('where', cells)}. If "
        f"they do not overlap, add them with {option('sum_over', list(cells))}."
    )


def _assemble_series(
    columns: Columns, role: str, region: RegionRows, result: Assembled
) -> dict[str, pd.Series]:
    """Return the series' running total and, if it has missing periods, the column of their ends."""
    numbers = columns.counts[role]
    name = role.removeprefix("new_")
    shape = (len(region.dates), len(region.part_names))
    has_row = np.zeros(shape, bool)
    has_row[region.date_at, region.part] = True
    is_censored = np.zeros(shape, bool)
    censored = numbers.is_censored[region.rows]
    is_censored[region.date_at[censored], region.part[censored]] = True
    if censored.any():
        n_censored = counted(censored.sum(), "suppressed value")
        what = f"The file has {n_censored}, such as <5. Their counts were taken as unknown."
        result.notes.append(Adjustment(_first_date(columns, region.rows[censored]), name, what))

    given = region.where(np.isfinite(numbers.values[region.rows]))
    if not len(given.rows):
        return {}
    values = np.full(shape, np.nan)
    at = (given.date_at, given.part)
    values[at] = numbers.values[given.rows]
    # Fewer values than rows means that some rows share a date and a part.
    if np.isfinite(values).sum() < len(given.rows):
        if columns.is_line_list or columns.options.sums_all_rows:
            values[at] = 0
            np.add.at(values, at, numbers.values[given.rows])
        else:
            np.fmax.at(values, at, numbers.values[given.rows])
            is_smaller = values[at] != numbers.values[given.rows]
            given = _without_repeats(columns, role, given, is_smaller, result)

    counts = PartCounts(name, region.dates, region.part_names, values, has_row, is_censored)
    if role in columns.increment_roles:
        summed = sum_increments(counts)
    elif len(region.part_names) > 1 and name in CUMULATIVE:
        summed = sum_totals(counts)
    else:
        result.use(given.rows)
        has_count = np.isfinite(values).any(axis=1)
        totals = pd.Series(np.nansum(values[has_count], axis=1), region.dates[has_count])
        return {name: _nonnegative(columns, role, totals)}

    result.notes += summed.notes
    is_discarded = summed.is_discarded[given.date_at]
    result.use(given.rows[~is_discarded])
    result.set_aside(given.rows[is_discarded], _IN_A_MISSING_SUM)
    series = {name: _nonnegative(columns, role, summed.totals)}
    if summed.missing_ends is not None:
        series[missing_name(name)] = summed.missing_ends
    return series


def _nonnegative(columns: Columns, role: str, totals: pd.Series) -> pd.Series:
    if (totals.to_numpy() < 0).any():
        raise InputError(
            f"{columns.table.label}: {role} is negative on {totals.idxmin():%Y-%m-%d}. Correct "
            f"it, or use {option('counts', 'daily')} if these are daily changes."
        )
    return totals


def _without_repeats(
    columns: Columns,
    role: str,
    given: RegionRows,
    is_smaller: Bool[np.ndarray, " row"],
    result: Assembled,
) -> RegionRows:
    """Count a repeated row once. Of a few running totals that disagree, the larger stands."""
    # Rows have the same slot if they share a date and a part.
    slots = pd.Series(given.date_at * len(given.part_names) + given.part)
    n_conflicts = slots[is_smaller].nunique()
    most_conflicts = max(_MOST_CONFLICTING_SHARE * len(set(given.date_at)), 2)
    if n_conflicts > (0 if role in columns.increment_roles else most_conflicts):
        row = given.rows[is_smaller][0]
        raise InputError(
            f"{columns.table.locate(row)}: there are several values of {role} on "
            f"{counted(n_conflicts, 'date')}, such as {str(columns.table.dates[row])[:10]}. If the "
            "rows are different places, name the column that says so with "
            f"{option('columns', {'region': 'NAME'})}. If they are parts of a count, add them with "
            f"{option('sum_over', 'rows')}. Otherwise keep the right one."
        )
    largest_first = np.argsort(is_smaller, kind="stable")
    is_repeat = slots[largest_first].duplicated().sort_index().to_numpy()
    for position in np.flatnonzero(is_repeat):
        outcome = "The larger value was kept" if is_smaller[position] else "It was counted once"
        date = given.dates[given.date_at[position]].date()
        result.notes.append(Adjustment(date, role, f"The date is repeated. {outcome}."))
    result.set_aside(given.rows[is_repeat], _REPEATED)
    return given.where(~is_repeat)


def _joined(
    columns: Columns,
    totals: dict[str, pd.Series],
    measurements: dict[str, pd.Series],
    result: Assembled,
) -> pd.DataFrame:
    """Put the series side by side, on the dates that have counts or else measurements."""
    table = columns.table
    totals = {
        name: series.dropna() if np.isnan(series.to_numpy()).any() else series
        for name, series in sorted(totals.items())
    }
    if columns.counts and not any(map(len, totals.values())):
        raise InputError(
            f"{table.label} has no counts for this region. Fill in its column of "
            f"{next(iter(columns.counts))}."
        )
    if not totals and not measurements:
        causes = "".join(f" {note.what}" for note in result.notes if note.series != OF_THE_FILE)
        raise InputError(
            f"No column of {table.label} is taken for counts.{causes} It has: "
            f"{table.listed_headers()}. Name one with {option('columns', {'new_cases': 'NAME'})}, "
            f"and any column of places with {option('columns', {'region': 'NAME'})}."
        )
    counts_and_signals = [*totals.values(), *(measurements[key] for key in result.signals)]
    dating = counts_and_signals or measurements.values()
    dates = np.unique(np.concatenate([series.index.to_numpy() for series in dating]))
    index = pd.DatetimeIndex(dates, name="date")
    others = {name: series for name, series in measurements.items() if name not in totals}
    arrays = {}
    for name, series in (totals | others).items():
        # Reindexing is slow for thousands of regions, and seldom needed.
        is_aligned = np.array_equal(series.index.to_numpy(), dates)
        arrays[name] = (series if is_aligned else series.reindex(index)).to_numpy()
    return pd.DataFrame(arrays, index)


def _population(columns: Columns, region: RegionRows) -> float | None:
    """Add up the places' populations. Strata have either one each, or all the same one."""
    if columns.population is None:
        return None
    given = region.where(np.isfinite(columns.population.values[region.rows]))
    if set(given.place) != set(region.place):
        return None
    firsts = np.unique(given.part, return_index=True)[1]
    people = columns.population.values[given.rows[firsts]]
    distinct = set(zip(given.place[firsts], people, strict=True))
    return float(sum(size for _, size in distinct)) or None
