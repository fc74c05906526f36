"""Columns beyond the usual counts. A fault in one never stops the rest from being read."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_reopen.data.counts import TESTS
from bayes_reopen.data.faults import Adjustment
from bayes_reopen.data.numbers import is_number, parse_counts
from bayes_reopen.errors import InputError

# A running total falls now and then, by revision; daily counts fall on about half of all days.
_MOST_FALLING_SHARE = 0.2


def other_columns(
    cells: pd.DataFrame, decimal: str | None, notes: list[Adjustment]
) -> dict[str, pd.Series]:
    """`cells` has a role, date, part, cell and where. Of several parts, only tests are added up."""
    columns = {}
    for name, rows in cells.groupby("role", sort=False):
        is_tests, numeric = name in (TESTS, f"new_{TESTS}"), rows["cell"].map(is_number)
        if not numeric.all() and (numeric.mean() > 0.5 or is_tests):
            bad = rows[~numeric].iloc[0]
            what = f"left out, since {bad['cell']!r} is not a number ({bad['where']})"
            notes.append(Adjustment(bad["date"].date(), str(name), what))
        if numeric.all() and (is_tests or rows["part"].nunique() == 1):
            values = rows.assign(value=_numbers(rows, decimal))
            by_part = values.pivot_table("value", "date", "part", "max")
            columns[str(name)] = (by_part.ffill() if name == TESTS else by_part).sum(axis=1)
    if (tests := running_total(columns, TESTS)) is not None:
        columns.pop(f"new_{TESTS}", None)
        columns[TESTS] = tests
    return columns


def _numbers(rows: pd.DataFrame, decimal: str | None) -> list[float]:
    for mark in (decimal, ".", ","):
        try:
            return parse_counts(rows["cell"].tolist(), mark, rows["where"].tolist())
        except InputError:
            continue
    return [np.nan] * len(rows)


def running_total(columns: Mapping[str, pd.Series] | pd.DataFrame, name: str) -> pd.Series | None:
    """Events so far. They are daily if the name starts with `new_`, or if they often fall."""
    found = next(
        (key for key in (name, f"new_{name}", name.removeprefix("new_")) if key in columns), None
    )
    if found is None:
        return None
    series = columns[found].rename(name)
    is_daily = found.startswith("new_") or often_falls(series.dropna())
    return series.cumsum().clip(lower=0) if is_daily else series


def often_falls(series: pd.Series) -> bool:
    steps = series.diff().dropna()
    falls, rises = steps[steps < 0], steps[steps > 0]
    often = len(falls) > max(_MOST_FALLING_SHARE * (len(falls) + len(rises)), 1)
    return bool(often or (len(falls) > 3 and -falls.sum() > rises.sum() / 2))
