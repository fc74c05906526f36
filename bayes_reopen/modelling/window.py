"""The stretch of one region's data that a model is fitted to."""

import dataclasses
import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import PurePath
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from bayes_reopen._arguments import DateLike, days, optional_date, require, require_list
from bayes_reopen._words import identifier
from bayes_reopen.data.completeness import Completeness
from bayes_reopen.data.counts import UNNAMED
from bayes_reopen.data.files.options import Data
from bayes_reopen.data.files.policy_files import read_policy_file
from bayes_reopen.data.notices import Account, Adjustment
from bayes_reopen.data.policies import PolicyFile, Spell, policy_names
from bayes_reopen.errors import InputError, flag, option
from bayes_reopen.observation.diseases import Disease, find_disease, missing_name
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import (
    Periods,
    filled,
    period_means,
    periods_of,
    without_missing,
)

_PADDING = 64
_LONGEST_DELAY = 60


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
    reporting_delay: float | None = None
    use_tests: bool | None = None
    weekday: bool | None = None
    policies: Sequence[Spell] | None = None
    policy: Sequence[str] | None = None
    disease: Disease | None = None
    series: Sequence[str] | None = None
    policy_file: PolicyFile | None = None  # which `policies` were read from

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
    reporting_delay: float | None
    use_tests: bool | None
    weekday: bool | None
    policies: Data | None
    policy: str | Sequence[str] | None
    disease: Disease | str | PathLike[str] | None
    series: str | Sequence[str] | None
    policy_columns: Mapping[str, str] | None


def window_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the window options among a public function's arguments."""
    return {name: arguments[name] for name in WindowOptions.__annotations__}


def request_of(options: Mapping[str, Any], **reading: str | None) -> Request:
    """`reading` settles what a policy file leaves open."""
    values: dict[str, Any] = dict(options)
    for name in values.keys() & {"reopen", "start", "end", "lockdown"}:
        values[name] = optional_date(values[name], getattr(flag, name))
    for name in values.keys() & {"population", "density", "reporting_delay"}:
        require("fit", name, values[name], Real | None, "a number")
    if unknown := sorted(values.keys() - WindowOptions.__annotations__.keys()):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    if not 0 <= (delay := values.get("reporting_delay") or 0) <= _LONGEST_DELAY:
        raise InputError(f"{flag.reporting_delay} is {delay:g}. Give 0 to {_LONGEST_DELAY} days.")
    policy_columns = values.pop("policy_columns", None)
    require("fit", "policy_columns", policy_columns, Mapping | None, "a dict of headers by role")
    if policy_columns and values.get("policies") is None:
        raise InputError(f"The columns of a file of policies are named. Add {option('policies')}.")
    if (file := values.get("policies")) is not None:
        require("fit", "policies", file, str | PathLike | pd.DataFrame, "a path or a DataFrame")
        values["policy_file"] = read_policy_file(file, policy_columns, **reading)
        values["policies"] = values["policy_file"].spells
    if isinstance(chosen := values.get("policy"), str):
        values["policy"] = [chosen]
    if (series := values.get("series")) is not None:
        series = [series] if isinstance(series, str) else series
        require_list("fit", "series", series, str, "a list of names")
        names = [identifier(name) for text in series for name in text.split(",")]
        values["series"] = [name.removeprefix("new_") for name in names] or None
    if values.get("disease") is not None:
        values["disease"] = find_disease(values["disease"])
    return Request(**values)


@dataclass(frozen=True)
class Reporting:
    """How a fit takes its data to be reported, where that is not the model's own way.

    `weekday` lists the series that have a weekly rhythm, and `secondary` those fitted afterwards.
    `series` are in the likelihood, the main one first, where the model takes any. `cases_are` names
    what a file's `cases` really count.
    """

    delay: float | None = None
    tests: bool = False
    weekday: tuple[str, ...] = ()
    secondary: tuple[str, ...] = ()
    series: tuple[str, ...] = ("cases",)
    cases_are: str | None = None


