"""The paper's 24 counties: their reopening dates, and Tables 1, 3 and 5."""

import datetime as dt

import pandas as pd

from bayes_reopen.modelling.paper import Published, published_table
from bayes_reopen.modelling.window import Request, Window

PAPER_END = dt.date(2020, 8, 31)
TABLE_5 = {
    "beta0": "contact_rate",
    "gamma": "admission_rate",
    "gamma2": "isolation_rate",
    "alpha2": "death_rate",
}
# The paper does not say whether its New York is Manhattan or the whole city, so both match its row.
_SAME_ROW = {"NYC": "36061"}


def published_county(key: str | None) -> pd.Series | None:
    table = published_table(__package__)
    kind, _, code = (key or "").partition(":")
    rows = table[table["fips"] == _SAME_ROW.get(code, code)]
    return rows.iloc[0] if kind == "county" and len(rows) else None


def preset(key: str | None) -> Request:
    row = published_county(key)
    return Request() if row is None else Request(reopen=row.reopened)


def published_rmse(column: str, window: Window) -> list[Published]:
    row = published_county(window.key)
    in_lockdown = row is not None and abs((window.end - row.reopened).days) <= 3
    return [Published("weighted_rmse", row[column])] if row is not None and in_lockdown else []


def published_values(window: Window) -> list[Published]:
    row = published_county(window.key)
    if row is None or window.reopen != row.reopened or abs((window.end - PAPER_END).days) > 3:
        return []
    rates = [
        Published(name, row[c], row[f"{c}_low"], row[f"{c}_high"]) for c, name in TABLE_5.items()
    ]
    return [Published("delay_ratio", row.delay_ratio), *rates]
