"""Parameter draws, with the fitted paths that follow from them."""

import dataclasses
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen._jax.arrays import BATCH, in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.reproduction import reproduction_number
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import INFECTIONS, Model
from bayes_reopen.modelling.program import solve
from bayes_reopen.modelling.series import main_delay
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation import reporting
from bayes_reopen.observation.diseases import CUMULATIVE
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import filled
from bayes_reopen.observation.secondary import Secondary, fit_secondary

Arrays = dict[str, np.ndarray]
REPRODUCTION = "reproduction_number"
_FEW_GROUPS, _MANY_DRAWS = 4, 8000


class _Daily(NamedTuple):
    path: Path
    reproduction: Number
    fastest_rate: Number
    undefined: Named
    reports: Named
    calendars: Named


@dataclass(frozen=True, eq=False)
class Draws:
    """`params` has a row a draw; `constants` holds the constants that all draws share.

    What follows from them is by draw, day and, where there are any, group.
    """

    model: Model
    window: Window
    constants: Named
    params: Arrays

    def __len__(self) -> int:
        return len(next(iter(self.params.values())))

    def take(self, count: int) -> "Draws":
        """`count` draws at even spacing, repeated if there are fewer."""
        return self._rows(np.arange(count) * len(self) // count)

    def halves(self) -> tuple["Draws", "Draws"]:
        """The first chains and the last, which know nothing of each other."""
        return self._rows(slice(len(self) // 2)), self._rows(slice(len(self) // 2, None))

    def _rows(self, index: np.ndarray | slice) -> "Draws":
        return dataclasses.replace(self, params={k: v[index] for k, v in self.params.items()})

    @property
    def batch(self) -> int:
        """How many draws are solved at once: fewer, the more groups there are."""
        return min(BATCH, 5 * -(-BATCH // max(len(self.model.network.labels), 1)))

    @property
    def _most(self) -> int:
        """The draws whose paths fit in memory at once."""
        if len(self.model.network.labels) > _FEW_GROUPS:
            return 3 * self.batch
        return len(self) if len(self) <= _MANY_DRAWS else _MANY_DRAWS // 4

    def chunks(self) -> Iterator["Draws"]:
        for first in range(0, len(self), self._most):
            yield self if len(self) <= self._most else self._rows(slice(first, first + self._most))

    @property
    def some(self) -> "Draws":
        """All, unless their paths would not fit in memory."""
        # Cached, `self` would be a cycle, and its paths would outlive the fit.
        return self if len(self) <= self._most else self._fewer

    @cached_property
    def _fewer(self) -> "Draws":
        return self.take(self._most)

    @cached_property
    def few(self) -> "Draws":
        """Enough to see how a median moves, and without the secondary series."""
        window = self.window.without_secondary()
        return dataclasses.replace(self.take(2 * self.batch), window=window)

    @cached_property
    def arms(self) -> dict[tuple, Any]:
        """Simulations that are kept, since both the estimates and the report need them."""
        return {}

    @cached_property
    def _solved(self) -> tuple[_Daily, dict[str, reporting.ObservationProcess], Arrays]:
        n_days = len(self.window.table)
        solver = partial(_fitted, self.model, padded(n_days), self.constants)
        daily, processes, derived = in_batches(solver, self.params, self.batch)
        return jax.tree.map(lambda rows: rows[:, :n_days], daily), processes, derived

    @property
    def path(self) -> Path:
        return self._solved[0].path

    @property
    def compartment_names(self) -> tuple[str, ...]:
        """The network's compartments in the order of its flows, and then any remainder."""
        names = self.model.network.compartments
        return (*names, self._remainder) if self._remainder else names

    @property
    def compartment_keys(self) -> dict[str, str]:
        """Each compartment's name among a scenario's curves.

        It is the compartment's own, with `_compartment` added where a series or a rate has that.
        """
        taken = {INFECTIONS, REPRODUCTION, *self.model.network.rates}
        taken |= {*self.window.reporting.secondary, *(item.series for item in self.model.observed)}
        return {
            name: f"{name}_compartment" if name in taken else name
            for name in self.compartment_names
        }

    @property
    def _remainder(self) -> str:
        # A panel's equations do not follow people after they stop being infectious.
        return "removed" if self.window.is_panel else self.model.about.remainder

    @property
    def compartments(self) -> Arrays:
        """The people in each compartment along the fitted path."""
        return self.with_remainder(self.path.state)

    def with_remainder(self, state: Arrays) -> Arrays:
        """Return the compartments in order, with one for any people whom the equations omit."""
        compartments = {name: state[name] for name in self.model.network.compartments}
        if self._remainder:
            tracked = np.sum(list(compartments.values()), axis=0)
            if self.window.is_panel:  # a region's population may depend on the draw
                population = self.values["people"][:, None]
            else:
                population = self.constants["population"]
            compartments[self._remainder] = population - tracked
        return compartments

    @property
    def fastest_rate(self) -> np.ndarray:
        return self._solved[0].fastest_rate

    @property
    def undefined(self) -> Arrays:
        """Whether each flow is not finite, at each midnight."""
        return self._solved[0].undefined

    @property
    def processes(self) -> dict[str, reporting.ObservationProcess]:
        return self._solved[1]

    @property
    def values(self) -> Arrays:
        """The sampled parameters and the numbers derived from them."""
        return self.params | self._solved[2]

    @property
    def daily(self) -> Arrays:
        """Reports of each series, on an average weekday and once they are all in."""
        return self._solved[0].reports

    def expected(self, series: str) -> np.ndarray:
        """`daily`, with the effects of weekdays, holidays and right truncation."""
        return self.daily[series] * self._solved[0].calendars[series]

    @property
    def totals(self) -> list[str]:
        """The names of the curves that are running totals."""
        names = [item.series for item in self.model.observed if item.cumulative]
        names += [name for name in self.window.reporting.secondary if name in CUMULATIVE]
        return [*names, INFECTIONS] if self.model.shows_infections else names

    @cached_property
    def infections(self) -> np.ndarray:
        """New ones each day."""
        return self.model.network.infections(self.path.flows)

    @cached_property
    def curves(self) -> Arrays:
        """Each series in the data's own terms, R, and the rates that vary."""
        curves = {item.series: self._curve(item) for item in self.model.observed}
        rates = {name: rate for name, rate in self.path.rates.items() if rate.ndim <= 3}
        return (
            self.from_infections(self.infections)
            | curves
            | {REPRODUCTION: self._solved[0].reproduction}
            | rates
        )

    def _curve(self, item: Observed) -> np.ndarray:
        if not item.cumulative:
            return self.daily[item.series]
        totals, reports = self.daily[item.series].cumsum(1), self.window.reports(item)
        if not item.by_group:
            return self.window.filled(item.series)[0] + totals
        # Each group's total is tied to its own first report.
        first, groups = np.isfinite(reports).argmax(0), np.arange(reports.shape[1])
        return totals + (np.nan_to_num(filled(reports)[0]) - totals[:, first, groups])[:, None]

    def from_infections(self, infections: np.ndarray, secondary: bool = True) -> Arrays:
        """The curves that need nothing but daily infections from day 0."""
        curves = {INFECTIONS: infections.cumsum(1)} if self.model.shows_infections else {}
        for name, fitted in self.secondary.items() if secondary else ():
            curve = fitted.curve(self._like(name, infections))
            curves[name] = curve if name in self.window.by_group else curve[..., 0]
        return curves

    def _like(self, series: str, values: np.ndarray) -> np.ndarray:
        return values if series in self.window.by_group else in_all(values)[..., None]

    @cached_property
    def secondary(self) -> dict[str, Secondary]:
        """The series that the data have and the model lacks, fitted to these draws' infections."""
        window, found = self.window, {}
        # The same draws always get the same result, with no seed to pass around.
        rng = np.random.default_rng(
            zlib.crc32(b"".join(v[0].tobytes() for v in self.params.values()))
        )
        for name in window.reporting.secondary:
            # Without a delay, the model's infections are on the dates of their reports.
            mean, sd = window.disease.delays[name]
            lag = mean - main_delay(window) * (self.model.main.delay is None)
            reports = window.by_group.get(name, window.table[[name]]).to_numpy(float)
            infections = self._like(name, self.infections)
            found[name] = fit_secondary(
                infections, reports, max(lag, 1.0), sd / mean, name in CUMULATIVE, rng
            )
        return found


def in_all(values: np.ndarray) -> np.ndarray:
    """Values (draw, day), added up over any groups."""
    return values.sum(2) if values.ndim == 3 else values


def on_day(model: Model, state: Named, rates: Named) -> tuple[Number, Number]:
    """The reproduction number and the fastest rate."""
    network = model.network
    return reproduction_number(network, state, rates), network.fastest_rate(state, rates)


@cached_jit(2)
def _fitted(
    model: Model, n_days: int, constants: Named, rows: Named
) -> tuple[_Daily, Named, Named]:
    def one_draw(sampled: Named) -> tuple[_Daily, Named, Named]:
        params = model.complete(constants | sampled)
        path, p = solve(model, params, n_days), Values(params)

        def daily(state: Named, rates: Named) -> tuple[Number, Number, Named]:
            fluxes = model.network.fluxes(state, params | rates)
            undefined = {name: ~jnp.isfinite(flux) for name, flux in fluxes.items()}
            return *on_day(model, state, params | rates), undefined

        processes, reports, calendars = {}, {}, {}
        for item in model.observed:
            source = item.source(path.state, path.flows)
            processes[item.series] = process = reporting.process_of(item, source, p)
            reports[item.series] = reporting.mean_reports(item, process, source)
            calendars[item.series] = reporting.calendar(item, n_days, p)
        derived = model.derived(Values(constants | sampled))
        return (
            _Daily(path, *jax.vmap(daily)(path.state, path.rates), reports, calendars),
            processes,
            {name: value for name, value in derived.items() if jnp.ndim(value) <= 1},
        )

    return jax.vmap(one_draw)(rows)
