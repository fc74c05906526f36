"""One region's counts of COVID-19, from the public files of 2020."""

import datetime as dt
from functools import cache
from typing import NamedTuple

import pandas as pd

from bayes_reopen.data.counts import Counts
from bayes_reopen.data.download import public_file, registry
from bayes_reopen.data.notices import OF_THE_FILE, OF_THE_REGION, Adjustment
from bayes_reopen.data.regions import CITY_APART, FILED_UNDER, Region, find_region, what_is_apart
from bayes_reopen.data.states import STATE_CODES, STATE_NAMES, state_aliases
from bayes_reopen.errors import InputError, option
from bayes_reopen.observation.diseases import COVID

SOURCES = ("paper", "jhu", "tracking", "hub")
_JHU = "JHU CSSE COVID-19 Data"
_TRACKING = "The COVID Tracking Project at The Atlantic"
_PAPER_END = dt.date(2020, 7, 14)
_PAPER_ARRAYS = {"cases": "Infected", "deaths": "Dead", "recovered": "Recovered"}
_TRACKING_COLUMNS = {
    "positive": "cases",
    "death": "deaths",
    "recovered": "recovered",
    "hospitalizedCurrently": "hospitalized",
    "totalTestResults": "tests",
}


def load_public(query: str, source: str | None = None, *, fall_back: bool = False) -> Counts:
    """Return a region's counts: by default the QSIR paper's own where it has them, or else JHU's.

    With `fall_back`, a region that `source` lacks comes from JHU.
    """
    if source not in (None, *SOURCES):
        raise InputError(f"There is no source {source!r}. Choose from {', '.join(SOURCES)}.")
    state = state_aliases(query)[0]
    # The paper has one MATLAB file for each of its states.
    is_in_paper = f"Rise_{STATE_CODES.get(state)}_Track.mat" in registry()
    if is_in_paper and source in (None, "paper"):
        return _from_paper(state)

    asked = find_region(query)
    region = find_region(FILED_UNDER.get(asked.name, asked.key))
    if fall_back and region.kind != "state":
        source = None
    if source == "paper" or (source == "tracking" and region.kind != "state"):
        coverage = "nine US states" if source == "paper" else "US states"
        raise InputError(
            f"The source {source!r} has only {coverage}, not {region.name}. Use "
            f"{option('source', 'jhu')}."
        )
    if source == "tracking":
        table = _from_tracking(region.code)
        credit = _TRACKING
    elif region.kind == "state":
        extra = _from_tracking(region.code)[["recovered", "hospitalized", "tests"]]
        table = _from_jhu(region).join(extra)
        credit = f"{_JHU} and {_TRACKING}"
    else:
        table = _from_jhu(region)
        credit = _JHU
    notes = []
    if asked.name in FILED_UNDER or asked.name in CITY_APART:
        notes.append(Adjustment(table.index[0].date(), OF_THE_REGION, what_is_apart(asked.name)))
    return _counts_of(region, table, credit, tuple(notes))


def _counts_of(
    region: Region, table: pd.DataFrame, credit: str, notes: tuple[Adjustment, ...] = ()
) -> Counts:
    return Counts(
        region=region.name,
        reported=table.dropna(axis=1, how="all"),
        source=credit,
        population=region.population,
        key=region.key,
        notes=notes,
        location=region.location,
        disease=COVID,
    )


def _from_paper(state: str) -> Counts:
    from scipy.io import loadmat

    code = STATE_CODES[state]
    arrays = loadmat(public_file(f"Rise_{code}_Track.mat"))
    series = {name: arrays[f"{code}_{word}_All"].ravel() for name, word in _PAPER_ARRAYS.items()}
    table = pd.DataFrame(series, dtype=float)
    table.index = pd.date_range(end=_PAPER_END, periods=len(table))
    key = f"state:{state}"
    credit = "Dandekar et al. (2021), from JHU CSSE"
    try:
        region = find_region(key)
        extra = _from_tracking(code)[["hospitalized", "tests"]]
    except InputError as error:
        # The paper's question can be answered from its one file.
        what = f"There is no population, and there are no tests or hospital counts. {error}"
        notes = (Adjustment(_PAPER_END, OF_THE_FILE, what),)
        return Counts(state, table, credit, key=key, notes=notes, disease=COVID)
    credit += f". Tests and hospital counts from {_TRACKING}"
    return _counts_of(region, table.join(extra), credit)


def _from_jhu(region: Region) -> pd.DataFrame:
    files = {"cases": "confirmed_US", "deaths": "deaths_US"}
    if region.kind == "country":
        files = {
            "cases": "confirmed_global",
            "deaths": "deaths_global",
            "recovered": "recovered_global",
        }
    totals = {}
    for series, file_name in files.items():
        file = _jhu_file(f"time_series_covid19_{file_name}.csv")
        if region.kind == "county":
            is_within = file.places["UID"].isin(region.rows)
        elif region.kind == "state":
            is_within = file.places["Province_State"] == STATE_NAMES[region.code]
        else:
            is_within = file.places["Country/Region"] == region.code
        if is_within.any():
            totals[series] = file.totals[is_within].sum()
    if "cases" not in totals:
        raise InputError(
            f"JHU lists {region.name} but has no counts for it. Its cases are filed under a wider "
            "area: look for that with `bayes-reopen regions`, or supply counts with "
            f"{option('data')}."
        )
    return pd.DataFrame(totals)


class _JhuFile(NamedTuple):
    """The columns that describe each place, and its totals with a column for each date."""

    places: pd.DataFrame
    totals: pd.DataFrame


@cache
def _jhu_file(name: str) -> _JhuFile:
    table = pd.read_csv(public_file(name))
    dates = pd.to_datetime(table.columns, format="%m/%d/%y", errors="coerce")
    totals = pd.DataFrame(table.loc[:, dates.notna()].to_numpy(float), columns=dates.dropna())
    return _JhuFile(table.loc[:, dates.isna()], totals)


@cache
def _tracking_file() -> pd.DataFrame:
    columns = ["date", "state", *_TRACKING_COLUMNS]
    table = pd.read_csv(
        public_file("all-states-history.csv"), usecols=columns, parse_dates=["date"]
    )
    return table.rename(columns=_TRACKING_COLUMNS).set_index("date").sort_index()


def _from_tracking(postal_code: str) -> pd.DataFrame:
    table = _tracking_file()
    return table.loc[table["state"] == postal_code, list(_TRACKING_COLUMNS.values())]
