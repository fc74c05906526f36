"""Compares draws with the data: replicated reports, their likelihood, and errors of fit."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.least_squares import geometric_weights
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import log_priors
from bayes_reopen.modelling.report_noise import count_distribution
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import Periods

_MOST_DAILY_REPORTS = 1e10  # beyond which a solution has blown up


class Replication(NamedTuple):
    """For each series, reports that each draw might have given, and the real ones' likelihood."""

    replicas: Arrays
    log_likelihood: Arrays


def replicate(
    draws: Draws, reports: Mapping[str, Periods], rng: np.random.Generator
) -> Replication:
    """Replicate the reports from each draw, and evaluate the log likelihood of the real ones."""
    replicas: dict[str, list[np.ndarray]] = {series: [] for series in reports}
    log_likelihoods: dict[str, list[np.ndarray]] = {series: [] for series in reports}
    for chunk in draws.chunks():
        for series, periods in reports.items():
            observed = draws.model.observation(series)
            distribution = count_distribution(chunk, observed, chunk.expected(series), periods)
            replicas[series].append(distribution.sample(rng))
            log_likelihood = distribution.log_density(np.asarray(periods.count))
            log_likelihoods[series].append(np.where(periods.used, log_likelihood, 0.0))
    return Replication(
        {series: np.concatenate(parts) for series, parts in replicas.items()},
        {series: np.concatenate(parts) for series, parts in log_likelihoods.items()},
    )


def prior_replicas(
    prior: Draws, reports: Mapping[str, Periods], rng: np.random.Generator
) -> Arrays:
    """Draw reports from each draw of the prior. They are NaN if its equations have no solution."""
    replicas: dict[str, list[np.ndarray]] = {series: [] for series in reports}
    for chunk in prior.chunks():
        for series, periods in reports.items():
            daily = chunk.expected(series)
            is_solved = (np.abs(daily) < _MOST_DAILY_REPORTS).reshape(len(chunk), -1).all(1)
            daily[~is_solved] = 1.0  # a stand-in, so that all draws are sampled at once
            observed = prior.model.observation(series)
            drawn = count_distribution(chunk, observed, daily, periods).sample(rng)
            drawn = drawn.astype(np.float32)
            drawn[~is_solved] = np.nan
            replicas[series].append(drawn)
    return {series: np.concatenate(parts) for series, parts in replicas.items()}


def prior_densities(draws: Draws) -> Arrays:
    """Return the log density of each prior at each draw."""
    return in_batches(partial(_log_priors, draws.model), draws.params)


@cached_jit(n_static=1, unoptimised=True)
def _log_priors(model: Model, params: Named) -> Named:
    return jax.vmap(partial(log_priors, model))(params)


def as_curve(observed: Observed, window: Window) -> Float[np.ndarray, " day *group"]:
    """Return the reports on the scale of the model's curve.

    A survey counts the positives `out_of` those tested, so it is scaled up to the population.
    """
    reports = window.reports(observed)
    if not observed.out_of:
        return reports
    tested = window.table[observed.out_of]
    return reports * (window.population / tested.where(tested > 0).to_numpy())


def fit_error(draws: Draws) -> dict[str, float]:
    """Return the errors of the main series' median curve.

    They are the mean absolute percentage error, the percentage error on the last day, and the
    root mean square error with Zhang and Kapoor's weights, which favour the latest days.
    """
    main = draws.model.main
    reported = as_curve(main, draws.window).reshape(len(draws.window.table), -1)
    fitted = np.median(draws.some.curves[main.series], axis=0).reshape(reported.shape)
    errors = fitted - reported
    relative_errors = errors / np.where(reported > 0, reported, np.nan)
    weights = np.apply_along_axis(geometric_weights, 0, reported)
    return {
        "mape_pct": float(100 * np.nanmean(np.abs(relative_errors))),
        "final_pct": float(100 * np.nansum(errors[-1]) / max(np.nansum(reported[-1]), 1)),
        "weighted_rmse": float(np.sqrt(np.nansum(weights * errors**2) / weights.sum())),
    }
