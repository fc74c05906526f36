"""The entry point for counts, from the public files or from the user's own."""

import dataclasses
import datetime as dt
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from bayes_reopen._arguments import (
    DateLike,
    Progress,
    as_date,
    checked_types,
    require,
    require_list,
    silent,
)
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.endings import without_doubtful_ends
from bayes_reopen.data.files.options import Data, ReadOptions
from bayes_reopen.data.files.userfile import CountsFile
from bayes_reopen.data.names import normalised
from bayes_reopen.data.notices import collected_warnings
from bayes_reopen.data.peaks import with_shared_peaks
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.data.regions import search_regions
from bayes_reopen.data.sets import US_STATES, means_all_states, placed, public_set, set_of
from bayes_reopen.data.sources.hubs import HUBS, HubFile
from bayes_reopen.data.sources.public import load_public
from bayes_reopen.errors import InputError, option
from bayes_reopen.observation.diseases import COVID, Disease, find_disease, preset_name


def load(
    region: str | None = None,
    data: Data | None = None,
    *,
    source: str | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    counts: Literal["cumulative", "daily"] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    year: int | None = None,
    week_system: str | None = None,
    where: Mapping[str, object] | None = None,
    sum_over: str | Sequence[str] | None = None,
    week_dates: Literal["start", "end"] | None = None,
    repairs: bool = True,
    disease: Disease | str | Path | None = None,
    as_of: DateLike | None = None,
    keep_last_reports: bool = False,
) -> Counts:
    """Load one region's counts from the public files, or from your own.

    Args:
        region: What you would type, such as "Arizona". It is optional if `data` has one region.
        data: A file, a folder of JHU's files, or a DataFrame.
        source: Which public files to use: "paper", "jhu", "tracking" or "hub".
        columns: The header of the column that has each role, such as `{"new_cases": "Ill"}`.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2020.
        counts: Whether the counts are running totals ("cumulative") or each period's ("daily").
        decimal: The decimal mark, for numbers such as 1.234.
        encoding: The text's encoding, if it is neither Unicode nor Windows-1252.
        year: The year of the first date, if the dates have none.
        week_system: "iso" or "mmwr", for numbered weeks.
        where: The value, or the list of values, that a row must have in each of these columns.
        sum_over: Columns whose rows are parts of a whole, or "rows" for rows that look alike.
        week_dates: Whether a weekly date is the "start" or the "end" of its week.
        repairs: Whether to repair reporting faults, such as a total that falls.
        disease: Whose public files to read. Influenza and RSV come from the CDC's hubs.
        as_of: For data with versions, the date on which to take them as they stood.
        keep_last_reports: Keep last reports that look incomplete, or like a halt in reporting.

    Returns:
        The counts, with every adjustment and an account of the file's rows and columns.

    Example:
        >>> counts = br.load(data="counts.csv", columns={"new_cases": "Ill"})
        >>> print(counts.table.tail(), counts.account)
    """
    if not isinstance(region, str | None):
        raise InputError("The region must be text. Pass a file or a DataFrame as `data=`.")
    options = ReadOptions(
        columns=columns or {},
        date_order=date_order,
        counts=counts,
        decimal=decimal,
        encoding=encoding,
        year=year,
        week_system=week_system,
        where=where,
        sum_over=sum_over,
        week_dates=week_dates,
    )
    if data is None and not region:
        _require_consistent(data, source, options)
        raise InputError(
            f"Name a region, such as Arizona, or give your own counts with {option('data')}."
        )
    names = [region] if region else []
    loader = _loader(names, data, options, source, disease, repairs, keep_last_reports)
    return loader.region(loader.checked_date(as_of))


