"""Secondary observations: deaths and people in hospital, for a model that has neither.

Each is infections, delayed, times a ratio that drifts by the week. The ratio is fitted after the
posterior, draw by draw, so these series cannot steer it.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from bayes_reopen.observation.periods import periods_of
from bayes_reopen.observation.reporting import gamma_pmf

SECONDARY = ("deaths", "hospitalized")
_LAG_SD = 0.2  # of the mean lag's log, between draws
_DRIFT, _NOISE = 0.1, 0.1  # in logs, a week
_LONGEST_LAG, _FASTEST_EARLIER_GROWTH = 96, 0.3


class Secondary(NamedTuple):
    """The delay's PMF, the infections before day 0 and the ratio, each (draw, day, group).

    `first` has the day and the total of each group's first report, or None for people in a state.
    """

    delay_pmf: np.ndarray
    earlier: np.ndarray
    ratio: np.ndarray
    first: tuple[np.ndarray, np.ndarray] | None

    def curve(self, infections: np.ndarray) -> np.ndarray:
        """The series in the data's own terms. After the data, the ratio stays as it was."""
        days = np.minimum(np.arange(infections.shape[1]), self.ratio.shape[1] - 1)
        daily = _delayed(self.delay_pmf, self.earlier, infections) * self.ratio[:, days]
        if self.first is None:
            return daily
        totals, (day, total) = daily.cumsum(1), self.first
        then = totals[:, np.minimum(day, totals.shape[1] - 1), np.arange(len(day))]
        return np.maximum(totals + (total - then)[:, None], 0)


def fit_secondary(
    infections: np.ndarray,
    reports: np.ndarray,
    lag: float,
    spread: float,
    cumulative: bool,
    rng: np.random.Generator,
) -> Secondary:
    """`infections` are by draw, day and group, and `reports` by day and group.

    The delay has the mean `lag`, and `spread` times that for its standard deviation.
    """
    count, n_days, _ = infections.shape
    means = lag * rng.lognormal(0, _LAG_SD, (count, 1, 1))
    delay_pmf = gamma_pmf(means, spread * means, _LONGEST_LAG, np)[..., None]
    week = min(8, n_days - 1)
    growth = np.log((infections[:, [week]] + 1e-9) / (infections[:, [1]] + 1e-9)) / (week - 1)
    back = np.arange(-_LONGEST_LAG, 0)[:, None]
    earlier = infections[:, [1]] * np.exp(growth.clip(0, _FASTEST_EARLIER_GROWTH) * back)
    exposure = _delayed(delay_pmf, earlier, infections)

    periods = periods_of(reports, n_days + 7, 7, cumulative)
    knots = np.arange(0, n_days + 7, 7)
    middles = (periods.start + 1 + periods.end) / 2
    design = _tents(middles, knots)
    weights = periods.used / (1 / (periods.count + 0.5) + _NOISE**2)
    steps = np.diff(np.eye(len(knots)), axis=0) / _DRIFT
    weighted = (design * weights[..., None]).swapaxes(1, 2)
    covariance = np.linalg.inv(weighted @ design + steps.T @ steps + 1e-4 * np.eye(len(knots)))
    logs = np.log((periods.count + 0.5) / (periods.sums(exposure.swapaxes(1, 2)).clip(0) + 1e-6))
    noise = rng.standard_normal((len(design), len(knots), count))
    at_knots = (
        covariance @ weighted @ logs.transpose(1, 2, 0) + np.linalg.cholesky(covariance) @ noise
    )
    ratio = np.exp(_tents(np.arange(n_days), knots) @ at_knots).T

    # Logs of small counts are biased, so the level comes from the total.
    total = periods.count.sum(-1)
    level = rng.gamma(total + 1e-9, size=(count, len(total)))
    ratio *= (level / (periods.sums((exposure * ratio).swapaxes(1, 2)).sum(-1) + 1e-12))[:, None]
    first = np.isfinite(reports).argmax(0), np.nan_to_num(np.fmin.reduce(reports, 0))
    return Secondary(delay_pmf, earlier, ratio, first if cumulative else None)


def _tents(days: np.ndarray, knots: np.ndarray) -> np.ndarray:
    return np.maximum(1 - np.abs(days[..., None] - knots) / 7, 0)


def _delayed(delay_pmf: np.ndarray, earlier: np.ndarray, infections: np.ndarray) -> np.ndarray:
    whole = np.concatenate([earlier, np.nan_to_num(infections[:, 1:])], 1)
    # A circular convolution is right from the PMF's last lag on, which is all that is kept.
    size = fft.next_fast_len(whole.shape[1], real=True)
    spectrum = fft.rfft(whole, size, 1) * fft.rfft(delay_pmf, size, 1)
    return np.maximum(fft.irfft(spectrum, size, 1)[:, delay_pmf.shape[1] - 1 : whole.shape[1]], 0)
