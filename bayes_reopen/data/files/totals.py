"""Whether a column has running totals or each period's count, and where its totals restart.

Both are decided once for the whole file. A strand is the rows of one place and one stratum, such as
an age band. A restart is a total's return to zero for a new year or season. A role is what a column
is read as, and `new_` in it means each period's count.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from bayes_reopen._words import in_words
from bayes_reopen.data.faults import often_falls
from bayes_reopen.data.files.options import ReadOptions
from bayes_reopen.data.files.table import Table
from bayes_reopen.data.notices import warn
from bayes_reopen.errors import InputError, option
from bayes_reopen.observation.diseases import CUMULATIVE

# This many rises without one fall are not each period's counts.
_LEAST_RISES = 20
# A smaller total may fall to near zero by a revision, except at the new year.
_LEAST_RESTARTED_TOTAL = 20
_LEAST_DAYS_BETWEEN_RESTARTS = 28
_SHORTEST_SEASON = np.timedelta64(90, "D")
_NEARBY_REPORTS = 5


class _Strand(NamedTuple):
    """The reports of one place and stratum in order. Of a repeated date, it has the largest."""

    number: int
    dates: Shaped[np.ndarray, " report"]
    values: Float[np.ndarray, " report"]


@dataclass(frozen=True)
class CountColumn:
    """A column's values, with any restarts undone, and whether they are each period's counts."""

    values: Float[np.ndarray, " row"]
    are_increments: bool


def interpret_counts(
    table: Table,
    role: str,
    values: Float[np.ndarray, " row"],
    strand_of_row: Int[np.ndarray, " row"],
    options: ReadOptions,
) -> CountColumn:
    """Decide what the column holds, and refuse it if its name and its values disagree."""
    series = role.removeprefix("new_")
    if series not in CUMULATIVE:
        return CountColumn(values, are_increments=False)
    strands = _strands(table, values, strand_of_row)
    is_said_to_be_total = options.counts == "cumulative"
    if is_said_to_be_total or (role == series and options.counts is None):
        restarts = _restart_dates(strands)
        continued = _continued(table, values, strand_of_row, strands, restarts)
        if restarts and not _mostly_fall(_strands(table, continued, strand_of_row)):
            _note_restarts(table, role, restarts)
            return CountColumn(continued, are_increments=False)
    if is_said_to_be_total:
        return CountColumn(values, are_increments=False)
    return CountColumn(values, _are_increments(table, role, strands, options))


def _strands(
    table: Table, values: Float[np.ndarray, " row"], strand_of_row: Int[np.ndarray, " row"]
) -> list[_Strand]:
    rows = np.flatnonzero(table.live & ~np.isnan(values))
    # Sort by strand, date and falling value, and keep the first row of each strand and date.
    rows = rows[np.lexsort((-values[rows], table.dates[rows], strand_of_row[rows]))]
    starts_strand = np.diff(strand_of_row[rows], prepend=-1) != 0
    rows = rows[starts_strand | (table.dates[rows] != np.roll(table.dates[rows], 1))]
    groups = np.split(rows, np.flatnonzero(np.diff(strand_of_row[rows])) + 1)
    return [
        _Strand(strand_of_row[group[0]], table.dates[group], values[group])
        for group in groups
        if len(group)
    ]


def _mostly_fall(strands: list[_Strand]) -> bool:
    changing = [strand.values for strand in strands if (np.diff(strand.values) != 0).sum() > 1]
    return 2 * sum(map(often_falls, changing)) > len(changing)


def _never_fall(strands: list[_Strand]) -> bool:
    steps = [np.diff(strand.values) for strand in strands]
    has_many_rises = any((step > 0).sum() >= _LEAST_RISES for step in steps)
    return has_many_rises and all((step >= 0).all() for step in steps)


def _are_increments(table: Table, role: str, strands: list[_Strand], options: ReadOptions) -> bool:
    """Decide from the name and the values. The user's `counts` binds cases, but not the rest."""
    as_daily = option("counts", "daily")
    as_cumulative = option("counts", "cumulative")
    if role.startswith("new_"):
        if options.counts is None and _never_fall(strands):
            raise InputError(
                f"{table.label}: {role} never falls, like a running total. If it is one, add "
                f"{as_cumulative}. If it has each period's count, add {as_daily}."
            )
        return True
    if options.counts == "daily":
        if role != "cases" and _never_fall(strands):
            table.notes.append(
                f"The column {role} never falls, so it was taken as a running total."
            )
            return False
        return True
    if not _mostly_fall(strands):
        return False
    if role in ("cases", "deaths"):
        as_new = option("columns", {f"new_{role}": table.headers.get(role, "NAME")})
        raise InputError(
            f"{table.label}: {role} falls often or far, like daily counts, but that name means a "
            f"running total. If the file has each period's counts, add {as_daily}, or {as_new} "
            f"for this column alone. If it is a running total, add {as_cumulative}."
        )
    # `admissions` is as usual a name for each period's count as for a total.
    if role == "admissions":
        table.notes.append(
            "The column admissions often falls, so it was taken as each period's count. If it is "
            f"a running total, add {as_cumulative}."
        )
        return True
    table.notes.append(
        f"The column {role} often falls, yet was taken as a running total. If it has each "
        f"period's count, add {as_daily}."
    )
    return False


