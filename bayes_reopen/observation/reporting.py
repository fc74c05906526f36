"""The observation process: delay, ascertainment, weekdays, holidays and right truncation.

A series' source is what it counts in the model, before any reporting: a flow, or the people in some
compartments. Its ascertainment is the share of that which is reported. `observed.own(p, name)`
reads the series' parameter or constant `<series>_<name>`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d

from bayes_reopen.dynamics.rates import to_length
from bayes_reopen.dynamics.values import Array, Daily, Scalar, Values
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import filled

# A delay's standard deviation over its mean, where only the mean is given.
USUAL_SPREAD = 0.56
NOISE_RATIOS = "_noise_ratios"  # ends the name of the groups' relative dispersions
_WEEKDAY_SD = 0.3
_NOISE_RATIO_SD = 0.5
_TESTS_SMOOTHING_DAYS = 3.0
_QUARTERS = (np.arange(4) + 0.5) / 4  # the midpoints of a day's quarters
_LEAST_WEEKS = 4  # to estimate a weekday pattern

_OneSeries = Float[np.ndarray, " day"]


class ObservationProcess(NamedTuple):
    """The parts that turn a series' source into its reports. A part that it lacks is None.

    Attributes:
        delay_pmf: The probability of a delay of 0, 1, ... days.
        earlier: The source on as many days before the window as there are lags, and on day 0.
        ascertainment: The share that is reported.
    """

    delay_pmf: Float[Array, " lag"] | None
    earlier: Float[Array, " lag+1 *group"] | None
    ascertainment: Daily | None


def gamma_pmf(mean: Array | float, sd: Array | float, length: int, xp: Any = jnp) -> Any:
    """Discretise a gamma delay to 0, 1, ... days, with double interval censoring.

    `mean` and `sd` are numbers, or arrays that end in two axes of length 1. `xp` is the array
    module to use, `numpy` or `jax.numpy`. The result is its array, with lags on the last axis.
    """
    times = np.arange(length)[:, None] + _QUARTERS
    # The gamma's log density is (shape − 1)·log t − rate·t, up to a constant.
    log_density = ((mean / sd) ** 2 - 1) * np.log(times) - mean / sd**2 * times
    density = xp.exp(log_density - log_density.max((-2, -1), keepdims=True))
    # An event's time of day is uniform, so one delay of 2.25 days in four ends on day 3.
    rounded_down = (density * (1 - _QUARTERS)).sum(-1)
    rounded_up = (density * _QUARTERS).sum(-1)
    delay_pmf = rounded_down + xp.concatenate([0 * rounded_down[..., :1], rounded_up[..., :-1]], -1)
    return delay_pmf / delay_pmf.sum(-1, keepdims=True)


def delay_pmf_of(observed: Observed, mean: Scalar, length: int) -> Float[Array, " lag"]:
    """Return the series' own probabilities of each delay, or else a gamma's with this mean."""
    if isinstance(observed.delay, tuple):
        return np.pad(observed.delay, (0, length - len(observed.delay))) / sum(observed.delay)
    mean = jnp.maximum(mean, 0.01)
    return gamma_pmf(mean, observed.delay_sd or USUAL_SPREAD * mean, length)


def daily_tests(totals: _OneSeries) -> _OneSeries:
    """Return smoothed daily tests from their running total, held constant beyond its ends."""
    known_days = np.flatnonzero(totals > 0)
    if len(known_days) < 2:
        return np.ones(len(totals))
    first = known_days[0]
    last = known_days[-1]
    daily = np.maximum(np.diff(filled(totals)[first : last + 1]), 0)
    smooth = gaussian_filter1d(daily, _TESTS_SMOOTHING_DAYS, mode="reflect")
    smooth = np.maximum(smooth, 0.02 * np.median(smooth) + 1)  # keeps the log finite
    return np.pad(smooth, (first + 1, len(totals) - last - 1), "edge")


def log_tests(totals: _OneSeries) -> _OneSeries:
    """Return the log of daily tests, centred on zero."""
    logs = np.log(daily_tests(totals))
    return logs - logs.mean()


def weights(observed: Observed, n_days: int, n_groups: int) -> dict[str, dist.Distribution]:
    """Return the priors of those of a series' parameters that are vectors."""
    priors = {}
    if observed.weekday is True:
        weekdays = dist.Normal(0.0, _WEEKDAY_SD).expand((7,))
        priors[f"{observed.series}_weekdays"] = weekdays.to_event()
    if observed.drift is not None:
        # A step that would begin in the last six days is left out.
        n_steps = (n_days - 7) // observed.drift_days + 1
        priors[f"{observed.series}_drift_steps"] = dist.Normal().expand((n_steps,)).to_event()
    return priors | noise_ratios(observed, n_groups)


