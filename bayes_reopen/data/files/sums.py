"""Adds up a series over the parts of a region, into one running total.

A part is one stratum of one place, such as an age band in a county. A sum that lacks a sizeable
part is missing, not low.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bayes_reopen._words import counted
from bayes_reopen.data.faults import days_off
from bayes_reopen.data.notices import Adjustment

# Parts that hold cases until they are given to their real place.
_UNPLACED = re.compile(r"unknown|unassigned|pending|out of ", re.IGNORECASE)
# A sum still stands if no more than this share of it is unknown.
_TOLERATED_SHARE = 0.1
# The most that a withheld cell, usually "<5", is taken to hide.
_SUPPRESSED_COUNT = 4
# A blank among counts this small may well mean zero, and so may an absent row among larger ones.
_BLANK_MAY_BE_ZERO = 3
_ABSENT_MAY_BE_ZERO = 10
_RECENT_REPORTS = 7


class PartCounts(NamedTuple):
    """One series of one region, before it is added up.

    Attributes:
        series: Its name.
        dates: The dates that have any row.
        parts: The parts' names.
        values: The counts, with NaN where there is none.
        has_row: Whether the file has a row, even if its cell is blank.
        is_censored: Whether the cell stands for a small count that was withheld.
    """

    series: str
    dates: pd.DatetimeIndex
    parts: list[str]
    values: Float[np.ndarray, "date part"]
    has_row: Bool[np.ndarray, "date part"]
    is_censored: Bool[np.ndarray, "date part"]


class Summed(NamedTuple):
    """A running total, which a missing period adds nothing to.

    Attributes:
        totals: The total on each date that has one.
        missing_ends: The value 1 on the last date of each stretch of missing periods.
        is_discarded: Whether each date's counts were set aside because a part was missing.
        notes: What was assumed.
    """

    totals: pd.Series
    missing_ends: pd.Series | None
    is_discarded: Bool[np.ndarray, " date"]
    notes: list[Adjustment]


def sum_increments(counts: PartCounts) -> Summed:
    """Add up each period's counts over the parts, and then over time."""
    notes: list[Adjustment] = []
    has_count = np.isfinite(counts.values).any(axis=1)
    new = np.where(has_count, np.nansum(counts.values, axis=1), np.nan)
    n_censored = counts.is_censored.sum(axis=1)
    is_discarded = n_censored * _SUPPRESSED_COUNT > _TOLERATED_SHARE * np.abs(np.nan_to_num(new))
    if len(counts.parts) > 1 and np.isnan(counts.values).any():
        is_discarded |= _lacks_a_part(counts, new, notes)
    new[is_discarded] = np.nan
    is_evenly_spaced = not np.diff(counts.dates.to_numpy(), 2).any()
    if is_evenly_spaced and np.isfinite(new).all():
        return Summed(pd.Series(new.cumsum().clip(0), counts.dates), None, is_discarded, notes)

    by_date = pd.Series(new, counts.dates)
    if by_date.isna().all():
        return Summed(by_date, None, is_discarded, notes)
    by_date = by_date[by_date.first_valid_index() : by_date.last_valid_index()]
    # Among weekly counts, a row on another day of the week is there for some other column.
    weekdays = by_date.dropna().index.day_of_week
    if weekdays.nunique() == 1 and len(weekdays) > 2:
        by_date = by_date[by_date.index.day_of_week == weekdays[0]]
    steps = by_date.index.to_series().diff().dt.days
    if steps.median() == 7 and not (steps[1:] % 7).any():
        by_date = by_date.asfreq("7D")  # a week's count never includes a week that is absent
    elif steps.median() == 1 and steps.max() > 1:
        what = "Some dates are absent. The next report was taken to include their counts."
        notes.append(Adjustment(steps.index[np.argmax(steps > 1)].date(), counts.series, what))

    # A blank on a regular day off is not missing, since the next report includes that day.
    is_blank = by_date.isna() & ~by_date.index.isin(counts.dates[n_censored > 0])
    is_missing = by_date.isna() & ~days_off(is_blank)
    ends_gap = is_missing & ~is_missing.shift(-1, fill_value=False)
    for date in by_date.index[ends_gap]:
        what = "The period that ends here has no count, so a fit leaves it out of the likelihood."
        notes.append(Adjustment(date.date(), counts.series, what))
    totals = by_date.fillna(0).cumsum().clip(lower=0).where(by_date.notna() | ends_gap)
    missing_ends = ends_gap[ends_gap].astype(float) if ends_gap.any() else None
    return Summed(totals, missing_ends, is_discarded, notes)


