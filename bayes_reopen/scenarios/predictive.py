"""Draws a compartmental model's reports for weeks that end after the data.

A series is a running total of events, a level such as the people in hospital, or a signal, which is
no count at all, such as a rate.
"""

import dataclasses
from functools import partial

import jax
import numpy as np
from jaxtyping import Float, Int

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.report_noise import count_distribution
from bayes_reopen.modelling.window import padded
from bayes_reopen.observation import reporting
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import Periods, filled
from bayes_reopen.scenarios.forward import Run, simulated

PATHS = 2000
# The past of many regions is costly to solve, so only this many draws are, each with a few futures.
DISTINCT_DRAWS = 400
# After this many days without a report, a region is assumed to have stopped reporting a series.
SILENT_DAYS = 28

_WeekEnds = Int[np.ndarray, " week"]


def weekly_reports(draws: Draws, ends: _WeekEnds, seed: int) -> Arrays:
    """Draw reports by path, week and any group, for the weeks that end on the days `ends`.

    What has already been reported of a week is kept. A region that lacks a series has NaN.
    """
    model = draws.model
    forecast_series = [
        observed
        for observed in model.observed
        if observed.of_flows and observed.series in draws.window.table
    ]
    if not forecast_series:
        raise InputError(
            f"{model.name} observes no events, such as cases, so it has no weekly totals to "
            f"forecast. To project its course, use `counterfactual` with {option('until')}."
        )
    # A model with a `future` draws random changes in its growth rate, of the size that it fitted.
    # Those already include the chance in transmission, which the SDE would count again.
    engine: Engine = "ode" if model.questions.future else "sde"
    n_draws = DISTINCT_DRAWS if model.questions.future else PATHS

    def of_chunk(job: tuple[Draws, np.random.Generator]) -> Arrays:
        chunk, chunk_rng = job
        chunk = dataclasses.replace(chunk)  # a copy, whose paths are freed once it is done
        futures = [
            _one_future(chunk, forecast_series, ends, engine, chunk_rng)
            for _ in range(PATHS // n_draws)
        ]
        return in_order_of_draws(futures)

    rng = np.random.default_rng(seed)
    jobs = [(chunk, rng.spawn(1)[0]) for chunk in draws.take(n_draws).chunks()]
    first = of_chunk(jobs[0])  # alone, so that the program is compiled once
    return _concatenated([first, *on_all_cores(of_chunk, jobs[1:])])


def in_order_of_draws(futures: list[Arrays]) -> Arrays:
    """Join several futures of the same draws, so that each draw's paths are next to each other."""
    joined = {}
    for name, first in futures[0].items():
        by_draw = np.stack([future[name] for future in futures], axis=1)
        joined[name] = by_draw.reshape(-1, *first.shape[1:])
    return joined


def _concatenated(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _one_future(
    draws: Draws,
    forecast_series: list[Observed],
    ends: _WeekEnds,
    engine: Engine,
    rng: np.random.Generator,
) -> Arrays:
    """Simulate one future for each draw, and draw its weekly reports."""
    data_end = draws.window.last_day
    n_days = int(ends.max()) + 1
    seed = int(rng.integers(2**31))
    future = simulated(draws, [Run(changes=(), day=data_end)], n_days - 1, engine, seed)[0]
    calendars = partial(_calendar_factors, draws.model, padded(n_days), draws.constants)
    calendar_factors = in_batches(calendars, draws.params, draws.batch)

    first_day = max(min(ends.min() - 7, data_end), 0)  # no earlier day is in any of the weeks
    reports = {}
    for observed in forecast_series:
        curve = future[observed.series]
        daily_ahead = np.diff(curve, axis=1) if observed.cumulative else curve[:, 1:]
        daily = np.hstack([draws.daily[observed.series][:, first_day:], daily_ahead])
        daily *= calendar_factors[observed.series][:, first_day:n_days]
        reports[observed.series] = _random_reports(draws, observed, daily, first_day, ends, rng)
    return reports


def _random_reports(
    draws: Draws,
    observed: Observed,
    daily: Float[np.ndarray, "draw day *group"],
    first_day: int,
    ends: _WeekEnds,
    rng: np.random.Generator,
) -> Float[np.ndarray, "draw week *group"]:
    """Draw a series' weekly reports, given its expected `daily` reports from `first_day` on."""
    reported = draws.window.reports(observed)
    so_far, starts = reported_so_far(reported, ends)
    if not observed.cumulative:  # a level on the week's last day, or a signal's weekly mean
        so_far = np.zeros_like(so_far)
        days_covered = 1 if observed.is_count else 7
        starts = np.broadcast_to(ends - days_covered, starts.shape)

    periods = _periods(starts - first_day, ends - first_day)
    still_to_come = count_distribution(draws, observed, daily, periods).sample(rng)
    totals = still_to_come * periods.used + so_far  # by draw, any group and week
    weekly = totals.swapaxes(1, -1)  # by draw, week and any group

    # Only one group's other series can count as stopped. The main series is what the forecast is
    # for, so it is always given.
    may_stop = observed.by_group and observed is not draws.model.main
    has_stopped = np.isnan(reported[-SILENT_DAYS:]).all(0) & may_stop
    return np.where(has_stopped, np.nan, weekly)


def reported_so_far(
    totals: Float[np.ndarray, " day *group"], ends: _WeekEnds
) -> tuple[Float[np.ndarray, "*group week"], Int[np.ndarray, "*group week"]]:
    """Return each week's count so far, and the day after which the rest of it is still to come."""
    last_day = len(totals) - 1
    days_since_report = np.isfinite(totals)[::-1].argmax(0)  # the first True, counting from the end
    last_report = last_day - days_since_report
    starts = np.clip(last_report[..., None], ends - 7, ends)
    known = np.nan_to_num(filled(totals)).T
    so_far = known[..., ends.clip(0, last_day)] - known[..., (ends - 7).clip(0, last_day)]
    return so_far.round(), starts


def _periods(starts: Int[np.ndarray, "*group week"], ends: _WeekEnds) -> Periods:
    """Return the periods (start, end]. An empty one is given a day, and is marked as unused."""
    used = starts < ends
    return Periods(
        start=np.where(used, starts, starts - 1),
        end=np.broadcast_to(ends, starts.shape),
        count=np.zeros_like(starts),
        used=used,
        tested=np.ones_like(starts),
        of_day=np.empty(0, int),  # only gradients need it
    )


@cached_jit(n_static=2, unoptimised=True)
def _calendar_factors(model: Model, n_days: int, constants: Named, rows: Named) -> Named:
    """Return each series' daily factors from weekdays and holidays, once all reports are in."""

    def one_draw(params: Named) -> Named:
        p = Values(constants | params)
        return {
            observed.series: reporting.calendar(observed, n_days, p, final=True)
            for observed in model.observed
        }

    return jax.vmap(one_draw)(rows)
