"""How one region's growth would have gone on from a day: the growth process, learnt from the weeks
before it. Its mean is learnt too, and it has no feedback, which so few weeks cannot teach.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._priors import resolve
from bayes_reopen.dynamics.reproduction import linearised
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling import growth
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.observation.diseases import pace
from bayes_reopen.observation.periods import filled

_WEEKS, _PARTICLES = 26, 4096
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
_LEVEL_SD = 20.0
LEAST_FACTOR = 0.05
_MOST_FACTOR = 5.0


def transmission_factors(
    draws: Draws, day: int, last_day: int, seed: int, scale: float = 1.0
) -> np.ndarray:
    """(draw, day), and 1 until `day`. They move growth from its value then to the process's."""
    rng, delay = np.random.default_rng([seed, 1]), _mean_delay(draws)
    end = min(day + round(delay), draws.window.last_day)
    weeks_ahead, scale = (last_day - end + delay) / 7, scale * pace(draws.window.disease)
    weekly = future_growth(_weekly_reports(draws, end), weeks_ahead, len(draws), rng, scale)
    # A week's growth is that since the week before, so it is centred on the day between them.
    weeks = np.maximum(np.arange(day + 1, last_day + 1) + delay - end - 0.5, 0) / 7
    earlier, part = weeks.astype(int), weeks[:, None] % 1
    daily = (1 - part) * weekly[earlier] + part * weekly[earlier + 1]
    now, slope = _growth_and_slope(draws, day)
    changes = (daily - now) / slope
    return np.pad(changes.T, [(0, 0), (day + 1, 0)]).clip(LEAST_FACTOR - 1, _MOST_FACTOR - 1) + 1


def future_growth(
    counts: np.ndarray, weeks: float, size: int, rng: np.random.Generator, scale: float = 1.0
) -> np.ndarray:
    """Draws of growth a day after these weekly counts, as (week, draw), for over so many weeks.

    `scale` multiplies the priors of growth.
    """
    padded = np.append(np.full(_WEEKS, np.nan), counts)[-_WEEKS:]
    log_weights, particles = jax.device_get(_posterior(padded, rng.integers(2**31), scale))
    weights = np.exp(log_weights - log_weights.max())
    chosen = rng.choice(_PARTICLES, size, p=weights / weights.sum())
    process, mean, trend = jax.tree.map(lambda values: values[chosen], particles)
    return mean + process.continued(trend, int(weeks) + 2, rng)


@cached_jit(0, unoptimised=True)
def _posterior(counts: Number, seed: Number, scale: Number) -> tuple[Number, tuple]:
    """Importance sampling from the hyperparameters' prior, with all else integrated out.

    Gives log weights, and for each particle its process and a draw of the mean and the last trend.
    """
    keys = iter(jax.random.split(jax.random.key(seed, impl="rbg"), len(_PRIORS) + 2))
    drawn = {k: resolve(v).sample(next(keys), (_PARTICLES,)) for k, v in _PRIORS.items()}  # type: ignore[union-attr]
    drawn |= {name: scale * drawn[name] for name in ("scale", "mean_sd", "onset")}
    p, seen = Values(drawn), jnp.isfinite(counts)[:, None]
    process = growth.Process(p.scale, p.weeks, p.lasting_share)
    onset = 7 * (p.onset * seen * jnp.exp((1 - seen.cumsum(0)) / p.onset_weeks)).cumsum(0)
    soft, ones = jnp.nan_to_num(counts)[:, None] + 0.5, jnp.ones((_WEEKS, _PARTICLES))
    precision, linked = seen / (1 / soft + p.noise**2), np.arange(_WEEKS)[:, None] > 0
    weights = jnp.stack([ones, 0 * ones], 1)

    def smoothed(values: Number, normals: Number) -> tuple[growth.Smoothed, Number]:
        data = growth.LogCounts(values[:, None], precision[:, None], weights[:, None], 7 * ones)
        found = growth.smooth(process, linked, data, _LEVEL_SD, ones, (0.0, normals))
        errors = (values - data.expected(found.first, 7 * found.growth)[:, 0]) * precision**0.5
        return found, jnp.vstack([errors, found.first / _LEVEL_SD, found.shocks])

    # The smoother is linear, so one pass each serves the data, the mean's slope and the noise.
    days = 7.0 * np.arange(1 - _WEEKS, 1)[:, None]
    found, (errors, slopes, _) = jax.vmap(smoothed)(
        jnp.stack([jnp.log(soft) - onset, days * ones, 0 * ones]),
        jnp.stack([0 * ones, 0 * ones, jax.random.normal(next(keys), ones.shape)]),
    )
    variance, score = 1 / (p.mean_sd**-2 + (slopes**2).sum(0)), (slopes * errors).sum(0)
    mean = variance * score + variance**0.5 * jax.random.normal(next(keys), score.shape)
    log_weights = variance * score**2 - (errors**2).sum(0) + jnp.log(variance / p.mean_sd**2)
    log_weights += jnp.log(jnp.where(seen, precision, 1.0)).sum(0)
    trends = found.trend[:, -1]
    particles = process, mean, trends[0] - mean * trends[1] + trends[2]
    return log_weights / 2 + found.log_jacobian[0], particles


