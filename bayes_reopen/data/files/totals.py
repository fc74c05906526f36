"""From the cells of one series to its running total."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen.data.faults import Adjustment, days_off, often_falls
from bayes_reopen.data.files.numbers import CENSORED, MISSING, is_number, parse_counts
from bayes_reopen.data.files.options import ReadOptions
from bayes_reopen.data.files.table import Table, mapped
from bayes_reopen.errors import InputError, flag
from bayes_reopen.observation.diseases import CUMULATIVE

_UNPLACED = re.compile(r"unknown|unassigned|pending|out of ", re.IGNORECASE)
_LEAST_RISES, _LEAST_ROUNDED = 20, 100
_CENSORED_COUNT, _MOST_CENSORED = 4, 0.1


class Numbers(NamedTuple):
    """A column by row. `values` are NaN for a blank, a `censored` cell, and one that is `bad`."""

    values: np.ndarray
    censored: np.ndarray
    bad: np.ndarray


def numbers_of(table: Table, key: str, decimal: str | None, are_counts: bool = True) -> Numbers:
    """The decimal mark holds for the whole column."""
    column = table.cells[key]
    codes, rows = np.unique(column.cat.codes.to_numpy()[table.live], return_index=True)
    firsts = dict(zip(column.cat.categories[codes], np.flatnonzero(table.live)[rows], strict=True))
    texts, known = [text for text in firsts if is_number(text)], {}
    for mark in [decimal] if are_counts else [decimal or ("." if table.typed else None), ".", ","]:
        try:
            found = parse_counts(texts, mark, lambda text: table.where(firsts[text]))
        except InputError:
            if are_counts:
                raise
        else:
            known = dict(zip(texts, found, strict=True))
            break
    values = mapped(column, lambda text: known.get(text, np.nan))
    censored = mapped(column, lambda text: bool(CENSORED.fullmatch(text)))
    blank = mapped(column, lambda text: text.lower() in MISSING)
    return Numbers(values, censored, np.isnan(values) & ~censored & ~blank)


def require_whole(table: Table, role: str, values: np.ndarray) -> None:
    values = values[table.live & (np.nan_to_num(values) != 0)]
    if not len(values) or (values % 1 != 0).mean() <= 0.5:
        return
    header = table.headers.get(role, role)
    kind, signal = (
        ("proportions", "visit_share") if values.max() <= 1 else ("rates", "incidence_rate")
    )
    text = f"{table.label}: most values of {header!r} are not whole numbers"
    if np.median(values) < _LEAST_ROUNDED:
        raise InputError(
            f"{text}, so they are {kind} and not counts. Give counts, or let joint fit them as a "
            f"signal: {flag.column} {signal}={header}."
        )
    warnings.warn(f"{text}. They are rounded; if they are rates, give counts.", stacklevel=2)
    table.notes.append(f"most values of {header!r} are not whole numbers, and are rounded")


def are_new(
    table: Table, role: str, values: np.ndarray, series: np.ndarray, reading: ReadOptions
) -> bool:
    """Whether a column has each period's count, and not a running total: decided for the file.

    `series` numbers each row's place and stratum. `counts` is the user's word on cases, and the
    other columns may differ.
    """
    rows = np.flatnonzero(table.live & ~np.isnan(values))
    dates = table.rows["date"].to_numpy()
    rows = rows[np.lexsort((-values[rows], dates[rows], series[rows]))]
    rows = rows[(dates[rows] != np.roll(dates[rows], 1)) | (np.diff(series[rows], prepend=-1) != 0)]
    each = np.split(values[rows], np.flatnonzero(np.diff(series[rows])) + 1)
    rising = all((np.diff(k) >= 0).all() for k in each) and any(
        (np.diff(k) > 0).sum() >= _LEAST_RISES for k in each
    )
    name = role.removeprefix("new_")
    if reading.counts == "cumulative" or name not in CUMULATIVE:
        return False
    if role != name:
        if rising and reading.counts is None:
            raise InputError(
                f"{table.label}: {role} never falls, like a running total. Settle it with "
                f"{flag.counts} cumulative or {flag.counts} daily."
            )
        return True
    if reading.counts == "daily":
        if rising and role != "cases":
            table.notes.append(f"{role} never falls, so is taken as a running total")
        return not rising or role == "cases"
    changing = [k for k in each if (np.diff(k) != 0).sum() > 1]
    if 2 * sum(map(often_falls, changing)) <= len(changing):
        return False
    if role in ("cases", "deaths"):
        raise InputError(
            f"{table.label}: {role} falls often or far, like daily counts, but that name means a "
            f"running total. Settle it with {flag.counts} daily, {flag.counts} cumulative or "
            f"{flag.column} new_{role}=NAME."
        )
    # `admissions` is as usual a name for each period's count as for a total.
    fate = (
        "so is taken as new in each period" if role == "admissions" else "yet is taken as a total"
    )
    table.notes.append(f"{role} often falls, {fate}; {flag.counts} settles it")
    return role == "admissions"


def accumulated(
    dates: pd.DatetimeIndex, by_part: np.ndarray, censored: np.ndarray, name: str, notes: list
) -> tuple[pd.Series, pd.Series]:
    """From (date, part) increments: the running total, and 1 at the end of each missing period.

    `censored` counts each date's suppressed cells. A missing period adds nothing to the total.
    """
    new = np.where(np.isnan(by_part).all(1), np.nan, np.nansum(by_part, 1))
    new[censored * _CENSORED_COUNT > _MOST_CENSORED * np.abs(np.nan_to_num(new))] = np.nan
    if np.isfinite(new).all() and not np.diff(dates.to_numpy(), 2).any():
        return pd.Series(new.cumsum().clip(0), dates), pd.Series([], dates[:0], float)
    counts = pd.Series(new, dates)
    counts = counts[counts.first_valid_index() : counts.last_valid_index()]
    steps = counts.index.to_series().diff().dt.days
    if steps.median() == 7 and not (steps[1:] % 7).any():  # a week's count is never of several
        counts = counts.asfreq("7D")
    elif steps.median() == 1 and steps.max() > 1:
        what = "dates are missing; the next report is taken to include their counts"
        notes.append(Adjustment(steps.index[np.argmax(steps > 1)].date(), name, what))
    missing = counts.isna() & ~days_off(counts.isna() & ~counts.index.isin(dates[censored > 0]))
    ends = missing & ~missing.shift(-1, fill_value=False)
    for date in counts.index[ends & counts.notna().any()]:
        what = "no count for the period that ends here; a fit leaves it out of the likelihood"
        notes.append(Adjustment(date.date(), name, what))
    totals = counts.fillna(0).cumsum().clip(lower=0).where(counts.notna() | ends)
    return totals, ends[ends & counts.notna().any()].astype(float)


def carried(by_part: pd.DataFrame, role: str, notes: list[Adjustment]) -> pd.Series:
    """The sum of running totals. A part that skips a day keeps its last, unless it has moved."""
    totals = by_part.ffill()
    for part in by_part.columns[by_part.iloc[-1].isna()]:
        if (last := by_part[part].last_valid_index()) is None:
            continue
        rises = totals.drop(columns=part).sum(axis=1).diff()
        after, count = by_part.index[by_part.index > last], by_part[part][last]
        excess, spread = rises[after[0]] - rises[:last][-7:].median(), rises[:last][-7:].std()
        moved = bool(_UNPLACED.search(str(part))) or (
            count / 2 < excess < 2 * count and excess > 3 * spread
        )
        if moved:
            totals.loc[after, part] = 0
        fate = "is taken to have moved to the others" if moved else "is carried forward"
        notes.append(
            Adjustment(last.date(), role, f"{part} ends here; its total of {count:,.0f} {fate}")
        )
    return totals.sum(axis=1)
