"""The observation process: delay, ascertainment, weekdays, holidays and right truncation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from bayes_reopen.dynamics.rates import to_length
from bayes_reopen.dynamics.values import Number, Values
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import filled

# A delay's standard deviation over its mean, where only the mean is given.
USUAL_SPREAD = 0.56
NOISE_RATIOS = "_noise_ratios"
_WEEKDAY_SD, _NOISE_RATIO_SD = 0.3, 0.5
_TESTS_SMOOTHING_DAYS = 3.0
_QUARTERS = (np.arange(4) + 0.5) / 4
_LEAST_WEEKS = 4


class ObservationProcess(NamedTuple):
    """Delay PMF (lag,), incidence before the window, and ascertainment (day, group).

    `earlier` has as many days as the PMF, and then day 0. A part that a series lacks is None.
    """

    delay_pmf: Number
    earlier: Number
    ascertainment: Number


def gamma_pmf(mean: Number, sd: Number, length: int, xp: Any = jnp) -> Number:
    """A gamma delay, discretised to 0, 1, ... days with double interval censoring."""
    times = np.arange(length)[:, None] + _QUARTERS
    logs = ((mean / sd) ** 2 - 1) * np.log(times) - mean / sd**2 * times
    density = xp.exp(logs - logs.max((-2, -1), keepdims=True))
    same, next_day = (density * (1 - _QUARTERS)).sum(-1), (density * _QUARTERS).sum(-1)
    delay_pmf = same + xp.concatenate([0 * same[..., :1], next_day[..., :-1]], -1)
    return delay_pmf / delay_pmf.sum(-1, keepdims=True)


def delay_pmf_of(item: Observed, mean: Number, length: int) -> Number:
    if isinstance(item.delay, tuple):
        return np.pad(item.delay, (0, length - len(item.delay))) / sum(item.delay)
    mean = jnp.maximum(mean, 0.01)
    return gamma_pmf(mean, item.delay_sd or USUAL_SPREAD * mean, length)


def daily_tests(totals: np.ndarray) -> np.ndarray:
    """Tests a day from their running total: smoothed, and level where nothing is known."""
    known = np.flatnonzero(totals > 0)
    if len(known) < 2:
        return np.ones(len(totals))
    daily = np.maximum(np.diff(filled(totals)[known[0] : known[-1] + 1]), 0)
    smooth = gaussian_filter1d(daily, _TESTS_SMOOTHING_DAYS, mode="reflect")
    smooth = np.maximum(smooth, 0.02 * np.median(smooth) + 1)
    return np.pad(smooth, (known[0] + 1, len(totals) - known[-1] - 1), "edge")


def log_tests(totals: np.ndarray) -> np.ndarray:
    logs = np.log(daily_tests(totals))
    return logs - logs.mean()


def weights(item: Observed, n_days: int, n_groups: int) -> dict[str, dist.Distribution]:
    """The priors of a series' parameters that are vectors."""
    found = {
        "weekdays": item.weekday is True and dist.Normal(0.0, _WEEKDAY_SD).expand((7,)),
        "drift_steps": item.drift is not None
        and dist.Normal().expand(((n_days - 7) // item.drift_days + 1,)),
    }
    vectors = {f"{item.series}_{k}": v.to_event() for k, v in found.items() if v is not False}
    return vectors | noise_ratios(item, n_groups)


def noise_ratios(item: Observed, n_groups: int) -> dict[str, dist.Distribution]:
    """Each group's dispersion over the series'."""
    ratios = dist.LogNormal(0.0, _NOISE_RATIO_SD).expand((n_groups,)).to_event()
    return {item.series + NOISE_RATIOS: ratios} if item.by_group else {}


def process_of(item: Observed, source: Number, p: Values) -> ObservationProcess:
    """The series' process at `p`. `source` (day, group) is what it counts, before reporting."""
    delay_pmf = earlier = ascertainment = None
    by_day = (-1,) + (1,) * (source.ndim - 1)
    if item.delay is not None:
        length, first = len(item.own(p, "lags")), int(item.of_flows)
        mean = None if isinstance(item.delay, tuple) else item.own(p, "delay")
        delay_pmf = delay_pmf_of(item, mean, length)
        # The first reports come from before the window, when growth may have been different.
        days = np.arange(-length, 1.0).reshape(by_day) - first
        before = jnp.exp(item.own(p, "earlier_growth") * days) * item.own(p, "began_earlier")
        earlier = source[first] * jnp.where(days == 0, 1.0, before)
    if item.has_share:
        logs = jnp.zeros(len(source)).reshape(by_day)
        if item.tests:
            tests = to_length(item.own(p, "log_tests"), len(source))
            logs += item.own(p, "tests_power") * (
                tests.reshape(by_day) if tests.ndim == 1 else tests
            )
        if item.drift is not None:
            steps = item.own(p, "drift_steps")
            knots = np.arange(len(source))[:, None] / item.drift_days - np.arange(len(steps))
            ramps = np.clip(knots, 0, 1) * np.sqrt(item.drift_days / 7)
            logs += (item.own(p, "drift") * ramps @ steps).reshape(by_day)
        if item.ramp_up is not None:
            fading = jnp.exp(-np.arange(len(source)) / item.own(p, "ramp_up_days"))
            logs -= (item.own(p, "ramp_up") * fading).reshape(by_day)
        ascertainment = jnp.exp(logs) * (1.0 if item.found is None else item.own(p, "found"))
        if item.factor:
            ascertainment = ascertainment * to_length(item.factor(p), len(source))
    return ObservationProcess(delay_pmf, earlier, ascertainment)


def mean_reports(item: Observed, process: ObservationProcess, source: Number) -> Number:
    """Reports a day, once they are all in."""
    reports = source
    if process.delay_pmf is not None:
        reports = _delayed(process.delay_pmf, jnp.concatenate([process.earlier, source[1:]]))
        if item.cumulative:
            reports = jnp.concatenate([0 * reports[:1], reports[1:]])
    return reports if process.ascertainment is None else reports * process.ascertainment


def _delayed(delay_pmf: Number, source: Number) -> Number:
    """A convolution in blocks, by reshaping alone: XLA's own, and any gather, are much slower."""
    size, n_days, rest = len(delay_pmf), len(source) - len(delay_pmf), source.shape[1:]
    row = jnp.concatenate([jnp.zeros(1), delay_pmf[::-1], jnp.zeros(size)])
    # Rows one shorter than the tile move on by one place each.
    matrix = jnp.tile(row, size)[: 2 * size * size].reshape(size, 2 * size)
    blocks = jnp.pad(source, [(0, -len(source) % size)] + [(0, 0)] * len(rest))
    blocks = blocks.reshape(-1, size, *rest)
    pairs = jnp.concatenate([blocks[:-1], blocks[1:]], 1)
    return jnp.einsum("ij,bj...->bi...", matrix, pairs).reshape(-1, *rest)[:n_days]


def calendar(item: Observed, n_days: int, p: Values, *, final: bool = False) -> Number:
    """The factor on each day's reports, as they stood on the last day or once they are `final`."""
    days, factor = np.arange(n_days), jnp.ones(n_days)
    if item.weekday is True:
        factor = jnp.tile(7 * jax.nn.softmax(item.own(p, "weekdays")), n_days // 7 + 1)[:n_days]
    if item.holidays is not None:
        during, after = jnp.pad(item.own(p, "days_off"), [(0, n_days), (0, 0)])[:n_days].T
        logs = item.own(p, "holiday_change") * during + item.own(p, "holiday_rebound") * after
        factor *= jnp.exp(logs)
    if item.filling is not None and not final:
        waited = jnp.maximum(p.last_day - days + 1, 1)
        factor *= -jnp.expm1(-waited / item.own(p, "filling"))
    return factor[:, None] if item.by_group else factor


def expected_reports(item: Observed, source: Number, p: Values) -> Number:
    reports = mean_reports(item, process_of(item, source, p), source)
    if item.weekday is True or (item.filling, item.holidays) != (None, None):
        return reports * calendar(item, len(source), p)
    return reports


def _against_the_week(totals: np.ndarray) -> pd.DataFrame:
    """Each single day's count, and the mean of the week around it."""
    daily = pd.Series(totals).diff()
    weekly = pd.Series(totals).interpolate().diff().rolling(7, center=True).mean()
    table = pd.DataFrame({"count": daily, "usual": weekly}).dropna().query("usual > 0")
    return table.assign(
        weekday=table.index % 7, log=np.log((table["count"] + 1) / (table["usual"] + 1))
    )


def weekday_factors(totals: np.ndarray) -> np.ndarray:
    """A factor for each day's number modulo 7, with a mean of 1."""
    logs = _against_the_week(totals).groupby("weekday")["log"].mean().reindex(range(7)).fillna(0)
    return np.exp(logs.to_numpy()) / np.exp(logs).mean()


def weekdays_predict(totals: np.ndarray) -> bool:
    """Whether the other weeks' pattern predicts each day better than no pattern does."""
    table = _against_the_week(totals)
    if len(table) < 7 * _LEAST_WEEKS / 2 or len(totals) < 7 * _LEAST_WEEKS:
        return False
    logs = table["log"] - table["log"].mean()
    alike = logs.groupby(table["weekday"])
    others = (alike.transform("sum") - logs) / alike.transform("size")
    gains = logs**2 - (logs - others) ** 2
    return bool(gains.mean() > gains.sem())
