"""Draws against the data: replicated reports, their likelihood, and errors of fit."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.least_squares import geometric_weights
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import log_priors
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import Periods


class _Mixture(NamedTuple):
    """A mixture of two of SciPy's distributions. Its own `Mixture` takes no discrete ones."""

    usual: Any
    outlier: Any
    share: np.ndarray

    def rvs(self, random_state: np.random.Generator) -> np.ndarray:
        usual, outlier = (part.rvs(random_state=random_state) for part in self[:2])
        return np.where(random_state.random(usual.shape) < self.share, outlier, usual)

    def logpmf(self, counts: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            outlier = np.log(self.share) + _log_density(self.outlier, counts)
        return np.logaddexp(np.log1p(-self.share) + _log_density(self.usual, counts), outlier)

    def std(self) -> np.ndarray:
        return np.sqrt((1 - self.share) * self.usual.var() + self.share * self.outlier.var())


def _log_density(distribution: Any, values: np.ndarray) -> np.ndarray:
    is_discrete = hasattr(distribution, "logpmf")
    return distribution.logpmf(values) if is_discrete else distribution.logpdf(values)


def count_distribution(draws: Draws, item: Observed, daily: np.ndarray, periods: Periods) -> Any:
    """SciPy's, by draw and period."""
    columns = {name: v[:, None] if v.ndim == 1 else v for name, v in draws.params.items()}
    mean, p = item.mean(daily, periods), Values(draws.constants | columns)
    if item.out_of:
        return scipy.stats.betabinom(
            periods.tested.astype(int), *item.survey_shapes(mean, periods, p)
        )
    usual, outlier = (
        scipy.stats.nbinom(size, size / (size + mean))
        if item.is_count
        else scipy.stats.gamma(size, scale=mean / size)
        for size in item.sizes(mean, periods, p)
    )
    return usual if item.outliers is None else _Mixture(usual, outlier, item.outlier_share(p))


def replicate(
    draws: Draws, reports: Mapping[str, Periods], rng: np.random.Generator
) -> tuple[Arrays, Arrays]:
    """Reports that each draw might have produced, and the log likelihood of the real ones."""
    replicas: dict[str, list] = {name: [] for name in reports}
    logs: dict[str, list] = {name: [] for name in reports}
    for chunk in draws.chunks():
        for name, periods in reports.items():
            item = draws.model.observation(name)
            counts = count_distribution(chunk, item, chunk.expected(name), periods)
            replicas[name].append(counts.rvs(random_state=rng))
            logs[name].append(np.where(periods.used, _log_density(counts, periods.count), 0.0))
    return tuple({k: np.concatenate(v) for k, v in found.items()} for found in (replicas, logs))  # type: ignore[return-value]


def prior_densities(draws: Draws) -> Arrays:
    """The log of each prior's, by draw."""
    return in_batches(partial(_log_priors, draws.model), draws.params)


@cached_jit(1, unoptimised=True)
def _log_priors(model: Model, params: Named) -> Named:
    return jax.vmap(partial(log_priors, model))(params)


def as_curve(item: Observed, window: Window) -> np.ndarray:
    """The reports on the scale of the model's curve. A survey's are scaled to the population."""
    scale = (
        window.population / window.table[item.out_of].where(lambda n: n > 0).to_numpy()
        if item.out_of
        else 1
    )
    return window.reports(item) * scale


def fit_error(draws: Draws) -> dict[str, float]:
    """Errors of the main series' median running total. The weights are Zhang and Kapoor's."""
    item = draws.model.main
    observed = as_curve(item, draws.window).reshape(len(draws.window.table), -1)
    errors = np.median(draws.some.curves[item.series], 0).reshape(observed.shape) - observed
    weights = np.apply_along_axis(geometric_weights, 0, observed)
    relative = errors / np.where(observed > 0, observed, np.nan)
    return {
        "mape_pct": float(100 * np.nanmean(np.abs(relative))),
        "final_pct": float(100 * np.nansum(errors[-1]) / max(np.nansum(observed[-1]), 1)),
        "weighted_rmse": float(np.sqrt(np.nansum(weights * errors**2) / weights.sum())),
    }
