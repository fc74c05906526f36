"""One region's tests, signals and other columns of numbers.

A signal is a series that can be fitted but is no count, such as a level in wastewater. A part is
one stratum, such as an age band, of one of the region's places.

Only tests are added up over parts. A fault in a column that the fit does not depend on leaves that
column out, and stops nothing else.
"""

import numpy as np
import pandas as pd

from bayes_reopen._words import counted
from bayes_reopen.data.faults import running_total
from bayes_reopen.data.files.columns import Columns
from bayes_reopen.data.files.region_rows import Assembled, RegionRows
from bayes_reopen.data.names import listed
from bayes_reopen.data.notices import Adjustment, warn
from bayes_reopen.errors import InputError, option
from bayes_reopen.observation.diseases import SIGNALS, TESTS

_NEW_TESTS = f"new_{TESTS}"
_AVERAGED = "averaged with other rows of the same date"


def assemble_measurements(
    columns: Columns, region: RegionRows, result: Assembled
) -> dict[str, pd.Series]:
    """Return each usable column by date, with tests as a running total."""
    series = {}
    for key, numbers in columns.measurements.items():
        given = region.where(np.isfinite(numbers.values[region.rows]))
        if not _is_readable(columns, key, region, len(given.rows), result) or not len(given.rows):
            continue
        if key in (TESTS, _NEW_TESTS):
            series[key] = _summed_tests(columns, key, given)
        elif _is_of_one_part(columns, key, given, result):
            series[key] = _averaged(columns, key, given, result)
            if key in SIGNALS:
                result.signals.append(key)
                _note_undetected(columns, key, region, result)
    tests = running_total(series, TESTS)
    if tests is not None:
        series.pop(_NEW_TESTS, None)
        series[TESTS] = tests
    return series


def _is_essential(columns: Columns, key: str) -> bool:
    """Return whether the user asked for the column, or it is a signal in a file with no counts."""
    return key in columns.options.columns or (key in SIGNALS and not columns.counts)


def _is_readable(
    columns: Columns, key: str, region: RegionRows, n_numbers: int, result: Assembled
) -> bool:
    table = columns.table
    unreadable = region.rows[columns.measurements[key].is_unreadable[region.rows]]
    if not len(unreadable):
        return True
    row = unreadable[0]
    finding = f"{str(table.cells[key][row])!r} is not a number ({table.locate(row)})"
    if _is_essential(columns, key):
        raise InputError(
            f"In the column {table.headers[key]!r}, {finding}. Correct it, or leave it empty if "
            "there was no report."
        )
    # A column of text was never meant as numbers, and is left out without a note.
    is_mostly_numbers = n_numbers > len(unreadable)
    if is_mostly_numbers or key in (TESTS, _NEW_TESTS, *SIGNALS):
        what = f"The column {table.headers[key]!r} was left out, since {finding}."
        result.notes.append(Adjustment(pd.Timestamp(table.dates[row]).date(), key, what))
        result.unused_columns[key] = "a cell is not a number"
        if key in SIGNALS:
            warn(what)
    return False


def _is_of_one_part(columns: Columns, key: str, given: RegionRows, result: Assembled) -> bool:
    """Return whether one part has the column, or all parts repeat the same signal."""
    parts = np.unique(given.part)
    if len(parts) == 1:
        return True
    result.unused_columns[key] = "it cannot be added over the region's parts"
    if key not in SIGNALS:
        return False
    values = pd.Series(columns.measurements[key].values[given.rows])
    by_date = values.groupby(given.date_at)
    if (by_date.nunique() == 1).all() and (by_date.size() > 1).any():
        return True
    finding = (
        f"{columns.table.label} has {key} for several parts of the region: "
        f"{listed([given.part_names[part] for part in parts])}. Signals cannot be added"
    )
    if _is_essential(columns, key):
        raise InputError(f"{finding}. Name one as the region, or pick it with {option('where')}.")
    warn(f"{finding}, so that column is not used.")
    return False


def _summed_tests(columns: Columns, key: str, given: RegionRows) -> pd.Series:
    values = columns.measurements[key].values[given.rows]
    by_part = np.full((len(given.dates), len(given.part_names)), np.nan)
    at = (given.date_at, given.part)
    if columns.options.sums_all_rows:
        by_part[at] = 0
        np.add.at(by_part, at, values)
    else:
        np.fmax.at(by_part, at, values)
    has_value = np.isfinite(by_part).any(axis=1)
    # A part that skips a date keeps its last running total.
    if key == TESTS and len(given.part_names) > 1:
        by_part = pd.DataFrame(by_part).ffill().to_numpy()
    return pd.Series(np.nansum(by_part[has_value], axis=1), given.dates[has_value])


def _averaged(columns: Columns, key: str, given: RegionRows, result: Assembled) -> pd.Series:
    """Return the column by date. Several values on one date, such as replicates, are averaged."""
    values = columns.measurements[key].values[given.rows]
    n_values = np.bincount(given.date_at, minlength=len(given.dates))
    has_value = n_values > 0
    means = np.bincount(given.date_at, values, len(given.dates)) / n_values.clip(1)
    is_replicate = ~np.isclose(values, means[given.date_at], rtol=1e-12, atol=0)
    replicated = np.unique(given.date_at[is_replicate])
    if len(replicated):
        what = (
            f"There are several values on {counted(len(replicated), 'date')}. They were averaged."
        )
        result.notes.append(Adjustment(given.dates[replicated[0]].date(), key, what))
    if key in SIGNALS or not columns.counts:
        is_averaged = n_values[given.date_at] > 1
        result.use(given.rows[~is_averaged])
        result.set_aside(given.rows[is_averaged], _AVERAGED)
    return pd.Series(means[has_value], given.dates[has_value])


def _note_undetected(columns: Columns, key: str, region: RegionRows, result: Assembled) -> None:
    undetected = region.where(columns.measurements[key].is_censored[region.rows])
    if len(undetected.rows):
        example = columns.table.cells[key][undetected.rows[0]]
        what = (
            f"The signal is below detection or withheld in {counted(len(undetected.rows), 'row')}, "
            f"as {example!r}. Such values were taken as missing. Write 0 to fit them as low values."
        )
        result.notes.append(Adjustment(region.dates[undetected.date_at.min()].date(), key, what))
        result.set_aside(undetected.rows, "below detection")