def load_set(
    regions: str | Sequence[str] = (),
    data: Data | None = None,
    *,
    source: str | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    counts: Literal["cumulative", "daily"] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    year: int | None = None,
    week_system: str | None = None,
    where: Mapping[str, object] | None = None,
    sum_over: str | Sequence[str] | None = None,
    week_dates: Literal["start", "end"] | None = None,
    repairs: bool = True,
    disease: Disease | str | Path | None = None,
    as_of: DateLike | None = None,
    keep_last_reports: bool = False,
    progress: Progress | None = None,
) -> RegionSet:
    """Load many regions' counts, for the model `joint`.

    Args:
        regions: A list of regions, or a set such as "us-states" or "Texas counties". With `data`,
            the default is all its regions.
        data: A file, a folder of JHU's files, or a DataFrame.
        source: Which public files to use.
        columns: The header of the column that has each role.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2020.
        counts: Whether the counts are running totals ("cumulative") or each period's ("daily").
        decimal: The decimal mark, for numbers such as 1.234.
        encoding: The text's encoding, if it is neither Unicode nor Windows-1252.
        year: The year of the first date, if the dates have none.
        week_system: "iso" or "mmwr", for numbered weeks.
        where: The value, or the list of values, that a row must have in each of these columns.
        sum_over: Columns whose rows are parts of a whole, or "rows" for rows that look alike.
        week_dates: Whether a weekly date is the "start" or the "end" of its week.
        repairs: Whether to repair reporting faults, such as a total that falls.
        disease: Whose public files to read. Influenza and RSV come from the CDC's hubs.
        as_of: For data with versions, the date on which to take them as they stood.
        keep_last_reports: Keep last reports that look incomplete, or like a halt in reporting.
        progress: A function that is called as `progress(stage, done, total)`.

    Returns:
        The regions' counts and, for a public set, their policies.

    Example:
        >>> states = br.load_set("us-states", disease="influenza")
    """
    names = [regions] if isinstance(regions, str) else regions
    require_list("load_set", "regions", names, str, "a set's name, or a list of regions")
    versions = load_versions(
        names,
        data,
        columns,
        source=source,
        date_order=date_order,
        counts=counts,
        decimal=decimal,
        encoding=encoding,
        year=year,
        week_system=week_system,
        where=where,
        sum_over=sum_over,
        week_dates=week_dates,
        repairs=repairs,
        disease=disease,
        as_of=as_of,
        keep_last_reports=keep_last_reports,
        progress=progress,
    )
    return versions(dt.date.max)


