"""The end of a series: last reports that are incomplete, and reporting that has stopped.

A forecast rests on the last reports more than on any others, so these are set aside with a warning.
They stay in `Counts.reported`, and `Counts.table` leaves them out.
"""

import dataclasses
import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bayes_reopen.data.counts import Counts
from bayes_reopen.data.names import listed
from bayes_reopen.data.notices import Adjustment, warn
from bayes_reopen.errors import option
from bayes_reopen.observation.diseases import EVENTS, missing_name

# A period is incomplete below this share of its prediction. One region of many is held to less,
# because each of them is another chance of a false alarm.
_LOW_SHARE_OF_ALL = 0.6
_LOW_SHARE_OF_ONE = 0.4
# It must also be this many standard deviations low, judged by Poisson noise and by the series' own
# changes from week to week.
_POISSON_SDS = 4.0
_CHANGE_SDS = 3.0
# The fewest earlier changes from which their standard deviation is estimated.
_LEAST_CHANGES = 3
# With a smaller prediction, neither a low count nor a zero is surprising enough.
_LEAST_PREDICTED = 20.0
# Among many regions, some always have a slow day or two.
_LEAST_LOW_DAYS_OF_ONE = 3
# How far back a series may be found incomplete, in daily data and in any other.
_MOST_INCOMPLETE_DAYS = 6
_MOST_INCOMPLETE_WEEKS = 2
# How much history is read: in days or, where periods are longer than a week, in periods.
_RECENT_DAYS = 84
_RECENT_LONG_PERIODS = 12


class _Recent(NamedTuple):
    """The latest counts of each period. Those that are `lag` rows apart can be compared."""

    dates: pd.DatetimeIndex
    counts: Float[np.ndarray, "date region"]
    lag: int


def without_doubtful_ends(regions: Sequence[Counts]) -> list[Counts]:
    """Mark the last reports that are probably not real counts, in cases, admissions and deaths."""
    regions = list(regions)
    for series in EVENTS:
        present = [k for k, counts in enumerate(regions) if series in counts.reported]
        # Where `cases` is only a copy of the admissions, one warning will do for both.
        is_copy = series == "cases" and regions[0].cases_are is not None
        if not present:
            continue

        stops = {k: date for k in present if (date := _first_of_final_zeros(regions[k], series))}
        finding = "drop abruptly to zero and stay there, so reporting was taken to have stopped"
        _mark(regions, series, stops, finding, is_quiet=is_copy)

        running = [k for k in present if k not in stops]
        dates = _first_incomplete_dates([regions[k] for k in running], series) if running else []
        incomplete = {k: date for k, date in zip(running, dates, strict=True) if date}
        finding = "are far below the course of earlier ones, and were taken as not yet all reported"
        _mark(regions, series, incomplete, finding, is_quiet=is_copy)
    return regions


def _mark(
    regions: list[Counts], series: str, starts: dict[int, dt.date], finding: str, is_quiet: bool
) -> None:
    """Set aside the reports from `starts` on, which is keyed by position in `regions`."""
    remedy = f"They are left out. If they are right, add {option('keep_last_reports', True)}."
    for position, start in starts.items():
        counts = regions[position]
        note = Adjustment(start, series, f"The reports from here on {finding}. {remedy}")
        regions[position] = dataclasses.replace(
            counts,
            notes=(*counts.notes, note),
            incomplete_from={**counts.incomplete_from, series: start},
        )
    if starts and not is_quiet:
        names = listed([regions[position].region for position in starts])
        warn(f"From {min(starts.values())}, the reports of {series} in {names} {finding}. {remedy}")


def _first_of_final_zeros(counts: Counts, series: str) -> dt.date | None:
    """Return where a week or more of zeros begins, if it ends the series and follows no decline.

    A series that came as a running total, and stops changing, is handled among the repairs.
    """
    if series not in counts.increments:
        return None
    totals = counts.reported[series].to_numpy()
    dates = counts.reported.index.to_numpy()[np.isfinite(totals)]
    totals = totals[np.isfinite(totals)]
    rises = np.flatnonzero(np.diff(totals) > 0) + 1
    if not len(rises) or rises[-1] == len(totals) - 1:
        return None
    last_rise = rises[-1]
    day = (dates - dates[last_rise]) / np.timedelta64(1, "D")
    if day[-1] < 7:
        return None

    # Predict the first silent period from the two before it, continuing any decline. Zeros are
    # believed if that prediction is small, or if the reports had dwindled to a few a day.
    period_days = max(7.0, -day[last_rise - 1])
    two_ago, one_ago = np.interp([-2 * period_days, -period_days], day, totals)
    last_period = totals[last_rise] - one_ago
    trend = min(last_period / max(one_ago - two_ago, 1.0), 1.0)
    last_rate = (totals[last_rise] - totals[last_rise - 1]) / -day[last_rise - 1]
    has_faded = last_rate <= 3 and last_period < 3 * _LEAST_PREDICTED
    if last_period * trend < _LEAST_PREDICTED or has_faded:
        return None
    return pd.Timestamp(dates[last_rise + 1]).date()


