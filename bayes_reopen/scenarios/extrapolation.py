"""Turns the extrapolation of one region's growth rate into factors on its transmission."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.dynamics.reproduction import linearised
from bayes_reopen.dynamics.values import Array, Named
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.observation.diseases import pace
from bayes_reopen.observation.periods import filled
from bayes_reopen.scenarios.future_growth import future_growth

# The bounds of the factor on transmission.
LEAST_FACTOR = 0.05
_MOST_FACTOR = 5.0

_PerDraw = Float[np.ndarray, " draw"]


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
