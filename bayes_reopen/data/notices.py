"""What the user is told about the data: adjustments, the account of a file, and warnings."""

import datetime as dt
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from bayes_reopen._words import counted

# What an adjustment is about, where that is not one series.
OF_THE_FILE = "file"
OF_THE_REGION = "region"

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


class Adjustment(NamedTuple):
    """One change that was made to the reports, or one assumption about them.

    `series` is a column's name, `OF_THE_FILE`, or `OF_THE_REGION` if the counts do not quite cover
    the place that was asked for. `what` is the explanation.
    """

    date: dt.date
    series: str
    what: str


class Account(NamedTuple):
    """What became of a file's `rows`, by reason, and which part each of its `columns` played."""

    rows: dict[str, int]
    columns: dict[str, str]

    def __str__(self) -> str:
        """Say what became of the rows and what each column was used for."""
        rows = "; ".join(f"{count:,} {reason}" for reason, count in self.rows.items())
        columns = "; ".join(f"{header}: {part}" for header, part in self.columns.items())
        return f"{counted(sum(self.rows.values()), 'row')}: {rows}.\nColumns: {columns}."


def warn(text: str) -> None:
    """Warn the user now, and keep the text so that it can be saved with a fit."""
    for collector in _collectors.get():
        collector.append(text)
    warnings.warn(text, stacklevel=3)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that gains the text of each call of `warn` within the block."""
    collector: list[str] = []
    token = _collectors.set((*_collectors.get(), collector))
    try:
        yield collector
    finally:
        _collectors.reset(token)
