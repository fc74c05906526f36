"""Finds a schedule on one half of the draws, and verifies it on the other with fresh paths.

A schedule has a level for each period, from 0 for closed upwards. A cap is the highest acceptable
value of a series, and the risk is the probability of exceeding any cap.
"""

import dataclasses
import datetime as dt
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from bayes_reopen._arguments import Progress, days, require_seed
from bayes_reopen._intervals import quantiles_for
from bayes_reopen._jax.arrays import BATCH
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.controls import Control
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.modelling.model import INFECTIONS
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.window import Window
from bayes_reopen.scenarios.plans.calibration import BestLevels, best_levels
from bayes_reopen.scenarios.plans.control import control_of
from bayes_reopen.scenarios.plans.search import Limits
from bayes_reopen.scenarios.plans.simulator import AFTERMATH_DAYS, DAILY, Simulator

CLOSED = "Level 0"
_USUAL_DAYS = 182
_MOST_DAYS = 1100
_MOST_PERIODS = 60
_SPARE_DAYS = 66  # simulations are padded, and read daily levels beyond their last day
_LEAST_PATHS = 2000
_MOST_PATHS = 4000
_TRADE_OFF_PATHS = 200


class Constraints(NamedTuple):
    """What the user asks of a plan. The fields are the arguments of `bayes_reopen.plan`."""

    caps: Mapping[str, float]
    risk: float
    start: dt.date | None
    until: dt.date | None
    every: int
    max_change: float | None
    tightening: bool
    seed: int
    interval: float


class BestSchedule(NamedTuple):
    """A schedule, and how it fared on fresh draws that had no part in the search.

    Attributes:
        levels: The level of each period, by its first date.
        met: Whether the risk is within the allowed one.
        risk: The share of the fresh paths that exceed a cap during the plan.
        days_open: The sum of the daily levels.
        paths: The fresh paths, by path and date.
        trade_off: The days open, the outcome and the risk of this schedule and of a few others.
        constraints: What was asked, with its dates filled in.
        control: What the levels open and close.
        later_risk: The risk if the last level is held for `AFTERMATH_DAYS` more.
        fresh_draws: The number of distinct draws behind the fresh paths.
    """

    levels: pd.Series
    met: bool
    risk: float
    days_open: float
    paths: xr.Dataset
    trade_off: pd.DataFrame
    constraints: Constraints
    control: Control
    later_risk: float
    fresh_draws: int


class Planner(NamedTuple):
    """How one kind of model is planned for.

    Attributes:
        series: The names of the series that can be capped.
        simulator: `simulator(draws, control, periods, series, day, last_day, seed)` returns an
            object with the methods of `Simulator`.
    """

    series: list[str]
    simulator: Callable[..., Any]


def best_schedule(
    draws: Posterior, constraints: Constraints, progress: Progress, planner: Planner
) -> BestSchedule:
    """Return the schedule that opens the most within the constraints."""
    window = draws.window
    start = constraints.start or _usual_start(window)
    until = constraints.until or start + days(_USUAL_DAYS - 1)
    constraints = constraints._replace(start=start, until=until)
    _check_caps(constraints.caps, planner.series)
    _check_dates(window, start, until, constraints.every)
    _check_limits(constraints)

    # Divide the plan into periods, each of which has one level.
    first_day = window.day(start)
    last_day = window.day(until)
    n_days = max(last_day + AFTERMATH_DAYS, window.last_day) + _SPARE_DAYS
    period_starts = np.arange(first_day, last_day + 1, constraints.every)
    periods = _period_of_each_day(period_starts, n_days)
    lengths = periods[: last_day + 1].sum(0)
    limits = Limits(
        caps=constraints.caps,
        risk=constraints.risk,
        lengths=lengths / lengths.sum(),
        most_change=constraints.max_change or 1.0,
        tightening=constraints.tightening,
    )
    control = control_of(draws, first_day, n_days)
    outcome = _outcome(draws, planner.series)
    # The daily outcome goes last, which is where `_trade_off` looks for it.
    series = (*(name for name in constraints.caps if name != DAILY + outcome), DAILY + outcome)

    progress("Searching", 0, 0)
    search_draws, fresh_draws = draws.halves()
    # A model with many groups has smaller batches, and gets fewer paths in proportion.
    n_paths = int(np.clip(len(search_draws), _LEAST_PATHS, _MOST_PATHS)) * draws.batch // BATCH
    seed = 2 * constraints.seed
    simulator = planner.simulator(
        search_draws.take(n_paths), control, periods, series, first_day - 1, last_day, seed
    )
    best = best_levels(simulator, limits)

    progress("Verifying", 0, 0)
    verifier = dataclasses.replace(simulator, draws=fresh_draws.take(n_paths), seed=seed + 10**6)
    with_aftermath = verifier.paths(best.levels, "sde", beyond=True)
    within_plan = {name: with_aftermath[name][:, :-AFTERMATH_DAYS] for name in series}
    risk = limits.chance(within_plan)

    start_dates = pd.Index([window.date(int(day)) for day in period_starts], name="date")
    paths = xr.Dataset(
        {name: (("path", "date"), with_aftermath[name]) for name in series},
        coords={"date": pd.date_range(start, until + days(AFTERMATH_DAYS), name="date")},
        attrs={
            "caps": dict(constraints.caps),
            "until": str(until),
            "outcome": outcome,
            "risk": constraints.risk,
        },
    )
    return BestSchedule(
        levels=pd.Series(best.levels, start_dates, name="level"),
        met=best.met or risk <= constraints.risk,  # at the limit, the two halves may disagree
        risk=risk,
        days_open=float(lengths @ best.levels),
        paths=paths,
        trade_off=_trade_off(verifier, limits, lengths, best, within_plan, constraints.interval),
        constraints=constraints,
        control=control,
        later_risk=limits.chance(with_aftermath),
        fresh_draws=min(len(fresh_draws), n_paths),
    )


