"""A schedule: found on one half of the draws, and verified on the other with fresh paths."""

import dataclasses
import datetime as dt
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._arguments import Progress
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.controls import Control
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.modelling.model import INFECTIONS
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling.convergence import array_stats
from bayes_reopen.scenarios.plans.search import Limits, Search
from bayes_reopen.scenarios.plans.simulator import (
    AFTERMATH_DAYS,
    DAILY,
    Simulator,
    control_of,
)

_USUAL_DAYS, _MOST_DAYS, _MOST_PERIODS = 182, 1100, 60
_SEARCHED, _LEAST_PATHS, _MOST_PATHS, _TRADE_OFF_PATHS = 200, 2000, 4000, 200
_CALIBRATIONS = 5
_ONE_SIDED_5_PCT = 1.645  # standard errors
CLOSED = "Level 0"


class Constraints(NamedTuple):
    """What the user asks for. See `plan`."""

    caps: Mapping[str, float]
    risk: float
    start: dt.date | None
    until: dt.date | None
    every: int
    max_change: float | None
    tightening: bool
    seed: int


class BestSchedule(NamedTuple):
    """`levels` are by date, and `risk` is that on the fresh draws, whose `paths` these are.

    `later_risk` is with the last level held for a while after the end.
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
    """The `series` that a kind of model can cap, and its simulator of a schedule.

    `simulator(draws, control, periods, series, day, last_day, seed)` gives one like `Simulator`.
    """

    series: list[str]
    simulator: Callable[..., Any]


def best_schedule(
    draws: Posterior, constraints: Constraints, progress: Progress, planner: Planner
) -> BestSchedule:
    """Search on half of the draws, and verify on the other half."""
    window = draws.window
    constraints = _checked(window, planner.series, constraints)
    assert constraints.start and constraints.until
    first, last = window.day(constraints.start), window.day(constraints.until)
    n_days = max(last + AFTERMATH_DAYS, window.last_day) + 2 + 64
    starts = np.arange(first, last + 1, constraints.every)
    periods = (
        np.searchsorted(starts, np.arange(n_days), "right")[:, None] - 1 == np.arange(len(starts))
    ) * 1.0
    lengths = periods[: last + 1].sum(0)
    limits = Limits(
        constraints.caps,
        constraints.risk,
        lengths / lengths.sum(),
        constraints.max_change or 1.0,
        constraints.tightening,
    )
    known = planner.series
    control = control_of(draws, first, n_days)
    outcome = next(
        k for k in ("deaths", "cases", draws.model.outcome, INFECTIONS) if DAILY + k in known
    )
    series = (*(name for name in constraints.caps if name != DAILY + outcome), DAILY + outcome)

    progress("Searching", 0, 0)
    halves = draws.halves()
    count = int(np.clip(len(halves[0]), _LEAST_PATHS, _MOST_PATHS)) * draws.batch // 200
    seen = planner.simulator(
        halves[0].take(count), control, periods, series, first - 1, last, 2 * constraints.seed
    )
    fresh = dataclasses.replace(
        seen, draws=halves[1].take(count), seed=2 * constraints.seed + 10**6
    )
    levels, single, met = _best(seen, limits)

    progress("Verifying", 0, 0)
    whole = fresh.paths(levels, "sde", beyond=True)
    paths = {name: whole[name][:, : last - first + 1] for name in series}
    dates = pd.date_range(constraints.start, periods=whole[series[0]].shape[1], name="date")
    trade_off = _trade_off(fresh, limits, lengths, {"This plan": levels, "One step": single}, paths)
    schedule = pd.Series(
        levels, pd.Index([window.date(int(day)) for day in starts], name="date"), name="level"
    )
    dataset = xr.Dataset(
        {name: (("path", "date"), whole[name]) for name in series},
        {"date": dates},
        {
            "caps": dict(constraints.caps),
            "until": str(constraints.until),
            "outcome": outcome,
            "risk": constraints.risk,
        },
    )
    risk, later_risk = limits.chance(paths), limits.chance(whole)
    met = met or risk <= constraints.risk  # at the edge, the two halves may disagree
    found = schedule, met, risk, float(lengths @ levels), dataset, trade_off
    return BestSchedule(*found, constraints, control, later_risk, min(len(halves[1]), count))


def _trade_off(
    simulator: Simulator,
    limits: Limits,
    days: np.ndarray,
    found: dict[str, np.ndarray],
    paths: Arrays,
) -> pd.DataFrame:
    """`found` begins with the plan, whose `paths` are known. The last series is the outcome."""
    levels, highest = next(iter(found.values())), simulator.control.highest
    found |= {CLOSED: 0 * levels} | {f"{k:.0%} of this plan": k * levels for k in (0.5, 0.8)}
    found |= {f"{k:.0%} of the way to open": levels + k * (highest - levels) for k in (0.1, 0.3, 1)}
    some = np.unique(np.arange(_TRADE_OFF_PATHS) * len(simulator.draws) // _TRADE_OFF_PATHS)
    rows = []
    for other in found.values():
        own = paths if other is levels else simulator.paths(other, "sde", some)
        totals = np.quantile(own[simulator.series[-1]].sum(1), [0.05, 0.5, 0.95])
        rows.append((days @ other, *totals, limits.chance(own)))
    columns = ["days_open", "q05", "q50", "q95", "risk"]
    return pd.DataFrame(rows, pd.Index(list(found), name="schedule"), columns)


def _best(simulator: Simulator, limits: Limits) -> tuple[np.ndarray, np.ndarray, bool]:
    """The levels, the best single step that was tried, and whether the caps can be met."""
    count = min(_SEARCHED, len(simulator.draws), 4 * simulator.draws.batch)
    search = Search(simulator, limits, np.arange(count) * len(simulator.draws) // count)
    steps = search.single_steps()
    single = max(steps, key=lambda levels: limits.lengths @ levels)
    # Opening late and opening early can each be a local optimum.
    starts = {levels.tobytes(): levels for levels in (steps[0], single)}.values()
    levels = max(map(search.improved, starts), key=lambda found: found[0])[1]

    # The search's draws and the fresh ones each miss the true risk by their Monte Carlo error.
    allowed, peaks = limits.risk, limits.excess(simulator.paths(levels, "sde")).max(1)
    effective = np.nan_to_num(array_stats().ess(peaks[None], method="bulk"), nan=len(peaks))
    error = np.sqrt(2 * allowed * (1 - allowed) / min(effective, len(peaks)))
    limits = limits._replace(risk=max(allowed - _ONE_SIDED_5_PCT * error, allowed / 2))
    search = search._replace(limits=limits)

    # Chance in transmission adds to the risk, so the ODE's margin is set by SDE paths.
    tried = []
    for _ in range(_CALIBRATIONS):
        levels = np.floor(levels * 1e4 + 1e-6) / 1e4
        paths = simulator.paths(levels, "sde")
        tried.append((limits.chance(paths), excess := limits.at_risk(paths), levels))
        if 0.93 * limits.risk <= tried[-1][0] <= limits.risk:
            break
        search = search._replace(margin=limits.at_risk(search.paths(levels)) - excess - 5e-4)
        if np.allclose(levels, levels := search.improved(levels, 0.02)[1], atol=1e-4):
            break
    if not any(chance <= limits.risk for chance, *_ in tried):
        closed = search.allowed(0 * levels)
        for share in (0.998, 0.99, 0.97, 0.9, 0.7, 0):
            paths = simulator.paths(less := closed + share * (levels - closed), "sde")
            tried.append((limits.chance(paths), limits.at_risk(paths), less))
            if tried[-1][0] <= limits.risk:
                break
    if safe := [levels for chance, _, levels in tried if chance <= limits.risk]:
        return max(safe, key=lambda levels: limits.lengths @ levels), single, True
    chance, _, levels = min(tried[::-1], key=lambda found: (found[0], round(found[1], 3)))
    return levels, single, chance <= allowed


def _checked(window: Window, known: list[str], constraints: Constraints) -> Constraints:
    """With its dates filled in."""
    if not constraints.caps or (unknown := set(constraints.caps) - set(known)):
        cause = (
            f"There is no series {sorted(unknown)[0]!r} to cap"
            if constraints.caps
            else "There is no cap"
        )
        raise InputError(f"{cause}. Give {flag.cap} SERIES=N, with one of: {', '.join(known)}.")
    start = constraints.start or max(filter(None, [window.end + dt.timedelta(1), window.reopen]))
    until = constraints.until or start + dt.timedelta(_USUAL_DAYS - 1)
    length = (until - start).days + 1
    rules = {
        "Give each cap as a number above 0": all(
            0 < cap < np.inf for cap in constraints.caps.values()
        ),
        f"Give a {flag.risk} from 0.01 to 0.5": 0.01 <= constraints.risk <= 0.5,
        f"Give a {flag.from_} later than {window.date(1)}": window.day(start) > 1,
        f"Give an {flag.until} after {start}, at most {_MOST_DAYS:,} days past it and the data": (
            1 < length <= _MOST_DAYS and window.day(until) <= window.last_day + _MOST_DAYS
        ),
        f"Give an {flag.every} that makes at most {_MOST_PERIODS} periods": (
            constraints.every >= 1 and length <= _MOST_PERIODS * constraints.every
        ),
        f"Give a {flag.max_change} above 0, up to 1": constraints.max_change is None
        or 0 < constraints.max_change <= 1,
        f"Give a {flag.seed} of 0 or more": constraints.seed >= 0,
    }
    for remedy in (remedy for remedy, holds in rules.items() if not holds):
        raise InputError(f"That plan cannot be searched for. {remedy}.")
    return constraints._replace(start=start, until=until)
