"""The papers' result tables, which ship beside each model as `published.csv`."""

import datetime as dt
from functools import cache
from importlib.resources import files

import pandas as pd


@cache
def published_table(package: str) -> pd.DataFrame:
    """Indexed by the first column."""
    with files(package).joinpath("published.csv").open() as stream:
        table = pd.read_csv(stream, index_col=0, dtype={"fips": str})
    if "reopened" in table:
        table["reopened"] = table["reopened"].map(dt.date.fromisoformat)
    return table
