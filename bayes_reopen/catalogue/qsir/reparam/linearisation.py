"""The fixed parts of QSIR's linear-Gaussian approximation: binned log incidence, and its slopes.

A bin is a few days of reports. The drift is the random walk that is added to the quarantine
strength Q, and its knots are the days between which it is linear.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d

from bayes_reopen._priors import typical
from bayes_reopen.catalogue.qsir.reparam.smoother import Walk, walk_of
from bayes_reopen.catalogue.qsir.strength import (
    DAYS_PER_KNOT,
    at_steady_testing,
    by_date_of_infection,
    smoothed_incidence,
    without_weekdays,
)
from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.reporting import delay_pmf_of

_DAYS_PER_BIN = DAYS_PER_KNOT // 2
_DELAYS_REMEMBERED = 4  # the smoother's state keeps the drift's steps over this many mean delays

_PerBin = Float[np.ndarray, " bin"]


class _Bins(NamedTuple):
    """Bins of equal width in days, with their new cases and a lightly smoothed copy of those."""

    width: float
    middles: _PerBin
    observed: _PerBin
    expected: _PerBin


class _Sources(NamedTuple):
    """When each bin's reports were infected.

    Attributes:
        times: The day of infection at each lag.
        weights: Each lag's share of the bin's reports.
        log_mean_gap: The log of the mean incidence over the lags, minus the mean of its log.
    """

    times: Float[np.ndarray, "bin lag"]
    weights: Float[np.ndarray, "bin lag"]
    log_mean_gap: _PerBin


def linearise(model: Model, window: Window, constants: Named) -> Named:
    """Return the binned log incidence, and the arrays that give its slopes in the parameters.

    "Integrated" means from day 0 to the times at which a bin's reports were infected. The result's
    entries are described where it is built.
    """
    cases = without_weekdays(window)
    drift_basis = constants["drift_basis"]
    days = np.arange(len(drift_basis))
    delay = typical(model.priors.get(f"{window.main}_delay", 0))
    bins = _binned(cases, len(days) // _DAYS_PER_BIN)
    sources = _sources(model, window, constants, bins.middles, delay)

    # Each day's weight in the integral, and in the value, of a piecewise linear rate at each bin.
    offsets = np.maximum(sources.times, 0)[..., None] - days
    integrate = np.einsum("bl,bld->bd", sources.weights, _tent_area(offsets) - _tent_area(-days))
    on_days = np.einsum("bl,bld->bd", sources.weights, np.maximum(1 - np.abs(offsets), 0))

    infected = by_date_of_infection(window) / constants["population"]
    susceptible = np.pad(np.maximum(1 - infected, 0.01), (0, len(days) - len(cases)), "edge")
    # Incidence falls with S/N, which is known from the data and so is divided out.
    depletion = on_days @ susceptible / susceptible[0]

    # The log of the counts is linearised about the smooth curve, so that zeros do no harm.
    smooth_logs = np.log(bins.expected / bins.width)
    log_incidence = smooth_logs - np.log(depletion) + bins.observed / bins.expected - 1
    daily_logs = np.interp(days + delay, bins.middles, smooth_logs)
    daily_logs = gaussian_filter1d(daily_logs, 1.5, mode="nearest")

    step = np.clip(days - constants["reopen_day"], 0, 1)
    log_tests = constants.get(f"{window.main}_log_tests", 0 * days)
    return {
        "width": bins.width,  # of a bin, in days
        "delay": delay,  # the typical reporting delay, about which this is linearised
        "walk": _walk(drift_basis, integrate, bins.middles, delay),
        # Matrices from days to bins.
        "integrate": integrate,
        "on_days": on_days,
        # By bin.
        "log_incidence": log_incidence - sources.log_mean_gap,
        "expected": bins.expected,
        "growth": np.gradient(np.log(bins.expected), bins.middles),
        "log_tests": np.interp(bins.middles + 0.5, days, log_tests),
        "day": integrate.sum(1),  # the mean day of infection
        "days_earlier": (sources.weights * np.minimum(sources.times - 0.5, 0)).sum(1),  # than day 0
        "susceptible_days": integrate @ susceptible,  # S/N, integrated
        "step_days": integrate @ step,  # the reopening step, integrated
        # By day.
        "susceptible": susceptible,  # S/N
        "step": step,
        "daily_growth": np.gradient(daily_logs),
        "days_left": integrate.mean(0),  # the day's mean weight in the integrals
    }


def _binned(cases: Float[np.ndarray, " day"], n_bins: int) -> _Bins:
    days = np.arange(len(cases))
    edges = np.linspace(0, len(cases) - 1, n_bins + 1)
    observed = np.diff(np.interp(edges, days, cases))
    smooth = np.diff(np.interp(edges, days, smoothed_incidence(cases).cumsum()))
    # The network's inputs are too smooth to follow a steep start, so they only lift empty bins.
    logs = np.log(np.maximum(observed, np.minimum(smooth / 3, 5)))
    # A three-point mean. The padding continues the trend, so that the ends are not flattened.
    logs = np.pad(logs, 1, "reflect", reflect_type="odd")
    expected = np.exp(np.convolve(logs, [0.25, 0.5, 0.25], "valid"))
    return _Bins(edges[1], (edges[1:] + edges[:-1]) / 2, observed, expected)


def _walk(
    basis: Float[np.ndarray, "day knot"],
    integrate: Float[np.ndarray, "bin day"],
    middles: _PerBin,
    delay: float,
) -> Walk:
    """Return the drift in state-space form, with steps that each rise to 1."""
    n_days, n_knots = basis.shape
    ramps = basis / basis.max()
    # The last step that reaches each bin. The usual drift has a knot every two bins.
    if 2 * n_knots == len(middles):
        last_steps = np.arange(len(middles)) // 2
    else:
        ramp_starts = (ramps > 0).argmax(0) - 1
        last_steps = np.searchsorted(ramp_starts, middles) - 1
    # The day on which each step is half phased in.
    ramp_centres = (1 - ramps).sum(0) - 0.5
    memory = 2 + int(np.ceil(_DELAYS_REMEMBERED * delay * n_knots / n_days))
    return walk_of(integrate @ ramps, last_steps, integrate.sum(1), ramp_centres, memory)


def _sources(
    model: Model, window: Window, constants: Named, middles: _PerBin, delay: float
) -> _Sources:
    """Weight each lag by its probability, and by a rough estimate of the incidence then."""
    if model.main.delay is None:
        return _Sources(middles[:, None], np.ones((len(middles), 1)), 0 * middles)
    lags = constants[f"{window.main}_lags"]
    delay_pmf = np.asarray(delay_pmf_of(model.main, delay, len(lags)))
    times = middles[:, None] - lags

    # Log incidence is roughly that of the reports one delay later, extrapolated before the first.
    logs = np.log(smoothed_incidence(at_steady_testing(window)))
    # The daily growth from day 3 to day 10, clear of the smoother's edge.
    first_growth = np.clip((logs[min(10, len(logs) - 1)] - logs[3]) / 7, 0, 0.3)
    report_times = times + delay
    rough_logs = np.interp(report_times, np.arange(len(logs)), logs)
    rough_logs = rough_logs + first_growth * np.minimum(report_times, 0)

    began_earlier = constants[f"{window.main}_began_earlier"]
    weights = delay_pmf * np.exp(rough_logs) * np.where(times > 0, 1, began_earlier + 1e-6)
    total = weights.sum(1)
    log_mean_gap = np.log(total) - (weights * rough_logs).sum(1) / total
    return _Sources(times, weights / total[:, None], log_mean_gap)


def _tent_area(offset: np.ndarray) -> np.ndarray:
    """Return the integral of max(1 − |t|, 0) from 0 to `offset`."""
    offset = np.clip(offset, -1, 1)
    return offset - offset * np.abs(offset) / 2