@dataclass(frozen=True, eq=False)
class Window:
    """`table` has a row a day from day 0; `later` has what was reported afterwards.

    `by_group` has a column a group for the series that have them, and `table` then their sum.
    `places` describes the groups, if they are regions. The `disease` is COVID-19 by default, and is
    `assumed` if neither the user nor the data's source named it.
    """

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
    reporting: Reporting = Reporting()
    policies: tuple[Spell, ...] = ()
    by_group: Mapping[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    places: pd.DataFrame | None = None
    disease: Disease = dataclasses.field(default_factory=find_disease)
    assumed: bool = False
    account: Account | None = None
    left_out: int = 0  # regions with too few reports
    warnings: tuple[str, ...] = ()  # all that was warned of while the data were read
    policy_account: Account | None = None
    # By series, how complete its last periods are. Only data with versions can say.
    completeness: Mapping[str, Completeness] = dataclasses.field(default_factory=dict)

    @property
    def main(self) -> str:
        return self.reporting.series[0]

    @property
    def regions(self) -> dict[str, str | None]:
        """Each with its key in the public files, if any. One region is a panel of one."""
        if self.places is None:
            return {self.region: self.key}
        return {name: key or None for name, key in self.places["key"].items()}

    @property
    def is_panel(self) -> bool:
        return self.places is not None

    def without_secondary(self) -> "Window":
        reporting = dataclasses.replace(self.reporting, secondary=())
        return dataclasses.replace(self, reporting=reporting)

    def by_region(self, series: str) -> pd.DataFrame:
        """The reports, (day, region)."""
        return self.by_group[series] if self.is_panel else self.table[[series]]

    @property
    def lead_days(self) -> int:
        """The days by which a panel's infections start before its first report."""
        return int(self.table[self.main].notna().argmax()) if self.is_panel else 0

    def called(self, series: str) -> str:
        """A series' name in sentences and figures."""
        return (series == "cases" and self.reporting.cases_are) or series.replace("_", " ")

    @property
    def policy_names(self) -> tuple[str, ...]:
        return policy_names(self.policies)

    @property
    def place(self) -> str:
        """The region's name in sentences. A file's name, or a placeholder, is not a place's."""
        unnamed = self.key is None and self.region in (UNNAMED, PurePath(self.source).stem)
        return "the region" if unnamed else self.region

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
        """The reopening's day or, without one, a day that no simulation reaches."""
        return 10**6 if self.reopen is None else self.day(self.reopen)

    @property
    def reopened(self) -> bool:
        return self.reopen_day < self.last_day

    def day(self, date: dt.date) -> int:
        return (date - self.start).days

    def date(self, day: float) -> dt.date:
        return self.start + days(day)

    def reports(self, item: Observed) -> np.ndarray:
        """(day,) or (day, group), and NaN where there is no report."""
        if item.by_group:
            return self.by_group[item.series].to_numpy(float)
        return self.table.reindex(columns=[item.series])[item.series].to_numpy(float)

    def periods(self, item: Observed, n_days: int) -> Periods:
        """The same reports as the likelihood takes them, padded for `n_days`."""
        reports = self.reports(item)
        if not item.is_count:
            return period_means(reports, n_days, item.period)
        tested = self.table[item.out_of].to_numpy(float) if item.out_of else None
        found = periods_of(reports, n_days, item.period, item.cumulative, tested)
        flags = (self.by_group if item.by_group else self.table).get(missing_name(item.series))
        return found if flags is None else without_missing(found, reports, flags.to_numpy() == 1)

    def filled(self, series: str) -> np.ndarray:
        """The series with straight lines across unreported days, or zeros if it is absent."""
        if series not in self.table or self.table[series].isna().all():
            return np.zeros(len(self.table))
        return filled(self.table[series].to_numpy(float))


def padded(n_days: int) -> int:
    """Windows of similar length share one array shape, and so one compiled program."""
    return -(-n_days // _PADDING) * _PADDING


@dataclass(frozen=True)
class WindowRules:
    """Where a model's window starts and ends by default, and what it needs beyond the counts.

    A model of the lockdown alone stops `days_before_reopening`. `complete` checks the window and
    may fill it in. A fit needs `least_days` and `least_cases`.
    """

    starting_cases: float = 50
    days_before_reopening: int | None = None
    takes_lockdown: bool = False
    complete: Callable[[Window], Window] = lambda window: window
    least_days: int = 7
    least_cases: int = 10


def covid_rules(starting_cases: float, **rules: Any) -> WindowRules:
    """The papers' models need a few generations of COVID-19."""
    return WindowRules(starting_cases, least_days=21, least_cases=50, **rules)
