"""Parameter draws with the paths that follow from them: fitted, and forward under changes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from bayes_reopen._threads import on_all_cores
from bayes_reopen.dynamics.interventions import Intervention, schedule_of
from bayes_reopen.dynamics.network import Named, Number, Values
from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.reproduction import reproduction_number
from bayes_reopen.dynamics.simulate import Engine, simulate
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import solve
from bayes_reopen.modelling.window import Window, padded

Arrays = dict[str, np.ndarray]
REPRODUCTION = "reproduction_number"
# One batch size means one compiled program for any number of draws, and flat memory.
BATCH = 200


class Arms(NamedTuple):
    factual: Arrays
    changed: Arrays


def in_batches(function: Callable[[Any], Any], rows: Any, size: int = BATCH) -> Any:
    """Apply a vectorised function to a tree of arrays, `size` rows at a time."""
    n_rows = len(jax.tree.leaves(rows)[0])

    def one_batch(first: int) -> Any:
        index = np.minimum(np.arange(first, first + size), n_rows - 1)
        return jax.device_get(function(jax.tree.map(lambda column: column[index], rows)))

    first = one_batch(0)  # alone, so that it compiles once
    results = [first, *on_all_cores(one_batch, range(size, n_rows, size))]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:n_rows], *results)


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

    def solve(self, refinement: int = 1) -> tuple[Path, np.ndarray, Arrays]:
        """The ODE paths over the window, R along them, and the parameters derived from others."""
        n_days = len(self.window.table)
        solver = partial(_fitted, self.model, padded(n_days), refinement, self.setting)
        path, reproduction, derived = in_batches(solver, self.params)
        return *jax.tree.map(lambda rows: rows[:, :n_days], (path, reproduction)), derived

    @cached_property
    def _solved(self) -> tuple[Path, np.ndarray, Arrays]:
        return self.solve()

    @property
    def path(self) -> Path:
        return self._solved[0]

    @property
    def values(self) -> Arrays:
        """The sampled parameters and those derived from them."""
        return self.params | self._solved[2]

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
        return curves | {REPRODUCTION: self._solved[1]} | self.path.rates

    def branch(self, day: int, last_day: int, seed: int) -> Named:
        """What each draw needs to run forward from `day`: a row a draw."""
        rng = np.random.default_rng(seed)
        seeds = rng.integers(2**31, size=len(self))
        beyond = padded(max(last_day, self.window.last_day) + 1) - len(self.window.table)
        x = Values({name: values[:, -1] for name, values in self.path.state.items()})
        p, replay = Values(self.setting | self.params), {}
        for name, rate in self.model.network.learnt.items():
            fitted, normals = self.path.rates[name], rng.standard_normal((beyond, len(self)))
            replay[name] = np.hstack([fitted, rate.future(fitted[:, -1], x, p, normals).T])
        return {
            "params": self.params,
            "replay": replay,
            "state": {name: values[:, day] for name, values in self.path.state.items()},
            "totals": {
                item.series: self.curves[item.series][:, day] for item in self.model.observed
            },
            "seed": seeds,
        }

    def forward(
        self, changes: Sequence[Intervention], day: int, last_day: int, engine: Engine, seed: int
    ) -> Arrays:
        """The `curves` from day 0 to `last_day`: fitted until `day`, simulated after it."""
        n_days = last_day - day + 1
        run = partial(
            _forward,
            self.model,
            engine,
            padded(n_days),
            self.setting,
            tuple(changes),
            day,
            last_day,
        )
        later = in_batches(run, self.branch(day, last_day, seed))
        return {
            name: np.hstack([self.curves[name][:, :day], values[:, :n_days]])
            for name, values in later.items()
            if name in self.curves
        }

    def branching_day(self, changes: Sequence[Intervention]) -> int:
        return int(min(self.window.last_day, *(change.first_effect() for change in changes)))

    def paired(
        self, changes: Sequence[Intervention], last_day: int, engine: Engine, seed: int
    ) -> Arms:
        """The factual and the changed arm, from one state and with the same random numbers."""
        day = self.branching_day(changes)
        # Both arms run one compiled program, so that a change of nothing gives exactly zero.
        never = tuple(change.postponed() for change in changes)
        return Arms(*(self.forward(arm, day, last_day, engine, seed) for arm in (never, changes)))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _fitted(
    model: Model, n_days: int, refinement: int, setting: Named, rows: Named
) -> tuple[Path, Number, Named]:
    def one_draw(sampled: Named) -> tuple[Path, Number, Named]:
        params = model.complete(setting | sampled)
        path = solve(model, params, n_days, refinement)
        reproduction = jax.vmap(
            lambda state, rates: reproduction_number(model.network, state, params | rates)
        )(path.state, path.rates)
        return path, reproduction, model.derived(Values(setting | sampled))

    return jax.vmap(one_draw)(rows)


def run_forward(
    model: Model,
    engine: Engine,
    n_days: int,
    setting: Named,
    changes: Sequence[Intervention],
    day: Number,
    last_day: Number,
    row: Named,
) -> Named:
    """The curves of one row of `Draws.branch`, for `n_days` from `day`."""
    network = model.network
    schedule = schedule_of(network, model.complete(setting | row["params"]), row["replay"], changes)
    key = jax.random.key(row["seed"])
    path = simulate(network, schedule, row["state"], day, n_days, engine, key, last_day)

    def on_day(state: Named, day: Number) -> Named:
        rates = schedule(day)
        varying = {name: rates[name] for name in network.rates}
        return varying | {REPRODUCTION: reproduction_number(network, state, rates)}

    curves = jax.vmap(on_day)(path.state, day + np.arange(n_days, dtype=float))
    curves["infections"] = sum(path.flows[flow.name] for flow in network.flows if flow.infects)
    for item in model.observed:
        daily = item.daily(path.state, path.flows)
        curves[item.series] = (
            row["totals"][item.series] + daily.cumsum() if item.cumulative else daily
        )
    return curves


@partial(jax.jit, static_argnums=(0, 1, 2))
def _forward(model: Model, engine: Engine, n_days: int, *arguments: Any) -> Named:
    one_row = partial(run_forward, model, engine, n_days)
    return jax.vmap(one_row, (None, None, None, None, 0))(*arguments)
