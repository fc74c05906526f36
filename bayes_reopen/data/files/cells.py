"""The cells of a table, and the columns that hold them.

A column is a pandas Categorical, so each distinct cell is stored and examined only once. Numbers
and dates that a workbook or a DataFrame stores as such are kept as they are.
"""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Int, Shaped

Cell: TypeAlias = str | int | float | dt.date

# Zero-width characters and marks of writing direction (200b-200f, 202a-202e, 2060), the byte order
# mark (feff), and the end-of-file mark of DOS (1a).
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff\x1a]")
_MISSING_WORDS = "na n/a n.a. nan null none nil #n/a <na> - -- – — . .. ?"
_MISSING = frozenset({"", *_MISSING_WORDS.split()})


def tidy(text: str) -> str:
    """Remove stray spaces, invisible characters, and a spreadsheet's marks for a text cell."""
    if text.isascii() and text.isalnum():  # most cells, and nothing to do
        return text
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    text = " ".join(text.split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    if text.startswith("'") and re.match(r"'[-=+@\d]", text):
        return text[1:]
    return text


def plain(header: str) -> str:
    """Return a header without case, spaces or punctuation, for comparing it with others."""
    return re.sub(r"[\W_]+", "", header.casefold())


def is_missing(cell: Cell) -> bool:
    """Return whether the cell is empty, or has one of the usual marks for no value."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def as_cell(value: object) -> Cell:
    """Convert whatever a library has read to a cell. An empty cell is the empty string."""
    if isinstance(value, str):
        return tidy(value)
    # For a cell that holds a list, `isna` gives an array.
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        number = float(value)
        return int(value) if number.is_integer() else number  # type: ignore[call-overload]
    return str(value)


def as_column(values: Any) -> pd.Categorical:
    """Convert an array or a Series to a column of cells."""
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # a DataFrame's cells may be lists, which cannot be hashed
        codes, distinct = pd.factorize(np.array([str(value) for value in values], object))
    return column_from([as_cell(value) for value in distinct.tolist()], codes)


def column_from(cells: Sequence[Cell], positions: Int[np.ndarray, " row"]) -> pd.Categorical:
    """Return the column whose rows hold `cells[positions]`."""
    codes, distinct = pd.factorize(np.array(cells, object))
    return pd.Categorical.from_codes(codes[positions], pd.Index(distinct, object), validate=False)


def constant_column(cell: Cell, n_rows: int) -> pd.Categorical:
    """Return a column with the same cell in every row."""
    return column_from([cell], np.zeros(n_rows, int))


def stacked(columns: Iterable[pd.Categorical]) -> pd.Categorical:
    """Join columns end to end."""
    cells: list[Cell] = []
    positions = []
    for column in columns:
        positions.append(column.codes.astype(np.int32) + len(cells))
        cells += column.categories.tolist()
    return column_from(cells, np.concatenate(positions))


def converted(column: pd.Categorical, convert: Callable[[Any], Cell]) -> pd.Categorical:
    """Return a new column of cells, with `convert` applied to each. For an array, use `mapped`."""
    return column_from([convert(cell) for cell in column.categories.tolist()], column.codes)


def mapped(column: pd.Categorical, function: Callable[[Any], Any]) -> Shaped[np.ndarray, " row"]:
    """Return a NumPy array of the function's result for each row, such as a number or a flag."""
    results = [function(cell) for cell in column.categories.tolist()]
    # A column with no cells still needs one result, to give the empty array the right type.
    return np.array(results or [function("")])[column.codes]


def distinct_cells(column: pd.Categorical) -> list[Any]:
    """Return the cells that occur in the column, in the order of their first rows."""
    return column.categories[pd.unique(column.codes)].tolist()


def refined(groups: Int[np.ndarray, " row"], column: pd.Categorical) -> Int[np.ndarray, " row"]:
    """Split numbered groups of rows by their cells in `column`, and number them afresh."""
    return pd.factorize(groups.astype(np.int64) * len(column.categories) + column.codes)[0]


class Combinations(NamedTuple):
    """The `distinct` tuples of cells in some columns, and the position of each row's tuple."""

    of_row: Int[np.ndarray, " row"]
    distinct: list[tuple[Any, ...]]


def combinations(columns: Sequence[pd.Categorical], n_rows: int) -> Combinations:
    """Find the distinct combinations of cells. With no columns, all rows share the empty one."""
    groups = np.zeros(n_rows, int)
    for column in columns:
        groups = refined(groups, column)
    if not columns:
        return Combinations(groups, [()])
    first_rows = np.unique(groups, return_index=True)[1]
    cells = [column.categories[column.codes[first_rows]].tolist() for column in columns]
    return Combinations(groups, list(zip(*cells, strict=True)))
