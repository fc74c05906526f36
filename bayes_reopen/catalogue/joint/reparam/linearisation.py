"""Log counts as linear functions of the weekly levels, around a path of the ODE."""

import jax.numpy as jnp
import numpy as np
from scipy.fft import dct
from scipy.linalg import block_diag

from bayes_reopen.catalogue.joint import flows, growth
from bayes_reopen.catalogue.joint.constants import knot_count, last_knot
from bayes_reopen.catalogue.joint.reparam.gaussian import Linearised, Spectral, weekly_sums
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling import reporting
from bayes_reopen.modelling.growth import LogCounts
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.periods import Periods
from bayes_reopen.modelling.priors import typical
from bayes_reopen.modelling.program import solve
from bayes_reopen.modelling.window import Window, padded

_LAGS, _DAYS_BACK, _STEP = 7, 56, 1e-5
_QUANTILES = (np.arange(4) + 0.5) / 4


def _knot_of(day: Number, generation_days: Number) -> Number:
    """The week whose level is the log of that day's infections.

    Incidence leads the integral of growth by E[T²] / 2E[T], for a generation interval T. A day's
    flow is centred half a day back, and a level 3.5 days after its knot.
    """
    return (day + generation_days * (1 + 1 / len(flows.STAGES)) / 2 - 4) / 7


def periods_by_week(model: Model, window: Window) -> Periods:
    """The periods as (region, week). Of two that fall in one week, the earlier is left out."""
    n_days = padded(len(window.table))
    periods, n_weeks = model.main.periods(window, n_days), knot_count(n_days)
    delay = typical(model.priors.get("cases_delay", 0))
    middles = (periods.start + periods.end + 1) / 2 - delay
    weeks = np.floor(_knot_of(middles, typical(model.priors["generation_days"])) + 3).astype(int)
    region, index = np.nonzero(periods.used)
    columns = []
    for values, fill in zip(periods[:-1], (0, 1, 0, False, 1), strict=True):
        columns.append(np.full((len(values), n_weeks), fill, values.dtype))
        columns[-1][region, weeks[region, index].clip(0, n_weeks - 1)] = values[region, index]
    return Periods._make([*columns, periods.of_day])


def linearise(
    model: Model, params: Named, periods: Periods, fitted: Number, damping: Number
) -> Linearised:
    """The likelihood is expanded as in a GLM, around the `fitted` log counts (week, region), since
    the ODE's path strays from them after a long step. A `damping` of 1 takes the counts' own logs.
    """
    item, params = model.main, model.complete(params)
    p = Values(params)
    infections = solve(model, params, periods.of_day.shape[1]).flows["infection"]

    def log_mean(some: Named) -> Number:
        reports = reporting.expected_reports(item, infections, Values(params | some))
        return jnp.log(item.mean(reports, periods)).T

    noise = {f"{item.series}_{name}" for name in ("dispersion", "clumping", "outliers")}
    at = {name: params[name] for name in model.free if name in item.priors.keys() - noise}
    mean = jnp.exp(fitted).T
    damped = jnp.log((periods.count + 0.5) / (mean + 0.5)) * (1 + 0.5 / mean)
    working = fitted + (damping * damped + (1 - damping) * (periods.count / mean - 1)).T

    delay_pmf = reporting.lens_of(item, infections, p).chances
    weights = _weights(infections, jnp.ones(1) if delay_pmf is None else delay_pmf, periods, p)
    counts = LogCounts(0.0, 0.0, weights, weekly_sums(jnp.ones_like(p.daily_growth), p))
    steps = weekly_sums(params[growth.EXPLAINED], p) + counts.days * p.knots
    values = counts.expected(p.log_seeds, steps) + (working - log_mean({})) * periods.used.T
    slopes = {k: (log_mean({k: v + _STEP}) - log_mean({})) / _STEP for k, v in at.items()}
    return Linearised(periods, mean, working, counts._replace(values=values), slopes, at)


def _weights(infections: Number, delay_pmf: Number, periods: Periods, p: Values) -> Number:
    """(week, lag, region): each level's share in a count, by the dates of its infections.

    Growth is linear between knots, so its integral is a quadratic B-spline in the levels.
    """
    back, (n_regions, n_weeks) = np.arange(-1, _DAYS_BACK), periods.end.shape
    days, reported = periods.end[..., None] - back, jnp.append(0.0, jnp.cumsum(delay_pmf))
    since_start = back - (periods.end - periods.start)[..., None]
    shares = reported[(back + 1).clip(0, len(delay_pmf))]
    shares -= reported[(since_start + 1).clip(0, len(delay_pmf))]
    shares *= (
        infections[days.clip(0, p.last_day.astype(int)), np.arange(n_regions)[:, None, None]]
        + 1e-30
    )
    # To second order incidence is sharper than that integral, by a variance of 15/64 E[T]².
    curvature = jnp.diff(jnp.pad(shares, [(0, 0), (0, 0), (1, 1)]), 2)
    shares -= 15 / 128 * p.generation_days**2 * curvature
    lags = (np.arange(n_weeks)[:, None] - _knot_of(days, p.generation_days)).clip(0.5, _LAGS - 1.5)
    distance = jnp.abs(lags[..., None] - np.arange(_LAGS))
    spline = jnp.where(distance < 0.5, 0.75 - distance**2, (1.5 - distance).clip(0) ** 2 / 2)
    return ((shares / shares.sum(-1, keepdims=True))[..., None] * spline).sum(2).transpose(1, 2, 0)


def spectral_of(window: Window, setting: Named, counts: LogCounts) -> Spectral:
    """As if each region's counts were stationary, at each of a few quantiles of their precision."""
    n_weeks, real = len(counts.days), last_knot(window) + 1
    basis = block_diag(dct(np.eye(real), axis=0, norm="ortho"), np.eye(n_weeks - real))
    frequencies = np.pi * (np.arange(n_weeks)[:, None] + 0.5) / real
    weights = (counts.weights * counts.precision[:, None]).sum((0, 2)) / counts.precision.sum()
    gain = np.abs(np.exp(1j * frequencies * np.arange(_LAGS)) @ weights)[:, None] ** 2
    gain *= 49 / (2 - 2 * np.cos(frequencies) + 1e-9) * (np.arange(n_weeks) < real)[:, None]
    precision = np.quantile(counts.precision[:real], _QUANTILES, axis=0)
    levels = setting["policy_levels"][7 * np.arange(n_weeks)]
    covariates = np.concatenate([np.ones((n_weeks, 1, levels.shape[2])), levels], 1)
    power = (basis @ covariates.swapaxes(0, 1)) ** 2
    return Spectral(basis, frequencies, precision[:, None] * gain, power)
