"""Posterior draws simulated forward from a day, under interventions, by any engine."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.dynamics.interventions import Intervention, Rewrite, schedule_of
from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.dynamics.ode import RATE_PER_STEP, Solver
from bayes_reopen.dynamics.rates import FUTURE_CHANGE, interpolate
from bayes_reopen.dynamics.simulate import LEAST_STEPS, Engine, Stepper, simulate, with_factor
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays, Draws, in_all, on_day
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import padded
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.reporting import ObservationProcess, mean_reports
from bayes_reopen.scenarios.extrapolation import transmission_factors

LEAST_PATHS = 1000
FASTEST, NEW_INFECTIONS = "fastest rate", "new infections"
# Among a future's parameters: a factor on a series' last ascertainment, by days after the data.
LATER_DRIFT = "_later_drift"
_IN = "people in "  # keeps a compartment apart from a series or a rate of the same name
_MOST_STEPS, _NEAR = 16_384, 15
Changes = Sequence[Intervention]


class Arms(NamedTuple):
    """Each curve by (draw, day) or (draw, day, group): as fitted, and under the interventions."""

    factual: Arrays
    changed: Arrays


def paired(
    draws: Draws,
    changes: Changes,
    last_day: int,
    engine: Engine,
    seed: int,
    factors: Number = None,
    *,
    in_full: bool = False,
) -> Arms:
    """The factual and the changed arm, from one state and with the same random numbers.

    `factors` (draw, day) multiply transmission in the changed arm. To save time and memory, arms
    have no compartments, and with `factors` no secondary series, unless asked for `in_full`.
    """
    # Both arms run one compiled program, so that a change of nothing gives exactly zero.
    never = tuple(change.postponed() for change in changes)
    day = branching_day(draws, changes)
    arms = forward(draws, [never, changes], day, last_day, engine, seed, factors, in_full=in_full)
    return Arms(*arms)


def branching_day(draws: Draws, changes: Changes) -> int:
    """The last day that the arms share, after which they are simulated."""
    return int(min(draws.window.last_day, *(change.first_effect() for change in changes)))


def forward(
    draws: Draws,
    arms: Sequence[Changes],
    day: int,
    last_day: int,
    engine: Engine,
    seed: int,
    factors: Number = None,
    *,
    in_full: bool = False,
) -> list[Arrays]:
    """Each arm's `curves` from day 0 to `last_day`: fitted until `day`, simulated after it.

    `in_full` adds the compartments, under their `compartment_keys`.
    """

    def joined(later: Arrays) -> Arrays:
        infections = np.hstack([draws.infections[:, : day + 1], later[NEW_INFECTIONS][:, 1:]])
        curves = draws.from_infections(infections, secondary=in_full or factors is None)
        for name, values in later.items():
            if name in draws.curves:
                curves[name] = np.hstack([draws.curves[name][:, :day], values])
        if in_full:
            state = {
                name: np.hstack([fitted[:, :day], later[_IN + name]])
                for name, fitted in draws.path.state.items()
            }
            names = draws.compartment_keys
            curves |= {names[name]: people for name, people in draws.with_remainder(state).items()}
        return curves

    later = simulated(draws, arms, day, last_day, engine, seed, factors, in_full=in_full)
    return on_all_cores(joined, later)


def simulated(
    draws: Draws,
    arms: Sequence[Changes],
    day: int,
    last_day: int,
    engine: Engine,
    seed: int,
    factors: Number = None,
    *,
    in_full: bool = False,
) -> list[Arrays]:
    """The same from `day` alone, with `NEW_INFECTIONS` in place of the series that follow them."""
    # One region's compartments are small, and always returning them saves compiling twice.
    with_state = in_full or not draws.window.is_panel
    n_days, rows = last_day - day + 1, branch(draws, day, last_day, seed)
    starts, reopen = [rows] * len(arms), draws.window.reopen_day
    # Questions about dates near the reopening share one compiled program.
    length = padded(last_day - (reopen - _NEAR if abs(day - reopen) <= _NEAR else day) + 1)
    if factors is not None:
        ahead = rows["factors"].shape[1] - factors.shape[1]
        starts[-1] = rows | {"factors": np.pad(factors, [(0, 0), (0, ahead)], "edge")}

    def run(stepper: Stepper) -> list[Arrays]:
        shared = partial(_forward, draws.model, stepper, length, with_state, draws.constants)
        return [
            in_batches(partial(shared, tuple(arm), day, last_day), start, draws.batch)
            for arm, start in zip(arms, starts, strict=True)
        ]

    return [
        {name: values[:, :n_days] for name, values in curves.items() if name != FASTEST}
        for curves in in_short_enough_steps(draws, engine, run)
    ]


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
                f"A rate exceeds {RATE_PER_STEP * _MOST_STEPS:,.0f} a day, which is too fast to "
                "simulate. Use a milder scenario, or merge that stage with the next."
            )


def branch(draws: Draws, day: int, last_day: int, seed: int) -> Named:
    """What each draw needs to run forward from `day`: a row a draw. All arms share it.

    After the data a learnt rate stays as it was, and the growth process moves transmission.
    """
    rng, window, path = np.random.default_rng(seed), draws.window, draws.path
    seeds, future = rng.integers(2**31, size=len(draws)), draws.model.questions.future
    n_days = padded(max(last_day, window.last_day) + 1)
    factors, replay = np.ones((len(draws), n_days)), {}
    for name in draws.model.network.learnt:
        fitted = path.rates[name]
        acted = name in draws.model.levers and window.reopened
        usual = fitted[:, window.reopen_day + 1 if acted else -1 :].mean(1, keepdims=True)
        replay[name] = np.hstack([fitted, usual.repeat(n_days - len(window.table), 1)])
    if replay and not window.is_panel and last_day > window.last_day:
        changes = transmission_factors(draws, window.last_day, n_days - 1, seed) - 1
        factors += np.reshape(draws.params.get(FUTURE_CHANGE, 1.0), (-1, 1)) * changes
    return {
        "params": draws.params | (future(draws, day, last_day, rng) if future else {}),
        "replay": replay,
        "state": {name: values[:, day] for name, values in path.state.items()},
        "totals": {item.series: draws.curves[item.series][:, day] for item in draws.model.observed},
        "processes": {item.series: _process_on(draws, item, day) for item in draws.model.observed},
        "factors": factors,
        "seed": seeds,
    }


def _process_on(draws: Draws, item: Observed, day: int) -> ObservationProcess:
    """Reports after a branch come in part from what was fitted before it."""
    process = draws.processes[item.series]
    if process.earlier is None:
        return process
    source: Number = sum(
        (draws.path.flows if item.of_flows else draws.path.state)[k] for k in item.parts
    )
    source = source if item.by_group else in_all(source)
    return process._replace(earlier=np.hstack([process.earlier, source[:, 1 : day + 1]])[:, day:])


def run_forward(
    model: Model,
    stepper: Stepper,
    n_days: int,
    constants: Named,
    changes: Changes,
    day: Number,
    last_day: Number,
    row: Named,
    compartments: tuple[str, ...] = (),
    prefix: str = "",
) -> Named:
    """The curves of one row of `branch`, for `n_days` from `day`, and the fastest rate in them.

    The `compartments` are among them, with `prefix` before their names.
    """
    network, days = model.network, day + np.arange(n_days, dtype=float)
    constants = constants | {
        item.rate: item.values for item in changes if isinstance(item, Rewrite)
    }
    params, respond = model.complete(constants | row["params"]), model.questions.feedback
    changed, end = schedule_of(network, params, row["replay"], changes), constants["last_day"]

    def schedule(day: Number) -> Named:
        rates = changed(day)
        # After the data a lever is replayed at its mean since the reopening, so that the arms
        # differ by the mean effect. This takes them all back to where the fit ended.
        for name, daily in row["replay"].items():
            last, now = interpolate(daily, end), interpolate(daily, day)
            rates[name] *= jnp.where((day > end) & (now > 0), last / jnp.where(now > 0, now, 1), 1)
        return with_factor(rates, interpolate(row["factors"], day))

    key, feedback = jax.random.key(row["seed"]), respond(Values(params), day) if respond else None
    path = simulate(network, stepper, schedule, row["state"], day, n_days, key, last_day, feedback)

    def daily_curves(state: Named, day: Number, response: Number) -> Named:
        rates = with_factor(schedule(day), response)
        derived = dict(zip((REPRODUCTION, FASTEST), on_day(model, state, rates), strict=True))
        return {name: jnp.asarray(rates[name], float) for name in network.rates} | derived

    curves = jax.vmap(daily_curves)(path.state, days, path.rates[TRANSMISSION])
    curves[FASTEST] = jnp.where(days <= last_day, curves[FASTEST], 0.0).max()
    curves[NEW_INFECTIONS] = network.infections(path.flows)
    for item in model.observed:
        process = row["processes"][item.series]
        if process.ascertainment is not None:
            share = process.ascertainment[jnp.minimum(days, end).astype(int)]
            if (drift := params.get(item.series + LATER_DRIFT)) is not None:
                share = share * drift[jnp.clip(days - end, 0, len(drift) - 1).astype(int)]
            process = process._replace(ascertainment=share)
        daily = mean_reports(item, process, item.source(path.state, path.flows))
        curves[item.series] = (
            row["totals"][item.series] + daily.cumsum(0) if item.cumulative else daily
        )
    return curves | {prefix + name: path.state[name] for name in compartments}


@cached_jit(4)
def _forward(
    model: Model, stepper: Stepper, n_days: int, with_state: bool, *arguments: Any
) -> Named:
    compartments = model.network.compartments if with_state else ()
    one_row = partial(run_forward, model, stepper, n_days, compartments=compartments, prefix=_IN)
    return jax.vmap(one_row, (None, None, None, None, 0))(*arguments)
