"""The numbers in a table's columns."""

import dataclasses
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from bayes_reopen.data.files.cells import Cell, is_missing, mapped
from bayes_reopen.data.files.numbers import (
    is_below_detection,
    is_number,
    is_suppressed,
    parse_numbers,
)
from bayes_reopen.data.files.table import Table
from bayes_reopen.data.notices import warn
from bayes_reopen.errors import InputError, option

_LARGEST_COUNT = 1e12
# Fractions around a median this large may be estimated counts. Smaller ones are rates.
_LEAST_ROUNDED = 100


@dataclass(frozen=True)
class Numbers:
    """A column's numbers. `values` are NaN where a cell is blank, censored or unreadable.

    A censored cell stands for a value that was too small to disclose or to measure, such as <5.
    """

    values: Float[np.ndarray, " row"]
    is_censored: Bool[np.ndarray, " row"]
    is_unreadable: Bool[np.ndarray, " row"]

    @classmethod
    def ones(cls, n_rows: int) -> "Numbers":
        """Return the counts of a line list, in which each row is one case."""
        return cls(np.ones(n_rows), np.zeros(n_rows, bool), np.zeros(n_rows, bool))


def read_counts(table: Table, key: str, decimal: str | None) -> Numbers:
    """Read a column of counts. It is an error if the decimal mark is in doubt."""
    numbers = _numbers(table, key, _spelt_numbers(table, key, decimal))
    is_absurd = np.abs(numbers.values) > _LARGEST_COUNT
    return dataclasses.replace(
        numbers,
        values=np.where(is_absurd, np.nan, numbers.values),
        is_unreadable=numbers.is_unreadable | is_absurd,
    )


def read_measurements(table: Table, key: str, decimal: str | None) -> Numbers:
    """Read a column of numbers of any size. If the decimal mark is in doubt, it is a point."""
    spelt: dict[Cell, float] = {}
    for mark in (decimal, ".", ","):
        with suppress(InputError):
            spelt = _spelt_numbers(table, key, mark)
            break
    numbers = _numbers(table, key, spelt)
    is_undetected = mapped(table.cells[key], is_below_detection)
    return Numbers(
        numbers.values,
        numbers.is_censored | is_undetected,
        numbers.is_unreadable & ~is_undetected,
    )


def _spelt_numbers(table: Table, key: str, decimal: str | None) -> dict[Cell, float]:
    """Return the value of each text cell that spells a number, in the rows that are in use."""
    column = table.cells[key]
    live_rows = np.flatnonzero(table.live)
    codes, firsts = np.unique(column.codes[live_rows], return_index=True)
    first_row = dict(zip(column.categories[codes].tolist(), live_rows[firsts], strict=True))
    texts = [cell for cell in first_row if isinstance(cell, str) and is_number(cell)]
    texts.sort(key=first_row.__getitem__)
    numbers = parse_numbers(texts, decimal, lambda text: table.locate(first_row[text]))
    return dict(zip(texts, numbers, strict=True))


def _numbers(table: Table, key: str, spelt: dict[Cell, float]) -> Numbers:
    def value_of(cell: Cell) -> float:
        return float(cell) if isinstance(cell, int | float) else spelt.get(cell, np.nan)

    column = table.cells[key]
    values = mapped(column, value_of)
    is_censored = mapped(column, is_suppressed)
    is_unreadable = np.isnan(values) & ~is_censored & ~mapped(column, is_missing)
    return Numbers(values, is_censored, is_unreadable)


def require_whole_numbers(table: Table, role: str, numbers: Numbers) -> None:
    """Refuse rates or proportions that are given as counts, and warn of large fractions."""
    values = numbers.values[table.live & (np.nan_to_num(numbers.values) != 0)]
    if not len(values) or (values % 1 != 0).mean() <= 0.5:
        return
    header = table.headers.get(role, role)
    finding = f"{table.label}: most values of {header!r} are not whole numbers"
    if np.median(values) >= _LEAST_ROUNDED:
        warn(f"{finding}. They are rounded. If they are rates, give counts.")
        table.notes.append(f"Most values of {header!r} are not whole numbers, and were rounded.")
        return
    kind = "proportions" if values.max() <= 1 else "rates"
    signal = "visit_share" if kind == "proportions" else "incidence_rate"
    raise InputError(
        f"{finding}, so they are {kind} and not counts. Give counts, or let joint fit them as a "
        f"signal: {option('columns', {signal: header})}."
    )
