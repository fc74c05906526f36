"""Draws against the data: replicated reports, their likelihood, and errors of fit."""

from collections.abc import Mapping

import numpy as np
from scipy.stats import nbinom

from bayes_reopen.dynamics.values import Values
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.least_squares import geometric_weights
from bayes_reopen.modelling.observation import Observed, Periods


def count_distribution(
    draws: Draws, item: Observed, daily: np.ndarray, periods: Periods
) -> tuple[np.ndarray, np.ndarray]:
    """SciPy's n and p for each draw and period."""
    name = f"{item.series}_dispersion"
    mean = item.mean(daily, periods)
    size = item.size(mean, periods, Values({name: draws.params[name][:, None]}))
    return size, size / (size + mean)


def replicate(
    draws: Draws, reports: Mapping[str, Periods], rng: np.random.Generator
) -> tuple[Arrays, Arrays]:
    """Reports that each draw might have produced, and the log likelihood of the real ones."""
    replicas, log_likelihood = {}, {}
    for item in draws.model.observed:
        if periods := reports.get(item.series):
            size, chance = count_distribution(draws, item, draws.daily[item.series], periods)
            replicas[item.series] = rng.negative_binomial(size, chance)
            log_likelihood[item.series] = nbinom.logpmf(periods.count, size, chance)
    return replicas, log_likelihood


def fit_error(draws: Draws) -> dict[str, float]:
    """Of the median of cumulative cases. The weights are Zhang and Kapoor's."""
    observed = draws.window.table["cases"].to_numpy()
    errors = np.median(draws.curves["cases"], 0) - observed
    weights = geometric_weights(observed)
    return {
        "mape_pct": float(
            100 * np.nanmean(np.abs(errors) / np.where(observed > 0, observed, np.nan))
        ),
        "final_pct": float(100 * errors[-1] / observed[-1]),
        "weighted_rmse": float(np.sqrt(np.nansum(weights * errors**2) / weights.sum())),
    }
