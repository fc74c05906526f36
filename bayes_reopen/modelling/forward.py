"""Draws run forward from a day, under changes, by any engine."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen._compiled import kept
from bayes_reopen._threads import on_all_cores
from bayes_reopen.dynamics.interventions import Intervention, Rewrite, schedule_of
from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.dynamics.rates import interpolate
from bayes_reopen.dynamics.simulate import LEAST_STEPS, Engine, Stepper, simulate
from bayes_reopen.dynamics.solvers import RATE_PER_STEP, Solver
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.batches import in_batches
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays, Draws, in_all, on_day
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.observation import Observed
from bayes_reopen.modelling.reporting import Lens, through
from bayes_reopen.modelling.window import padded

FASTEST, NEW_INFECTIONS = "fastest rate", "new infections"
_MOST_STEPS, _NEAR = 16_384, 15

Changes = Sequence[Intervention]


class Arms(NamedTuple):
    factual: Arrays
    changed: Arrays


def paired(
    draws: Draws, changes: Changes, last_day: int, engine: Engine, seed: int, push: Number = None
) -> Arms:
    """The factual and the changed arm, from one state and with the same random numbers.

    `push` multiplies transmission in the changed arm, by draw and day.
    """
    # Both arms run one compiled program, so that a change of nothing gives exactly zero.
    never = tuple(change.postponed() for change in changes)
    day = branching_day(draws, changes)
    return Arms(*forward(draws, [never, changes], day, last_day, engine, seed, push))


def branching_day(draws: Draws, changes: Changes) -> int:
    return int(min(draws.window.last_day, *(change.first_effect() for change in changes)))


def forward(
    draws: Draws,
    arms: Sequence[Changes],
    day: int,
    last_day: int,
    engine: Engine,
    seed: int,
    push: Number = None,
) -> list[Arrays]:
    """Each arm's `curves` from day 0 to `last_day`: fitted until `day`, simulated after it."""
    n_days, rows = last_day - day + 1, branch(draws, day, last_day, seed)
    starts, reopen = [rows] * len(arms), draws.window.reopen_day
    # Questions about dates near the reopening share one compiled program.
    length = padded(last_day - (reopen - _NEAR if abs(day - reopen) <= _NEAR else day) + 1)
    if push is not None:
        ahead = rows["push"].shape[1] - push.shape[1]
        starts[-1] = rows | {"push": np.pad(push, [(0, 0), (0, ahead)], "edge")}

    def run(stepper: Stepper) -> list[Arrays]:
        shared = partial(_forward, draws.model, stepper, length, draws.setting)
        return [
            in_batches(partial(shared, tuple(arm), day, last_day), start, draws.batch)
            for arm, start in zip(arms, starts, strict=True)
        ]

    def joined(later: Arrays) -> Arrays:
        infections = np.hstack([draws.infections[:, : day + 1], later[NEW_INFECTIONS][:, 1:n_days]])
        return draws.following(infections) | {
            name: np.hstack([draws.curves[name][:, :day], values[:, :n_days]])
            for name, values in later.items()
            if name in draws.curves
        }

    return on_all_cores(joined, in_short_enough_steps(draws, engine, run))


def in_short_enough_steps(
    draws: Draws, engine: Engine, run: Callable[[Stepper], list[Arrays]]
) -> list[Arrays]:
    """A scenario can make a stage faster than any in the fit, so the steps are checked after."""
    solver, fastest = draws.model.chosen_solver, draws.fastest_rate.max()
    steps = max(solver.steps, LEAST_STEPS)
    while True:
        stepper = Stepper(engine, Solver(solver.method, steps))
        if not stepper.has_fixed_steps:
            return run(stepper)
        if fastest <= RATE_PER_STEP * steps:
            results = run(stepper)
            # A path that has blown up overstates its rates.
            fastest = min(max(result[FASTEST].max() for result in results), 8 * steps)
            if fastest <= RATE_PER_STEP * steps:
                return results
        if (steps := 2 * steps) > _MOST_STEPS:
            raise InputError(
                f"A rate passes {RATE_PER_STEP * _MOST_STEPS:,.0f} a day, which is too fast to "
                "simulate. Use a milder scenario, or merge that stage with the next."
            )


