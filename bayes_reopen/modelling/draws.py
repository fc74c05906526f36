"""Parameter draws, with the fitted paths that follow from them.

A group is one of the parts into which a model splits its compartments, such as an age band, and
`model.labels` are the groups' names. A secondary series is one that the data have and the model
lacks, which is fitted to the infections afterwards. A panel is a window of several regions.
"""

import dataclasses
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayes_reopen._jax.arrays import BATCH, in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.reproduction import reproduction_number
from bayes_reopen.dynamics.values import Named, PerGroup, Scalar, Values
from bayes_reopen.modelling.model import INFECTIONS, Model
from bayes_reopen.modelling.program import solve
from bayes_reopen.modelling.series import main_delay
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation import reporting
from bayes_reopen.observation.diseases import CUMULATIVE
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import filled
from bayes_reopen.observation.secondary import Secondary, fit_secondary

# Arrays by name, each with a row for each draw.
Arrays = dict[str, np.ndarray]
Curve = Float[np.ndarray, "draw day *group"]

REPRODUCTION = "reproduction_number"
# With more groups or more draws than these, the paths are solved in chunks.
_FEW_GROUPS = 4
_MOST_DRAWS_AT_ONCE = 8000


class _ByDay(NamedTuple):
    """The parts of a solution that have a value for each day."""

    path: Path
    reproduction: Any
    fastest_rate: Any
    undefined: Named  # by flow
    reports: Named  # by series
    calendars: Named  # by series: the factors for weekdays, holidays and right truncation


class _Solution(NamedTuple):
    """All that one pass through the model computes from the parameters."""

    by_day: _ByDay
    processes: dict[str, reporting.ObservationProcess]
    derived: Named


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of a compartmental model's parameters. Their paths are solved when first needed.

    Attributes:
        model: The model that they are of.
        window: The data that it was fitted to.
        constants: The values that all draws share.
        params: The parameters, with a row for each draw.
    """

    model: Model
    window: Window
    constants: Named
    params: Arrays

    def __len__(self) -> int:
        """Return the number of draws."""
        return len(next(iter(self.params.values())))

    # Subsets of the draws.

    def take(self, count: int) -> "Draws":
        """Return `count` draws at even spacing, with repeats if there are fewer."""
        return self._rows(np.arange(count) * len(self) // count)

    def halves(self) -> tuple["Draws", "Draws"]:
        """Return the first chains and the last, which are independent of each other."""
        middle = len(self) // 2
        return self._rows(slice(None, middle)), self._rows(slice(middle, None))

    def chunks(self) -> Iterator["Draws"]:
        """Split the draws into parts whose paths fit in memory."""
        size = self._chunk_size
        if len(self) <= size:
            yield self
            return
        for first in range(0, len(self), size):
            yield self._rows(slice(first, first + size))

    @property
    def some(self) -> "Draws":
        """All of the draws, or as many as fit in memory with their paths."""
        # Caching `self` would make a reference cycle, and its paths would outlive the fit.
        return self if len(self) <= self._chunk_size else self._thinned

    @cached_property
    def few(self) -> "Draws":
        """Enough draws to see how a median moves, without the secondary series."""
        window = self.window.without_secondary()
        return dataclasses.replace(self.take(2 * self.batch), window=window)

    @property
    def batch(self) -> int:
        """How many draws are solved in one call. The more groups there are, the fewer."""
        n_groups = max(len(self.model.labels), 1)
        return min(BATCH, 5 * math.ceil(BATCH / n_groups))

    @property
    def _chunk_size(self) -> int:
        if len(self.model.labels) > _FEW_GROUPS:
            return 3 * self.batch
        return len(self) if len(self) <= _MOST_DRAWS_AT_ONCE else _MOST_DRAWS_AT_ONCE // 4

    @cached_property
    def _thinned(self) -> "Draws":
        return self.take(self._chunk_size)

    def _rows(self, index: np.ndarray | slice) -> "Draws":
        params = {name: values[index] for name, values in self.params.items()}
        return dataclasses.replace(self, params=params)

    # The solution of the model's equations.

    @cached_property
    def _solution(self) -> _Solution:
        n_days = len(self.window.table)
        solve_batch = partial(_solutions, self.model, padded(n_days), self.constants)
        solution: _Solution = in_batches(solve_batch, self.params, self.batch)
        without_padding = jax.tree.map(lambda rows: rows[:, :n_days], solution.by_day)
        return solution._replace(by_day=without_padding)

    @cached_property
    def arms(self) -> dict[tuple, Any]:
        """A cache of simulated scenarios' paths, which both the estimates and the report need."""
        return {}

    @property
    def path(self) -> Path:
        """The compartments, the flows and the varying rates, by draw and day."""
        return self._solution.by_day.path

    @property
    def fastest_rate(self) -> Float[np.ndarray, "draw day"]:
        """The fastest rate per day at which a compartment empties or fills."""
        return self._solution.by_day.fastest_rate

    @property
    def undefined(self) -> Arrays:
        """For each flow, whether it is not finite at each midnight."""
        return self._solution.by_day.undefined

    @property
    def processes(self) -> dict[str, reporting.ObservationProcess]:
        """Each series' delay and ascertainment."""
        return self._solution.processes

    @property
    def values(self) -> Arrays:
        """The sampled parameters, and the numbers derived from them."""
        return self.params | self._solution.derived

    @cached_property
    def infections(self) -> Curve:
        """The new infections on each day."""
        return self.model.network.infections(self.path.flows)

    # Compartments.

    @property
    def compartments(self) -> Arrays:
        """The people in each compartment along the fitted path."""
        return self.with_remainder(self.path.state)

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
        taken.update(self.window.reporting.secondary)
        taken.update(observed.series for observed in self.model.observed)
        return {
            name: f"{name}_compartment" if name in taken else name
            for name in self.compartment_names
        }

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
    def _remainder(self) -> str:
        # A panel's equations do not follow people after they stop being infectious.
        return "removed" if self.window.is_panel else self.model.about.remainder

    # Reports, and the other curves that a fit shows.

    @property
    def daily(self) -> Arrays:
        """Each series' daily reports, on an average weekday and once they are all in."""
        return self._solution.by_day.reports

    def expected(self, series: str) -> Curve:
        """Return a series' daily reports, with weekdays, holidays and right truncation."""
        return self.daily[series] * self._solution.by_day.calendars[series]

    @property
    def totals(self) -> list[str]:
        """The names of the curves that are running totals."""
        names = [observed.series for observed in self.model.observed if observed.cumulative]
        names += [name for name in self.window.reporting.secondary if name in CUMULATIVE]
        if self.model.shows_infections:
            names.append(INFECTIONS)
        return names

    @cached_property
    def curves(self) -> Arrays:
        """Each series in the data's own terms, R, and the rates that vary."""
        curves = self.from_infections(self.infections)
        for observed in self.model.observed:
            curves[observed.series] = self._as_in_data(observed)
        curves[REPRODUCTION] = self._solution.by_day.reproduction
        for name, rate in self.path.rates.items():
            # A curve has axes of draws, days and at most one of groups.
            is_matrix = rate.ndim > 3  # such as the contacts between groups
            if not is_matrix:
                curves[name] = rate
        return curves

    def _as_in_data(self, observed: Observed) -> Curve:
        """Return a series as a running total from its first report, if the data have it so."""
        daily = self.daily[observed.series]
        if not observed.cumulative:
            return daily
        totals = daily.cumsum(1)
        if not observed.by_group:
            return self.window.filled(observed.series)[0] + totals
        # Each group's total is tied to its own first report.
        reports = self.window.reports(observed)
        first_days = np.isfinite(reports).argmax(0)
        first_reports = np.nan_to_num(filled(reports)[0])
        offsets = first_reports - totals[:, first_days, np.arange(len(first_days))]
        return totals + offsets[:, None]

    def from_infections(self, infections: Curve, secondary: bool = True) -> Arrays:
        """Return the curves that need nothing but the daily infections from day 0."""
        curves = {}
        if self.model.shows_infections:
            curves[INFECTIONS] = infections.cumsum(1)
        if secondary:
            for name, fitted in self.secondary.items():
                curve = fitted.curve(self._in_groups_of(name, infections))
                curves[name] = curve if name in self.window.by_group else curve[..., 0]
        return curves

    def _in_groups_of(self, series: str, values: Curve) -> Float[np.ndarray, "draw day group"]:
        """Return the values by group if the series has groups, and otherwise as one group."""
        return values if series in self.window.by_group else in_all(values)[..., None]

    @cached_property
    def secondary(self) -> dict[str, Secondary]:
        """The series that the data have and the model lacks, fitted to these draws' infections."""
        window = self.window
        # The same draws always get the same result, with no seed to pass around.
        first_draw = b"".join(values[0].tobytes() for values in self.params.values())
        rng = np.random.default_rng(zlib.crc32(first_draw))
        fitted = {}
        for name in window.reporting.secondary:
            mean_delay, delay_sd = window.disease.delays[name]
            lag = mean_delay
            if self.model.main.delay is None:  # infections then have the dates of their reports
                lag -= main_delay(window)
            reports = window.by_group.get(name, window.table[[name]]).to_numpy(float)
            infections = self._in_groups_of(name, self.infections)
            fitted[name] = fit_secondary(
                infections, reports, max(lag, 1.0), delay_sd / mean_delay, name in CUMULATIVE, rng
            )
        return fitted


