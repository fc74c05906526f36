"""Extrapolates one region's growth rate from a given day.

The growth process of `modelling.growth` is fitted to the weeks before that day, along with its
mean. There is no feedback from incidence, which so few weeks could not estimate.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._priors import resolve
from bayes_reopen.dynamics.reproduction import linearised
from bayes_reopen.dynamics.values import Array, Named, Scalar, Values
from bayes_reopen.modelling import growth
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.observation.diseases import pace
from bayes_reopen.observation.periods import filled

_WEEKS = 26  # of history
_PARTICLES = 4096
_PRIORS = {
    "scale": "LogNormal(log(0.035), 1)",  # of the joint model's three terms together
    "weeks": growth.WEEKS_PRIOR,
    "lasting_share": growth.SHARE_PRIOR,
    "noise": growth.NOISE_PRIOR,
    "mean_sd": "LogNormal(log(0.02), 1)",  # so growth is expected to last only if it was steady
    # A window opens as an outbreak takes off, at a growth that is not one of the process's.
    "onset": "Normal(0, 0.1)",
    "onset_weeks": "LogNormal(0, 0.7)",
}
_LEVEL_SD = 20.0  # a vague prior for the first log count
# The bounds of the factor on transmission.
LEAST_FACTOR = 0.05
_MOST_FACTOR = 5.0

_PerDraw = Float[np.ndarray, " draw"]


class _Particles(NamedTuple):
    """Draws of the growth process, of its mean, and of its trend in the last week."""

    process: growth.Process
    mean: Float[Array, " particle"]
    trend: Float[Array, " particle"]


class _Linearisation(NamedTuple):
    """The infected compartments on one day: F, V, their people, and their change per day.

    As in the next-generation method, F has the rates of new infections, and V all other flows.
    """

    f: Float[Array, "draw infected infected"]
    v: Float[Array, "draw infected infected"]
    people: Float[Array, "draw infected"]
    change: Float[Array, "draw infected"]


def transmission_factors(
    draws: Draws, day: int, last_day: int, seed: int, scale: float = 1.0
) -> Float[np.ndarray, "draw day"]:
    """Return the factors on transmission that make growth follow its extrapolation after `day`.

    They are 1 up to and including `day`. `scale` multiplies the priors of growth.
    """
    rng = np.random.default_rng([seed, 1])  # a stream apart from that of the paths
    # Reports up to one delay after `day` still come from infections before it.
    delay = _mean_delay(draws)
    last_report = min(day + round(delay), draws.window.last_day)
    weeks_ahead = (last_day - last_report + delay) / 7
    counts = _weekly_reports(draws, last_report)
    weekly = future_growth(counts, weeks_ahead, len(draws), rng, scale * pace(draws.window.disease))

    # A week's growth is that since the week before, so it is centred on the day between them.
    weeks = np.maximum(np.arange(day + 1, last_day + 1) + delay - last_report - 0.5, 0) / 7
    whole_weeks = weeks.astype(int)
    fraction = weeks[:, None] % 1
    daily_growth = (1 - fraction) * weekly[whole_weeks] + fraction * weekly[whole_weeks + 1]

    current_growth, slope = _growth_and_slope(draws, day)
    # To first order, this relative change in transmission gives the wanted growth.
    changes = (daily_growth - current_growth) / slope
    changes = np.pad(changes.T, [(0, 0), (day + 1, 0)])
    return changes.clip(LEAST_FACTOR - 1, _MOST_FACTOR - 1) + 1


def future_growth(
    counts: Float[np.ndarray, " past_week"],
    weeks: float,
    size: int,
    rng: np.random.Generator,
    scale: float = 1.0,
) -> Float[np.ndarray, "week draw"]:
    """Draw `size` paths of the daily growth rate, for more than `weeks` after these weekly counts.

    `scale` multiplies the priors of growth.
    """
    padded = np.append(np.full(_WEEKS, np.nan), counts)[-_WEEKS:]
    log_weights, particles = jax.device_get(_posterior(padded, rng.integers(2**31), scale))
    weights = np.exp(log_weights - log_weights.max())
    chosen = rng.choice(_PARTICLES, size, p=weights / weights.sum())
    resampled = jax.tree.map(lambda values: values[chosen], particles)
    return resampled.mean + resampled.process.continued(resampled.trend, int(weeks) + 2, rng)


@cached_jit(n_static=0, unoptimised=True)
def _posterior(
    counts: Float[Array, " week"], seed: Scalar, scale: Scalar
) -> tuple[Float[Array, " particle"], _Particles]:
    """Return log weights and particles, by importance sampling from the hyperparameters' prior.

    Given the hyperparameters the model is linear and Gaussian, so all else is integrated out.
    """
    keys = iter(jax.random.split(jax.random.key(seed, impl="rbg"), len(_PRIORS) + 2))
    drawn = {}
    for name, prior in _PRIORS.items():
        drawn[name] = resolve(prior).sample(next(keys), (_PARTICLES,))  # type: ignore[union-attr]
    drawn |= {name: scale * drawn[name] for name in ("scale", "mean_sd", "onset")}
    p = Values(drawn)
    process = growth.Process(p.scale, p.weeks, p.lasting_share)

    # The observations are log counts, less the fading growth of the outbreak's onset.
    is_seen = jnp.isfinite(counts)[:, None]
    onset_growth = p.onset * is_seen * jnp.exp((1 - is_seen.cumsum(0)) / p.onset_weeks)
    onset_level = 7 * onset_growth.cumsum(0)
    positive_counts = jnp.nan_to_num(counts)[:, None] + 0.5
    ones = jnp.ones((_WEEKS, _PARTICLES))
    precision = is_seen / (1 / positive_counts + p.noise**2)
    linked = np.arange(_WEEKS)[:, None] > 0  # each week but the first follows from the one before
    lag_weights = jnp.stack([ones, 0 * ones], 1)  # a count depends on its own week's level only

    def smooth(values: Array, normals: Array) -> tuple[growth.Smoothed, Array]:
        """Return the smoother's draw, and the standardised residuals of data and priors."""
        data = growth.LogCounts(values[:, None], precision[:, None], lag_weights[:, None], 7 * ones)
        smoothed = growth.smooth(process, linked, data, _LEVEL_SD, ones, (0.0, normals))
        fitted = data.expected(smoothed.first, 7 * smoothed.growth)[:, 0]
        errors = (values - fitted) * precision**0.5
        return smoothed, jnp.vstack([errors, smoothed.first / _LEVEL_SD, smoothed.shocks])

    # The smoother is linear, so three passes suffice: the data, a unit of mean growth, and noise.
    days = 7.0 * np.arange(1 - _WEEKS, 1)[:, None]
    smoothed, (residuals, slopes, _) = jax.vmap(smooth)(
        jnp.stack([jnp.log(positive_counts) - onset_level, days * ones, 0 * ones]),
        jnp.stack([0 * ones, 0 * ones, jax.random.normal(next(keys), ones.shape)]),
    )

    # The mean growth has a normal posterior: a regression of the residuals on those slopes.
    variance = 1 / (p.mean_sd**-2 + (slopes**2).sum(0))
    score = (slopes * residuals).sum(0)
    mean = variance * score + variance**0.5 * jax.random.normal(next(keys), score.shape)

    # The weight is the marginal likelihood.
    twice_log = variance * score**2 - (residuals**2).sum(0) + jnp.log(variance / p.mean_sd**2)
    twice_log += jnp.log(jnp.where(is_seen, precision, 1.0)).sum(0)
    last_trends = smoothed.trend[:, -1]
    from_data = last_trends[0]
    from_mean = last_trends[1]
    from_noise = last_trends[2]
    particles = _Particles(process, mean, from_data - mean * from_mean + from_noise)
    return twice_log / 2 + smoothed.log_jacobian[0], particles


