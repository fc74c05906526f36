"""The distribution of each report in many draws at once.

The package's own kinds of noise use SciPy, which needs no compiling. A user's uses NumPyro.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.dynamics.values import Array, Named, Values
from bayes_reopen.modelling.draws import Curve, Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import Periods

_PerReport = Float[np.ndarray, "draw ... period"]
_Reports = Float[np.ndarray, "... period"]
_SAMPLES_FOR_SPREAD = 16


class ReportDistribution(Protocol):
    """The distribution of each report in each draw."""

    def sample(self, rng: np.random.Generator) -> _PerReport:
        """Draw each report once."""

    def log_density(self, reports: _Reports) -> _PerReport:
        """Return the log probability, or the log density, of these reports."""

    def spread(self) -> _PerReport:
        """Return each report's standard deviation, or a like measure if that may be infinite."""


class _Frozen(NamedTuple):
    """One of SciPy's distributions, with its parameters."""

    distribution: Any

    def sample(self, rng: np.random.Generator) -> _PerReport:
        return self.distribution.rvs(random_state=rng)

    def log_density(self, reports: _Reports) -> _PerReport:
        if hasattr(self.distribution, "logpmf"):
            return self.distribution.logpmf(reports)
        return self.distribution.logpdf(reports)

    def spread(self) -> _PerReport:
        return self.distribution.std()


class _Mixture(NamedTuple):
    """A mixture of two of SciPy's distributions. Its own `Mixture` takes no discrete ones."""

    usual: _Frozen
    outlier: _Frozen
    outlier_share: Any

    def sample(self, rng: np.random.Generator) -> _PerReport:
        usual = self.usual.sample(rng)
        outlier = self.outlier.sample(rng)
        is_outlier = rng.random(usual.shape) < self.outlier_share
        return np.where(is_outlier, outlier, usual)

    def log_density(self, reports: _Reports) -> _PerReport:
        usual = np.log1p(-self.outlier_share) + self.usual.log_density(reports)
        with np.errstate(divide="ignore"):
            outlier = np.log(self.outlier_share) + self.outlier.log_density(reports)
        return np.logaddexp(usual, outlier)

    def spread(self) -> _PerReport:
        share = self.outlier_share
        return np.sqrt((1 - share) * self.usual.spread() ** 2 + share * self.outlier.spread() ** 2)


class _StudentT(NamedTuple):
    """Student's t as the distribution of a count."""

    degrees_of_freedom: Any
    mean: Any
    scale: Any

    def sample(self, rng: np.random.Generator) -> _PerReport:
        return _as_counts(scipy.stats.t.rvs(*self, random_state=rng))

    def log_density(self, reports: _Reports) -> _PerReport:
        return scipy.stats.t.logpdf(reports, *self)

    def spread(self) -> _PerReport:
        return self.scale


class _UsersNoise(NamedTuple):
    """The NumPyro distribution that a user's function gives."""

    draws: Draws
    observed: Observed
    mean: _PerReport

    def sample(self, rng: np.random.Generator) -> _PerReport:
        reports = self._for_each_draw(_sample, rng.integers(2**31, size=len(self.draws)))
        return _as_counts(reports) if self.observed.is_count else reports

    def log_density(self, reports: _Reports) -> _PerReport:
        return self._for_each_draw(_log_density, np.broadcast_to(reports, self.mean.shape))

    def spread(self) -> _PerReport:
        """Estimate it from a few samples, since a distribution need not state its variance."""
        rng = np.random.default_rng(0)
        samples = [self.sample(rng) for _ in range(_SAMPLES_FOR_SPREAD)]
        return scipy.stats.iqr(samples, axis=0, scale="normal")

    def _for_each_draw(self, function: Callable[..., Array], argument: np.ndarray) -> _PerReport:
        draws = self.draws
        of_batch = partial(
            _vectorised, function, draws.model, self.observed.series, draws.constants
        )
        return in_batches(of_batch, (draws.params, self.mean, argument), draws.batch)


def _sample(distribution: Any, seed: Array) -> Array:
    return distribution.sample(jax.random.key(seed)).astype(float)


def _log_density(distribution: Any, reports: Array) -> Array:
    return jnp.where(distribution.support(reports), distribution.log_prob(reports), -jnp.inf)


@cached_jit(n_static=3)
def _vectorised(
    function: Callable[..., Array], model: Model, series: str, constants: Named, rows: tuple
) -> Array:
    """Apply a function to each draw's distribution of a series, and to that draw's argument.

    `rows` is (params, mean, argument), each with a row for each draw.
    """
    noise = model.observation(series).noise
    assert callable(noise)

    def of_draw(params: Named, mean: Array, argument: Array) -> Array:
        return function(noise(mean, Values(model.complete(constants | params))), argument)

    return jax.vmap(of_draw)(*rows)


def _as_counts(values: _PerReport) -> _PerReport:
    """Round draws from a continuous distribution to whole numbers, none of them negative."""
    return np.maximum(values, 0).round()


def count_distribution(
    draws: Draws, observed: Observed, daily: Curve, periods: Periods
) -> ReportDistribution:
    """Return the distribution of the reports in each period, given the `daily` expected reports.

    Despite the name, this also serves a series that is no count, such as a rate.
    """
    mean = observed.mean(daily, periods)
    if callable(observed.noise):
        return _UsersNoise(draws, observed, mean)

    # Each parameter becomes a column, which broadcasts over the periods.
    columns = {
        name: values[:, None] if values.ndim == 1 else values
        for name, values in draws.params.items()
    }
    p = Values(draws.constants | columns)
    if observed.noise == "student-t":
        degrees_of_freedom, scale = observed.student_t_shape(mean, periods, p)
        return _StudentT(degrees_of_freedom, mean, scale)
    if observed.out_of:  # a survey's positives, out of the number tested
        alpha, beta = observed.survey_shapes(mean, periods, p)
        return _Frozen(scipy.stats.betabinom(periods.tested.astype(int), alpha, beta))

    def with_size(size: Any) -> _Frozen:
        if observed.is_count:
            return _Frozen(scipy.stats.nbinom(size, size / (size + mean)))
        return _Frozen(scipy.stats.gamma(size, scale=mean / size))

    usual_size, outlier_size = observed.sizes(mean, periods, p)
    if observed.outliers is None:
        return with_size(usual_size)
    return _Mixture(with_size(usual_size), with_size(outlier_size), observed.outlier_share(p))