def branch(draws: Draws, day: int, last_day: int, seed: int) -> Named:
    """What each draw needs to run forward from `day`: a row a draw."""
    rng, window, path = np.random.default_rng(seed), draws.window, draws.path
    seeds = rng.integers(2**31, size=len(draws))
    beyond = padded(max(last_day, window.last_day) + 1) - len(window.table)
    x = Values({name: values[:, -1] for name, values in path.state.items()})
    p, replay = Values(draws.setting | draws.params), {}
    for name, rate in draws.model.network.learnt.items():
        fitted, normals = path.rates[name], rng.standard_normal((beyond, len(draws)))
        replay[name] = np.hstack([fitted, rate.future(fitted[:, -1], x, p, normals).swapaxes(0, 1)])
    return {
        "params": draws.params,
        "replay": replay,
        "state": {name: values[:, day] for name, values in path.state.items()},
        "totals": {item.series: draws.curves[item.series][:, day] for item in draws.model.observed},
        "lenses": {item.series: _lens_on(draws, item, day) for item in draws.model.observed},
        "push": np.ones((len(draws), len(window.table) + beyond)),
        "seed": seeds,
    }


def _lens_on(draws: Draws, item: Observed, day: int) -> Lens:
    """Reports after a branch come in part from what was fitted before it."""
    lens = draws.lenses[item.series]
    if lens.earlier is None:
        return lens
    source: Number = sum(
        (draws.path.flows if item.cumulative else draws.path.state)[k] for k in item.parts
    )
    source = source if item.by_group else in_all(source)
    return lens._replace(earlier=np.hstack([lens.earlier, source[:, 1 : day + 1]])[:, day:])


def run_forward(
    model: Model,
    stepper: Stepper,
    n_days: int,
    setting: Named,
    changes: Changes,
    day: Number,
    last_day: Number,
    row: Named,
    compartments: tuple[str, ...] = (),
) -> Named:
    """The curves of one row of `branch`, for `n_days` from `day`, and the fastest rate in them."""
    network, days = model.network, day + np.arange(n_days, dtype=float)
    setting = setting | {item.rate: item.values for item in changes if isinstance(item, Rewrite)}
    changed = schedule_of(network, model.complete(setting | row["params"]), row["replay"], changes)

    def schedule(day: Number) -> Named:
        rates = changed(day)
        return rates | {TRANSMISSION: rates.get(TRANSMISSION, 1.0) * interpolate(row["push"], day)}

    key = jax.random.key(row["seed"])
    path = simulate(network, stepper, schedule, row["state"], day, n_days, key, last_day)

    def daily_curves(state: Named, day: Number) -> Named:
        rates = schedule(day)
        derived = dict(zip((REPRODUCTION, FASTEST), on_day(model, state, rates), strict=True))
        return {name: jnp.asarray(rates[name], float) for name in network.rates} | derived

    curves = jax.vmap(daily_curves)(path.state, days)
    curves[FASTEST] = jnp.where(days <= last_day, curves[FASTEST], 0.0).max()
    curves[NEW_INFECTIONS] = network.infections(path.flows)
    for item in model.observed:
        lens = row["lenses"][item.series]
        if lens.share is not None:  # which stays as it was on the last day of the data
            lens = lens._replace(
                share=lens.share[jnp.minimum(days, setting["last_day"]).astype(int)]
            )
        daily = through(item, lens, item.source(path.state, path.flows))
        curves[item.series] = (
            row["totals"][item.series] + daily.cumsum(0) if item.cumulative else daily
        )
    return curves | {name: path.state[name] for name in compartments}


@kept(3)
def _forward(model: Model, stepper: Stepper, n_days: int, *arguments: Any) -> Named:
    one_row = partial(run_forward, model, stepper, n_days)
    return jax.vmap(one_row, (None, None, None, None, 0))(*arguments)
