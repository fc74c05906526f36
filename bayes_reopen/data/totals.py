"""From one series of a region's parts to its running total."""

import re

import numpy as np
import pandas as pd

from bayes_reopen.data.counts import CUMULATIVE
from bayes_reopen.data.extras import often_falls
from bayes_reopen.data.faults import Adjustment, share_undone
from bayes_reopen.errors import InputError

_UNPLACED = re.compile(r"unknown|unassigned|pending|out of ", re.IGNORECASE)
_NEARLY, _LEAST_DEEP_FALLS, _DEEP = 0.01, 3, 0.05
_MOST_UNDONE = 0.3


def part_that_is_the_total(by_part: pd.DataFrame) -> str | None:
    """One that equals the sum of two or more others, on nearly every date."""
    values = by_part.fillna(0)
    sums, largest = values.sum(axis=1), values.sum().idxmax()
    equal = (2 * values[largest] - sums).abs() <= _NEARLY * sums
    return str(largest) if (values.sum() > 0).sum() > 2 and equal[sums > 0].mean() >= 0.9 else None


def total_of(
    by_part: pd.DataFrame, role: str, counts: str | None, label: str, notes: list[Adjustment]
) -> pd.Series:
    """`counts` is the user's word on whether cases are daily. The other series may differ."""
    is_named_daily, is_total = role.startswith("new_"), role in CUMULATIVE
    daily = counts != "cumulative" and (is_named_daily or (is_total and counts == "daily"))
    total, date = by_part.sum(axis=1), by_part.index[0].date()
    # This name is as usual for each day's count as for a total.
    if role == "admissions" and counts is None and often_falls(total):
        notes.append(Adjustment(date, role, "often falls, so is taken as new in each period"))
        daily = True
    if daily and counts is None and _never_falls(total):
        raise InputError(
            f"{label}: {role} never falls in {len(total)} reports, like a running total. "
            "Settle it with --counts cumulative or --counts daily."
        )
    if daily and is_total and role != "cases" and _never_falls(total):
        notes.append(Adjustment(date, role, "never falls, so is taken as a running total"))
        daily = False
    if daily:
        if (steps := total.index.to_series().diff().dt.days).median() == 1 and steps.max() > 1:
            what = "dates are missing; the next report is taken to include their counts"
            notes.append(Adjustment(total.index[np.argmax(steps > 1)].date(), role, what))
        return total.cumsum().clip(lower=0)
    if is_total or is_named_daily:
        total = _carried(by_part, role, notes).sum(axis=1)
    if (
        is_total
        and counts is None
        and (
            often_falls(total)
            or (role == "cases" and _falls_deeply(total))
            or share_undone(total) > _MOST_UNDONE
        )
    ):
        if role != "recovered":
            raise InputError(
                f"{label}: {role} falls often or far, like daily counts, but that name means a "
                "running total. Settle it with --counts daily, --counts cumulative or "
                f"--column new_{role}=NAME."
            )
        notes.append(Adjustment(date, role, "often falls; if it is daily, add --counts daily"))
    if (total < 0).any():
        raise InputError(
            f"{label}: {role} is negative on {total.index[np.argmax(total < 0)]:%Y-%m-%d}. "
            "Correct it, or use --counts daily if these are daily changes."
        )
    return total


def _carried(by_part: pd.DataFrame, role: str, notes: list[Adjustment]) -> pd.DataFrame:
    """A part that skips a day keeps its last total, unless its counts have moved to the others."""
    carried = by_part.ffill()
    for part in by_part.columns[by_part.iloc[-1].isna()] if by_part.shape[1] > 1 else ():
        if (last := by_part[part].last_valid_index()) is None:
            continue
        rises = carried.drop(columns=part).sum(axis=1).diff()
        after, count = by_part.index[by_part.index > last], by_part[part][last]
        excess, spread = rises[after[0]] - rises[:last][-7:].median(), rises[:last][-7:].std()
        moved = bool(_UNPLACED.search(str(part))) or (
            count / 2 < excess < 2 * count and excess > 3 * spread
        )
        if moved:
            carried.loc[after, part] = 0
        fate = "is taken to have moved to the others" if moved else "is carried forward"
        notes.append(
            Adjustment(last.date(), role, f"{part} ends here; its total of {count:,.0f} {fate}")
        )
    return carried


def _never_falls(series: pd.Series) -> bool:
    steps = series.diff().dropna()
    return bool((steps > 0).sum() >= 20 and (steps >= 0).all())


def _falls_deeply(series: pd.Series) -> bool:
    """Daily counts of a growing outbreak seldom fall, but by more than a revision would."""
    changes = series[series > 0].pct_change().dropna()
    deep = (changes < -_DEEP).sum()
    return bool(
        deep >= max(_LEAST_DEEP_FALLS - 1, _DEEP * len(changes))
        and (changes < 0).sum() >= _LEAST_DEEP_FALLS
    )
