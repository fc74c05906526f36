"""The one door to counts: public files or the user's own."""

import datetime as dt
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from bayes_reopen._arguments import checked_types, require, require_list
from bayes_reopen.data.calendars import WEEK_SYSTEMS
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.hubs import HUBS, hub_states
from bayes_reopen.data.public import load_public
from bayes_reopen.data.region_set import RegionSet
from bayes_reopen.data.regions import normalised, search_regions
from bayes_reopen.data.sets import hub_set, placed, public_set, set_of
from bayes_reopen.data.userfile import Data, Reading, load_user_data, regions_in, regions_over_time
from bayes_reopen.errors import InputError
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
    disease: Disease | str | Path | None = None,
) -> Counts:
    """One region's counts from the public files, or from `data`: a file, folder or DataFrame.

    `source` and `disease` pick among the public files. The other options settle what `data` leaves
    open; see docs/data.md.
    """
    if not isinstance(region, str | None):
        raise InputError("The region must be text. Pass a file or a DataFrame as `data=`.")
    options = (date_order, counts, decimal, encoding, year, week_system)
    reading = _reading(data, source, Reading(columns or {}, *options))
    if data is not None:
        return load_user_data(data, region, reading)
    if not region:
        raise InputError(
            "Name a region, such as Arizona, or give your own counts with --data FILE."
        )
    if hub := _hub(source, disease):
        return placed(hub_states(hub, [region]))[0]
    return load_public(region, source)


def load_set(
    regions: str | Sequence[str] = (),
    data: Data | None = None,
    *,
    source: str | None = None,
    columns: Mapping[str, str] | None = None,
    disease: Disease | str | Path | None = None,
    **options: Any,
) -> RegionSet:
    """Many regions, for `joint`: a list, or a set such as "us-states" or "Texas counties".

    With `data` and no names, all its regions. The options are those of `load`.
    """
    names = [regions] if isinstance(regions, str) else regions
    require_list("load_set", "regions", names, str, "a set's name, or a list of regions")
    reading = _reading(data, source, Reading(columns or {}, **options))
    if data is None:
        hub = _hub(source, disease)
        return hub_set(names, hub) if hub and names else public_set(names, source)
    return set_of(regions_over_time(data, names, reading)(dt.date.max))


def load_versions(
    names: Sequence[str], data: Data, columns: Mapping[str, str] | None = None, **options: Any
) -> Callable[[dt.date], RegionSet]:
    """A file's regions as they stood on any date."""
    on = regions_over_time(
        data, names, _reading(data, options.pop("source", None), Reading(columns or {}, **options))
    )
    return lambda date: set_of(on(date))


def _hub(source: str | None, disease: Disease | str | Path | None) -> str | None:
    """The disease whose hub is to be read, or None for the files of COVID-19 in 2020."""
    found = find_disease(disease or COVID)
    name = preset_name(found.like or found.name)
    if name not in HUBS or (name != COVID and source not in (None, "hub")):
        files = f"--source {source} has" if source else "The public files have"
        raise InputError(f"{files} no counts of {found.name}. Give your own with --data FILE.")
    return name if name != COVID or source == "hub" else None


def _reading(data: Data | None, source: str | None, reading: Reading) -> Reading:
    require("load", "data", data, str | os.PathLike | pd.DataFrame | None, "a path or a DataFrame")
    require("load", "columns", reading.columns, Mapping, "a dict of column names by role")
    if reading.counts not in (None, "cumulative", "daily"):
        raise InputError(f"--counts is {reading.counts!r}. Choose cumulative or daily.")
    if reading.week_system not in (None, *WEEK_SYSTEMS) or reading.year not in (
        None,
        *range(1900, 2201),
    ):
        raise InputError("Give --week-system iso or mmwr, and --year with four digits.")
    if data is not None and source:
        raise InputError("--source picks among the public files. Leave it out with --data.")
    if data is None and reading != Reading():
        raise InputError("The options for reading a file were given without one. Add --data FILE.")
    return reading


@checked_types
def regions(query: str = "", data: Data | None = None) -> pd.DataFrame:
    """The regions that match every word of `query`, in the public files or in `data`."""
    if data is None:
        return search_regions(query)
    words = normalised(query).split()
    names = [
        name for name in regions_in(data, Reading()) if all(w in normalised(name) for w in words)
    ]
    return pd.DataFrame({"region": names})