def _mean_delay(draws: Draws) -> float:
    delay_pmf = draws.processes[draws.model.main.series].delay_pmf
    if delay_pmf is None:
        return 0.0
    return float(delay_pmf.mean(0) @ np.arange(delay_pmf.shape[1]))


def _weekly_reports(draws: Draws, end: int) -> Float[np.ndarray, " week"]:
    """Total the main series in each whole week up to `end`, as if ascertainment were constant."""
    observed = draws.model.main
    table = draws.window.table
    values = table[observed.series].to_numpy(float)
    if observed.out_of:
        # A survey's positives are scaled to its median size.
        tested = table[observed.out_of].where(lambda count: count > 0)
        values = values * (tested.median() / tested).to_numpy()
    daily = np.diff(filled(values)).clip(0) if observed.cumulative else filled(values)[1:]

    ascertainment = draws.processes[observed.series].ascertainment
    if ascertainment is not None:
        by_group = ascertainment.reshape(*ascertainment.shape[:2], -1)
        share = np.median(by_group, (0, 2))[1 : len(table)]
        daily = daily * share.mean() / share
    return daily[end % 7 : end].reshape(-1, 7).sum(1)


def _growth_and_slope(draws: Draws, day: int) -> tuple[_PerDraw, _PerDraw]:
    """Return the growth rate if that day's rates were held, and its slope in a factor on them.

    The factor is on transmission. The growth is that of the infected, weighted by the leading left
    eigenvector of F − V, and without imported infections it is that eigenvalue. Incidence would
    not serve, because it jumps when a contact rate does.
    """
    state, rates = jax.tree.map(lambda daily: daily[:, day], (draws.path.state, draws.path.rates))
    rows = {"params": draws.params, "state": state, "rates": rates}
    f, v, people, change = in_batches(
        partial(_linearise, draws.model, draws.constants), rows, draws.batch
    )

    def leading_eigenvalue(factor: float) -> _PerDraw:
        return np.linalg.eigvals(np.nan_to_num(factor * f - v)).real.max(1)

    slope = (leading_eigenvalue(1.1) - leading_eigenvalue(0.9)) / 0.2  # a central difference
    eigenvalues, eigenvectors = np.linalg.eig(np.nan_to_num(f - v).swapaxes(1, 2))
    weights = np.abs(eigenvectors[np.arange(len(f)), :, eigenvalues.real.argmax(1)])
    growth_rate = (weights * change).sum(1) / ((weights * people).sum(1) + 1e-9)
    return growth_rate, np.maximum(slope, 1e-6)


@cached_jit(n_static=1, unoptimised=True)
def _linearise(model: Model, constants: Named, rows: Named) -> _Linearisation:
    network = model.network

    def one_draw(row: Named) -> _Linearisation:
        state = row["state"]
        rates = model.complete(constants | row["params"]) | row["rates"]
        f, v = linearised(network, state, rates)
        if not network.mixing:
            f, v = jax.tree.map(jnp.diag, (f, v))
        change = network.move(network.state({}), network.fluxes(state, rates))
        return _Linearisation(
            f=jnp.block(f),
            v=jnp.block(v),
            people=jnp.hstack([state[name] for name in network.infected]),
            change=jnp.hstack([change[name] for name in network.infected]),
        )

    return jax.vmap(one_draw)(rows)