def load_versions(
    names: Sequence[str],
    data: Data | None,
    columns: Mapping[str, str] | None = None,
    *,
    source: str | None = None,
    disease: Disease | str | Path | None = None,
    repairs: bool = True,
    as_of: DateLike | None = None,
    keep_last_reports: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Callable[[dt.date], RegionSet]:
    """Read the data once, and return a function from a date to the regions as they stood then.

    Data without versions are the same on every date. No version after `as_of` is ever used.
    """
    progress = progress or silent
    if data is not None:
        progress("Reading the file", 0, 0)  # a total of 0 means that the length is unknown
    reading = ReadOptions(columns or {}, **options)
    loader = _loader(names, data, reading, source, disease, repairs, keep_last_reports)
    loader = dataclasses.replace(loader, progress=progress, latest=loader.checked_date(as_of))
    return loader.region_set


@checked_types
def regions(query: str = "", data: Data | None = None) -> pd.DataFrame:
    """Search for regions.

    Args:
        query: Words that must all be in a region's name, kind or code.
        data: Your own file or DataFrame, to search in place of the public files.

    Returns:
        A row for each region.

    Example:
        >>> br.regions("county utah")
    """
    if data is None:
        return search_regions(query)
    words = normalised(query).split()
    names = CountsFile(data, ReadOptions()).region_names
    matches = [name for name in names if all(word in normalised(name) for word in words)]
    return pd.DataFrame({"region": matches})


@dataclass(frozen=True)
class _Loader:
    """The regions that were asked for, and where to read them.

    `file` is None for the public files of 2020. No version later than `latest` is ever read.
    """

    names: Sequence[str]
    file: CountsFile | HubFile | None
    source: str | None
    repairs: bool
    keep_last_reports: bool
    progress: Progress = silent
    latest: dt.date = dt.date.max

    @property
    def has_versions(self) -> bool:
        return self.file is not None and self.file.has_dated_versions

    def checked_date(self, as_of: DateLike | None) -> dt.date:
        if as_of is None:
            return dt.date.max
        if not self.has_versions:
            raise InputError(
                f"{option('as_of')} needs data with dated versions, and these have none. To fit "
                f"the reports up to a date, use {option('end')}."
            )
        return as_date(as_of, option("as_of"))

    def region(self, as_of: dt.date) -> Counts:
        if self.file is None:
            return dataclasses.replace(
                load_public(self.names[0], self.source), repairs=self.repairs
            )
        if isinstance(self.file, HubFile):
            return self._checked(placed(self.file.states(self.names, as_of)))[0]
        return self._checked([self.file.region(next(iter(self.names), None), as_of)])[0]

    def region_set(self, as_of: dt.date) -> RegionSet:
        as_of = min(as_of, self.latest)
        if self.file is None:
            public = public_set(self.names, self.source)
            regions = [dataclasses.replace(k, repairs=self.repairs) for k in public.regions]
            return dataclasses.replace(public, regions=tuple(regions))
        name = None
        if isinstance(self.file, CountsFile):
            regions = self.file.regions(self.names, as_of, self.progress)
        elif means_all_states(self.names):
            regions = self.file.states([], as_of)
            name = US_STATES
        else:
            regions = self.file.states([k for text in self.names for k in text.split(",")], as_of)
        # A later call must not report to a progress bar that has since been closed.
        versions = dataclasses.replace(self, progress=silent, latest=as_of).region_set
        return dataclasses.replace(
            set_of(self._checked(regions), name),
            as_it_stood=versions if self.has_versions else None,
        )

    def _checked(self, regions: list[Counts]) -> list[Counts]:
        """Apply the rules that compare regions with one another."""
        with collected_warnings() as warned:
            if self.repairs:
                regions = with_shared_peaks(regions)
            if self.repairs and regions and not self.keep_last_reports:
                regions = without_doubtful_ends(regions)
        return [
            dataclasses.replace(counts, repairs=self.repairs, warnings=(*counts.warnings, *warned))
            for counts in regions
        ]


def _loader(
    names: Sequence[str],
    data: Data | None,
    options: ReadOptions,
    source: str | None,
    disease: Disease | str | Path | None,
    repairs: bool,
    keep_last_reports: bool,
) -> _Loader:
    _require_consistent(data, source, options)
    file: CountsFile | HubFile | None = None
    if data is not None:
        file = CountsFile(data, options, names)
    elif (hub_disease := _disease_of_hub(source, disease)) and names:
        file = HubFile(hub_disease)
    return _Loader(names, file, source, repairs, keep_last_reports)


def _disease_of_hub(source: str | None, disease: Disease | str | Path | None) -> str | None:
    """Return the disease whose CDC forecast hub is read, or None for the COVID-19 files of 2020."""
    wanted = find_disease(disease or COVID)
    preset = preset_name(wanted.like or wanted.name)
    if preset not in HUBS or (preset != COVID and source not in (None, "hub")):
        subject = f"{option('source', source)} has" if source else "The public files have"
        raise InputError(
            f"{subject} no counts of {wanted.name}. Give your own with {option('data')}."
        )
    return preset if preset != COVID or source == "hub" else None


def _require_consistent(data: Data | None, source: str | None, options: ReadOptions) -> None:
    require("load", "data", data, str | os.PathLike | pd.DataFrame | None, "a path or a DataFrame")
    if data is not None and source:
        raise InputError(
            f"{option('source')} picks among the public files. Leave it out with {option('data')}."
        )
    if data is None and options != ReadOptions():
        raise InputError(
            f"The options for reading a file were given without one. Add {option('data')}."
        )
