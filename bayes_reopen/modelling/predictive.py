"""Compares draws with the data: replicated reports, their likelihood, and errors of fit."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
import scipy
from jaxtyping import Float

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.modelling.draws import Arrays, Curve, Draws
from bayes_reopen.modelling.least_squares import geometric_weights
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import log_priors
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import Periods

_PerReport = Float[np.ndarray, "draw ... period"]


class ReportDistribution(Protocol):
    """The distribution of each report in each draw, with the method names of SciPy's."""

    def rvs(self, *, random_state: np.random.Generator) -> _PerReport:
        """Draw each report once."""

    def std(self) -> _PerReport:
        """Return each report's standard deviation."""


class _Mixture(NamedTuple):
    """A mixture of two of SciPy's distributions. Its own `Mixture` takes no discrete ones."""

    usual: Any
    outlier: Any
    outlier_share: Any

    def rvs(self, *, random_state: np.random.Generator) -> _PerReport:
        usual = self.usual.rvs(random_state=random_state)
        outlier = self.outlier.rvs(random_state=random_state)
        is_outlier = random_state.random(usual.shape) < self.outlier_share
        return np.where(is_outlier, outlier, usual)

    def logpmf(self, reports: np.ndarray) -> _PerReport:
        usual = np.log1p(-self.outlier_share) + _log_density(self.usual, reports)
        with np.errstate(divide="ignore"):
            outlier = np.log(self.outlier_share) + _log_density(self.outlier, reports)
        return np.logaddexp(usual, outlier)

    def std(self) -> _PerReport:
        share = self.outlier_share
        return np.sqrt((1 - share) * self.usual.var() + share * self.outlier.var())


def _log_density(distribution: Any, reports: np.ndarray) -> _PerReport:
    is_discrete = hasattr(distribution, "logpmf")
    return distribution.logpmf(reports) if is_discrete else distribution.logpdf(reports)


def count_distribution(
    draws: Draws, observed: Observed, daily: Curve, periods: Periods
) -> ReportDistribution:
    """Return the distribution of the reports in each period, given the `daily` expected reports."""
    # Each parameter becomes a column, which broadcasts over the periods.
    columns = {
        name: values[:, None] if values.ndim == 1 else values
        for name, values in draws.params.items()
    }
    p = Values(draws.constants | columns)
    mean = observed.mean(daily, periods)
    if observed.out_of:
        alpha, beta = observed.survey_shapes(mean, periods, p)
        return scipy.stats.betabinom(periods.tested.astype(int), alpha, beta)

    def with_size(size: Any) -> ReportDistribution:
        if observed.is_count:
            return scipy.stats.nbinom(size, size / (size + mean))
        return scipy.stats.gamma(size, scale=mean / size)

    usual_size, outlier_size = observed.sizes(mean, periods, p)
    if observed.outliers is None:
        return with_size(usual_size)
    return _Mixture(with_size(usual_size), with_size(outlier_size), observed.outlier_share(p))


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
            replicas[series].append(distribution.rvs(random_state=rng))
            log_likelihood = _log_density(distribution, np.asarray(periods.count))
            log_likelihoods[series].append(np.where(periods.used, log_likelihood, 0.0))
    return Replication(
        {series: np.concatenate(parts) for series, parts in replicas.items()},
        {series: np.concatenate(parts) for series, parts in log_likelihoods.items()},
    )


def prior_densities(draws: Draws) -> Arrays:
    """Return the log density of each prior at each draw."""
    return in_batches(partial(_log_priors, draws.model), draws.params)


@cached_jit(1, unoptimised=True)
def _log_priors(model: Model, params: Named) -> Named:
    return jax.vmap(partial(log_priors, model))(params)


def as_curve(observed: Observed, window: Window) -> Float[np.ndarray, " day *group"]:
    """Return the reports on the scale of the model's curve. A survey's is the population."""
    reports = window.reports(observed)
    if not observed.out_of:
        return reports
    tested = window.table[observed.out_of]
    return reports * (window.population / tested.where(tested > 0).to_numpy())


def fit_error(draws: Draws) -> dict[str, float]:
    """Return the errors of the main series' median curve. The weights are Zhang and Kapoor's."""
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
