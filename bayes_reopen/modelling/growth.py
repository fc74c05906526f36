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

WEEKS_PRIOR = "LogNormal(log(6), 0.7)"  # its 90% range spans a factor of ten
SHARE_PRIOR = "Beta(3, 3)"
NOISE_PRIOR = "LogNormal(log(0.1), 0.6)"  # of a weekly count, beyond Poisson's
FREEDOM = 5.0  # the heaviest tails that have a kurtosis


def innovation() -> dist.Distribution:
    return dist.StudentT(FREEDOM, 0.0, np.sqrt(1 - 2 / FREEDOM))


def innovation_variance() -> dist.Distribution:
    """The t's mixing distribution: given this variance, an innovation is normal."""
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

    `values` and `precision` are (week, signal, series), and a missing week has a precision of 0.
    `weights` is (week, signal, lag, series), with two lags or more. `days` (week, series) is
    what multiplies a week's growth in the level: 7, or less as a series begins.
    """

    values: Number
    precision: Number
    weights: Number
    days: Number

    def expected(self, first: Number, steps: Number) -> Number:
        """The observations' means, from the level before week 0 and its step in each week."""
        count, _, lags, _ = self.weights.shape
        levels = first + jnp.pad(steps, [(lags - 1, 0), (0, 0)]).cumsum(0)
        return sum(
            self.weights[:, :, lag] * levels[lags - 1 - lag : lags - 1 - lag + count, None]
            for lag in range(lags)
        )


class Smoothed(NamedTuple):
    """`first` is the level before week 0, and `shocks` are u.

    `walk_steps` (week, signal, series) are standard. `log_jacobian`, by series, is that of the map
    to all these from the standard normals.
    """

    first: Number
    shocks: Number
    trend: Number
    growth: Number
    walk_steps: Number
    log_jacobian: Number


def smooth(
    process: Process,
    linked: Number,
    data: LogCounts,
    first_sd: float,
    variances: Number,
    normals: tuple[Number, ...],
    walk_sds: Number = None,
) -> Smoothed:
    """A Kalman simulation smoother, for a process of mean zero with Gaussian innovations.

    A backward information filter gives each innovation's distribution, given the state before it
    and all later data; a forward pass draws them (Durbin and Koopman, 2012, chapter 4). The cost is
    linear in the weeks. The state is the last few levels and the trend. With `walk_sds` (week,
    signal), each signal also has a random walk added to it, such as its log ascertainment.

    `variances` are of the innovations. `normals` are for the first level, the innovations and the
    walks' steps; zeros give the mean.
    """
    count, n_signals, lags, width = data.weights.shape
    if walk_sds is None:
        walk_sds, normals = np.zeros((count, 0)), (*normals[:2], np.zeros((count, 0, width)))
    n_walks = walk_sds.shape[1]
    size, coefficients = lags + 1 + n_walks, process.coefficients(linked)
    rho, gain, sd = (jnp.broadcast_to(values, (count, width)) for values in coefficients)
    # How each of a week's shocks moves the state, as {row of the state: slope}.
    moves = [{0: data.days * sd, lags: gain}]
    moves += [{lags + 1 + k: walk_sds[:, k, None]} for k in range(n_walks)]
    variances = [variances, *[jnp.ones((count, 1))] * n_walks]

    def along(move: dict, rows: Number) -> Number:
        return sum(slope * rows[row] for row, slope in move.items())

    def backward(later: tuple, week: tuple) -> tuple[tuple, list]:
        (matrix, vector), (seen, rho, moves, variances) = later, week
        conditionals: list[tuple] = []
        for k in range(n_signals):
            own_walk = np.arange(size)[:, None] == lags + 1 + k
            weights = jnp.pad(seen.weights[k], [(0, 1 + n_walks), (0, 0)]) + own_walk
            matrix += seen.precision[k] * weights * weights[:, None]
            vector += seen.precision[k] * seen.values[k] * weights
        for move, variance in zip(moves[::-1], variances[::-1], strict=True):
            slope, score = along(move, matrix), along(move, vector)
            variance = 1 / (1 / variance + along(move, slope))
            matrix -= variance * slope * slope[:, None]
            vector -= variance * slope * score
            conditionals.insert(0, (score, slope, variance))

        def transposed(rows: Number) -> Number:
            """The transpose of the transition, times these."""
            trend = rho * (seen.days * rows[:1] + rows[lags : lags + 1])
            parts = rows[:1] + rows[1:2], rows[2:lags], 0 * trend, trend, rows[lags + 1 :]
            return jnp.concatenate(parts)

        return (transposed(transposed(matrix).swapaxes(0, 1)), transposed(vector)), conditionals

    nothing = jnp.zeros((size, size, width)), jnp.zeros((size, width))
    (matrix, vector), conditionals = jax.lax.scan(
        backward, nothing, (data, rho, moves, variances), reverse=True
    )
    variance = 1 / (first_sd**-2 + matrix[:lags, :lags].sum((0, 1)))
    first = variance * vector[:lags].sum(0) + jnp.sqrt(variance) * normals[0]

    def forward(state: Number, week: tuple) -> tuple[Number, tuple]:
        conditionals, days, rho, moves, normals = week
        trend, shocks = rho * state[lags : lags + 1], []
        state = jnp.concatenate(
            [state[:1] + days * trend, state[: lags - 1], trend, state[lags + 1 :]]
        )
        for (score, slope, variance), move, z in zip(conditionals, moves, normals, strict=True):
            shocks.append(variance * (score - (slope * state).sum(0)) + jnp.sqrt(variance) * z)
            state += shocks[-1] * along(move, np.eye(size)[..., None])
        return state, (jnp.stack(shocks), state[lags])

    weeks = conditionals, data.days, rho, moves, [normals[1], *normals[2].swapaxes(0, 1)]
    shocks, trend = jax.lax.scan(forward, first * (np.arange(size) < lags)[:, None], weeks)[1]
    logs = jnp.log(variance) + sum(jnp.log(each[-1]).sum(0) for each in conditionals)
    u = shocks[:, 0]
    return Smoothed(first, u, trend, trend + (sd - gain) * u, shocks[:, 1:], logs / 2)
