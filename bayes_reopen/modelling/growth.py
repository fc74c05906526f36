"""The growth process: how an epidemic's growth rate changes by itself, in state-space form.

    trend[w]  = ρ·trend[w−1] + k·u[w],    ρ = exp(−1 / weeks)
    growth[w] = mean[w] + trend[w] + (s − k)·u[w]
    level[w]  = level[w−1] + 7·growth[w]

Growth is an AR(1) process plus white noise. This is its innovations form, with one source of error
(Hyndman et al., 2008), whose s and k come from the Kalman filter. The innovations u are Student's t
with unit variance. Growth is per day, and `level` is log incidence. Arrays are (week, series), and
a parameter is a number or one for each series.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from bayes_reopen.dynamics.values import Number

# A change of 0.02 a day is about a tenth of R for COVID-19. Each 90% range spans a factor of ten.
SCALE_PRIOR, WEEKS_PRIOR = "LogNormal(log(0.02), 0.7)", "LogNormal(log(6), 0.7)"
SHARE_PRIOR = "Beta(3, 3)"
NOISE_PRIOR = "LogNormal(log(0.1), 0.6)"  # of a weekly count, beyond Poisson's
FREEDOM = 5.0  # the heaviest tails that have a kurtosis


def innovation() -> dist.Distribution:
    return dist.StudentT(FREEDOM, 0.0, np.sqrt(1 - 2 / FREEDOM))


def innovation_variance() -> dist.Distribution:
    """Given which an innovation is normal."""
    return dist.InverseGamma(FREEDOM / 2, FREEDOM / 2 - 1)


def fitted_variance(square: Number, known: Number) -> Number:
    """The variance that a Gaussian approximation gives to an innovation u.

    `square` is E[u²], and `known` the share of its variance that the data explain. With no data
    this is the variance's posterior mean, and with exact data it is EM's weight for a t.
    """
    return (FREEDOM - 2 + square) / (FREEDOM - 1 + 2 * jnp.clip(known, 0, 1) ** 2)


class Process(NamedTuple):
    """Its standard deviation, its memory, and the share of its variance that has that memory.

    The methods take `linked`, (week, 1), which is 1 where a week follows on from the one before.
    Where it is 0, the trend starts afresh from its stationary distribution.
    """

    scale: Number
    weeks: Number
    lasting_share: Number

    def coefficients(self, linked: Number) -> tuple[Number, Number, Number]:
        """ρ, k and s, by week."""
        rho, share = linked * jnp.exp(-1 / self.weeks), self.lasting_share

        def step(unknown: Number, rho: Number) -> tuple[Number, Number]:
            predicted = rho**2 * unknown + share * (1 - rho**2)
            return predicted * (1 - share) / (predicted + 1 - share), predicted

        predicted = jax.lax.scan(step, jnp.zeros(jnp.shape(rho[0] * share)), rho)[1]
        sd = jnp.sqrt(predicted + 1 - share)
        return rho, self.scale * predicted / sd, self.scale * sd

    def run(self, linked: Number, u: Number) -> tuple[Number, Number]:
        """The trend, and growth less its mean."""

        def step(trend: Number, week: tuple) -> tuple[Number, tuple]:
            rho, gain, sd, u = week
            return rho * trend + gain * u, (rho * trend + gain * u, rho * trend + sd * u)

        return jax.lax.scan(step, jnp.zeros(u.shape[1:]), (*self.coefficients(linked), u))[1]

    def innovations(self, linked: Number, growth: Number) -> tuple[Number, Number]:
        """The inverse of `run`: the trend, and u."""

        def step(trend: Number, week: tuple) -> tuple[Number, tuple]:
            rho, gain, sd, growth = week
            u = (growth - rho * trend) / sd
            return rho * trend + gain * u, (rho * trend + gain * u, u)

        return jax.lax.scan(
            step, jnp.zeros(growth.shape[1:]), (*self.coefficients(linked), growth)
        )[1]

    def continued(self, trend: np.ndarray, weeks: int, rng: np.random.Generator) -> np.ndarray:
        """Random growth, less its mean, for the `weeks` after one with this `trend`."""
        rho, share = np.exp(-1 / self.weeks), self.lasting_share
        # The filter's steady state, which solves a quadratic.
        half = (1 - rho**2) * (share - 0.5)
        predicted = half + np.sqrt(half**2 + (1 - rho**2) * share * (1 - share))
        sd, found = np.sqrt(predicted + 1 - share), np.empty((weeks, *trend.shape))
        shocks = self.scale * np.sqrt(1 - 2 / FREEDOM) * rng.standard_t(FREEDOM, found.shape)
        for week, u in enumerate(shocks):
            found[week], trend = rho * trend + sd * u, rho * trend + predicted / sd * u
        return found

    def spectrum(self, frequencies: Number) -> Number:
        """The spectral density of growth, at radians a week. Its mean is scale²."""
        rho = jnp.exp(-1 / self.weeks)
        lasting = (1 - rho**2) / (1 + rho**2 - 2 * rho * jnp.cos(frequencies))
        return self.scale**2 * (self.lasting_share * lasting + 1 - self.lasting_share)


class LogCounts(NamedTuple):
    """Gaussian observations: `values[w]` is Σ `weights[w, lag]`·level[w − lag], plus noise.

    `weights` is (week, lag, series), with two lags or more. A missing week has a `precision` of 0.
    `days` is what multiplies a week's growth in the level: 7, or less as a series begins.
    """

    values: Number
    precision: Number
    weights: Number
    days: Number

    def expected(self, first: Number, steps: Number) -> Number:
        """From the level before week 0, and its step in each week."""
        count, lags = self.weights.shape[:2]
        levels = first + jnp.pad(steps, [(lags - 1, 0), (0, 0)]).cumsum(0)
        return sum(
            self.weights[:, lag] * levels[lags - 1 - lag : lags - 1 - lag + count]
            for lag in range(lags)
        )


class Smoothed(NamedTuple):
    """`first` is the level before week 0, and `shocks` are u.

    `log_jacobian`, by series, is that of the map to these from the standard normals.
    """

    first: Number
    shocks: Number
    trend: Number
    growth: Number
    log_jacobian: Number


def smooth(
    process: Process,
    linked: Number,
    data: LogCounts,
    first_sd: float,
    variances: Number,
    normals: tuple[Number, Number],
) -> Smoothed:
    """A Kalman simulation smoother, for a process of mean zero with Gaussian innovations.

    A backward information filter gives each innovation's distribution, given the state before it
    and all later data; a forward pass draws them (Durbin and Koopman, 2012, chapter 4). The cost is
    linear in the weeks. The state is the last few levels and the trend. `variances` are of the
    innovations. `normals` are for the first level and the innovations; zeros give the mean.
    """
    count, lags, width = data.weights.shape
    coefficients = [jnp.broadcast_to(v, (count, width)) for v in process.coefficients(linked)]
    (rho, gain, sd), (to_level, to_trend) = coefficients, np.eye(lags + 1)[[0, -1], :, None]

    def backward(later: tuple, week: tuple) -> tuple[tuple, tuple]:
        (matrix, vector), (seen, rho, gain, sd, variance) = later, week
        weights = jnp.pad(seen.weights, [(0, 1), (0, 0)])
        matrix += seen.precision * weights * weights[:, None]
        vector += seen.precision * seen.values * weights

        def along(rows: Number) -> Number:
            """The way that u moves the state, times these."""
            return seen.days * sd * rows[0] + gain * rows[-1]

        slope, score = along(matrix), along(vector)
        variance = 1 / (1 / variance + along(slope))
        matrix, vector = (
            matrix - variance * slope * slope[:, None],
            vector - variance * slope * score,
        )

        def transposed(rows: Number) -> Number:
            """The transpose of the transition, times these."""
            trend = rho * (seen.days * rows[:1] + rows[-1:])
            return jnp.concatenate([rows[:1] + rows[1:2], rows[2:-1], 0 * trend, trend])

        return (transposed(transposed(matrix).swapaxes(0, 1)), transposed(vector)), (
            score,
            slope,
            variance,
        )

    nothing = jnp.zeros((lags + 1, lags + 1, width)), jnp.zeros((lags + 1, width))
    (matrix, vector), conditionals = jax.lax.scan(
        backward, nothing, (data, *coefficients, variances), reverse=True
    )
    variance = 1 / (first_sd**-2 + matrix[:-1, :-1].sum((0, 1)))
    first = variance * vector[:-1].sum(0) + jnp.sqrt(variance) * normals[0]

    def forward(state: Number, week: tuple) -> tuple[Number, tuple]:
        (score, slope, variance), days, rho, gain, sd, normal = week
        trend = rho * state[-1:]
        state = jnp.concatenate([state[:1] + days * trend, state[:-2], trend])
        u = variance * (score - (slope * state).sum(0)) + jnp.sqrt(variance) * normal
        state += u * (days * sd * to_level + gain * to_trend)
        return state, (u, state[-1])

    weeks = conditionals, data.days, rho, gain, sd, normals[1]
    u, trend = jax.lax.scan(forward, first * (1 - to_trend), weeks)[1]
    logs = jnp.log(variance) + jnp.log(conditionals[-1]).sum(0)
    return Smoothed(first, u, trend, trend + (sd - gain) * u, logs / 2)
