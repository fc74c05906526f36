"""How a growth rate goes on changing by itself, for the arm that has no policy.

The sizes are those of weekly COVID-19 cases in the US states, April to October 2020, with the
national and the regional term taken together. See docs/placebos.md.
"""

from functools import partial

import jax
import numpy as np

from bayes_reopen._compiled import kept
from bayes_reopen.dynamics.reproduction import linearised
from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.batches import in_batches
from bayes_reopen.modelling.draws import Draws, in_all
from bayes_reopen.modelling.model import Model

# The standard deviation of growth a day, and its memory in days.
_LASTING_SD, _LASTING_DAYS = 0.2 / 7, 21.0
_WEEKLY_SD = 0.17 / 7
_LEAST_FACTOR, _MOST_FACTOR = 0.05, 5.0


def wandering(draws: Draws, day: int, last_day: int, seed: int) -> np.ndarray:
    """A factor on transmission by draw and day, which is 1 until `day`.

    Under it, growth forgets its value on that day, and wanders around zero.
    """
    rng, count, n_days = np.random.default_rng([seed, 1]), len(draws), last_day - day
    before, after = in_all(draws.infections)[:, max(day - 1, 1) :].T[:2]
    growth = np.log((after + 1e-9) / (before + 1e-9))
    kept, lasting, changes = np.exp(-1 / _LASTING_DAYS), growth, np.zeros((count, last_day + 1))
    weekly = _WEEKLY_SD * rng.standard_normal((n_days // 7 + 1, count))
    for since in range(n_days):
        lasting = kept * lasting + _LASTING_SD * np.sqrt(1 - kept**2) * rng.standard_normal(count)
        changes[:, day + since + 1] = lasting - growth + weekly[since // 7]
    return np.clip(
        1 + changes / _growth_per_factor(draws, day)[:, None], _LEAST_FACTOR, _MOST_FACTOR
    )


def _growth_per_factor(draws: Draws, day: int) -> np.ndarray:
    """The slope of the growth rate in a factor on transmission."""
    state, rates = jax.tree.map(lambda rows: rows[:, day], (draws.path.state, draws.path.rates))
    rows = {"params": draws.params, "state": state, "rates": rates}
    f, v = in_batches(partial(_matrices, draws.model, draws.setting), rows, draws.batch)
    low, high = (np.linalg.eigvals(np.nan_to_num(k * f - v)).real.max(1) for k in (0.9, 1.1))
    return np.maximum((high - low) / 0.2, 1e-6)


@kept(1, briefly=True)
def _matrices(model: Model, setting: Named, rows: Named) -> list:
    def one_draw(row: Named) -> list:
        rates = model.complete(setting | row["params"]) | row["rates"]
        found = linearised(model.network, row["state"], rates)
        if not model.network.mixing:
            found = jax.tree.map(jax.numpy.diag, found)
        return [jax.numpy.block(matrix) for matrix in found]

    return jax.vmap(one_draw)(rows)