def in_all(values: Curve) -> Float[np.ndarray, "draw day"]:
    """Add a curve up over its groups, if it has any."""
    return values.sum(2) if values.ndim == 3 else values


def on_day(model: Model, state: Named, rates: Named) -> tuple[PerGroup, Scalar]:
    """Return the reproduction number and the fastest rate at one moment."""
    network = model.network
    return reproduction_number(network, state, rates), network.fastest_rate(state, rates)


@cached_jit(n_static=2)
def _solutions(model: Model, n_days: int, constants: Named, rows: Named) -> _Solution:
    return jax.vmap(partial(_solution, model, n_days, constants))(rows)


def _solution(model: Model, n_days: int, constants: Named, sampled: Named) -> _Solution:
    """Solve the model for one draw of its parameters."""
    derived = model.derived(Values(constants | sampled))
    params = constants | sampled | derived
    path = solve(model, params, n_days)

    p = Values(params)
    processes = {}
    reports = {}
    calendars = {}
    for observed in model.observed:
        source = observed.source(path.state, path.flows)
        process = reporting.process_of(observed, source, p)
        processes[observed.series] = process
        reports[observed.series] = reporting.mean_reports(observed, process, source)
        calendars[observed.series] = reporting.calendar(observed, n_days, p)

    def at_midnight(state: Named, rates: Named) -> tuple[PerGroup, Scalar, Named]:
        fluxes = model.network.fluxes(state, params | rates)
        undefined = {name: ~jnp.isfinite(flux) for name, flux in fluxes.items()}
        return *on_day(model, state, params | rates), undefined

    reproduction, fastest_rate, undefined = jax.vmap(at_midnight)(path.state, path.rates)
    return _Solution(
        by_day=_ByDay(path, reproduction, fastest_rate, undefined, reports, calendars),
        processes=processes,
        derived={name: value for name, value in derived.items() if jnp.ndim(value) <= 1},
    )
