"""The paper's states: their settings, and Tables 2, 3, S1 and S2."""

import datetime as dt
from typing import NamedTuple, cast

import pandas as pd

from bayes_reopen.modelling.paper import Published, published_table
from bayes_reopen.modelling.window import Request, Window

PAPER_END = dt.date(2020, 7, 14)
STARTING_CASES = 500


class State(NamedTuple):
    request: Request
    stages: int
    row: pd.Series


def published_state(key: str | None) -> State | None:
    table = published_table(__package__)
    kind, _, name = (key or "").partition(":")
    if kind != "state" or name not in table.index:
        return None
    row = cast(pd.Series, table.loc[name])
    population = None if pd.isna(row.population) else float(row.population)
    return State(Request(population, row.reopened), int(row.stages), row)


def preset(key: str | None) -> Request:
    state = published_state(key)
    return state.request if state else Request()


def published_values(window: Window) -> list[Published]:
    """Empty unless the fit asks the paper's question."""
    state = published_state(window.key)
    asked = window.reopen, window.end, window.main
    if state is None or asked != (state.request.reopen, PAPER_END, "cases"):
        return []
    row = state.row
    values = [
        Published(name, *(row[f"{column}_{part}"] for part in ("mean", "q05", "q95")))
        for name, column in (
            ("cases_averted_vs_observed_pct", "averted_pct"),
            ("cases_averted_vs_observed", "averted"),
        )
    ]
    values += [
        Published(name, row[name]) for name in ("q_drop_pct", "cp_low", "cp_high", "mape_pct")
    ]
    return [value for value in values if not pd.isna(value.value)]
