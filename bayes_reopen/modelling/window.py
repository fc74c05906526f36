"""The stretch of data that a model is fitted to, and the request from which it is chosen.

Days are counted from the window's first, which is day 0. A panel is a window of several regions. A
spell is a stretch of dates in which one policy was in force in a region. The main series is the one
that sets the window and that the answer is about.
"""

import dataclasses
import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import PurePath
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen._arguments import DateLike, days, optional_date, require, require_list
from bayes_reopen._words import identifier
from bayes_reopen.data.completeness import Completeness
from bayes_reopen.data.counts import UNNAMED
from bayes_reopen.data.files.options import Data
from bayes_reopen.data.files.policy_files import read_policy_file
from bayes_reopen.data.notices import Account, Adjustment
from bayes_reopen.data.policies import PolicyFile, Spell, policy_names
from bayes_reopen.errors import InputError, option
from bayes_reopen.observation.diseases import Disease, find_disease, missing_name
from bayes_reopen.observation.observed import Observed
from bayes_reopen.observation.periods import (
    Periods,
    filled,
    period_means,
    periods_of,
    without_missing,
)

_PADDING_DAYS = 64
_LONGEST_DELAY = 60
_NEVER = 10**6  # a day that no simulation reaches


class WindowOptions(TypedDict, total=False):
    """The options of `fit` that describe the data, as a user gives them."""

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
    covariate: str | Sequence[str] | None
    cluster: str | None


@dataclass(frozen=True)
class Request:
    """The window options, checked and parsed. None leaves a choice to the model or the data.

    A paper's preset for one of its regions is a Request too.
    """

    population: float | None = None
    reopen: dt.date | None = None
    start: dt.date | None = None
    end: dt.date | None = None
    lockdown: dt.date | None = None
    density: float | None = None
    starting_cases: float | None = None  # the total at which the window starts by default
    reporting_delay: float | None = None
    use_tests: bool | None = None
    weekday: bool | None = None
    policies: Sequence[Spell] | None = None
    policy: Sequence[str] | None = None  # the names of the policies to fit
    disease: Disease | None = None
    series: Sequence[str] | None = None
    policy_file: PolicyFile | None = None  # which `policies` were read from
    covariate: Sequence[str] | None = None  # the columns to adjust for
    cluster: str | None = None  # the column that names the unit that was assigned the policy
    # Whether all of a policy's dates may come after the data, as in a calculation of power.
    is_planned: bool | None = None

    def over(self, defaults: "Request") -> "Request":
        """Return this request, with the `defaults` wherever it has None."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return dataclasses.replace(defaults, **given)


def window_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the window options among a public function's arguments."""
    return {name: arguments[name] for name in WindowOptions.__annotations__}


def request_of(options: Mapping[str, Any], **reading: str | None) -> Request:
    """Check and parse the window options.

    `reading` settles what a policy file leaves open, such as the order of day and month.
    """
    if unknown := sorted(options.keys() - WindowOptions.__annotations__.keys()):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    values = dict(options)
    for name in ("reopen", "start", "end", "lockdown"):
        values[name] = optional_date(values.get(name), option(name))
    for name in ("population", "density", "reporting_delay"):
        require("fit", name, values.get(name), Real | None, "a number")
    delay = values.get("reporting_delay") or 0
    if not 0 <= delay <= _LONGEST_DELAY:
        raise InputError(
            f"{option('reporting_delay')} is {delay:g}. Give 0 to {_LONGEST_DELAY} days."
        )

    policy_columns = values.pop("policy_columns", None)
    require("fit", "policy_columns", policy_columns, Mapping | None, "a dict of headers by role")
    if (policies := values.get("policies")) is not None:
        require("fit", "policies", policies, str | PathLike | pd.DataFrame, "a path or a DataFrame")
        values["policy_file"] = read_policy_file(policies, policy_columns, **reading)
        values["policies"] = values["policy_file"].spells
    elif policy_columns:
        raise InputError(
            f"The columns of a policy file are named, but no file is given. Add "
            f"{option('policies')}."
        )
    if isinstance(values.get("policy"), str):
        values["policy"] = [values["policy"]]

    if isinstance(values.get("covariate"), str):
        values["covariate"] = [values["covariate"]]
    if values.get("covariate") is not None:
        require_list("fit", "covariate", values["covariate"], str, "a list of columns' names")
    require("fit", "cluster", values.get("cluster"), str | None, "a column's name")

    if values.get("series") is not None:
        values["series"] = _series_names(values["series"]) or None
    if values.get("disease") is not None:
        values["disease"] = find_disease(values["disease"])
    return Request(**values)