def _usual_start(window: Window) -> dt.date:
    """Return the day after the data, or the reopening date if that is later."""
    after_data = window.end + days(1)
    return max(after_data, window.reopen or after_data)


def _period_of_each_day(
    period_starts: Int[np.ndarray, " period"], n_days: int
) -> Float[np.ndarray, "day period"]:
    """Return 1 where a day is in a period, and otherwise 0. The last period has no end."""
    period_index = np.searchsorted(period_starts, np.arange(n_days), "right") - 1
    return (period_index[:, None] == np.arange(len(period_starts))).astype(float)


def _outcome(draws: Posterior, available: list[str]) -> str:
    """Return the total by which schedules are compared."""
    preferred = ("deaths", "cases", draws.model.outcome, INFECTIONS)
    return next(name for name in preferred if DAILY + name in available)


def _trade_off(
    simulator: Simulator,
    limits: Limits,
    lengths: Float[np.ndarray, " period"],
    best: BestLevels,
    best_paths: Arrays,
    interval: float,
) -> pd.DataFrame:
    """Return the days open, the outcome's total and the risk, for the plan and for a few others."""
    daily_outcome = simulator.series[-1]
    quantiles = quantiles_for(interval)

    def row_of(levels: np.ndarray, paths: Arrays) -> list[float]:
        totals = np.quantile(paths[daily_outcome].sum(1), list(quantiles.values()))
        return [lengths @ levels, *totals, limits.chance(paths)]

    others = {"One step": best.single_step, CLOSED: np.zeros_like(best.levels)}
    for share in (0.5, 0.8):
        others[f"{share:.0%} of this plan"] = share * best.levels
    still_closed = simulator.control.highest - best.levels
    for share in (0.1, 0.3, 1):
        others[f"{share:.0%} of the way to open"] = best.levels + share * still_closed

    draw_index = np.unique(np.arange(_TRADE_OFF_PATHS) * len(simulator.draws) // _TRADE_OFF_PATHS)
    rows = {"This plan": row_of(best.levels, best_paths)}
    for name, levels in others.items():
        rows[name] = row_of(levels, simulator.paths(levels, "sde", draw_index))
    columns = ["days_open", *quantiles, "risk"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("schedule")


def _check_caps(caps: Mapping[str, float], available: list[str]) -> None:
    remedy = f"Set {option('cap')} for one of these series: {', '.join(available)}."
    if not caps:
        raise InputError(f"A plan needs a cap. {remedy}")
    for series, cap in caps.items():
        if series not in available:
            raise InputError(f"There is no series {series!r} to cap. {remedy}")
        if not 0 < cap < np.inf:
            raise InputError(f"The cap on {series} is {cap:g}. Give a number above 0.")


def _check_dates(window: Window, start: dt.date, until: dt.date, every: int) -> None:
    if window.day(start) <= 1:
        raise InputError(
            f"The plan would begin on {start}, too early in the data. Set {option('from_')} to a "
            f"date after {window.date(1)}."
        )
    length = (until - start).days + 1
    if not 1 < length <= _MOST_DAYS or window.day(until) > window.last_day + _MOST_DAYS:
        raise InputError(
            f"The plan would run from {start} to {until}. Set {option('until')} to a date after "
            f"its start, and at most {_MOST_DAYS:,} days after both its start and the data."
        )
    if length > _MOST_PERIODS * every:
        shortest = -(-length // _MOST_PERIODS)
        raise InputError(
            f"{option('every')} is {every}, and a plan has at most {_MOST_PERIODS} periods. For "
            f"one of {length:,} days, give {shortest} or more."
        )


def _check_limits(constraints: Constraints) -> None:
    if not 0.01 <= constraints.risk <= 0.5:
        raise InputError(
            f"{option('risk')} is {constraints.risk:g}. Give a probability from 0.01 to 0.5."
        )
    if constraints.max_change is not None and not 0 < constraints.max_change <= 1:
        raise InputError(
            f"{option('max_change')} is {constraints.max_change:g}. Give a number above 0, up to 1."
        )
    require_seed(constraints.seed)