def _first_incomplete_dates(regions: list[Counts], series: str) -> list[dt.date | None]:
    """Test all regions together and, if they pass, each against the course of the others."""
    recent = _recent_counts(regions, series)
    now = recent.counts
    before = _shifted(now, recent.lag)
    earlier = _shifted(now, 2 * recent.lag)
    is_comparable = np.isfinite(now + before + earlier)
    is_reported = is_comparable.any(axis=1)
    if is_reported.sum() <= _LEAST_CHANGES or not is_reported[-1]:
        return [None] * len(regions)
    compared = np.where(is_comparable, [now, before, earlier], np.nan)[:, is_reported]
    dates = recent.dates[is_reported]
    is_daily = (dates[-1] - dates[-2]).days < 7
    is_candidate = (dates[-1] - dates).days < _MOST_INCOMPLETE_DAYS
    n_candidates = int(is_candidate.sum()) if is_daily else _MOST_INCOMPLETE_WEEKS

    # The sum of all regions is tested as one region, with no others whose change could guide it.
    together = np.nansum(compared, axis=2, keepdims=True)
    n_low = _count_low_periods(together, 1.0, _LOW_SHARE_OF_ALL, n_candidates)
    if not n_low[0] and len(regions) > 1:
        others_now, others_before, _ = together - np.nan_to_num(compared)
        others_change = (others_now + 1) / (others_before + 1)
        n_low = _count_low_periods(compared, others_change, _LOW_SHARE_OF_ONE, n_candidates)
        if is_daily:
            n_low[n_low < _LEAST_LOW_DAYS_OF_ONE] = 0
    # A region whose reports ended before the low periods began has nothing to set aside.
    starts = [dates[-n].date() if n else None for n in np.broadcast_to(n_low, len(regions))]
    return [
        start if start and counts.reported[series].last_valid_index().date() >= start else None
        for counts, start in zip(regions, starts, strict=True)
    ]


def _recent_counts(regions: list[Counts], series: str) -> _Recent:
    """Return each period's count, scaled up where earlier releases show it to be incomplete."""
    all_dates = np.unique(np.concatenate([k.reported.index.to_numpy() for k in regions]))
    steps = np.diff(all_dates) / np.timedelta64(1, "D")
    if len(steps) and np.median(steps) > 7:
        dates = pd.DatetimeIndex(all_dates[-_RECENT_LONG_PERIODS:])
        lag = 1
    else:
        dates = pd.date_range(end=all_dates[-1], periods=_RECENT_DAYS)
        lag = 7
    counts = np.full((len(dates), len(regions)), np.nan)
    for column, region in enumerate(regions):
        totals = region.reported[series].to_numpy(float)
        is_reported = np.isfinite(totals)
        new = np.diff(totals[is_reported], prepend=np.nan)
        if missing_name(series) in region.reported:
            new[region.reported[missing_name(series)].to_numpy()[is_reported] == 1] = np.nan
        rows = dates.get_indexer(region.reported.index[is_reported])
        counts[rows[rows >= 0], column] = new[rows >= 0]
    counts[counts < 0] = np.nan  # a revision says nothing of the period's count
    if completeness := regions[0].completeness.get(series):
        log_share = pd.Series(completeness.log_mean, pd.DatetimeIndex(completeness.dates))
        counts /= np.exp(log_share.reindex(dates, fill_value=0.0).to_numpy())[:, None]
    last = np.flatnonzero(np.isfinite(counts).any(axis=1)).max(initial=0)
    return _Recent(dates[: last + 1], counts[: last + 1], lag)


def _shifted(
    counts: Float[np.ndarray, "date region"], n_rows: int
) -> Float[np.ndarray, "date region"]:
    return pd.DataFrame(counts).shift(n_rows).to_numpy()


def _count_low_periods(
    compared: Float[np.ndarray, "3 date region"],
    others_change: Float[np.ndarray, "date region"] | float,
    low_share: float,
    n_candidates: int,
) -> np.ndarray:
    """Return how many of each region's last periods are all far below their predictions.

    `compared` has each period's count, that of a week before, and that of two weeks before. The
    prediction continues any decline, in the region or in the others, but never any growth.
    """
    now, before, earlier = compared
    # Each ratio adds 1 to both counts, so that it is defined at zero.
    trend = np.minimum((before + 1) / (earlier + 1), others_change).clip(max=1)
    predicted = np.minimum(before, 2 * earlier) * trend  # last week's backlog is no guide
    changes = pd.DataFrame(np.log((now + 1) / (before + 1)))

    n_low = np.zeros(now.shape[1], int)
    # Try ever longer endings, so that the longest one that is low throughout stands.
    for n_periods in range(1, min(n_candidates, len(now) - _LEAST_CHANGES) + 1):
        past = changes[:-n_periods][-4 * n_candidates :]
        change_sd = past.std().where(past.count() >= _LEAST_CHANGES).to_numpy()
        expected = predicted[-n_periods]
        limit = np.minimum(
            expected * np.minimum(low_share, np.exp(-_CHANGE_SDS * change_sd)),
            expected - _POISSON_SDS * np.sqrt(expected),
        )
        starts_low: Bool[np.ndarray, " region"]
        starts_low = (now[-n_periods] < limit) & (expected >= _LEAST_PREDICTED)
        # Later periods have had less time still, so they must stay low.
        later_limit = low_share * np.maximum(predicted[-n_periods:], expected)
        stays_low = (now[-n_periods:] <= later_limit).all(axis=0)
        n_low[starts_low & stays_low] = n_periods
    return n_low