def _restart_dates(strands: list[_Strand]) -> list[np.datetime64]:
    """Return the dates on which most totals start again from zero, as for a new year or season."""
    votes = Counter(
        strand.dates[report]
        for strand in strands
        for report in np.flatnonzero(strand.values[1:] < strand.values[:-1] / 2) + 1
        if _starts_again(strand, int(report))
    )
    restarts = []
    for date, n_votes in sorted(votes.items()):
        n_large = sum(_total_before(strand, date) >= _LEAST_RESTARTED_TOTAL for strand in strands)
        if 2 * n_votes > n_large:
            restarts.append(date)
    shortest = np.timedelta64(_LEAST_DAYS_BETWEEN_RESTARTS, "D")
    are_apart = all(later - earlier >= shortest for earlier, later in pairwise(restarts))
    if len(restarts) == 1 and not _is_new_year(restarts[0]):
        # On its own, a fall soon after the first cases is a revision, and no new season.
        first_case = min(k.dates[np.argmax(k.values > 0)] for k in strands if k.values.any())
        return restarts if restarts[0] - first_case >= _SHORTEST_SEASON else []
    return restarts if are_apart else []


def _total_before(strand: _Strand, date: np.datetime64) -> float:
    report = np.searchsorted(strand.dates, date)
    return strand.values[report - 1] if 0 < report < len(strand.dates) else 0.0


def _starts_again(strand: _Strand, report: int) -> bool:
    """Return whether a fall leaves about one period's count, from which the total then climbs."""
    before = strand.values[:report]
    after = strand.values[report:]
    recent_rises = np.diff(before[-_NEARBY_REPORTS - 1 :])
    usual_rise = np.median(recent_rises) if len(recent_rises) else 0.0
    is_near_zero = after[0] <= max(0.1 * before[-1], 3 * usual_rise)
    if not is_near_zero:
        return False
    # After a mistaken report, the total soon regains most of its fall in one step.
    soon_after = after[: np.argmax(after > 0) + _NEARBY_REPORTS + 1]
    fall = before[-1] - after[0]
    largest_rise = np.diff(soon_after).max(initial=0)
    if largest_rise >= max(0.75 * fall, 3):
        return False
    if _is_new_year(strand.dates[report]):
        return bool(before[-1] >= 3)
    return bool(before[-1] >= _LEAST_RESTARTED_TOTAL and after.max() > after[0])


def _is_new_year(date: np.datetime64) -> bool:
    return pd.Timestamp(date).month == 1 and pd.Timestamp(date).day <= 14


def _continued(
    table: Table,
    values: Float[np.ndarray, " row"],
    strand_of_row: Int[np.ndarray, " row"],
    strands: list[_Strand],
    restarts: list[np.datetime64],
) -> Float[np.ndarray, " row"]:
    """Return the values with the total that each strand had reached added after each restart."""
    continued = values.copy()
    for date in restarts:
        reached = np.zeros(strand_of_row.max() + 1)
        for strand in strands:
            total = _total_before(strand, date)
            if total and strand.values[np.searchsorted(strand.dates, date)] < total:
                reached[strand.number] = total
        continued += np.where(table.dates >= date, reached[strand_of_row], 0.0)
    return continued


def _note_restarts(table: Table, role: str, restarts: list[np.datetime64]) -> None:
    dates = in_words([f"{pd.Timestamp(date):%Y-%m-%d}" for date in restarts])
    note = (
        f"The total of {role} starts again from zero on {dates}. This was taken as a new year or "
        "season, and the earlier total was added on."
    )
    table.notes.append(note)
    if len(restarts) == 1 and not _is_new_year(restarts[0]):
        warn(f"{table.label}: {note} If it was a revision, correct the earlier totals.")