def noise_ratios(observed: Observed, n_groups: int) -> dict[str, dist.Distribution]:
    """Return the prior of each group's dispersion relative to the series', if it has groups."""
    if not observed.by_group or callable(observed.noise):
        return {}
    ratios = dist.LogNormal(0.0, _NOISE_RATIO_SD).expand((n_groups,)).to_event()
    return {observed.series + NOISE_RATIOS: ratios}


def process_of(observed: Observed, source: Daily, p: Values) -> ObservationProcess:
    """Return a series' observation process. `source` is what it counts, before reporting."""
    delay_pmf = None
    earlier = None
    if observed.delay is not None:
        n_lags = len(observed.own(p, "lags"))
        mean = 0.0 if isinstance(observed.delay, tuple) else observed.own(p, "delay")
        delay_pmf = delay_pmf_of(observed, mean, n_lags)
        earlier = _before_window(observed, source, p, n_lags)
    ascertainment = _ascertainment(observed, source, p) if observed.has_share else None
    return ObservationProcess(delay_pmf, earlier, ascertainment)


def _by_day(values: Float[Array, " day"], source: Daily) -> Daily:
    """Give daily values a shape that broadcasts over the source's groups."""
    return values.reshape((-1,) + (1,) * (source.ndim - 1))


def _before_window(observed: Observed, source: Daily, p: Values, n_lags: int) -> Daily:
    """Extrapolate the source backwards, since the first reports come from before the window.

    Growth may have been different then, so it has a parameter of its own.
    """
    first_day = 1 if observed.of_flows else 0  # a flow has no value on day 0
    days = _by_day(np.arange(-n_lags, 1.0), source) - first_day
    # `began_earlier` is 0 if the window starts with no case, and otherwise 1.
    relative = jnp.exp(observed.own(p, "earlier_growth") * days) * observed.own(p, "began_earlier")
    return source[first_day] * jnp.where(days == 0, 1.0, relative)


def _ascertainment(observed: Observed, source: Daily, p: Values) -> Daily:
    """Return the share reported each day. Tests, drift and the ramp-up add on the log scale."""
    n_days = len(source)
    days = np.arange(n_days)
    log_change = _by_day(jnp.zeros(n_days), source)
    if observed.tests:
        tests = to_length(observed.own(p, "log_tests"), n_days)
        if tests.ndim == 1:
            tests = _by_day(tests, source)
        log_change += observed.own(p, "tests_power") * tests
    if observed.drift is not None:
        # Each step of the random walk is phased in linearly over `drift_days`.
        steps = observed.own(p, "drift_steps")
        progress = days[:, None] / observed.drift_days - np.arange(len(steps))
        # `drift` is a weekly standard deviation, which grows as the square root of the time.
        ramps = np.clip(progress, 0, 1) * np.sqrt(observed.drift_days / 7)
        log_change += _by_day(observed.own(p, "drift") * ramps @ steps, source)
    if observed.ramp_up is not None:
        fading = jnp.exp(-days / observed.own(p, "ramp_up_days"))
        log_change -= _by_day(observed.own(p, "ramp_up") * fading, source)

    baseline = 1.0 if observed.found is None else observed.own(p, "found")
    ascertainment = jnp.exp(log_change) * baseline
    if observed.factor:
        ascertainment = ascertainment * to_length(observed.factor(p), n_days)
    return ascertainment


def mean_reports(observed: Observed, process: ObservationProcess, source: Daily) -> Daily:
    """Return the expected reports each day, before the calendar's effects and truncation."""
    reports = source
    if process.delay_pmf is not None and process.earlier is not None:
        reports = _convolve(process.delay_pmf, jnp.concatenate([process.earlier, source[1:]]))
        if observed.cumulative:  # the running total starts from its value on day 0
            reports = jnp.concatenate([0 * reports[:1], reports[1:]])
    if process.ascertainment is None:
        return reports
    return reports * process.ascertainment


