"""Branches a simulation off a posterior draw's fitted path, and runs that one path forward.

A learnt rate is one whose daily course was fitted, such as QSIR's Q(t). A lever is a rate that
reopening changes. An arm is the set of paths under one scenario. A simulation runs until
`stop_day`, which may lie after the data's own `last_day`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bayes_reopen.dynamics.interventions import (
    FollowDays,
    Intervention,
    Rewrite,
    Schedule,
    schedule_of,
)
from bayes_reopen.dynamics.network import TRANSMISSION, Network
from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.rates import FUTURE_CHANGE, interpolate, ramp
from bayes_reopen.dynamics.simulate import Stepper, simulate, with_factor
from bayes_reopen.dynamics.values import Daily, Named, PerGroup, Scalar, Values
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays, Draws, in_all, on_day
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import padded
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.reporting import ObservationProcess, mean_reports
from bayes_reopen.scenarios.extrapolation import transmission_factors

# Two results of a simulation that are not among a fit's own curves.
FASTEST = "fastest rate"
NEW_INFECTIONS = "new infections"
# A parameter named after a series with this ending multiplies that series' last ascertainment.
# It has a value for each day after the data.
LATER_DRIFT = "_later_drift"

Changes = Sequence[Intervention]


class Branch(NamedTuple):
    """All that is needed to run forward from one day. Every array has a row for each draw.

    Attributes:
        params: The parameters.
        replay: The daily values of each learnt rate, from day 0.
        state: The people in each compartment on that day.
        totals: The value of each observed series on that day.
        processes: How each series is reported, with the events that are not yet reported.
        factors: A factor on transmission for each day from day 0.
        seed: The seed of the path's random numbers.
        first_random_day: The day until which the SDE has no noise, if that is after the branch.
    """

    params: Named
    replay: Named
    state: Named
    totals: Named
    processes: dict[str, ObservationProcess]
    factors: Float[np.ndarray, "*draw day"]
    seed: Int[np.ndarray, "*draw"]
    first_random_day: Int[np.ndarray, "*draw"] | None = None


def branch(draws: Draws, day: int, stop_day: int, seed: int) -> Branch:
    """Return what each draw needs to run from `day` to `stop_day`. All arms share it.

    After the data, a learnt rate stays constant, and the growth process moves transmission.
    """
    model = draws.model
    window = draws.window
    rng = np.random.default_rng(seed)
    path_seeds = rng.integers(2**31, size=len(draws))
    n_days = padded(max(stop_day, window.last_day) + 1)
    replay = _learnt_rates(draws, n_days)

    factors = np.ones((len(draws), n_days))
    # A learnt rate cannot be extrapolated, so the growth process supplies its future change. A
    # model without one has equations for the future already, and a panel has its own trends.
    has_learnt_rates = bool(replay)
    if has_learnt_rates and not window.is_panel and stop_day > window.last_day:
        future_change = transmission_factors(draws, window.last_day, n_days - 1, seed) - 1
        share_continued = np.reshape(draws.params.get(FUTURE_CHANGE, 1.0), (-1, 1))
        factors += share_continued * future_change

    params = draws.params
    if model.questions.future:
        params = params | model.questions.future(draws, day, stop_day, rng)

    totals = {}
    processes = {}
    for observed in model.observed:
        totals[observed.series] = draws.curves[observed.series][:, day]
        processes[observed.series] = _process_on(draws, observed, day)
    state = {name: people[:, day] for name, people in draws.path.state.items()}
    return Branch(params, replay, state, totals, processes, factors, path_seeds)


def _learnt_rates(draws: Draws, n_days: int) -> Arrays:
    """Return each learnt rate as fitted, continued at a constant value to `n_days`.

    That value is a lever's mean since the reopening, and any other rate's last value.
    """
    window = draws.window
    days_after_data = n_days - len(window.table)
    rates = {}
    for name in draws.model.network.learnt:
        fitted = draws.path.rates[name]
        if name in draws.model.levers and window.reopened:
            recent = fitted[:, window.reopen_day + 1 :]
        else:
            recent = fitted[:, -1:]
        later = recent.mean(1, keepdims=True).repeat(days_after_data, 1)
        rates[name] = np.hstack([fitted, later])
    return rates


def _process_on(draws: Draws, observed: Observed, day: int) -> ObservationProcess:
    """Return a series' reporting from `day` on. Delayed reports include earlier fitted events."""
    process = draws.processes[observed.series]
    if process.earlier is None:
        return process
    fitted = draws.path.flows if observed.of_flows else draws.path.state
    source = np.sum([fitted[part] for part in observed.parts], axis=0)
    if not observed.by_group:
        source = in_all(source)
    # `earlier` is a window on the events that may still be reported. Move it on by `day` days.
    history = np.hstack([process.earlier, source[:, 1 : day + 1]])
    return process._replace(earlier=history[:, day:])


