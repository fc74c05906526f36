"""The stretch of one region's data that a model is fitted to. Bad requests stop here."""

import dataclasses
import datetime as dt
import math
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from bayes_reopen._dates import DateLike, days, optional_date
from bayes_reopen._words import counted
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.faults import Adjustment
from bayes_reopen.errors import InputError

LEAST_DAYS, MOST_DAYS = 21, 2500
LEAST_REPORTS = 5
LEAST_NEW_CASES = 50
LEAST_DAYS_AROUND_REOPENING = 7
_WANTED_DAYS_BEFORE = 28
_FEWEST_STARTING_CASES = 6
_PADDING = 64


@dataclass(frozen=True)
class Request:
    """What the user, or else a paper, says about a region. None leaves the choice to the model."""

    population: float | None = None
    reopen: dt.date | None = None
    start: dt.date | None = None
    end: dt.date | None = None
    lockdown: dt.date | None = None
    density: float | None = None
    starting_cases: float | None = None

    def over(self, defaults: "Request") -> "Request":
        given = {name: value for name, value in vars(self).items() if value is not None}
        return dataclasses.replace(defaults, **given)


class WindowOptions(TypedDict, total=False):
    """What is left out comes from the model's paper, for its regions, or from the data."""

    population: float | None
    reopen: DateLike | None
    start: DateLike | None
    end: DateLike | None
    lockdown: DateLike | None
    density: float | None


def request_of(options: WindowOptions) -> Request:
    values: dict[str, Any] = dict(options)
    for name in values.keys() & {"reopen", "start", "end", "lockdown"}:
        values[name] = optional_date(values[name], f"--{name}")
    if unknown := sorted(values.keys() - WindowOptions.__annotations__.keys()):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    return Request(**values)


@dataclass(frozen=True, eq=False)
class Window:
    """`table` has a row a day from day 0; `later` has what was reported afterwards."""

    region: str
    key: str | None
    source: str
    table: pd.DataFrame
    later: pd.DataFrame
    adjustments: tuple[Adjustment, ...]
    population: float
    reopen: dt.date | None = None
    lockdown: dt.date | None = None
    density: float | None = None

    @property
    def start(self) -> dt.date:
        return self.table.index[0].date()

    @property
    def end(self) -> dt.date:
        return self.table.index[-1].date()

    @property
    def last_day(self) -> int:
        return len(self.table) - 1

    @property
    def reopen_day(self) -> int:
        """Without a reopening, a day that no simulation reaches."""
        return 10**6 if self.reopen is None else self.day(self.reopen)

    @property
    def reopened(self) -> bool:
        return self.reopen_day < self.last_day

    def day(self, date: dt.date) -> int:
        return (date - self.start).days

    def date(self, day: float) -> dt.date:
        return self.start + days(day)

    def filled(self, series: str) -> np.ndarray:
        """The series with straight lines across unreported days, or zeros if it is absent."""
        if series not in self.table or self.table[series].isna().all():
            return np.zeros(len(self.table))
        return self.table[series].interpolate(limit_direction="both").to_numpy()


def padded(n_days: int) -> int:
    """Windows of similar length share one array shape, and so one compiled program."""
    return -(-n_days // _PADDING) * _PADDING


def cut(counts: Counts, request: Request, starting_cases: float) -> Window:
    """By default from the day that `starting_cases` is reached to the last report."""
    name, (first, last) = counts.region, (day.date() for day in counts.reported.index[[0, -1]])
    for option, date in (("--start", request.start), ("--end", request.end)):
        if date and not first <= date <= last:
            raise InputError(
                f"{option} {date} is outside the data of {name}, {first} to {last} "
                f"({counts.source}). Choose a date in that range, or other data."
            )
    if request.start and request.end and request.start >= request.end:
        raise InputError(f"--start {request.start} is not before --end {request.end}. Swap them.")
    known = counts.until(request.end or last)
    table = known.table
    cases = table["cases"].dropna() if "cases" in table else pd.Series()
    if not cases.any():
        raise InputError(
            f"{name} has no cases up to {request.end or last}. Check the region, the dates and "
            "the cases column (`bayes-reopen data` prints what was read)."
        )
    cases = cases[
        pd.Timestamp(
            request.start or _start(cases, request, request.starting_cases or starting_cases)
        ) :
    ]
    cases = cases[cases > 0]
    _require_enough(name, cases)
    start, end = cases.index[[0, -1]]
    return Window(
        region=name,
        key=counts.key,
        source=counts.source,
        table=table[start:end],
        later=counts.reported[end + days(1) :].astype(float),
        adjustments=known.adjustments,
        population=_population(counts, request, cases.iloc[-1]),
        reopen=request.reopen,
        lockdown=request.lockdown,
        density=request.density,
    )


def _start(cases: pd.Series, request: Request, starting_cases: float) -> dt.date:
    """Smaller outbreaks start earlier, so that the weeks before the reopening are seen."""
    latest = min(request.reopen or dt.date.max, cases.index[-1].date()) - days(_WANTED_DAYS_BEFORE)
    reached = min(cases.index[cases >= starting_cases].date, default=dt.date.max)
    some = cases >= min(starting_cases, _FEWEST_STARTING_CASES)
    return max(min(reached, latest), min(cases.index[some].date, default=cases.index[0].date()))


def _require_enough(name: str, cases: pd.Series) -> None:
    n_days = (cases.index[-1] - cases.index[0]).days + 1 if len(cases) else 0
    if n_days < LEAST_DAYS or len(cases) < LEAST_REPORTS:
        raise InputError(
            f"Too few days: {name} has {counted(len(cases), 'report')} of cases over "
            f"{counted(n_days, 'day')} in the window, and a fit needs {LEAST_REPORTS} over "
            f"{LEAST_DAYS}. Widen --start and --end, or supply more data."
        )
    if n_days > MOST_DAYS:
        raise InputError(
            f"The window has {n_days:,} days; the limit is {MOST_DAYS:,}. "
            "Narrow it with --start and --end."
        )
    if (new := cases.iloc[-1] - cases.iloc[0]) < LEAST_NEW_CASES:
        raise InputError(
            f"Too few cases: {name} has {new:.0f} new cases in the window, and a fit needs "
            f"{LEAST_NEW_CASES}. Widen --start and --end, or take a larger region."
        )


def _population(counts: Counts, request: Request, cases: float) -> float:
    population = counts.population if request.population is None else request.population
    if population is None:
        raise InputError(
            f"The population of {counts.region} is unknown. Give it with --population."
        )
    if not (math.isfinite(population) and population > cases):
        raise InputError(
            f"The population, {population:,.0f}, is not above the {cases:,.0f} cases of "
            f"{counts.region}. Give --population as a number of people."
        )
    return float(population)


def require_reopening(window: Window) -> None:
    """For models whose answer compares the time before the reopening with the time after."""
    earliest = window.date(LEAST_DAYS_AROUND_REOPENING)
    latest = window.end - days(LEAST_DAYS_AROUND_REOPENING)
    if window.reopen is None:
        raise InputError(
            f"No reopening date is known for {window.region}. Give one with --reopen, "
            f"from {earliest} to {latest}."
        )
    if not earliest <= window.reopen <= latest:
        raise InputError(
            f"The reopening date {window.reopen} is outside the usable data of {window.region}, "
            f"{window.start} to {window.end}, or within {LEAST_DAYS_AROUND_REOPENING} days of an "
            f"end. Choose --reopen from {earliest} to {latest}, or move --start or --end."
        )
