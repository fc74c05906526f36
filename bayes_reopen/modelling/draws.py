"""Parameter draws, with the fitted paths that follow from them."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.reproduction import reproduction_number
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.batches import in_batches
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import solve
from bayes_reopen.modelling.reading import Reading, read
from bayes_reopen.modelling.window import Window, padded

Arrays = dict[str, np.ndarray]
REPRODUCTION = "reproduction_number"


class _Daily(NamedTuple):
    path: Path
    reproduction: Number
    fastest_rate: Number
    undefined: Named


@dataclass(frozen=True, eq=False)
class Draws:
    """`params` has a row a draw; `setting` holds the constants that all draws share."""

    model: Model
    window: Window
    setting: Named
    params: Arrays

    def __len__(self) -> int:
        return len(next(iter(self.params.values())))

    def take(self, count: int) -> "Draws":
        """`count` draws at even spacing, repeated if there are fewer."""
        index = np.arange(count) * len(self) // count
        params = {name: values[index] for name, values in self.params.items()}
        return Draws(self.model, self.window, self.setting, params)

    @cached_property
    def reading(self) -> Reading:
        return read(self.model, self.setting, {name: v[0] for name, v in self.params.items()})

    @cached_property
    def _solved(self) -> tuple[_Daily, Arrays]:
        n_days = len(self.window.table)
        solver = partial(_fitted, self.model, padded(n_days), self.setting)
        daily, derived = in_batches(solver, self.params)
        return jax.tree.map(lambda rows: rows[:, :n_days], daily), derived

    @property
    def path(self) -> Path:
        return self._solved[0].path

    @property
    def fastest_rate(self) -> np.ndarray:
        """By draw and day."""
        return self._solved[0].fastest_rate

    @property
    def undefined(self) -> Arrays:
        """Whether each flow is not finite, at each midnight."""
        return self._solved[0].undefined

    @property
    def values(self) -> Arrays:
        """The sampled parameters and those derived from them."""
        return self.params | self._solved[1]

    @cached_property
    def daily(self) -> Arrays:
        path = self.path
        return {item.series: item.daily(path.state, path.flows) for item in self.model.observed}

    @cached_property
    def curves(self) -> Arrays:
        """Each observed series in the data's own terms, R, and the rates that vary."""
        curves = {
            item.series: self.window.filled(item.series)[0] + self.daily[item.series].cumsum(1)
            if item.cumulative
            else self.daily[item.series]
            for item in self.model.observed
        }
        return curves | {REPRODUCTION: self._solved[0].reproduction} | self.path.rates


def on_day(model: Model, state: Named, rates: Named) -> tuple[Number, Number]:
    """The reproduction number and the fastest rate."""
    return reproduction_number(model.network, state, rates), model.network.fastest_rate(
        state, rates
    )


@partial(jax.jit, static_argnums=(0, 1))
def _fitted(model: Model, n_days: int, setting: Named, rows: Named) -> tuple[_Daily, Named]:
    def one_draw(sampled: Named) -> tuple[_Daily, Named]:
        params = model.complete(setting | sampled)
        path = solve(model, params, n_days)

        def daily(state: Named, rates: Named) -> tuple[Number, Number, Named]:
            fluxes = model.network.fluxes(state, params | rates)
            return *on_day(model, state, params | rates), {
                k: ~jnp.isfinite(v) for k, v in fluxes.items()
            }

        return _Daily(path, *jax.vmap(daily)(path.state, path.rates)), model.derived(
            Values(setting | sampled)
        )

    return jax.vmap(one_draw)(rows)
