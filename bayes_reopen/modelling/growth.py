"""The growth process: how an epidemic's growth rate changes by itself, in state-space form.

    trend[w]  = ρ·trend[w−1] + k·u[w],    ρ = exp(−1 / weeks)
    growth[w] = mean[w] + trend[w] + (s − k)·u[w]
    level[w]  = level[w−1] + 7·growth[w]

Growth is an AR(1) process plus white noise. This is its innovations form, with one source of error
(Hyndman et al., 2008), whose s and k come from the Kalman filter. The innovations u are Student's t
with unit variance. Growth is per day, and `level` is log incidence. Arrays are (week, series), and
a parameter is a number or one for each series.

A series is one run of the process, such as a region's.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float

from bayes_reopen.dynamics.values import Array

WEEKS_PRIOR = "LogNormal(log(6), 0.7)"  # its 90% range spans a factor of ten
SHARE_PRIOR = "Beta(3, 3)"
NOISE_PRIOR = "LogNormal(log(0.1), 0.6)"  # of a weekly count, beyond Poisson's
FREEDOM = 5.0  # the t's degrees of freedom: the heaviest tails that have a kurtosis

_Weekly = Float[Array, "week series"]
_PerSeries = Float[Array, "*#series"]  # one number, or one for each series
_Linked = Float[Array, "week 1"]


def innovation() -> dist.Distribution:
    """Return the distribution of an innovation: Student's t, scaled to unit variance."""
    return dist.StudentT(FREEDOM, 0.0, np.sqrt(1 - 2 / FREEDOM))


class Process(NamedTuple):
    """The parameters of the growth process.

    The methods take `linked`, which is 1 where a week follows on from the one before. Where it is
    0, the trend starts afresh from its stationary distribution.

    Attributes:
        scale: The stationary standard deviation of growth.
        weeks: The time in which the trend decays by a factor of e.
        lasting_share: The share of the variance that is the trend's. The rest is white noise.
    """

    scale: _PerSeries
    weeks: _PerSeries
    lasting_share: _PerSeries

    def coefficients(self, linked: _Linked) -> tuple[_Weekly, _Weekly, _Weekly]:
        """Return each week's ρ, gain k and standard deviation s, from the Kalman filter."""
        rho = linked * jnp.exp(-1 / self.weeks)
        share = self.lasting_share

        def step(filtered: jax.Array, rho: Array) -> tuple[jax.Array, Array]:
            """Update the trend's variance, in units of scale², before and after seeing a week."""
            predicted = rho**2 * filtered + share * (1 - rho**2)
            return jnp.divide(predicted * (1 - share), predicted + 1 - share), predicted

        _, predicted = jax.lax.scan(step, jnp.zeros(jnp.shape(rho[0] * share)), rho)
        sd = jnp.sqrt(predicted + 1 - share)
        return rho, self.scale * predicted / sd, self.scale * sd

    def run(self, linked: _Linked, u: _Weekly) -> tuple[_Weekly, _Weekly]:
        """Return the trend, and growth minus its mean, that the innovations `u` give."""

        def step(trend: jax.Array, week: tuple) -> tuple[jax.Array, tuple]:
            rho, gain, sd, u = week
            next_trend = rho * trend + gain * u
            growth = rho * trend + sd * u
            return next_trend, (next_trend, growth)

        no_trend = jnp.zeros(u.shape[1:])
        _, (trend, growth) = jax.lax.scan(step, no_trend, (*self.coefficients(linked), u))
        return trend, growth

    def continued(
        self, trend: Float[np.ndarray, "*series"], weeks: int, rng: np.random.Generator
    ) -> Float[np.ndarray, " week *series"]:
        """Draw growth, minus its mean, for the `weeks` that follow a week with this `trend`."""
        rho = np.exp(-1 / self.weeks)
        share = self.lasting_share
        # In the filter's steady state, the predicted variance is the root of a quadratic.
        vertex = (1 - rho**2) * (share - 0.5)
        predicted = vertex + np.sqrt(vertex**2 + (1 - rho**2) * share * (1 - share))
        sd = np.sqrt(predicted + 1 - share)

        growth = np.empty((weeks, *trend.shape))
        shocks = self.scale * np.sqrt(1 - 2 / FREEDOM) * rng.standard_t(FREEDOM, growth.shape)
        for week, u in enumerate(shocks):
            growth[week] = rho * trend + sd * u
            trend = rho * trend + predicted / sd * u
        return growth