def _lacks_a_part(
    counts: PartCounts, sums: Float[np.ndarray, " date"], notes: list[Adjustment]
) -> Bool[np.ndarray, " date"]:
    """Find the dates on which the unreported parts, to judge by their neighbours, are sizeable."""
    likely = pd.DataFrame(counts.values).interpolate(limit_direction="both").fillna(0).to_numpy()
    is_blank = counts.has_row & np.isnan(counts.values) & ~counts.is_censored
    for part in np.flatnonzero(is_blank.any(axis=0)):
        is_blank[:, part] &= ~days_off(pd.Series(is_blank[:, part], counts.dates)).to_numpy()
    is_unreported = is_blank & (likely > _BLANK_MAY_BE_ZERO)
    is_unreported |= _is_unexpectedly_absent(counts) & (likely > _ABSENT_MAY_BE_ZERO)
    is_unreported &= np.isfinite(sums)[:, None]

    unreported = (likely * is_unreported).sum(axis=1)
    is_lacking = unreported > _TOLERATED_SHARE * (unreported + np.nan_to_num(sums))
    outcomes = {
        "so their sums were taken as missing": is_lacking,
        "but it is a small part, so the sums of the others were used": ~is_lacking,
    }
    for outcome, is_outcome in outcomes.items():
        date_at, part_at = np.nonzero(is_unreported & is_outcome[:, None])
        if len(date_at):
            what = (
                f"There is no count for {counts.parts[part_at[0]]} on this date. A part is "
                f"unreported on {counted(len(set(date_at)), 'date')}, {outcome}."
            )
            notes.append(Adjustment(counts.dates[date_at[0]].date(), counts.series, what))
    return is_lacking


def _is_unexpectedly_absent(counts: PartCounts) -> Bool[np.ndarray, "date part"]:
    """Find where a part that usually has a row has none, and no new part has taken its place.

    In daily data a part's next report includes the days that it skipped, so those do not count.
    """
    has_begun = np.maximum.accumulate(counts.has_row, axis=0)
    will_return = np.maximum.accumulate(counts.has_row[::-1], axis=0)[::-1]
    has_ended = has_begun & ~will_return
    # A part may have been succeeded if some part's first row comes after its last.
    last_start = counts.has_row.argmax(axis=0).max()
    has_successor = will_return.sum(axis=0) <= last_start
    is_absent = has_ended & ~has_successor
    if len(counts.dates) > 1 and np.diff(counts.dates).min() >= np.timedelta64(7, "D"):
        is_absent |= has_begun & will_return & ~counts.has_row
    return is_absent & (counts.has_row.mean(axis=0) >= 0.5)


def sum_totals(counts: PartCounts) -> Summed:
    """Add up running totals. A part that skips a date keeps its last total.

    A part that ends is dropped if its count moved to other parts, and is carried forward if it had
    all but stopped growing. Otherwise the sum ends with it.
    """
    has_count = np.isfinite(counts.values).any(axis=1)
    reported = pd.DataFrame(counts.values[has_count], counts.dates[has_count])
    carried = reported.ffill()
    last_date = reported.index[-1]
    notes = []
    ends = {part: reported[part].last_valid_index() for part in reported}
    ends = {part: end for part, end in ends.items() if end is not None and end < last_date}
    for part, end in ends.items():
        name = counts.parts[part]
        if _UNPLACED.search(name) or _has_moved(reported, carried, part, ends):
            carried.loc[carried.index > end, part] = 0
            outcome = "was taken to have moved to the other parts"
        elif _is_still_growing(carried[:end], part):
            last_date = min(last_date, end)
            outcome = "was still growing, so later sums were taken as missing"
        else:
            outcome = "was carried forward"
        what = f"{name} ends here. Its total of {reported[part][end]:,.0f} {outcome}."
        notes.append(Adjustment(end.date(), counts.series, what))
    return Summed(carried.sum(axis=1)[:last_date], None, counts.dates > last_date, notes)


def _has_moved(
    reported: pd.DataFrame, carried: pd.DataFrame, part: int, ends: dict[int, pd.Timestamp]
) -> bool:
    """Return whether the part's total reappears under a new name, or as a jump in the others."""
    end = ends[part]
    next_date = reported.index[reported.index > end][0]
    total = reported[part][end]
    is_new = reported[:end].isna().all() & reported.loc[next_date].notna()
    entering = reported.loc[next_date, is_new]
    leaving = sum(reported[other][end] for other, other_end in ends.items() if other_end == end)
    # The bounds are wider above, since the totals go on growing.
    is_renamed = entering.between(0.9 * total, 1.5 * total).any()
    is_regrouped = 0.9 <= entering.sum() / max(leaving, 1) <= 2
    if is_renamed or is_regrouped:
        return True
    rises = carried.drop(columns=part).sum(axis=1).diff()
    recent = rises[:end][-_RECENT_REPORTS:]
    jump = rises[next_date] - recent.median()
    return bool(total / 2 < jump < 2 * total and jump > 3 * recent.std())


def _is_still_growing(totals: pd.DataFrame, part: int) -> bool:
    rises = totals.diff()[-_RECENT_REPORTS:].sum()
    return bool(rises[part] > max(_TOLERATED_SHARE * rises.sum(), _ABSENT_MAY_BE_ZERO))
