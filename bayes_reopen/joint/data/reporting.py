"""What moves reports but not infections: tests, holidays, and reports that are not yet complete."""

import datetime as dt
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen.data.holidays import days_off
from bayes_reopen.data.states import are_american
from bayes_reopen.joint.data.periods import Periods
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import TESTS
from bayes_reopen.observation.reporting import log_tests

# A holiday acts on reports for this many days, and its rebound for this many after those.
_DAYS_DURING = 3
_DAYS_AFTER = 7


class Truncation(NamedTuple):
    """The log of the share reported so far: its mean, and its sd in all regions and in one."""

    log_mean: Float[np.ndarray, "period region"]
    shared_sd: Float[np.ndarray, "period region"]
    own_sd: Float[np.ndarray, "period region"]


def daily_log_tests(window: Window) -> Float[np.ndarray, "day region"]:
    """Return the log of the tests a day, smoothed, less each region's mean."""
    return np.apply_along_axis(log_tests, 0, window.by_group[TESTS].to_numpy(float))


def holiday_covariates(window: Window, n_days: int) -> Float[np.ndarray, "day 2"]:
    """Return the holidays in the last three days, and the rebound from those of the week before."""
    return _holiday_covariates(window.start, n_days, are_american(list(window.regions)))


@lru_cache(maxsize=4)
def _holiday_covariates(start: dt.date, n_days: int, american: bool) -> np.ndarray:
    margin = _DAYS_DURING + _DAYS_AFTER
    dates = pd.date_range(start - dt.timedelta(margin), periods=n_days + margin)
    is_holiday = pd.Series(dates.isin(days_off(dates[0], dates[-1], american=american)))
    during = is_holiday.rolling(_DAYS_DURING).sum()
    # The rebound is scaled to the same total as the holiday itself.
    after = is_holiday.rolling(_DAYS_AFTER).sum().shift(_DAYS_DURING) * _DAYS_DURING / _DAYS_AFTER
    return np.column_stack([during, after])[margin:]


def truncation(window: Window, series: str, periods: Periods) -> Truncation:
    """Return how complete each period is, as learnt from the earlier versions of the data."""
    learnt = window.completeness.get(series)
    if learnt is None:
        nothing = np.zeros(periods.end.shape)
        return Truncation(nothing, nothing, nothing)
    days = np.array([window.day(date) for date in learnt.dates])
    spacing = np.diff(days).min(initial=7)  # each date stands for this many days up to itself

    def by_period(values: np.ndarray, when_complete: float) -> np.ndarray:
        daily = np.full(len(window.table), when_complete)
        for day, value in zip(days, values, strict=True):
            daily[max(day - spacing + 1, 0) : max(day + 1, 0)] = value
        return periods.mean_of(np.tile(daily[:, None], periods.end.shape[1]))

    shared_sd = np.array(learnt.shared_log_sd)
    own_sd = np.sqrt(np.maximum(np.square(learnt.log_sd) - shared_sd**2, 0))
    share = by_period(np.exp(learnt.log_mean), 1.0)
    return Truncation(np.log(share), by_period(shared_sd, 0.0), by_period(own_sd, 0.0))
