"""Log counts as linear functions of the weekly levels, around a path of the ODE."""

import jax.numpy as jnp
import numpy as np
from scipy.fft import dct
from scipy.linalg import block_diag

from bayes_reopen.catalogue.joint import growth
from bayes_reopen.catalogue.joint.constants import knot_count, last_knot
from bayes_reopen.catalogue.joint.reparam.gaussian import (
    Depletion,
    Linearised,
    Spectral,
    by_week,
    growth_lost,
    linear_terms,
    weekly_sums,
)
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.growth import LogCounts
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import solve
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation import reporting
from bayes_reopen.observation.periods import Periods

_STEP = 1e-4
_QUANTILES = (np.arange(4) + 0.5) / 4


def periods_by_week(model: Model, window: Window, constants: Named) -> tuple[Periods, ...]:
    """Each series', as (region, week). Of two that fall in one week, the earlier is left out."""
    n_days, found = padded(len(window.table)), []
    for item in model.observed:
        periods, n_weeks = window.periods(item, n_days), knot_count(n_days)
        first = constants[f"{item.series}_first_knot"]
        weeks = np.round(((periods.start + periods.end + 1) / 2 - first) / 7).astype(int)
        (region, index), columns = np.nonzero(periods.used), []
        for values, fill in zip(periods[:-1], (0, 1, 0, False, 1), strict=True):
            columns.append(np.full((len(values), n_weeks), fill, values.dtype))
            columns[-1][region, weeks[region, index].clip(0, n_weeks - 1)] = values[region, index]
        found.append(Periods._make([*columns, periods.of_day]))
    return tuple(found)


def _offsets(model: Model) -> np.ndarray:
    """(series, 1): what is added to a count so that it has a log."""
    return np.array([[0.5 * item.is_count] for item in model.observed])


def log_counts(model: Model, periods: tuple[Periods, ...]) -> Number:
    counts = by_week([jnp.where(each.used, each.count, 1.0) for each in periods])
    return jnp.log(counts + _offsets(model))


def linearise(
    model: Model, params: Named, periods: tuple[Periods, ...], fitted: Number, damping: Number
) -> Linearised:
    """The likelihood is expanded as in a GLM, around the `fitted` log counts, since the ODE's path
    strays from them after a long step. A `damping` of 1 takes the counts' own logs.
    """
    # A first path may infect everyone, and would then not respond to growth as it is taken to.
    params = params | {"populations": params["populations"] * (1 + 1e6 * damping)}
    params, pairs = model.complete(params), list(zip(model.observed, periods, strict=True))
    p, at, offsets = Values(params), linear_terms(model, params), _offsets(model)
    infections = solve(model, params, periods[0].of_day.shape[1]).flows["infection"]

    def log_means(some: Named) -> Number:
        p = Values(params | some)
        means = [k.mean(reporting.expected_reports(k, infections, p), own) for k, own in pairs]
        return jnp.log(by_week(means))

    logs, reach = log_counts(model, periods), 3 / jnp.maximum(damping, 0.25)
    fitted = fitted.clip(logs - reach, logs + reach)
    mean, now = jnp.exp(fitted), log_means({})
    damped = (logs - jnp.log(mean + offsets)) * (1 + offsets / mean)
    whole = by_week([each.count for each in periods]) / mean - 1
    working = fitted + damping * damped + (1 - damping) * whole
    weights = [
        _weights(infections, reporting.process_of(item, infections, p).delay_pmf, own, p)
        for item, own in pairs
    ]
    days = weekly_sums(jnp.ones_like(p.daily_growth), p)
    counts = LogCounts(0.0, 0.0, jnp.stack(weights, 1), days)
    steps = weekly_sums(params[growth.EXPLAINED], p) + days * p.knots
    values = counts.expected(p.log_seeds, steps) + p.log_ascertainment
    values += (working - now) * by_week([each.used for each in periods])
    slopes = {}
    for name in at:
        moved = {name: params[name] + _STEP * (abs(params[name]) + _STEP)}
        step = linear_terms(model, params | moved)[name] - at[name]
        slopes[name] = (log_means(moved) - now) / step
    weekly = jnp.pad(infections[1:], [(0, 7 * len(days) + 1 - len(infections)), (0, 0)])
    weekly = weekly.reshape(len(days), 7, -1).sum(1)
    lost = growth_lost(weekly, p.log_seeds, p.people, p)
    depletion = Depletion(weekly, p.log_seeds + steps.cumsum(0), lost)
    return Linearised(periods, mean, working, counts._replace(values=values), slopes, at, depletion)


def _weights(infections: Number, delay_pmf: Number, periods: Periods, p: Values) -> Number:
    """(week, lag, region): each level's share in a count, by the dates of its infections."""
    delay_pmf = jnp.ones(1) if delay_pmf is None else delay_pmf
    back, (n_regions, n_weeks) = np.arange(7 * len(p.lags) + 14), periods.end.shape
    days, reported = periods.end[..., None] - back, jnp.append(0.0, jnp.cumsum(delay_pmf))
    since_start = back - (periods.end - periods.start)[..., None]
    shares = reported[(back + 1).clip(0, len(delay_pmf))]
    shares -= reported[(since_start + 1).clip(0, len(delay_pmf))]
    when = days.clip(0, p.last_day.astype(int)), np.arange(n_regions)[:, None, None]
    shares *= infections[when] + 1e-30
    shares /= shares.sum(-1, keepdims=True)
    knots = np.arange(n_weeks)[:, None, None] - np.arange(len(p.lags) - 1)
    since = (days[..., None] - 7 * (knots - 1)).clip(0, len(p.knot_response) - 1)
    # The count's slope in each knot, which is 1 for all that are older than the lags.
    slopes = (shares[..., None] * p.knot_response[since]).sum(2)
    return jnp.diff(slopes, axis=-1, prepend=0.0, append=1.0).transpose(1, 2, 0)


def spectral_of(window: Window, constants: Named, counts: LogCounts) -> Spectral:
    """Whittle's approximation: as if counts were stationary, at quantiles of their precision."""
    n_weeks, real = len(counts.days), last_knot(window) + 1
    basis = block_diag(dct(np.eye(real), axis=0, norm="ortho"), np.eye(n_weeks - real))
    frequencies = np.pi * (np.arange(n_weeks)[:, None] + 0.5) / real
    weights = (counts.weights * counts.precision[:, :, None]).sum((0, 3)).T
    weights = weights / counts.precision.sum((0, 2))
    gain = np.abs(np.exp(1j * frequencies * constants["lags"]) @ weights) ** 2
    gain *= 49 / (2 - 2 * np.cos(frequencies) + 1e-9) * (np.arange(n_weeks) < real)[:, None]
    precision = np.quantile(counts.precision[:real], _QUANTILES, axis=0)
    levels = constants["policy_levels"][7 * np.arange(n_weeks)]
    covariates = np.concatenate([np.ones((n_weeks, 1, levels.shape[2])), levels], 1)
    power = (basis @ covariates.swapaxes(0, 1)) ** 2
    return Spectral(basis, frequencies, precision[:, None] * gain[..., None], power)
