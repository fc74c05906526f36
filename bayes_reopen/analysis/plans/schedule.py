"""A schedule: found on one half of the draws, and verified on the other with fresh paths."""

import dataclasses
import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from bayes_reopen.analysis.plans.course import AFTERMATH_DAYS, DAILY, Course, series_of
from bayes_reopen.analysis.plans.dial import dial_of
from bayes_reopen.analysis.plans.search import Limits, Search
from bayes_reopen.dynamics.simulate import Stepper
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.dials import Dial
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.forward import in_short_enough_steps
from bayes_reopen.modelling.model import INFECTIONS
from bayes_reopen.sampling.nuts import Progress
from bayes_reopen.sampling.result import Fit, draws_in, warning

_USUAL_DAYS, _MOST_DAYS, _MOST_PERIODS = 182, 1100, 60
_SEARCHED, _LEAST_PATHS, _MOST_PATHS, _TRADE_OFF_PATHS = 200, 2000, 4000, 200
_CALIBRATIONS = 5
_SURE = 1.645  # standard errors, for a one-sided 95% bound
CLOSED = "Level 0"


class Wish(NamedTuple):
    """What the user asks for. See `plan`."""

    caps: Mapping[str, float]
    risk: float
    start: dt.date | None
    until: dt.date | None
    every: int
    max_change: float | None
    tightening: bool
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """`schedule` has the level from each date. `risk` is that on fresh paths, which are in `paths`.

    If no schedule meets the cap, `met` is False and this is the one with the least risk found.
    `trade_off` has the days open, the outcome and the risk of this and of other schedules.
    """

    answer: str
    schedule: pd.Series
    met: bool
    risk: float
    days_open: float
    paths: xr.Dataset
    trade_off: pd.DataFrame
    limits: tuple[str, ...]
    fit: Fit

    def __repr__(self) -> str:
        return "\n".join([*warning(self.fit), self.answer, self.schedule.to_string(header=False)])


class Found(NamedTuple):
    """`later_risk` is with the last level held for a while after the end."""

    plan: Plan
    wish: Wish
    dial: Dial
    outcome: str
    later_risk: float
    fresh_draws: int


def find_plan(fit: Fit, wish: Wish, progress: Progress) -> Found:
    draws = draws_in(fit)
    window, wish = draws.window, _checked(draws, wish)
    assert wish.start and wish.until
    first, last = window.day(wish.start), window.day(wish.until)
    n_days = max(last + AFTERMATH_DAYS, window.last_day) + 2 + 64
    starts = np.arange(first, last + 1, wish.every)
    periods = (
        np.searchsorted(starts, np.arange(n_days), "right")[:, None] - 1 == np.arange(len(starts))
    ) * 1.0
    lengths = periods[: last + 1].sum(0)
    limits = Limits(
        wish.caps, wish.risk, lengths / lengths.sum(), wish.max_change or 1.0, wish.tightening
    )
    known, dial = series_of(draws), dial_of(draws, first, n_days)
    outcome = next(
        k for k in ("deaths", "cases", draws.model.outcome, INFECTIONS) if DAILY + k in known
    )
    series = (*(name for name in wish.caps if name != DAILY + outcome), DAILY + outcome)

    progress("Searching", 0, 0)
    halves = draws.halves()
    count = int(np.clip(len(halves[0]), _LEAST_PATHS, _MOST_PATHS)) * draws.batch // 200
    seen = Course(halves[0].take(count), dial, periods, series, first - 1, last, 0, 2 * wish.seed)
    seen = _with_steps(seen, len(starts))
    fresh = dataclasses.replace(seen, draws=halves[1].take(count), seed=2 * wish.seed + 10**6)
    levels, single, met = _best(seen, limits)

    progress("Verifying", 0, 0)
    whole = fresh.paths(levels, "sde", beyond=True)
    paths = {name: whole[name][:, : last - first + 1] for name in series}
    dates = pd.date_range(wish.start, periods=whole[series[0]].shape[1], name="date")
    trade_off = _trade_off(fresh, limits, lengths, {"This plan": levels, "One step": single}, paths)
    schedule = pd.Series(
        levels, pd.Index([window.date(int(day)) for day in starts], name="date"), name="level"
    )
    dataset = xr.Dataset(
        {name: (("path", "date"), whole[name]) for name in series},
        {"date": dates},
        {"caps": dict(wish.caps), "until": str(wish.until), "outcome": outcome, "risk": wish.risk},
    )
    plan = Plan(
        "",
        schedule,
        met or limits.chance(paths) <= wish.risk,  # at the edge, the two halves may disagree
        limits.chance(paths),
        float(lengths @ levels),
        dataset,
        trade_off,
        (),
        fit,
    )
    return Found(plan, wish, dial, outcome, limits.chance(whole), min(len(halves[1]), count))


