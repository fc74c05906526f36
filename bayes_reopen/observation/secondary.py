"""Fits deaths and people in hospital as secondary observations, for a model that has neither.

Each is the delayed infections times a ratio that drifts by the week. The ratio is fitted after the
posterior, draw by draw, so these series cannot influence it.

"Exposure" is the delayed infections, which the ratio multiplies.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import fft

from bayes_reopen.observation.periods import Periods, periods_of
from bayes_reopen.observation.reporting import gamma_pmf

SECONDARY = ("deaths", "hospitalized")
_LAG_SD = 0.2  # of the mean lag's log, between draws
_DRIFT = 0.1  # the sd of a week's change in the ratio's log
_NOISE = 0.1  # the sd of a weekly count's log, beyond Poisson noise
_LONGEST_LAG = 96
_FASTEST_EARLIER_GROWTH = 0.3  # per day

_DailyDraws = Float[np.ndarray, "draw day group"]


class FirstReport(NamedTuple):
    """The day of each group's first report, and its running total on that day."""

    day: Int[np.ndarray, " group"]
    total: Float[np.ndarray, " group"]


class Secondary(NamedTuple):
    """A fitted secondary series.

    Attributes:
        delay_pmf: The probability of each delay from infection.
        earlier: The infections before day 0.
        ratio: The reports per delayed infection.
        first: Where a running total starts, or None for a count of people.
    """

    delay_pmf: Float[np.ndarray, "draw lag 1"]
    earlier: Float[np.ndarray, "draw lag group"]
    ratio: _DailyDraws
    first: FirstReport | None

    def curve(self, infections: _DailyDraws) -> _DailyDraws:
        """Return the series that these infections give, as a running total if the data are one.

        After the data end, the ratio stays at its last value.
        """
        days = np.minimum(np.arange(infections.shape[1]), self.ratio.shape[1] - 1)
        daily = _delayed(self.delay_pmf, self.earlier, infections) * self.ratio[:, days]
        if self.first is None:
            return daily
        first_day, first_total = self.first
        totals = daily.cumsum(1)
        groups = np.arange(len(first_day))
        at_first_report = totals[:, np.minimum(first_day, totals.shape[1] - 1), groups]
        return np.maximum(totals + (first_total - at_first_report)[:, None], 0)


def fit_secondary(
    infections: _DailyDraws,
    reports: Float[np.ndarray, "day group"],
    lag: float,
    spread: float,
    cumulative: bool,
    rng: np.random.Generator,
) -> Secondary:
    """Draw a delay and a drifting ratio for each draw of the infections.

    The delay has a mean of about `lag` days, and a standard deviation of `spread` times its mean.
    """
    n_draws, n_days, _ = infections.shape
    mean_lags = lag * rng.lognormal(0, _LAG_SD, (n_draws, 1, 1))
    delay_pmf = gamma_pmf(mean_lags, spread * mean_lags, _LONGEST_LAG, np)[..., None]
    earlier = _earlier_infections(infections)
    exposure = _delayed(delay_pmf, earlier, infections)

    # Weekly periods, with room for one more than the whole weeks.
    periods = periods_of(reports, n_days + 7, period=7, cumulative=cumulative)
    ratio = _draw_ratio(exposure, periods, rng)

    # Logs of small counts are biased, so the ratio is rescaled to match the total reported.
    reported_total = periods.count.sum(-1)
    # A gamma with this shape is the uncertainty of a Poisson mean, given its count.
    drawn_total = rng.gamma(reported_total + 1e-9, size=(n_draws, len(reported_total)))
    fitted_total = periods.sums((exposure * ratio).swapaxes(1, 2)).sum(-1)
    ratio *= (drawn_total / (fitted_total + 1e-12))[:, None]

    first = FirstReport(
        day=np.isfinite(reports).argmax(0),
        total=np.nan_to_num(np.fmin.reduce(reports, 0)),  # a running total's least is its first
    )
    return Secondary(delay_pmf, earlier, ratio, first if cumulative else None)


def _earlier_infections(infections: _DailyDraws) -> Float[np.ndarray, "draw lag group"]:
    """Extrapolate infections backwards at the growth rate of the first week."""
    week_later = min(8, infections.shape[1] - 1)
    first = infections[:, [1]]  # day 0 has no flows
    growth = np.log((infections[:, [week_later]] + 1e-9) / (first + 1e-9)) / (week_later - 1)
    days = np.arange(-_LONGEST_LAG, 0)[:, None]
    return first * np.exp(growth.clip(0, _FASTEST_EARLIER_GROWTH) * days)


def _draw_ratio(exposure: _DailyDraws, periods: Periods, rng: np.random.Generator) -> _DailyDraws:
    """Draw the ratio of reports to `exposure`, by a Gaussian regression on the log scale.

    The ratio's log is linear between weekly knots, and has a random walk as its prior.
    """
    n_draws, n_days, _ = exposure.shape
    knots = np.arange(0, n_days + 7, 7)
    midpoints = (periods.start + 1 + periods.end) / 2
    design = _linear_basis(midpoints, knots)

    # The posterior covariance at the knots is the same for every draw. A log count has a variance
    # of about 1 / count from Poisson noise. The small multiple of the identity is a vague prior on
    # the ratio's level, which the random walk leaves free.
    precision = periods.used / (1 / (periods.count + 0.5) + _NOISE**2)
    weighted = (design * precision[..., None]).swapaxes(1, 2)
    steps = np.diff(np.eye(len(knots)), axis=0) / _DRIFT
    covariance = np.linalg.inv(weighted @ design + steps.T @ steps + 1e-4 * np.eye(len(knots)))

    period_exposure = periods.sums(exposure.swapaxes(1, 2)).clip(0)
    log_ratios = np.log((periods.count + 0.5) / (period_exposure + 1e-6))
    mean = covariance @ weighted @ log_ratios.transpose(1, 2, 0)
    normals = rng.standard_normal((len(design), len(knots), n_draws))
    at_knots = mean + np.linalg.cholesky(covariance) @ normals
    return np.exp(_linear_basis(np.arange(n_days), knots) @ at_knots).T


def _linear_basis(
    days: Float[np.ndarray, "*day"], knots: Int[np.ndarray, " knot"]
) -> Float[np.ndarray, "*day knot"]:
    """Return the weights that interpolate linearly between weekly knots."""
    return np.maximum(1 - np.abs(days[..., None] - knots) / 7, 0)


def _delayed(
    delay_pmf: Float[np.ndarray, "draw lag 1"],
    earlier: Float[np.ndarray, "draw lag group"],
    infections: _DailyDraws,
) -> _DailyDraws:
    """Convolve the infections with the delay, by the fast Fourier transform."""
    history = np.concatenate([earlier, np.nan_to_num(infections[:, 1:])], 1)
    size = fft.next_fast_len(history.shape[1], real=True)
    spectrum = fft.rfft(history, size, 1) * fft.rfft(delay_pmf, size, 1)
    # A circular convolution is right from the PMF's last lag on, which is all that is kept.
    last_lag = delay_pmf.shape[1] - 1
    return np.maximum(fft.irfft(spectrum, size, 1)[:, last_lag : history.shape[1]], 0)
