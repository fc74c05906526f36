"""The posterior predictive of reports in weeks that end after the data."""

import dataclasses
from functools import partial

import jax
import numpy as np

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.predictive import count_distribution
from bayes_reopen.modelling.window import padded
from bayes_reopen.observation import reporting
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import Periods, filled
from bayes_reopen.scenarios.forward import simulated

PATHS = 2000
DISTINCT_DRAWS = 400  # of many regions, whose past is costly to solve; each gets several futures
SILENT_DAYS = 28  # after which a region is taken to have stopped reporting a series


def weekly_reports(draws: Draws, ends: np.ndarray, seed: int) -> Arrays:
    """Reports by path, week and any group, for the weeks that end on the days `ends`.

    What has been reported of a week stands. A region that lacks a series has NaN.
    """
    model, window = draws.model, draws.window
    items = [item for item in model.observed if item.of_flows and item.series in window.table]
    if not items:
        raise InputError(
            f"{model.name} counts no events, so it has no weekly totals. For the course ahead, "
            f"use `counterfactual` with {flag.until}."
        )
    # A model that has fitted the growth process has learnt the chance in transmission with it.
    engine: Engine = "ode" if model.questions.future else "sde"
    count = DISTINCT_DRAWS if model.questions.future else PATHS

    def of_chunk(job: tuple[Draws, np.random.Generator]) -> Arrays:
        chunk = dataclasses.replace(job[0])  # a copy, whose paths are freed once it is done
        return _joined(
            [_reports(chunk, items, ends, engine, job[1]) for _ in range(PATHS // count)]
        )

    rng = np.random.default_rng(seed)
    first, *later = ((chunk, rng.spawn(1)[0]) for chunk in draws.take(count).chunks())
    return _joined([of_chunk(first), *on_all_cores(of_chunk, later)])


def _joined(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _reports(
    draws: Draws, items: list[Observed], ends: np.ndarray, engine: Engine, rng: np.random.Generator
) -> Arrays:
    window, last, n_days = draws.window, draws.window.last_day, int(ends.max()) + 1
    later = simulated(draws, [()], last, n_days - 1, engine, int(rng.integers(2**31)))[0]
    calendars = partial(_calendars, draws.model, padded(n_days), draws.constants)
    factors, found = in_batches(calendars, draws.params, draws.batch), {}
    first = max(min(ends.min() - 7, last), 0)  # no earlier day is in any of the weeks
    for item in items:
        ahead = (
            np.diff(later[item.series], axis=1) if item.cumulative else later[item.series][:, 1:]
        )
        daily = np.hstack([draws.daily[item.series][:, first:], ahead])
        daily *= factors[item.series][:, first:n_days]
        so_far, starts = reported_so_far(reports := window.reports(item), ends)
        if not item.cumulative:  # a level on the last day, or a signal's mean
            so_far, starts = 0 * so_far, 0 * starts + ends - (1 if item.is_count else 7)
        periods = _periods(starts - first, ends - first)
        counts = count_distribution(draws, item, daily, periods).rvs(random_state=rng)
        counts = (counts * periods.used + so_far).swapaxes(1, -1)
        is_silent = np.isnan(reports[-SILENT_DAYS:]).all(0) & (item is not draws.model.main)
        found[item.series] = np.where(is_silent & item.by_group, np.nan, counts)
    return found


def reported_so_far(totals: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By any group, and week: the count so far, and the day after which the rest is to come."""
    last = len(totals) - 1 - np.isfinite(totals)[::-1].argmax(0)
    starts, known = np.clip(last[..., None], ends - 7, ends), np.nan_to_num(filled(totals)).T
    so_far = (
        known[..., ends.clip(0, len(totals) - 1)] - known[..., (ends - 7).clip(0, len(totals) - 1)]
    )
    return so_far.round(), starts


def _periods(starts: np.ndarray, ends: np.ndarray) -> Periods:
    used = starts < ends
    return Periods(starts - ~used, ends + 0 * starts, 0 * starts, used, 1 + 0 * starts, None)


@cached_jit(2, unoptimised=True)
def _calendars(model: Model, n_days: int, constants: Named, rows: Named) -> Named:
    def one_draw(params: Named) -> Named:
        p = Values(constants | params)
        return {k.series: reporting.calendar(k, n_days, p, final=True) for k in model.observed}

    return jax.vmap(one_draw)(rows)
