"""The distributions of reports. Unlike NumPyro's, they stay accurate at any dispersion."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from jaxtyping import Float

from bayes_reopen.dynamics.values import Array

# A value for each report, or anything that broadcasts to that.
_Batch = Float[Array, "*#report"]

# Stirling's series, in powers of 1/z² from the highest. It is exact to rounding from z = 8.
_STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_SHIFT = 8


def _stirling_remainder(x: _Batch) -> _Batch:
    """Return log Γ(x) minus the leading terms (x − ½)·log z − z + ½·log 2π, where z = x + 8.

    The recurrence Γ(x + 1) = x Γ(x) carries Stirling's series from z, where it is accurate, to x.
    """
    inverse = 1 / (x + _SHIFT)
    series: _Batch | float = 0.0
    for coefficient in _STIRLING:
        series = series * inverse**2 + coefficient
    recurrence: _Batch | float = 1.0
    for k in range(_SHIFT):
        recurrence *= (x + k) * inverse
    return series * inverse - jnp.log(recurrence)


def _log_rising_factorial(x: _Batch, n: _Batch) -> _Batch:
    """Return log Γ(x + n) - log Γ(x).

    Subtracting the two directly leaves rounding errors, which are false modes where x is huge.
    """
    z = x + _SHIFT
    # The leading terms differ by (x + n − ½)·log(z + n) − (x − ½)·log z − n. Written with log1p,
    # that has no two large terms that cancel.
    leading_terms = (x - 0.5) * jnp.log1p(n / z) + n * (jnp.log(z + n) - 1)
    return leading_terms + _stirling_remainder(x + n) - _stirling_remainder(x)


class NegativeBinomial(dist.NegativeBinomial2):
    """The negative binomial by its mean and size. Its variance is mean + mean² / size."""

    def log_prob(self, value: _Batch) -> _Batch:
        """Return the log probability of each count."""
        size = self.concentration  # NumPyro also sets `rate`, to size / mean
        log_coefficient = _log_rising_factorial(size, value) - gammaln(value + 1.0)
        return log_coefficient - size * jnp.log1p(1 / self.rate) - value * jnp.log1p(self.rate)


class Gamma(dist.Gamma):
    """The gamma by its mean and shape, for a series that is not a count, such as a share."""

    def __init__(self, mean: _Batch, size: _Batch, validate_args: bool = False) -> None:
        """Set the mean and the shape parameter, `size`."""
        super().__init__(size, size / mean, validate_args=validate_args)

    def log_prob(self, value: _Batch) -> _Batch:
        """Return the log density, which stays finite for the zeros that pad a series."""
        size = self.concentration
        scaled = self.rate * jnp.where(value > 0, value, 1.0)
        return (size - 1) * jnp.log(scaled) - scaled + jnp.log(self.rate) - gammaln(size)


class Contaminated(dist.Distribution):
    """A mixture of usual reports and outliers, from one `family` and with one mean.

    A report is an outlier with probability `share`, and then has the size `outlier_size`.
    """

    support = dist.constraints.nonnegative
    pytree_data_fields = ("centre", "size", "outlier_size", "share")
    pytree_aux_fields = ("family",)

    def __init__(
        self,
        mean: _Batch,
        size: _Batch,
        outlier_size: _Batch,
        share: _Batch | float,
        family: type = NegativeBinomial,
    ) -> None:
        """Mix two distributions of one mean, with the outliers' taking `share`."""
        self.centre = mean  # `mean` is a property of NumPyro's distributions
        self.size = size
        self.outlier_size = outlier_size
        self.share = share
        self.family = family
        super().__init__(jnp.shape(mean), validate_args=False)

    def log_components(self, value: _Batch) -> tuple[_Batch, _Batch]:
        """Return log P(value and usual) and log P(value and outlier)."""
        usual = self._component(self.size).log_prob(value)
        outlier = self._component(self.outlier_size).log_prob(value)
        return usual + jnp.log1p(-self.share), outlier + jnp.log(self.share)

    def log_prob(self, value: _Batch) -> _Batch:
        """Return the log probability of each report, whether or not it is an outlier."""
        return jnp.logaddexp(*self.log_components(value))

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> _Batch:
        """Draw whether each report is an outlier, and then its value."""
        outlier_key, value_key = jax.random.split(key)
        is_outlier = jax.random.bernoulli(outlier_key, self.share, self.shape(sample_shape))
        size = jnp.where(is_outlier, self.outlier_size, self.size)
        return self._component(size).sample(value_key)

    def _component(self, size: _Batch) -> dist.Distribution:
        return self.family(self.centre, size, validate_args=False)


class BetaBinomial(dist.BetaBinomial):
    """The beta-binomial, for the number of positives in a survey."""

    def log_prob(self, value: _Batch) -> _Batch:
        """Return the log probability of each number of positives."""
        alpha = self.concentration1
        beta = self.concentration0
        tested = self.total_count
        log_choose = _log_rising_factorial(tested - value + 1.0, value) - gammaln(value + 1.0)
        positives = _log_rising_factorial(alpha, value)
        negatives = _log_rising_factorial(beta, tested - value)
        log_numerator = positives + negatives
        return log_choose + log_numerator - _log_rising_factorial(alpha + beta, tested)