def _convolve(delay_pmf: Float[Array, " lag"], source: Float[Array, " lag+day *group"]) -> Daily:
    """Delay the source, as a product of a Toeplitz matrix with overlapping blocks of days.

    This needs only reshaping. XLA's own convolution, and any gather, are much slower.
    """
    n_lags = len(delay_pmf)
    n_days = len(source) - n_lags
    group_shape = source.shape[1:]

    # Cutting the repeated row into rows that are one shorter shifts each by one place.
    row = jnp.concatenate([jnp.zeros(1), delay_pmf[::-1], jnp.zeros(n_lags)])
    toeplitz = jnp.tile(row, n_lags)[: 2 * n_lags * n_lags].reshape(n_lags, 2 * n_lags)

    # A block of reports depends on the same block of the source, and on the one before.
    padded = jnp.pad(source, [(0, -len(source) % n_lags)] + [(0, 0)] * len(group_shape))
    blocks = padded.reshape(-1, n_lags, *group_shape)
    block_pairs = jnp.concatenate([blocks[:-1], blocks[1:]], 1)
    delayed = jnp.einsum("ij,bj...->bi...", toeplitz, block_pairs)
    return delayed.reshape(-1, *group_shape)[:n_days]


def calendar(observed: Observed, n_days: int, p: Values, *, final: bool = False) -> Daily:
    """Return the factor on each day's reports from weekdays, holidays and right truncation.

    It is for the reports as they stood on the data's last day or, if `final`, once all are in.
    """
    factor = jnp.ones(n_days)
    if observed.weekday is True:
        week = 7 * jax.nn.softmax(observed.own(p, "weekdays"))  # factors with a mean of 1
        factor = jnp.tile(week, n_days // 7 + 1)[:n_days]
    if observed.holidays is not None:
        # The holidays that lower each day's reports, and the earlier ones that it catches up on.
        days_off = jnp.pad(observed.own(p, "days_off"), [(0, n_days), (0, 0)])[:n_days]
        during, after = days_off.T
        log_change = observed.own(p, "holiday_change") * during
        log_rebound = observed.own(p, "holiday_rebound") * after
        factor *= jnp.exp(log_change + log_rebound)
    if observed.filling is not None and not final:
        # The share that is in by the data's last day is 1 − exp(−days waited / mean wait).
        days_waited = jnp.maximum(p.last_day - np.arange(n_days) + 1, 1)
        factor *= -jnp.expm1(-days_waited / observed.own(p, "filling"))
    return factor[:, None] if observed.by_group else factor


def expected_reports(observed: Observed, source: Daily, p: Values) -> Daily:
    """Return the expected reports each day, with every part of the observation process."""
    reports = mean_reports(observed, process_of(observed, source, p), source)
    if observed.weekday is True or observed.filling is not None or observed.holidays is not None:
        return reports * calendar(observed, len(source), p)
    return reports


def _weekday_ratios(totals: _OneSeries) -> pd.DataFrame:
    """Tabulate each day's `weekday`, and the `log_ratio` of its count to its week's mean."""
    daily = pd.Series(totals).diff()
    weekly_mean = pd.Series(totals).interpolate().diff().rolling(7, center=True).mean()
    table = pd.DataFrame({"count": daily, "usual": weekly_mean}).dropna().query("usual > 0")
    log_ratio = np.log((table["count"] + 1) / (table["usual"] + 1))
    return table.assign(weekday=table.index % 7, log_ratio=log_ratio)


def weekday_factors(totals: _OneSeries) -> Float[np.ndarray, " 7"]:
    """Estimate a factor for each day's number modulo 7, with a mean of 1."""
    by_weekday = _weekday_ratios(totals).groupby("weekday")["log_ratio"]
    log_factors = by_weekday.mean().reindex(range(7)).fillna(0)
    return np.exp(log_factors.to_numpy()) / np.exp(log_factors).mean()


def weekdays_predict(totals: _OneSeries) -> bool:
    """Return whether a weekday pattern predicts each day better than no pattern does.

    This is leave-one-out cross-validation, and the gain must exceed its standard error.
    """
    table = _weekday_ratios(totals)
    # The series must span enough weeks, and have usable counts on half of that many days.
    if len(table) < 7 * _LEAST_WEEKS / 2 or len(totals) < 7 * _LEAST_WEEKS:
        return False
    residuals = table["log_ratio"] - table["log_ratio"].mean()
    same_weekday = residuals.groupby(table["weekday"])
    # Each day is predicted by the other days of its weekday, shrunk a little towards no pattern.
    predicted = (same_weekday.transform("sum") - residuals) / same_weekday.transform("size")
    gains = residuals**2 - (residuals - predicted) ** 2
    return bool(gains.mean() > gains.sem())
