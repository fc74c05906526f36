"""The one door to counts: public files or the user's own."""

import dataclasses
import datetime as dt
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from bayes_reopen._arguments import checked_types, require, require_list
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.files.options import Data, ReadOptions
from bayes_reopen.data.files.userfile import File, Progress
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.data.regions import normalised, search_regions
from bayes_reopen.data.sets import hub_set, placed, public_set, set_of
from bayes_reopen.data.sources.hubs import HUBS, hub_states
from bayes_reopen.data.sources.public import load_public
from bayes_reopen.errors import InputError, flag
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
) -> Counts:
    """One region's counts from the public files, or from `data`: a file, folder or DataFrame.

    `source` and `disease` pick among the public files. The other options settle what `data` leaves
    open; see docs/data.md.
    """
    if not isinstance(region, str | None):
        raise InputError("The region must be text. Pass a file or a DataFrame as `data=`.")
    spelling = (date_order, counts, decimal, encoding, year, week_system)
    reading = _checked(
        data, source, ReadOptions(columns or {}, *spelling, where, sum_over, week_dates)
    )
    if data is not None:
        found = File(data, reading, [region] if region else []).one(region)
    elif not region:
        raise InputError(
            f"Name a region, such as Arizona, or give your own counts with {flag.data} FILE."
        )
    elif hub := _hub(source, disease):
        found = placed(hub_states(hub, [region]))[0]
    else:
        found = load_public(region, source)
    return dataclasses.replace(found, repairs=repairs)


def load_set(
    regions: str | Sequence[str] = (),
    data: Data | None = None,
    *,
    source: str | None = None,
    columns: Mapping[str, str] | None = None,
    **options: Any,
) -> RegionSet:
    """Many regions, for `joint`: a list, or a set such as "us-states" or "Texas counties".

    With `data` and no names, all its regions. The options are those of `load`, and `progress`.
    """
    names = [regions] if isinstance(regions, str) else regions
    require_list("load_set", "regions", names, str, "a set's name, or a list of regions")
    return load_versions(names, data, columns, source=source, **options)(dt.date.max)


def load_versions(
    names: Sequence[str],
    data: Data | None,
    columns: Mapping[str, str] | None = None,
    *,
    source: str | None = None,
    disease: Disease | str | Path | None = None,
    repairs: bool = True,
    progress: Progress | None = None,
    **options: Any,
) -> Callable[[dt.date], RegionSet]:
    """The regions as they stood on any date."""
    reading = _checked(data, source, ReadOptions(columns or {}, **options))
    if progress and data is not None:
        progress("Reading the file", 0, 0)
    file = None if data is None else File(data, reading, names)

    def on(date: dt.date) -> RegionSet:
        if file:
            found = set_of(file.regions(names, date, progress))
        else:
            hub = _hub(source, disease)
            found = hub_set(names, hub) if hub and names else public_set(names, source)
        each = tuple(dataclasses.replace(counts, repairs=repairs) for counts in found.regions)
        return dataclasses.replace(found, regions=each)

    return on


def _hub(source: str | None, disease: Disease | str | Path | None) -> str | None:
    """The disease whose hub is to be read, or None for the files of COVID-19 in 2020."""
    found = find_disease(disease or COVID)
    name = preset_name(found.like or found.name)
    if name not in HUBS or (name != COVID and source not in (None, "hub")):
        files = f"{flag.source} {source} has" if source else "The public files have"
        raise InputError(f"{files} no counts of {found.name}. Give your own with {flag.data} FILE.")
    return name if name != COVID or source == "hub" else None


def _checked(data: Data | None, source: str | None, reading: ReadOptions) -> ReadOptions:
    require("load", "data", data, str | os.PathLike | pd.DataFrame | None, "a path or a DataFrame")
    if data is not None and source:
        raise InputError(
            f"{flag.source} picks among the public files. Leave it out with {flag.data}."
        )
    if data is None and reading != ReadOptions():
        raise InputError(
            f"The options for reading a file were given without one. Add {flag.data} FILE."
        )
    return reading


@checked_types
def regions(query: str = "", data: Data | None = None) -> pd.DataFrame:
    """The regions that match every word of `query`, in the public files or in `data`."""
    if data is None:
        return search_regions(query)
    words, ranked = normalised(query).split(), File(data, ReadOptions()).ranked
    names = [name for some in ranked for name in some if all(w in normalised(name) for w in words)]
    return pd.DataFrame({"region": names})
