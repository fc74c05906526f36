"""The negative binomial and beta-binomial: faster than NumPyro's, and exact at any dispersion."""

import math

import jax.numpy as jnp
import numpyro.distributions as dist

from bayes_reopen.dynamics.values import Number

# Stirling's series, in powers of 1/z² from the highest. It is exact to rounding from z = 8.
_STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_SHIFT = 8


def log_gamma(x: Number) -> Number:
    """For x > 0. JAX's allows any x, and so takes sines that cost an eighth of QSIR's gradient."""
    z = x + _SHIFT
    return (x - 0.5) * jnp.log(z) - z + math.log(2 * math.pi) / 2 + _remainder(x)


def _remainder(x: Number) -> Number:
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


class Count(dist.NegativeBinomial2):
    def log_prob(self, value: Number) -> Number:
        size, rate = self.concentration, self.rate
        ways = _log_rising(size, value) - log_gamma(value + 1.0)
        return ways - size * jnp.log1p(1 / rate) - value * jnp.log1p(rate)


class Positives(dist.BetaBinomial):
    def log_prob(self, value: Number) -> Number:
        yes, no, tested = self.concentration1, self.concentration0, self.total_count
        ways = _log_rising(tested - value + 1.0, value) - log_gamma(value + 1.0)
        both = _log_rising(yes, value) + _log_rising(no, tested - value)
        return ways + both - _log_rising(yes + no, tested)
