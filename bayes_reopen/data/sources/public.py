"""One region's counts from the public files."""

import datetime as dt
from functools import cache

import pandas as pd

from bayes_reopen.data.counts import Counts
from bayes_reopen.data.download import public_file, registry
from bayes_reopen.data.faults import OF_THE_REGION, Adjustment
from bayes_reopen.data.regions import (
    CITY_APART,
    FILED_UNDER,
    STATE_CODES,
    STATE_NAMES,
    Region,
    find_region,
    state_aliases,
    what_is_apart,
)
from bayes_reopen.errors import InputError, flag
from bayes_reopen.observation.diseases import COVID

SOURCES = ("paper", "jhu", "tracking", "hub")
_JHU = "JHU CSSE COVID-19 Data"
_TRACKING = "The COVID Tracking Project at The Atlantic"
_PAPER_END = dt.date(2020, 7, 14)
_TRACKING_COLUMNS = {
    "positive": "cases",
    "death": "deaths",
    "recovered": "recovered",
    "hospitalizedCurrently": "hospitalized",
    "totalTestResults": "tests",
}


def load_public(query: str, source: str | None = None, *, fall_back: bool = False) -> Counts:
    """A region's counts: by default the QSIR paper's own where it has them, and else JHU's.

    With `fall_back`, a region that `source` lacks comes from JHU.
    """
    if source not in (None, *SOURCES):
        raise InputError(f"There is no source {source!r}. Choose from {', '.join(SOURCES)}.")
    state = state_aliases(query)[0]
    in_paper = f"Rise_{STATE_CODES.get(state)}_Track.mat" in registry()
    if in_paper and source in (None, "paper"):
        return _from_paper(state)
    asked = find_region(query)
    region = find_region(FILED_UNDER.get(asked.name, asked.key))
    if fall_back and region.kind != "state":
        source = None
    if source == "paper" or (source == "tracking" and region.kind != "state"):
        covers = "nine US states" if source == "paper" else "US states"
        raise InputError(
            f"The source {source!r} has only {covers}, not {region.name}. Use {flag.source} jhu."
        )
    if source == "tracking":
        table, credit = _tracking(region.code), _TRACKING
    elif region.kind == "state":
        extra = _tracking(region.code)[["recovered", "hospitalized", "tests"]]
        table, credit = _jhu(region).join(extra), f"{_JHU} and {_TRACKING}"
    else:
        table, credit = _jhu(region), _JHU
    table = table.dropna(axis=1, how="all")
    notes: tuple[Adjustment, ...] = ()
    if asked.name in FILED_UNDER | CITY_APART:
        notes = (Adjustment(table.index[0].date(), OF_THE_REGION, what_is_apart(asked.name)),)
    return Counts(
        region.name,
        table,
        credit,
        region.population,
        region.key,
        notes,
        region.location,
        None,
        COVID,
    )


def _from_paper(state: str) -> Counts:
    table, key = _paper_series(STATE_CODES[state]), f"state:{state}"
    credit = f"Dandekar et al. (2021), from JHU CSSE; {flag.source} jhu runs on to October"
    try:
        region, extra = find_region(key), _tracking(STATE_CODES[state])[["hospitalized", "tests"]]
    except InputError as error:
        # The paper's question can be answered from its one file.
        what = f"no population, tests or hospital counts. {error}"
        notes = (Adjustment(_PAPER_END, "file", what),)
        return Counts(state, table, credit, None, key, notes, disease=COVID)
    table = table.join(extra).dropna(axis=1, how="all")
    credit += f". Tests and hospital counts from {_TRACKING}"
    return Counts(state, table, credit, region.population, key, (), region.location, None, COVID)


def _paper_series(code: str) -> pd.DataFrame:
    from scipy.io import loadmat

    arrays = loadmat(public_file(f"Rise_{code}_Track.mat"))
    names = {"cases": "Infected", "deaths": "Dead", "recovered": "Recovered"}
    table = pd.DataFrame(
        {k: arrays[f"{code}_{v}_All"].ravel() for k, v in names.items()}, dtype=float
    )
    return table.set_axis(pd.date_range(end=_PAPER_END, periods=len(table)))


def _jhu(region: Region) -> pd.DataFrame:
    scope = "global" if region.kind == "country" else "US"
    names = {"cases": "confirmed", "deaths": "deaths"}
    if scope == "global":
        names["recovered"] = "recovered"
    series = {}
    for name, word in names.items():
        labels, counts = _jhu_file(f"time_series_covid19_{word}_{scope}.csv")
        if region.kind == "county":
            rows = labels["UID"].isin(region.rows)
        elif region.kind == "state":
            rows = labels["Province_State"] == STATE_NAMES[region.code]
        else:
            rows = labels["Country/Region"] == region.code
        if rows.any():
            series[name] = counts[rows].sum()
    if "cases" not in series:
        raise InputError(
            f"JHU lists {region.name} but has no counts for it. Its cases are filed under a wider "
            f"area: look for that with `bayes-reopen regions`, or supply counts with {flag.data}."
        )
    return pd.DataFrame(series)


@cache
def _jhu_file(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = pd.read_csv(public_file(name))
    dates = pd.to_datetime(table.columns, format="%m/%d/%y", errors="coerce")
    counts = pd.DataFrame(table.loc[:, dates.notna()].to_numpy(float), columns=dates.dropna())
    return table.loc[:, dates.isna()], counts


@cache
def _tracking_file() -> pd.DataFrame:
    columns = ["date", "state", *_TRACKING_COLUMNS]
    table = pd.read_csv(
        public_file("all-states-history.csv"), usecols=columns, parse_dates=["date"]
    )
    return table.rename(columns=_TRACKING_COLUMNS).set_index("date").sort_index()


def _tracking(code: str) -> pd.DataFrame:
    table = _tracking_file()
    return table.loc[table["state"] == code, list(_TRACKING_COLUMNS.values())]
