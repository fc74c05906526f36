"""The fixed parts of QSIR's linear-Gaussian approximation: binned log incidence, and its slopes."""

import numpy as np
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
_DELAYS_REMEMBERED = 4


def _binned(cases: np.ndarray, n_bins: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges of equal bins, the new cases in each, and a lightly smoothed copy."""
    days, edges = np.arange(len(cases)), np.linspace(0, len(cases) - 1, n_bins + 1)
    totals = (cases, smoothed_incidence(cases).cumsum())
    observed, smooth = (np.diff(np.interp(edges, days, total)) for total in totals)
    # The network's inputs are too smooth to follow a steep start, so they only lift empty bins.
    logs = np.pad(
        np.log(np.maximum(observed, np.minimum(smooth / 3, 5))), 1, "reflect", reflect_type="odd"
    )
    return edges, observed, np.exp(np.convolve(logs, [0.25, 0.5, 0.25], "valid"))


def linearise(model: Model, window: Window, constants: Named) -> Named:
    """Arrays by bin: the observed `log_incidence`, its `expected` count, and its slopes.

    A name that ends in `_days` is that daily series integrated up to each bin. `on_days` (bin, day)
    interpolates daily values at the bins, and `integrate` (bin, day) integrates them.
    `day` is a bin's mean day of infection, `width` its days, and `days_earlier` its mean time
    before day 0. `growth` is by bin. `susceptible`, `step`, `daily_growth` and `days_left`,
    a day's mean weight in the integrals, are by day.
    """
    cases, basis = without_weekdays(window), constants["drift_basis"]
    days, delay = np.arange(len(basis)), typical(model.priors.get(f"{window.main}_delay", 0))
    edges, observed, expected = _binned(cases, len(days) // _DAYS_PER_BIN)
    middles = (edges[1:] + edges[:-1]) / 2
    times, weights, blur = _sources(model, window, constants, middles, delay)
    offsets = np.maximum(times, 0)[..., None] - days
    # The weight of each day's value in the integral of a piecewise linear rate up to each time.
    integrate = np.einsum("bl,bld->bd", weights, _tent_area(offsets) - _tent_area(-days))
    on_days = np.einsum("bl,bld->bd", weights, np.maximum(1 - np.abs(offsets), 0))
    infected = by_date_of_infection(window) / constants["population"]
    susceptible = np.pad(np.maximum(1 - infected, 0.01), (0, len(days) - len(cases)), "edge")
    depletion = on_days @ susceptible / susceptible[0]
    step = np.clip(days - constants["reopen_day"], 0, 1)
    logs = np.log(expected / edges[1])
    course = gaussian_filter1d(np.interp(days + delay, middles, logs), 1.5, mode="nearest")
    return {
        "day": integrate.sum(1),
        "width": edges[1],
        "integrate": integrate,
        "expected": expected,
        # The log of the counts, linearised about the smooth curve, so that zeros do no harm.
        "log_incidence": logs - np.log(depletion) + observed / expected - 1 - blur,
        "susceptible": susceptible,
        "susceptible_days": integrate @ susceptible,
        "daily_growth": np.gradient(course),
        "step": step,
        "step_days": integrate @ step,
        "days_left": integrate.mean(0),
        "walk": _walk(basis, integrate, middles, delay),
        "on_days": on_days,
        "days_earlier": (weights * np.minimum(times - 0.5, 0)).sum(1),
        "log_tests": np.interp(
            middles + 0.5, days, constants.get(f"{window.main}_log_tests", 0 * days)
        ),
        "delay": delay,
        "growth": np.gradient(np.log(expected), middles),
    }


def _walk(basis: np.ndarray, integrate: np.ndarray, middles: np.ndarray, delay: float) -> Walk:
    """The drift, with steps that each rise to 1."""
    ramps = basis / basis.max()
    last = np.searchsorted((ramps > 0).argmax(0) - 1, middles) - 1
    if 2 * basis.shape[1] == len(middles):
        last = np.arange(len(middles)) // 2
    memory = 2 + int(np.ceil(_DELAYS_REMEMBERED * delay * basis.shape[1] / len(basis)))
    return walk_of(integrate @ ramps, last, integrate.sum(1), (1 - ramps).sum(0) - 0.5, memory)


def _sources(
    model: Model, window: Window, constants: Named, middles: np.ndarray, delay: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When each bin's reports were infected, in what shares, and the log of a mean less its own."""
    if model.main.delay is None:
        return middles[:, None], np.ones((len(middles), 1)), 0 * middles
    lags, began_earlier = (constants[f"{window.main}_{k}"] for k in ("lags", "began_earlier"))
    delay_pmf = np.asarray(delay_pmf_of(model.main, delay, len(lags)))
    times, logs = (
        middles[:, None] - lags,
        np.log(smoothed_incidence(at_steady_testing(window))),
    )
    first_growth = np.clip((logs[min(10, len(logs) - 1)] - logs[3]) / 7, 0, 0.3)
    rough = np.interp(times + delay, np.arange(len(logs)), logs) + first_growth * np.minimum(
        times + delay, 0
    )
    weights = delay_pmf * np.exp(rough) * np.where(times > 0, 1, began_earlier + 1e-6)
    total = weights.sum(1)
    return times, weights / total[:, None], np.log(total) - (weights * rough).sum(1) / total


def _tent_area(offset: np.ndarray) -> np.ndarray:
    """The integral of max(1 − |t|, 0) from 0 to `offset`."""
    offset = np.clip(offset, -1, 1)
    return offset - offset * np.abs(offset) / 2
