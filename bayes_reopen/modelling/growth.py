"""The growth process: how an epidemic's growth rate changes by itself, in state-space form.

    trend[w]  = ρ·trend[w−1] + k·u[w],    ρ = exp(−1 / weeks)
    growth[w] = mean[w] + trend[w] + (s − k)·u[w]
    level[w]  = level[w−1] + 7·growth[w]

Growth is an AR(1) process plus white noise. This is its innovations form, with one source of error
(Hyndman et al., 2008), whose s and k come from the Kalman filter. The innovations u are Student's t
with unit variance. Growth is per day, and `level` is log incidence. Arrays are (week, series), and
a parameter is a number or one for each series.

A series is one run of the process, such as a region's. A signal is one kind of observation of it,
such as cases or deaths.
"""

from typing import NamedTuple, cast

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


def innovation_variance() -> dist.Distribution:
    """Return the t's mixing distribution. Given this variance, an innovation is normal."""
    return dist.InverseGamma(FREEDOM / 2, FREEDOM / 2 - 1)


def fitted_variance(square: _Weekly, known: _Weekly) -> _Weekly:
    """Return the variance that a Gaussian approximation gives to an innovation u.

    `square` is E[u²], and `known` the share of its variance that the data explain. With no data
    this is the variance's posterior mean, and with exact data it is EM's weight for a t.
    """
    return (FREEDOM - 2 + square) / (FREEDOM - 1 + 2 * jnp.clip(known, 0, 1) ** 2)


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

    def innovations(self, linked: _Linked, growth: _Weekly) -> tuple[_Weekly, _Weekly]:
        """Return the trend and the innovations that give this growth. This inverts `run`."""

        def step(trend: jax.Array, week: tuple) -> tuple[jax.Array, tuple]:
            rho, gain, sd, growth = week
            u = (growth - rho * trend) / sd
            next_trend = rho * trend + gain * u
            return next_trend, (next_trend, u)

        no_trend = jnp.zeros(growth.shape[1:])
        _, (trend, u) = jax.lax.scan(step, no_trend, (*self.coefficients(linked), growth))
        return trend, u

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

    def spectrum(self, frequencies: Array) -> Array:
        """Return the spectral density of growth, at radians a week. Its mean is scale²."""
        rho = jnp.exp(-1 / self.weeks)
        of_trend = (1 - rho**2) / (1 + rho**2 - 2 * rho * jnp.cos(frequencies))
        return self.scale**2 * (self.lasting_share * of_trend + 1 - self.lasting_share)


class LogCounts(NamedTuple):
    """Gaussian observations: `values[w]` is Σ `weights[w, lag]`·level[w − lag], plus noise.

    Attributes:
        values: The logs of the counts.
        precision: The inverse of the noise's variance, which is 0 for a missing week.
        weights: The weight of each recent level. There are two lags or more.
        days: What multiplies a week's growth in the level: 7, or less as a series begins.
    """

    values: Float[Array, "week signal series"]
    precision: Float[Array, "week signal series"]
    weights: Float[Array, "week signal lag series"]
    days: _Weekly

    def expected(self, first: _PerSeries, steps: _Weekly) -> Float[Array, "week signal series"]:
        """Return the observations' means, given the level before week 0 and its weekly steps."""
        n_weeks, _, n_lags, _ = self.weights.shape
        levels = first + jnp.pad(steps, [(n_lags - 1, 0), (0, 0)]).cumsum(0)

        def lagged_levels(lag: int) -> Float[Array, "week 1 series"]:
            start = n_lags - 1 - lag
            return levels[start : start + n_weeks, None]

        terms = (self.weights[:, :, lag] * lagged_levels(lag) for lag in range(n_lags))
        return cast(Array, sum(terms))


class Smoothed(NamedTuple):
    """One draw from the simulation smoother.

    Attributes:
        first: The level before week 0.
        shocks: The innovations u.
        trend: The trend.
        growth: Growth minus its mean.
        walk_steps: The steps of each signal's random walk, in standard deviations.
        log_jacobian: The log determinant of the map from the standard normals to this draw.
    """

    first: _PerSeries
    shocks: _Weekly
    trend: _Weekly
    growth: _Weekly
    walk_steps: Float[Array, "week signal series"]
    log_jacobian: _PerSeries


class _Information(NamedTuple):
    """The likelihood of the later data given the state x, as exp(vector·x − x·matrix·x / 2)."""

    matrix: Float[Array, "state state series"]
    vector: Float[Array, "state series"]


class _Conditional(NamedTuple):
    """A shock given the later data and the state x before it.

    It is normal, with this variance and a mean of variance·(score − slope·x).
    """

    score: _PerSeries
    slope: Float[Array, "state series"]
    variance: _PerSeries


# How one shock shifts the state, as {row of the state: slope}. Other rows do not change.
_Direction = dict[int, Array]


