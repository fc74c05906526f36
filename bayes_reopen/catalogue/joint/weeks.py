"""Daily reports as weeks, with backlogs, late reports and holidays allowed for."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen.data.holidays import days_off
from bayes_reopen.data.regions import are_american
from bayes_reopen.modelling.window import Window, filled

_MOST_LATE_DAYS, _LATE_SHARE = 4, 0.4
_LEAST_DAYS = 4
_SPIKE = 2.0  # times the largest of the days around it, on a like weekday or a neighbouring one


class Weekly(NamedTuple):
    """By region and week. `doubt` is the variance that repairs add to the log of a value."""

    values: np.ndarray
    doubt: np.ndarray


def last_full_day(window: Window) -> int:
    """The last days are left out while they hold far less than the same days a week before."""
    totals, last = filled(window.by_group["cases"].to_numpy(float)), window.last_day
    daily = np.diff(np.nansum(totals, 1), prepend=np.nan)
    for _ in range(_MOST_LATE_DAYS if last > 21 else 0):
        trend = (daily[last - 7 : last].sum() + 1) / (daily[last - 14 : last - 7].sum() + 1)
        if not daily[last] < _LATE_SHARE * min(trend, 1) * (daily[last - 7] - 10):
            break
        last -= 1
    return last


def events(totals: np.ndarray, ends: np.ndarray) -> Weekly:
    """`totals` are by day and region, and `ends` are the last days of the weeks."""
    inside = pd.DataFrame(totals).interpolate(limit_area="inside")
    daily = inside.diff().clip(lower=0)
    around = np.fmax.reduce([daily.shift(k).to_numpy() for k in (-14, -7, -2, -1, 1, 2, 7, 14)])
    usual = daily.rolling(15, center=True, min_periods=1).mean().to_numpy()
    # A small backlog, which the reader's rule lets pass.
    kept = np.minimum(daily.to_numpy(), _SPIKE * np.fmax(around, usual) + 5)
    days = ends[:, None] - np.arange(7)
    counts, cut = (
        np.where(days[..., None] > 0, rows[days.clip(0)], np.nan)
        for rows in (kept, daily.to_numpy() - kept)
    )
    known = np.isfinite(counts).sum(1)
    values = np.where(known >= _LEAST_DAYS, np.nansum(counts, 1) * 7 / known.clip(1), np.nan)
    doubt = (0.05 * (7 - known)) ** 2 + (0.3 * np.nansum(cut, 1) / (values + 1)).clip(0, 1) ** 2
    return Weekly(values.T, np.nan_to_num(doubt).T)


def people(counts: np.ndarray, ends: np.ndarray) -> Weekly:
    """In a state, such as in hospital, at the end of each week."""
    recent = pd.DataFrame(counts).ffill(limit=3).to_numpy()
    values = np.where(ends[:, None] >= 0, recent[ends.clip(0)], np.nan).T
    return Weekly(values, np.zeros_like(values))


def holidays(window: Window, ends: np.ndarray, rebound: float) -> np.ndarray:
    """By week and holiday: the share of its lost reports, less the share that arrives later."""
    first, last = (pd.Timestamp(window.date(int(day))) for day in (ends.min() - 21, ends.max()))
    names = list(window.by_group["cases"])
    off = np.array(
        [window.day(d.date()) for d in days_off(first, last, american=are_american(names))]
    )

    def share(start: int, days: int) -> np.ndarray:
        since = ends[:, None] - off - start + 1
        return ((since / days).clip(0, 1) - ((since - 7) / days).clip(0, 1)).reshape(len(ends), -1)

    return share(0, 3) - rebound * share(5, 7)
