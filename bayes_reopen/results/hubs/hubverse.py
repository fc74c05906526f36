"""The hubverse's codes for locations, and its general format for quantiles."""

import pandas as pd

from bayes_reopen.data.regions import find_region
from bayes_reopen.data.states import STATE_FIPS
from bayes_reopen.modelling.window import Window

_TARGETS = {
    "cases": "wk inc case",
    "deaths": "wk inc death",
    "admissions": "wk inc hosp",
    "hospitalized": "in hospital",
}
_COLUMNS = "reference_date target horizon location target_end_date output_type output_type_id value"
_STATES_AND_DC = 51


def code_of(key: str | None, name: str) -> str:
    """Return the FIPS code of a public state or county, and otherwise the region's name."""
    if key == name:  # release 0.2 saved a region's name as its key
        key = find_region(name).key
    kind, _, code = (key or "").partition(":")  # a key is KIND:CODE
    if kind == "state":
        return STATE_FIPS.get(code, name)
    return code if kind == "county" else name


def codes_of(window: Window) -> dict[str, str]:
    """Return each region's FIPS code, or else its name."""
    if any(window.regions.values()):  # only regions from the public files have keys
        return {name: code_of(key, name) for name, key in window.regions.items()}
    names = list(window.regions)
    # Names from a user's file get codes only if all are US states. Georgia alone is in doubt.
    is_from_a_hub = window.reporting.cases_are or window.main == "admissions"
    may_be_the_country = names == ["Georgia"] and not is_from_a_hub
    if may_be_the_country or not all(name in STATE_FIPS for name in names):
        return {name: name for name in names}
    return {name: STATE_FIPS[name] for name in names}


def is_the_whole_us(window: Window) -> bool:
    """Return whether the regions are enough to add up to the nation."""
    return sum(name in STATE_FIPS for name in window.regions) >= _STATES_AND_DC


def general(quantiles: pd.DataFrame, window: Window) -> pd.DataFrame:
    """Return a row for each quantile. They come by location, series, horizon and week's end."""
    rows = []
    for (location, series, horizon, week_ending), values in quantiles.iterrows():
        target = _TARGETS.get(series, f"wk inc {series}")
        task = (window.end, target, horizon, location, week_ending)
        rows += [(*task, "quantile", repr(level), value) for level, value in values.items()]
    return pd.DataFrame(rows, columns=_COLUMNS.split())