def _mean_delay(draws: Draws) -> float:
    delay_pmf = draws.processes[draws.model.main.series].delay_pmf
    return 0.0 if delay_pmf is None else float(delay_pmf.mean(0) @ np.arange(delay_pmf.shape[1]))


def _weekly_reports(draws: Draws, end: int) -> np.ndarray:
    """The main series' totals in the whole weeks up to `end`, at an even ascertainment."""
    item, table = draws.model.main, draws.window.table
    values = table[item.series].to_numpy(float)
    if item.out_of:
        tested = table[item.out_of].where(lambda count: count > 0)
        values = values * (tested.median() / tested).to_numpy()
    daily = np.diff(filled(values)).clip(0) if item.cumulative else filled(values)[1:]
    if (share := draws.processes[item.series].ascertainment) is not None:
        share = np.median(share.reshape(*share.shape[:2], -1), (0, 2))[1 : len(table)]
        daily = daily * share.mean() / share
    return daily[end % 7 : end].reshape(-1, 7).sum(1)


def _growth_and_slope(draws: Draws, day: int) -> tuple[np.ndarray, np.ndarray]:
    """The growth rate if that day's rates were held, and its slope in a factor on transmission.

    It is that of the infected, weighted by the leading left eigenvector of F − V, and without
    imports it is that eigenvalue. Incidence will not do: it jumps when a contact rate does.
    """
    state, rates = jax.tree.map(lambda rows: rows[:, day], (draws.path.state, draws.path.rates))
    rows = {"params": draws.params, "state": state, "rates": rates}
    f, v, infected, change = in_batches(
        partial(_matrices, draws.model, draws.constants), rows, draws.batch
    )
    low, high = (np.linalg.eigvals(np.nan_to_num(k * f - v)).real.max(1) for k in (0.9, 1.1))
    values, vectors = np.linalg.eig(np.nan_to_num(f - v).swapaxes(1, 2))
    weights = np.abs(vectors[np.arange(len(f)), :, values.real.argmax(1)])
    now = (weights * change).sum(1) / ((weights * infected).sum(1) + 1e-9)
    return now, np.maximum((high - low) / 0.2, 1e-6)


@cached_jit(1, unoptimised=True)
def _matrices(model: Model, constants: Named, rows: Named) -> list:
    def one_draw(row: Named) -> list:
        rates = model.complete(constants | row["params"]) | row["rates"]
        found = linearised(model.network, row["state"], rates)
        if not model.network.mixing:
            found = jax.tree.map(jnp.diag, found)
        network, state = model.network, row["state"]
        change = network.move(network.state({}), network.fluxes(state, rates))
        vectors = (jnp.hstack([each[k] for k in network.infected]) for each in (state, change))
        return [*map(jnp.block, found), *vectors]

    return jax.vmap(one_draw)(rows)