def smooth(
    process: Process,
    linked: _Linked,
    data: LogCounts,
    first_sd: float,
    variances: _Weekly,
    normals: tuple,
    walk_sds: Float[Array, "week signal"] | None = None,
) -> Smoothed:
    """Run a Kalman simulation smoother, for a process of mean zero with Gaussian innovations.

    A backward information filter gives each innovation's distribution, given the state before it
    and all later data. A forward pass then draws them (Durbin and Koopman, 2012, chapter 4). The
    cost is linear in the weeks. The state's rows are the last few levels, from the latest, then
    the trend, then any random walks.

    Args:
        process: The growth process.
        linked: Whether each week follows on from the one before.
        data: The observations.
        first_sd: The prior standard deviation of the level before week 0.
        variances: The innovations' variances.
        normals: Standard normals for the first level, the innovations and any walks' steps. Zeros
            give the posterior mean.
        walk_sds: If given, each signal has a random walk added to it, such as its log
            ascertainment, whose steps have these standard deviations.
    """
    n_weeks, _, n_lags, n_series = data.weights.shape
    if walk_sds is None:
        walk_sds = np.zeros((n_weeks, 0))
        normals = (*normals[:2], np.zeros((n_weeks, 0, n_series)))
    first_normal, shock_normals, walk_normals = normals
    n_walks = walk_sds.shape[1]
    trend_row = n_lags
    n_rows = n_lags + 1 + n_walks
    rho, gain, sd = (
        jnp.broadcast_to(values, (n_weeks, n_series)) for values in process.coefficients(linked)
    )

    # A week's shocks are the innovation, and then a step of each random walk.
    directions = [{0: data.days * sd, trend_row: gain}]
    directions += [{trend_row + 1 + walk: walk_sds[:, walk, None]} for walk in range(n_walks)]
    shock_variances = [variances, *[jnp.ones((n_weeks, 1))] * n_walks]

    # Backward pass.
    no_data = _Information(jnp.zeros((n_rows, n_rows, n_series)), jnp.zeros((n_rows, n_series)))
    information, conditionals = jax.lax.scan(
        lambda later, week: _filter_week(later, *week),
        no_data,
        (data, rho, directions, shock_variances),
        reverse=True,
    )

    # Before week 0, all the lagged levels are equal.
    first_variance = 1 / (first_sd**-2 + information.matrix[:n_lags, :n_lags].sum((0, 1)))
    first_mean = first_variance * information.vector[:n_lags].sum(0)
    first = first_mean + jnp.sqrt(first_variance) * first_normal

    # Forward pass.
    weekly_normals = [shock_normals, *walk_normals.swapaxes(0, 1)]
    is_level = np.arange(n_rows) < n_lags

    def draw_week(state: Array, week: tuple) -> tuple[Array, tuple]:
        return _draw_week(n_lags, state, *week)

    _, (shocks, trend) = jax.lax.scan(
        draw_week,
        first * is_level[:, None],
        (conditionals, data.days, rho, directions, weekly_normals),
    )

    log_variances = jnp.log(first_variance) + sum(
        jnp.log(conditional.variance).sum(0) for conditional in conditionals
    )
    u = shocks[:, 0]
    growth = trend + (sd - gain) * u
    return Smoothed(first, u, trend, growth, shocks[:, 1:], log_variances / 2)


def _along(direction: _Direction, rows: Float[Array, "state ..."]) -> Array:
    """Return the inner product of a shock's direction with the first axis of `rows`."""
    return cast(Array, sum(slope * rows[row] for row, slope in direction.items()))


def _filter_week(
    later: _Information,
    week: LogCounts,
    rho: _PerSeries,
    directions: list[_Direction],
    variances: list[_PerSeries],
) -> tuple[_Information, list[_Conditional]]:
    """Take the information filter back through one week."""
    matrix, vector = later
    n_signals, n_lags, _ = week.weights.shape
    n_rows = len(vector)

    # Add the week's observations. Each reads the recent levels and its own walk, if it has one.
    for signal in range(n_signals):
        is_its_walk = np.arange(n_rows)[:, None] == n_lags + 1 + signal
        weights = jnp.pad(week.weights[signal], [(0, n_rows - n_lags), (0, 0)]) + is_its_walk
        matrix += week.precision[signal] * weights * weights[:, None]
        vector += week.precision[signal] * week.values[signal] * weights

    # Integrate out the week's shocks, from the last to the first.
    conditionals: list[_Conditional] = []
    for direction, prior_variance in zip(directions[::-1], variances[::-1], strict=True):
        slope = _along(direction, matrix)
        score = _along(direction, vector)
        variance = 1 / (1 / prior_variance + _along(direction, slope))
        matrix -= variance * slope * slope[:, None]
        vector -= variance * slope * score
        conditionals.insert(0, _Conditional(score, slope, variance))

    # Going forwards, the trend decays by ρ, the latest level gains `days` times that trend, and the
    # other levels each become one week older. The oldest is dropped, so its row here is zero.
    def step_back(rows: Float[Array, "state ..."]) -> Float[Array, "state ..."]:
        """Multiply by the transpose of the transition matrix."""
        trend = rho * (week.days * rows[:1] + rows[n_lags : n_lags + 1])
        latest_level = rows[:1] + rows[1:2]
        return jnp.concatenate((latest_level, rows[2:n_lags], 0 * trend, trend, rows[n_lags + 1 :]))

    earlier_matrix = step_back(step_back(matrix).swapaxes(0, 1))
    return _Information(earlier_matrix, step_back(vector)), conditionals


def _draw_week(
    n_lags: int,
    state: Float[Array, "state series"],
    conditionals: list[_Conditional],
    days: _PerSeries,
    rho: _PerSeries,
    directions: list[_Direction],
    normals: list[_PerSeries],
) -> tuple[Float[Array, "state series"], tuple[Float[Array, "shock series"], _PerSeries]]:
    """Advance the state by one week. Also return the week's shocks and its trend."""
    trend = rho * state[n_lags : n_lags + 1]
    level = state[:1] + days * trend
    state = jnp.concatenate([level, state[: n_lags - 1], trend, state[n_lags + 1 :]])

    identity = np.eye(len(state))[..., None]
    shocks = []
    for conditional, direction, normal in zip(conditionals, directions, normals, strict=True):
        mean = conditional.variance * (conditional.score - (conditional.slope * state).sum(0))
        shock = mean + jnp.sqrt(conditional.variance) * normal
        state += shock * _along(direction, identity)
        shocks.append(shock)
    return state, (jnp.stack(shocks), state[n_lags])