def _series_names(series: str | Sequence[str]) -> list[str]:
    """Return the series that are asked for. Each text may list several, with commas between."""
    texts = [series] if isinstance(series, str) else series
    require_list("fit", "series", texts, str, "a list of names")
    names = [identifier(name) for text in texts for name in text.split(",")]
    return [name.removeprefix("new_") for name in names]  # new_cases is a column of cases


@dataclass(frozen=True)
class Reporting:
    """How a fit takes its data to be reported, where that is not the model's own way.

    Attributes:
        delay: The mean days from infection to the main series' reports, if the user gave them.
        tests: Whether the ascertainment follows the number of tests.
        weekday: The series that have a weekday pattern.
        secondary: The series that are not in the likelihood, and are fitted afterwards.
        series: For a model that takes any series, those in the likelihood. The main one is first.
        cases_are: What the column `cases` really counts, if not cases.
    """

    delay: float | None = None
    tests: bool = False
    weekday: tuple[str, ...] = ()
    secondary: tuple[str, ...] = ()
    series: tuple[str, ...] = ("cases",)
    cases_are: str | None = None


@dataclass(frozen=True, eq=False)
class Window:
    """The data of one fit. They are of one region, or of a panel of regions.

    Attributes:
        region: The name of the region, or of the panel.
        key: The region's key in the public files, if it came from them.
        source: Where the data came from.
        table: The reports, with a row for each day from day 0 and a column for each series.
        later: What was reported after the window.
        adjustments: The repairs that were made to the data.
        population: The number of people.
        reopen: The reopening date.
        lockdown: The lockdown date, for a model that has one.
        density: Thousands of people per square mile, for a model that uses it.
        reporting: How the data are taken to be reported.
        policies: The spells in which each policy was in force.
        by_group: For each series that has groups, a column for each. `table` has their sum.
        places: For a panel, a row that describes each region.
        disease: The disease, which is COVID-19 by default.
        assumed: Whether neither the user nor the data's source named the disease.
        account: How the file of counts was read.
        left_out: The number of a panel's regions that had too few reports.
        warnings: All that was warned of while the data were read.
        policy_account: How the file of policies was read.
        completeness: By series, the share of its last periods' reports that is in yet. Only data
            that keep their earlier versions can say.
        covariates: For a panel, the columns to adjust for, each with a column for each region.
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
    left_out: int = 0
    warnings: tuple[str, ...] = ()
    policy_account: Account | None = None
    completeness: Mapping[str, Completeness] = dataclasses.field(default_factory=dict)
    covariates: Mapping[str, pd.DataFrame] = dataclasses.field(default_factory=dict)

    # Dates, and days counted from the first.

    @property
    def start(self) -> dt.date:
        """The date of day 0."""
        return self.table.index[0].date()

    @property
    def end(self) -> dt.date:
        """The last date."""
        return self.table.index[-1].date()

    @property
    def last_day(self) -> int:
        """The day of the last date."""
        return len(self.table) - 1

    @property
    def reopen_day(self) -> int:
        """The reopening's day or, without one, a day that no simulation reaches."""
        return _NEVER if self.reopen is None else self.day(self.reopen)

    @property
    def reopened(self) -> bool:
        """Whether the data go on past a reopening."""
        return self.reopen_day < self.last_day

    @property
    def lead_days(self) -> int:
        """The days by which a panel's infections start before its first report."""
        return int(self.table[self.main].notna().argmax()) if self.is_panel else 0

    def day(self, date: dt.date) -> int:
        """Return the day of a date."""
        return (date - self.start).days

    def date(self, day: float) -> dt.date:
        """Return the date of a day."""
        return self.start + days(day)

    # Regions and policies.

    @property
    def is_panel(self) -> bool:
        """Whether the window is of a set of regions."""
        return self.places is not None

    @property
    def regions(self) -> dict[str, str | None]:
        """Each region, with its key in the public files if it has one."""
        if self.places is None:
            return {self.region: self.key}
        return {str(name): key or None for name, key in self.places["key"].items()}

    @property
    def clusters(self) -> dict[str, list[str]]:
        """The regions of each unit that was assigned a policy. By default each region is one."""
        if self.places is None or "cluster" not in self.places:
            return {region: [region] for region in self.regions}
        members = self.places.groupby("cluster", sort=False).groups
        return {str(name): list(regions) for name, regions in members.items()}

    @property
    def place(self) -> str:
        """The region's name in sentences. A file's name, or a placeholder, is not a place's."""
        is_unnamed = self.key is None and self.region in (UNNAMED, PurePath(self.source).stem)
        return "the region" if is_unnamed else self.region

    @property
    def policy_names(self) -> tuple[str, ...]:
        """The names of the policies."""
        return policy_names(self.policies)

    # Series.

    @property
    def main(self) -> str:
        """The name of the main series."""
        return self.reporting.series[0]

    def called(self, series: str) -> str:
        """Return a series' name in sentences and figures."""
        if series == "cases" and self.reporting.cases_are:
            return self.reporting.cases_are
        return series.replace("_", " ")

    def without_secondary(self) -> "Window":
        """Return the window without the series that are fitted afterwards."""
        reporting = dataclasses.replace(self.reporting, secondary=())
        return dataclasses.replace(self, reporting=reporting)

    def by_region(self, series: str) -> pd.DataFrame:
        """Return a series' reports, with a row for each day and a column for each region."""
        return self.by_group[series] if self.is_panel else self.table[[series]]

    def filled(self, series: str) -> Float[np.ndarray, " day"]:
        """Return a series with straight lines across unreported days, or zeros if it is absent."""
        if series not in self.table or self.table[series].isna().all():
            return np.zeros(len(self.table))
        return filled(self.table[series].to_numpy(float))

    def reports(self, observed: Observed) -> Float[np.ndarray, " day *group"]:
        """Return a series' reports, with NaN on the days that have none."""
        if observed.by_group:
            return self.by_group[observed.series].to_numpy(float)
        if observed.series not in self.table:
            return np.full(len(self.table), np.nan)
        return self.table[observed.series].to_numpy(float)

    def periods(self, observed: Observed, n_days: int) -> Periods:
        """Return a series' reports as the likelihood takes them, padded for `n_days`."""
        reports = self.reports(observed)
        if not observed.is_count:
            return period_means(reports, n_days, observed.period)
        tested = self.table[observed.out_of].to_numpy(float) if observed.out_of else None
        periods = periods_of(reports, n_days, observed.period, observed.cumulative, tested)

        columns = self.by_group if observed.by_group else self.table
        missing_marks = columns.get(missing_name(observed.series))
        if missing_marks is None:
            return periods
        return without_missing(periods, reports, missing_marks.to_numpy() == 1)


def padded(n_days: int) -> int:
    """Round a number of days up, so that windows of similar length share compiled programs."""
    return math.ceil(n_days / _PADDING_DAYS) * _PADDING_DAYS


@dataclass(frozen=True)
class WindowRules:
    """Where a model's window starts and ends by default, and what it needs beyond the counts.

    Attributes:
        starting_cases: The total at which the window starts.
        days_before_reopening: For a model of the lockdown alone, how long before the reopening
            the window ends.
        takes_lockdown: Whether the model uses a lockdown date and a population density.
        complete: A function that checks the window, and may fill it in.
        least_days: The shortest window that can be fitted.
        least_cases: The fewest new cases that can be fitted.
        names_series: Whether a user has named the series of a model that would take any.
    """

    starting_cases: float = 50
    days_before_reopening: int | None = None
    takes_lockdown: bool = False
    complete: Callable[[Window], Window] = lambda window: window
    least_days: int = 7
    least_cases: int = 10
    names_series: bool = False


def covid_rules(starting_cases: float, **rules: Any) -> WindowRules:
    """Return the rules of a paper's model, which needs a few generations of COVID-19."""
    return WindowRules(starting_cases, least_days=21, least_cases=50, **rules)