def run_forward(
    model: Model,
    stepper: Stepper,
    n_days: int,
    constants: Named,
    changes: Changes,
    day: Scalar,
    stop_day: Scalar,
    start: Branch,
) -> tuple[Named, Named]:
    """Simulate one draw's `start` under some changes, for `n_days` from `day`.

    `n_days` fixes the arrays' length, and no work is done after `stop_day`.

    Returns:
        The daily curves, and the daily people in each compartment. The curves are the rates, R,
        each observed series and `NEW_INFECTIONS`. `FASTEST` is among them, as a single number.
    """
    network = model.network
    days = day + np.arange(n_days, dtype=float)
    rewritten = {change.rate: change.values for change in changes if isinstance(change, Rewrite)}
    params = model.complete(constants | rewritten | start.params)
    data_end = constants["last_day"]
    schedule = _schedule(network, params, start, changes, data_end)

    feedback = None
    if model.questions.feedback:
        feedback = model.questions.feedback(Values(params), day)
    key = jax.random.key(start.seed)
    path = simulate(
        network,
        stepper,
        schedule,
        start.state,
        day,
        n_days,
        key,
        stop_day,
        feedback,
        start.first_random_day,
    )

    def rates_on(state: Named, today: Scalar, feedback_factor: PerGroup) -> Named:
        rates = with_factor(schedule(today), feedback_factor)
        reproduction, fastest = on_day(model, state, rates)
        varying = {name: jnp.asarray(rates[name], float) for name in network.rates}
        return varying | {REPRODUCTION: reproduction, FASTEST: fastest}

    # Under this name, a path records feedback's daily factor on transmission, and not a rate.
    feedback_factors = path.rates[TRANSMISSION]
    curves = jax.vmap(rates_on)(path.state, days, feedback_factors)
    curves[FASTEST] = jnp.where(days <= stop_day, curves[FASTEST], 0.0).max()
    curves[NEW_INFECTIONS] = network.infections(path.flows)
    for observed in model.observed:
        curves[observed.series] = _series_curve(
            observed, path, start, params, jnp.asarray(days), data_end
        )
    return curves, path.state


def _schedule(
    network: Network, params: Named, start: Branch, changes: Changes, data_end: Scalar
) -> Schedule:
    """Return all rates as a function of time, with the changes and the factors on transmission."""
    changed_rates = schedule_of(network, params, start.replay, changes)

    def schedule(day: Scalar) -> Named:
        rates = changed_rates(day)
        # After the data, a lever is replayed at its mean since the reopening, so that the arms
        # differ by the mean effect. The factual arm would then jump from the last fitted value to
        # that mean. So every arm's rate is multiplied by the last value over the mean.
        for name, daily in start.replay.items():
            last_fitted = interpolate(daily, data_end)
            replayed = interpolate(daily, day)
            ratio = last_fitted / jnp.where(replayed > 0, replayed, 1)
            for change in changes:
                if isinstance(change, FollowDays) and change.rate == name:
                    # A course that the user gave stands, so from its start the ratio is 1.
                    ratio += (1 - ratio) * ramp(day, change.start)
            is_rescaled = (day > data_end) & (replayed > 0)
            rates[name] *= jnp.where(is_rescaled, ratio, 1)
        return with_factor(rates, interpolate(start.factors, day))

    return schedule


def _series_curve(
    observed: Observed,
    path: Path,
    start: Branch,
    params: Named,
    days: Float[Array, " day"],
    data_end: Scalar,
) -> Daily:
    """Return a series' expected reports along a path, as a running total if it is cumulative."""
    process = start.processes[observed.series]
    if process.ascertainment is not None:
        ascertainment = process.ascertainment[jnp.minimum(days, data_end).astype(int)]
        drift = params.get(observed.series + LATER_DRIFT)
        if drift is not None:
            days_after_data = jnp.clip(days - data_end, 0, len(drift) - 1).astype(int)
            ascertainment = ascertainment * drift[days_after_data]
        process = process._replace(ascertainment=ascertainment)
    daily = mean_reports(observed, process, observed.source(path.state, path.flows))
    if observed.cumulative:
        return start.totals[observed.series] + daily.cumsum(0)
    return daily
