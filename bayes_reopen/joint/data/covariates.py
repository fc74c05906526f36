"""What growth is regressed on: the policies, recent reports, the season and the user's columns.

Feedback is the response of growth to recent reports. A block is one stretch of a long history, and
a knot is a week's value of a trend. A signal is a series that is no count, such as a rate.
"""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from bayes_reopen.joint.arrays import Array
from bayes_reopen.joint.data.periods import Periods, daily_rate, mean_daily_rate
from bayes_reopen.joint.scalar_priors import typical_value
from bayes_reopen.joint.specification import JointModel, ReportedSeries
from bayes_reopen.modelling.window import Window

HARMONICS = np.arange(1, 7)
_NUDGE = 1e-4  # the step of a finite difference


class Exposure(NamedTuple):
    """The policies' levels, and what a build-up of 1 adds to them.

    The build-up is −1 as a policy starts, 0 after `effect_weeks`, and tends to +1. If that number
    of weeks has a prior, the build-up is for its median and follows it to first order, by
    `build_up_slope` in the log.
    """

    level: Float[Array, "*block region policy day"]
    build_up: Float[Array, "*block region policy day"]
    build_up_slope: Float[Array, "*block region policy day"] | None

    def on(self, days: Int[np.ndarray, "block day"]) -> "Exposure":
        """Select each block's days from the whole history. The ends are held level."""
        return Exposure._make(
            None if values is None else np.moveaxis(values.take(days, -1, mode="clip"), -2, 0)
            for values in self
        )

    def mean_over_regions(self) -> "Exposure":
        """Return the exposure of an average region."""
        return Exposure._make(
            None if values is None else values.mean(axis=-3, keepdims=True) for values in self
        )


class Covariates(NamedTuple):
    """Growth's covariates on some days.

    `days_until_start` is 0 once a region's infections are modelled, and negative before that.
    `recent` is the latest week's reports over the usual number. `seasons` has the cosines and then
    the sines of the yearly harmonics, or nothing if the data span under a year. `measured` has the
    user's own covariates, standardised.
    """

    days_until_start: Float[Array, "block region day"]
    knot_basis: Float[Array, "knot day"]
    recent: Float[Array, "block region day"]
    exposure: Exposure
    mean_exposure: Exposure
    seasons: Float[Array, "block wave day"]
    is_southern: Bool[Array, " region"]
    measured: Float[Array, "block region covariate day"]


def exposure_of(model: JointModel, levels: Float[np.ndarray, "day policy region"]) -> Exposure:
    """Return the exposure over a whole history of the policies' levels."""
    level = np.ascontiguousarray(levels.T)
    if not model.policies:
        return Exposure(level, level, None)
    weeks = typical_value(model.priors["effect_weeks"])
    build_up = _build_up(level, weeks)
    if "effect_weeks" in model.fixed:
        return Exposure(level, build_up, None)
    return Exposure(level, build_up, (_build_up(level, weeks * np.exp(_NUDGE)) - build_up) / _NUDGE)


def _build_up(level: Float[np.ndarray, "*other day"], half_life_weeks: float) -> np.ndarray:
    """Return a distributed lag: twice the level's exponential moving average, less the level."""
    kept = 0.5 ** (1 / (7 * half_life_weeks))
    first = level[..., :1]
    # average[t] = kept·average[t − 1] + (1 − kept)·level[t − 1], starting from the first level.
    average = first + scipy.signal.lfilter([0, 1 - kept], [1, -kept], level - first)
    return 2 * average - level


def usual_reports(
    periods: Periods, stream: ReportedSeries, populations: Float[np.ndarray, " region"]
) -> Float[np.ndarray, " region"]:
    """Return the reports a day that feedback measures each region against.

    That is the mean per person in all regions, or the region's own mean if its population is
    unknown or the series is a signal.
    """
    own_mean = mean_daily_rate(periods, stream)
    is_pooled = np.isfinite(populations) & stream.is_count
    per_person = own_mean[is_pooled].sum() / max(populations[is_pooled].sum(), 1)
    return np.where(is_pooled, populations * per_person, own_mean)


def recent_reports(
    periods: Periods, stream: ReportedSeries, n_days: int
) -> Float[np.ndarray, "day region"]:
    """Return the reports a day in the latest period that had ended before each day."""
    # Mark each period on the day after it ends, and carry the marks forward.
    latest = np.full((n_days + 1, periods.end.shape[1]), -1)
    period, region = np.nonzero(periods.observed)
    latest[periods.end[period, region] + 1, region] = period
    latest = np.maximum.accumulate(latest, axis=0)
    latest = np.maximum(latest, periods.observed.argmax(axis=0))  # until one has ended, the first
    return np.take_along_axis(daily_rate(periods, stream), latest, axis=0)


def standardised_covariates(window: Window) -> Float[np.ndarray, "region covariate day"]:
    """Return the user's covariates, with mean 0 and standard deviation 1 over the whole panel."""
    shape = (len(window.covariates), len(window.table), len(window.regions))
    values = np.reshape([table.to_numpy(float) for table in window.covariates.values()], shape)
    centred = values - values.mean(axis=(1, 2), keepdims=True)
    return np.moveaxis(centred / centred.std(axis=(1, 2), keepdims=True), -1, 0)


def seasonal_waves(
    day_of_year: Int[np.ndarray, "block day"],
) -> Float[np.ndarray, "block wave day"]:
    """Return the yearly harmonics, each divided by its order."""
    angles = 2 * np.pi / 365.25 * HARMONICS[:, None] * day_of_year[:, None]
    waves = [np.cos(angles) / HARMONICS[:, None], np.sin(angles) / HARMONICS[:, None]]
    return np.concatenate(waves, axis=1)
