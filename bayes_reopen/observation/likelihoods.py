"""The negative binomial and beta-binomial: unlike NumPyro's, exact at any dispersion."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import gammaln

from bayes_reopen.dynamics.values import Number

# Stirling's series, in powers of 1/z² from the highest. It is exact to rounding from z = 8.
_STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_SHIFT = 8


def _remainder(x: Number) -> Number:
    """log Γ(x) less its leading terms at x + 8, by Stirling's series and the recurrence."""
    inverse, series, steps = 1 / (x + _SHIFT), 0.0, 1.0
    for coefficient in _STIRLING:
        series = series * inverse**2 + coefficient
    for k in range(_SHIFT):
        steps *= (x + k) * inverse
    return series * inverse - jnp.log(steps)


def _log_rising(x: Number, n: Number) -> Number:
    """log Γ(x + n) - log Γ(x). Subtracting them leaves false peaks of rounding where x is huge."""
    z = x + _SHIFT
    main = (x - 0.5) * jnp.log1p(n / z) + n * (jnp.log(z + n) - 1)
    return main + _remainder(x + n) - _remainder(x)


class NegativeBinomial(dist.NegativeBinomial2):
    def log_prob(self, value: Number) -> Number:
        size, rate = self.concentration, self.rate
        ways = _log_rising(size, value) - gammaln(value + 1.0)
        return ways - size * jnp.log1p(1 / rate) - value * jnp.log1p(rate)


class Gamma(dist.Gamma):
    """The gamma by its mean and shape, for a signal that is not a count."""

    def __init__(self, mean: Number, size: Number, validate_args: bool = False) -> None:
        super().__init__(size, size / mean, validate_args=validate_args)

    def log_prob(self, value: Number) -> Number:
        size, scaled = self.concentration, self.rate * jnp.where(value > 0, value, 1.0)
        return (size - 1) * jnp.log(scaled) - scaled + jnp.log(self.rate) - gammaln(size)


class Contaminated(dist.Distribution):
    """A mixture of two of a `family` with one mean. The second has the weight `share`."""

    support = dist.constraints.nonnegative
    pytree_data_fields = ("centre", "size", "outlier_size", "share")
    pytree_aux_fields = ("family",)

    def __init__(
        self,
        mean: Number,
        size: Number,
        outlier_size: Number,
        share: Number,
        family: type = NegativeBinomial,
    ) -> None:
        self.centre, self.size, self.outlier_size, self.share = mean, size, outlier_size, share
        self.family = family
        super().__init__(jnp.shape(mean), validate_args=False)

    def log_components(self, value: Number) -> tuple[Number, Number]:
        usual, outlier = (
            self.family(self.centre, size, validate_args=False).log_prob(value)
            for size in (self.size, self.outlier_size)
        )
        return usual + jnp.log1p(-self.share), outlier + jnp.log(self.share)

    def log_prob(self, value: Number) -> Number:
        return jnp.logaddexp(*self.log_components(value))

    def sample(self, key: Number, sample_shape: tuple[int, ...] = ()) -> Number:
        which, count = jax.random.split(key)
        is_outlier = jax.random.bernoulli(which, self.share, self.shape(sample_shape))
        size = jnp.where(is_outlier, self.outlier_size, self.size)
        return self.family(self.centre, size, validate_args=False).sample(count)


class BetaBinomial(dist.BetaBinomial):
    def log_prob(self, value: Number) -> Number:
        yes, no, tested = self.concentration1, self.concentration0, self.total_count
        ways = _log_rising(tested - value + 1.0, value) - gammaln(value + 1.0)
        both = _log_rising(yes, value) + _log_rising(no, tested - value)
        return ways + both - _log_rising(yes + no, tested)
