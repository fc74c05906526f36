"""One series' reports as one count for each region and week.

A series is a running total of events, a level such as the people in hospital, or a signal, which is
no count at all, such as a rate.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayes_reopen.joint.specification import ReportedSeries
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import missing_name

# A signal is counted in steps. With no zeros they are too fine to matter.
_STEPS_IN_A_MEAN = 1000
_LEAST_STEPS_IN_A_MEAN = 20


class Periods(NamedTuple):
    """What was reported for the days after `start` up to `end`, where it was `observed`.

    `value` is a number of events, a level on the last day, or a signal's mean.
    """

    start: Int[np.ndarray, "period region"]
    end: Int[np.ndarray, "period region"]
    value: Float[np.ndarray, "period region"]
    observed: Bool[np.ndarray, "period region"]

    @property
    def length(self) -> Int[np.ndarray, "period region"]:
        """The number of days in each period."""
        return self.end - self.start

    def mean_of(self, daily: Float[np.ndarray, "day region"]) -> Float[np.ndarray, "period region"]:
        """Average daily values over each period."""
        totals = daily.cumsum(axis=0)
        at_end = np.take_along_axis(totals, self.end, axis=0)
        at_start = np.take_along_axis(totals, self.start, axis=0)
        return (at_end - at_start) / self.length


def weekly_periods(
    window: Window, stream: ReportedSeries, week_ends: Int[np.ndarray, " period"]
) -> Periods:
    """Group a series' reports into weeks. A week with no report joins the next, if it is a total.

    Each region's weeks end on the weekday of its last report, so that its latest week is whole.
    """
    reports = window.by_group[stream.series].to_numpy(float)
    is_reported = np.isfinite(reports)
    days = np.arange(len(reports))[:, None]
    latest_report = np.maximum.accumulate(np.where(is_reported, days, -1), axis=0)
    own_week_ends = week_ends[:, None] - (window.last_day - latest_report[-1]) % 7
    # A period ends with the latest report by the end of its week.
    end = np.take_along_axis(latest_report, own_week_ends.clip(0), axis=0)

    if stream.cumulative:
        previous_end = np.vstack([np.full_like(end[:1], -1), end[:-1]])
        start = np.maximum(previous_end, is_reported.argmax(axis=0))
        observed = end > start
        value = np.take_along_axis(reports, end, 0) - np.take_along_axis(reports, start, 0)
    else:
        length = 1 if stream.is_count else 7
        means = pd.DataFrame(reports).rolling(length, min_periods=1).mean().to_numpy()
        start = end - length
        observed = (end > own_week_ends - 7) & (start >= 0)
        value = np.take_along_axis(means, end, 0)

    periods = Periods(
        start=np.where(observed, start, 0),
        end=np.where(observed, end, 1),
        value=np.where(observed, value.clip(0), 0.0),
        observed=observed,
    )
    return _without_missing_counts(periods, window, stream.series)


def _without_missing_counts(periods: Periods, window: Window, series: str) -> Periods:
    """Leave out each period of which over a third has no count."""
    flags = window.by_group.get(missing_name(series))
    if flags is None:
        return periods
    # A flag marks the report that ends a stretch with no count.
    is_missing = flags.eq(1).astype(float).where(window.by_group[series].notna()).bfill().fillna(0)
    observed = periods.observed & (periods.mean_of(is_missing.to_numpy()) <= 1 / 3)
    return periods._replace(observed=observed, value=periods.value * observed)


def daily_rate(periods: Periods, stream: ReportedSeries) -> Float[np.ndarray, "period region"]:
    """Return each period's reports a day. A level or a signal is that already."""
    return periods.value / periods.length if stream.cumulative else periods.value


def mean_daily_rate(periods: Periods, stream: ReportedSeries) -> Float[np.ndarray, " region"]:
    """Return each region's mean reports a day. It is positive even if all of them are zero."""
    exposure = (periods.length if stream.cumulative else 1) * periods.observed
    total = periods.value.sum(axis=0)
    one_report = 1.0 if stream.is_count else periods.value[periods.value > 0].min()
    gets_one_more = stream.is_count | (total == 0)
    return (total + one_report * gets_one_more) / exposure.sum(axis=0).clip(1)


def resolution(periods: Periods, stream: ReportedSeries) -> Float[np.ndarray, " region"]:
    """Return the size of one count, in the series' own unit.

    A signal is taken as a multiple of a count. Where it has zeros, as a rate from a few sentinel
    practices does, one count is about the least value reported, so a zero is an ordinary report.
    """
    if stream.is_count:
        return np.ones(periods.value.shape[1])
    mean = mean_daily_rate(periods, stream)
    has_zeros = (periods.observed & (periods.value == 0)).any(axis=0)
    least = np.where(periods.value > 0, periods.value, np.inf).min(axis=0)
    coarse = np.minimum(least, mean / _LEAST_STEPS_IN_A_MEAN)
    return np.where(has_zeros, coarse, mean / _STEPS_IN_A_MEAN)