def _trade_off(
    course: Course, limits: Limits, days: np.ndarray, found: dict[str, np.ndarray], paths: Arrays
) -> pd.DataFrame:
    """`found` begins with the plan, whose `paths` are known. The last series is the outcome."""
    levels, highest = next(iter(found.values())), course.dial.highest
    found |= {CLOSED: 0 * levels} | {f"{k:.0%} of this plan": k * levels for k in (0.5, 0.8)}
    found |= {f"{k:.0%} of the way to open": levels + k * (highest - levels) for k in (0.1, 0.3, 1)}
    some = np.unique(np.arange(_TRADE_OFF_PATHS) * len(course.draws) // _TRADE_OFF_PATHS)
    rows = []
    for other in found.values():
        own = paths if other is levels else course.paths(other, "sde", some)
        totals = np.quantile(own[course.series[-1]].sum(1), [0.05, 0.5, 0.95])
        rows.append((days @ other, *totals, limits.chance(own)))
    columns = ["days_open", "q05", "q50", "q95", "risk"]
    return pd.DataFrame(rows, pd.Index(list(found), name="schedule"), columns)


def _with_steps(course: Course, count: int) -> Course:
    """Enough a day for the two extremes."""
    some = dataclasses.replace(course, draws=course.draws.take(course.draws.batch))

    def run(stepper: Stepper) -> list[Arrays]:
        nonlocal some
        some = dataclasses.replace(some, steps=stepper.solver.steps)
        return [some.paths(np.full(count, level), "sde") for level in (0.0, course.dial.highest)]

    in_short_enough_steps(some.draws, "sde", run)
    return dataclasses.replace(course, steps=some.steps)


def _best(course: Course, limits: Limits) -> tuple[np.ndarray, np.ndarray, bool]:
    """The levels, the best single step that was tried, and whether the caps can be met."""
    count = min(_SEARCHED, len(course.draws), 4 * course.draws.batch)
    search = Search(course, limits, np.arange(count) * len(course.draws) // count)
    steps = search.single_steps()
    single = max(steps, key=lambda levels: limits.lengths @ levels)
    # Opening late and opening early can each be a local optimum.
    starts = {levels.tobytes(): levels for levels in (steps[0], single)}.values()
    levels = max(map(search.improved, starts), key=lambda found: found[0])[1]

    # The search's draws and the fresh ones each miss the true risk by their Monte Carlo error.
    allowed, peaks = limits.risk, limits.excess(course.paths(levels, "sde")).max(1)
    effective = np.nan_to_num(array_stats.ess(peaks[None], method="bulk"), nan=len(peaks))
    error = np.sqrt(2 * allowed * (1 - allowed) / min(effective, len(peaks)))
    limits = limits._replace(risk=max(allowed - _SURE * error, allowed / 2))
    search = search._replace(limits=limits)

    # Chance in transmission adds to the risk, so the ODE's margin is set by SDE paths.
    tried = []
    for _ in range(_CALIBRATIONS):
        levels = np.floor(levels * 1e4 + 1e-6) / 1e4
        paths = course.paths(levels, "sde")
        tried.append((limits.chance(paths), excess := limits.at_risk(paths), levels))
        if 0.93 * limits.risk <= tried[-1][0] <= limits.risk:
            break
        search = search._replace(margin=limits.at_risk(search.paths(levels)) - excess - 5e-4)
        if np.allclose(levels, levels := search.improved(levels, 0.02)[1], atol=1e-4):
            break
    if not any(chance <= limits.risk for chance, *_ in tried):
        closed = search.allowed(0 * levels)
        for share in (0.998, 0.99, 0.97, 0.9, 0.7, 0):
            paths = course.paths(less := closed + share * (levels - closed), "sde")
            tried.append((limits.chance(paths), limits.at_risk(paths), less))
            if tried[-1][0] <= limits.risk:
                break
    if safe := [levels for chance, _, levels in tried if chance <= limits.risk]:
        return max(safe, key=lambda levels: limits.lengths @ levels), single, True
    chance, _, levels = min(tried[::-1], key=lambda found: (found[0], round(found[1], 3)))
    return levels, single, chance <= allowed


def _checked(draws: Draws, wish: Wish) -> Wish:
    """With its dates filled in."""
    window, known = draws.window, series_of(draws)
    if not wish.caps or (unknown := set(wish.caps) - set(known)):
        cause = (
            f"There is no series {sorted(unknown)[0]!r} to cap" if wish.caps else "There is no cap"
        )
        raise InputError(f"{cause}. Give --cap SERIES=N, with one of: {', '.join(known)}.")
    start = wish.start or max(filter(None, [window.end + dt.timedelta(1), window.reopen]))
    until = wish.until or start + dt.timedelta(_USUAL_DAYS - 1)
    length = (until - start).days + 1
    rules = {
        "Give each cap as a number above 0": all(0 < cap < np.inf for cap in wish.caps.values()),
        "Give a --risk from 0.01 to 0.5": 0.01 <= wish.risk <= 0.5,
        f"Give a --from later than {window.date(1)}": window.day(start) > 1,
        f"Give an --until after {start}, and at most {_MOST_DAYS:,} days past it and the data": (
            1 < length <= _MOST_DAYS and window.day(until) <= window.last_day + _MOST_DAYS
        ),
        f"Give an --every that makes at most {_MOST_PERIODS} periods": (
            wish.every >= 1 and length <= _MOST_PERIODS * wish.every
        ),
        "Give a --max-change above 0, up to 1": wish.max_change is None or 0 < wish.max_change <= 1,
        "Give a --seed of 0 or more": wish.seed >= 0,
    }
    for remedy in (remedy for remedy, holds in rules.items() if not holds):
        raise InputError(f"That plan cannot be searched for. {remedy}.")
    return wish._replace(start=start, until=until)
