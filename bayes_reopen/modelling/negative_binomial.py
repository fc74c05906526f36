"""The negative binomial, by a formula that compiles and differentiates faster than NumPyro's."""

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
    inverse, series, steps = 1 / z, 0.0, 1.0
    for coefficient in _STIRLING:
        series = series * inverse**2 + coefficient
    for k in range(_SHIFT):
        steps *= (x + k) * inverse
    return (
        (x - 0.5) * jnp.log(z) - z + math.log(2 * math.pi) / 2 + series * inverse - jnp.log(steps)
    )


class Count(dist.NegativeBinomial2):
    def log_prob(self, value: Number) -> Number:
        size, rate = self.concentration, self.rate
        ways = log_gamma(value + size) - log_gamma(size) - log_gamma(value + 1.0)
        return ways - size * jnp.log1p(1 / rate) - value * jnp.log1p(rate)
