"""Refuses a region's rows where they are damaged: a broken date or count, or a mistyped year."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_reopen.data.files.calendars import lacks_year
from bayes_reopen.data.files.columns import Columns
from bayes_reopen.data.files.layouts import COUNT_ROLES
from bayes_reopen.data.files.numbers import is_number
from bayes_reopen.data.files.table import Table
from bayes_reopen.data.notices import warn
from bayes_reopen.errors import InputError, option
from bayes_reopen.observation.diseases import SIGNALS

MOST_DAYS = 20_000
_SUMMARY_WORDS = re.compile(r"(grand )?totals?|sum|average|mean|all", re.IGNORECASE)
# A date is stray if it lies this far beyond all others, in days and in usual steps.
_STRAY_DAYS = 300
_STRAY_STEPS = 8
_LEAST_DATES_FOR_A_STRAY = 6


def require_harmless(table: Table, undated_row: int) -> None:
    """Refuse an undated row that has counts, unless it is a note or a line of totals."""
    row = undated_row
    numeric_roles = [role for role in (*COUNT_ROLES, *SIGNALS, "population") if role in table.cells]
    if not any(is_number(table.cells[role][row]) for role in numeric_roles):
        return
    written = str(table.origins.written_date[row])
    if lacks_year(written):
        raise InputError(
            f"{table.locate(row)}: {written!r} has no year. Give that of the first date with "
            f"{option('year')}."
        )
    # A note has more than three letters and no digit, so it cannot be a mistyped date.
    is_note = len(re.findall(r"[^\W\d]", written)) > 3 and not re.search(r"\d", written)
    labels = [written] if written else [str(column[row]) for column in table.cells.values()]
    if not (is_note or any(map(_SUMMARY_WORDS.match, labels))):
        raise not_a_date(table, row)


def not_a_date(table: Table, row: int) -> InputError:
    """Return the error for a row whose date cannot be read."""
    header = table.headers.get("date") or table.headers.get("week") or table.headers.get("month")
    return InputError(
        f"{table.locate(row)}: {str(table.origins.written_date[row])!r} is not a date. Write it as "
        f"YYYY-MM-DD, or delete the row. If the dates are not in the column {header!r}, use "
        f"{option('columns', {'date': 'NAME'})}."
    )


def require_sound(columns: Columns, rows: Int[np.ndarray, " chosen"]) -> None:
    """Refuse rows that have too many cells, a count that is no number, or a mistyped year."""
    table = columns.table
    too_wide = rows[table.origins.excess_width[rows] > 0]
    if len(too_wide):
        raise InputError(
            f"{table.locate(too_wide[0])} has {table.origins.excess_width[too_wide[0]]} cells, "
            "more than its header. Put quotes around numbers and names that contain the separator."
        )
    for role, numbers in columns.counts.items():
        unreadable = rows[numbers.is_unreadable[rows]]
        if len(unreadable):
            raise InputError(
                f"{table.locate(unreadable[0])}: {str(table.cells[role][unreadable[0]])!r} is not "
                f"a count, in the column {table.headers.get(role, role)!r}. Correct it, or leave "
                "it empty if there was no report."
            )
    _check_years(columns, rows)


def _check_years(columns: Columns, rows: Int[np.ndarray, " chosen"]) -> None:
    """Look for a first or last date far from the rest. It is an error if it would fill a gap."""
    table = columns.table
    dates = np.unique(table.dates[rows])
    steps = np.diff(dates) / np.timedelta64(1, "D")
    if len(dates) >= _LEAST_DATES_FOR_A_STRAY and max(steps[0], steps[-1]) > _STRAY_DAYS:
        usual_step = np.median(steps)
        for end in (0, -1):
            if steps[end] <= max(_STRAY_DAYS, _STRAY_STEPS * usual_step):
                continue
            stray = pd.Timestamp(dates[end])
            row = rows[table.dates[rows] == dates[end]][0]
            finding = (
                f"{table.locate(row)}: {stray:%Y-%m-%d} is {steps[end]:,.0f} days from any other "
                "date, and may have a mistyped year."
            )
            others = pd.DatetimeIndex(np.delete(dates, end))
            if not columns.is_line_list and _would_fill_a_gap(stray, others, usual_step):
                raise InputError(f"{finding} Correct it, or delete the row.")
            warn(finding)
    if steps.sum() > MOST_DAYS:
        raise InputError(
            f"{table.label} runs from {str(dates[0])[:10]} to {str(dates[-1])[:10]}; the limit is "
            f"{MOST_DAYS:,} days. Look for a mistyped year."
        )


def _would_fill_a_gap(stray: pd.Timestamp, others: pd.DatetimeIndex, step_days: float) -> bool:
    """Return whether the stray date, in another year, is one that the others lack or lead to."""
    step = pd.Timedelta(days=step_days)
    expected = pd.date_range(others[0] - step, others[-1] + step, freq=step).difference(others)
    return bool(((expected.month == stray.month) & (expected.day == stray.day)).any())
