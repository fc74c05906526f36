"""From what happens to what is reported: delays, the share found, weekdays and late reports."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from bayes_reopen.data.holidays import days_off
from bayes_reopen.data.regions import are_american
from bayes_reopen.dynamics.rates import to_length
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.observation import Observed
from bayes_reopen.modelling.window import Window, filled, padded

# A delay's standard deviation over its mean, where only the mean is given.
USUAL_SPREAD = 0.56
_WEEKDAY_SD, _NOISE_RATIO_SD = 0.3, 0.5
_TESTS_SMOOTHING_DAYS = 3.0
_FORECAST_DAYS = 64
_QUARTERS = (np.arange(4) + 0.5) / 4


class Lens(NamedTuple):
    """What lies between a source and its reports. A part that a series lacks is None.

    `chances` are the delay's, and `earlier` is the source for as many days back, then on day 0.
    """

    chances: Number
    earlier: Number
    share: Number


def gamma_chances(mean: Number, sd: Number, length: int, xp: Any = jnp) -> Number:
    """Of a delay of 0, 1, ... days. An event's time of day is shared between the two nearest."""
    times = np.arange(length)[:, None] + _QUARTERS
    logs = ((mean / sd) ** 2 - 1) * np.log(times) - mean / sd**2 * times
    density = xp.exp(logs - logs.max((-2, -1), keepdims=True))
    same, following = (density * (1 - _QUARTERS)).sum(-1), (density * _QUARTERS).sum(-1)
    chances = same + xp.concatenate([0 * same[..., :1], following[..., :-1]], -1)
    return chances / chances.sum(-1, keepdims=True)


def delay_chances(item: Observed, mean: Number, length: int) -> Number:
    if isinstance(item.delay, tuple):
        return np.pad(item.delay, (0, length - len(item.delay))) / sum(item.delay)
    mean = jnp.maximum(mean, 0.01)
    return gamma_chances(mean, item.delay_sd or USUAL_SPREAD * mean, length)


def constants(item: Observed, window: Window, typical_delay: float) -> Named:
    found: Named = {}
    if item.delay is not None:
        sd = item.delay_sd or USUAL_SPREAD * typical_delay
        reach = len(item.delay) if isinstance(item.delay, tuple) else typical_delay + 6 * sd
        found["lags"] = np.arange(padded(int(reach) + 1))
        # Nobody is infected before a window that begins with no case.
        found["began_earlier"] = window.table[item.series].iloc[0] > 0
    if item.tests:
        source = (
            window.by_group if item.by_group and item.tests in window.by_group else window.table
        )
        logs = np.apply_along_axis(log_tests, 0, source[item.tests].to_numpy(float))
        later = [(0, padded(len(logs)) - len(logs))] + [(0, 0)] * (logs.ndim - 1)
        found["log_tests"] = np.pad(logs, later, "edge")
    if item.holidays is not None:
        found["days_off"] = _near_holidays(window)
    return {f"{item.series}_{name}": value for name, value in found.items()}


def _near_holidays(window: Window) -> np.ndarray:
    """(day, 2): the holidays in the last three days, and those in the week before these."""
    dates = pd.date_range(window.date(-10), periods=padded(len(window.table)) + _FORECAST_DAYS + 10)
    names = [window.region] if window.places is None else list(window.places.index)
    off = pd.Series(dates.isin(days_off(dates[0], dates[-1], american=are_american(names))))
    return np.column_stack([off.rolling(3).sum(), off.rolling(7).sum().shift(3) * 3 / 7])[10:]


def daily_tests(totals: np.ndarray) -> np.ndarray:
    """Smoothed, and level where nothing is known."""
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
    """Its parameters that are vectors."""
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
    return {f"{item.series}_noise_ratios": ratios} if item.by_group else {}


def lens_of(item: Observed, source: Number, p: Values) -> Lens:
    chances = earlier = share = None
    by_day = (-1,) + (1,) * (source.ndim - 1)
    if item.delay is not None:
        length, first = len(item.own(p, "lags")), int(item.of_flows)
        mean = None if isinstance(item.delay, tuple) else item.own(p, "delay")
        chances = delay_chances(item, mean, length)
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
        share = jnp.exp(logs) * (1.0 if item.found is None else item.own(p, "found"))
        if item.factor:
            share = share * to_length(item.factor(p), len(source))
    return Lens(chances, earlier, share)


def through(item: Observed, lens: Lens, source: Number) -> Number:
    """Reports a day, once they are all in."""
    reports = source
    if lens.chances is not None:
        reports = _delayed(lens.chances, jnp.concatenate([lens.earlier, source[1:]]))
        if item.cumulative:
            reports = jnp.concatenate([0 * reports[:1], reports[1:]])
    return reports if lens.share is None else reports * lens.share


def _delayed(chances: Number, source: Number) -> Number:
    """A convolution in blocks, by reshaping alone: XLA's own, and any gather, are much slower."""
    size, n_days, rest = len(chances), len(source) - len(chances), source.shape[1:]
    row = jnp.concatenate([jnp.zeros(1), chances[::-1], jnp.zeros(size)])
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
    reports = through(item, lens_of(item, source, p), source)
    if item.weekday is True or (item.filling, item.holidays) != (None, None):
        return reports * calendar(item, len(source), p)
    return reports
