"""A file of counts as one long table, which keeps track of the rows that are left out.

A long sheet has a column of dates, and a wide one has a column for each date. A role is what a
column is read as, such as `date` or `new_cases`.
"""

import dataclasses
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int, Shaped

from bayes_reopen.data.files.cells import converted
from bayes_reopen.data.files.layouts import UNNAMED_PREFIX, find_header
from bayes_reopen.errors import InputError, option


@dataclass(frozen=True)
class Origins:
    """Where each row of a table came from.

    Attributes:
        sheet_names: The sheets that were read.
        sheet: The position of each row's sheet among those.
        line: Its line in that sheet.
        excess_width: Its number of cells if that is more than the header's, and otherwise 0.
        written_date: Its date as it was written.
    """

    sheet_names: list[str]
    sheet: Int[np.ndarray, " row"]
    line: Int[np.ndarray, " row"]
    excess_width: Int[np.ndarray, " row"]
    written_date: pd.Categorical


@dataclass
class Table:
    """A row for each line of a long sheet, or for each line and date of a wide one.

    Attributes:
        label: What messages call the file.
        cells: The columns by key, which is a column's role, or else its name or its number.
        headers: Each key's header as it was written.
        measurements: The keys of tests, signals, and other columns that a model may use.
        origins: Where the rows came from.
        dates: Each row's date, or NaT.
        series: The one series that a row is about, where rows differ in that.
        is_wide: Whether the sheets had a column for each date.
        notes: What was assumed about the whole file.
        ignored: The keys of columns that have a role, and yet play no part.
        cases_are: What stands in for cases in a forecast hub's file, such as "admissions".
        left_out: The rows that are no longer in use, by reason.
    """

    label: str
    cells: dict[str, pd.Categorical]
    headers: dict[str, str]
    measurements: list[str]
    origins: Origins
    dates: Shaped[np.ndarray, " row"]
    series: pd.Categorical
    is_wide: bool
    notes: list[str]
    ignored: list[str] = field(default_factory=list)
    cases_are: str | None = None
    left_out: dict[str, Bool[np.ndarray, " row"]] = field(default_factory=dict)

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.dates)

    @property
    def kept(self) -> Bool[np.ndarray, " row"]:
        """Whether each row has not been left out."""
        kept = np.ones(len(self), bool)
        for rows in self.left_out.values():
            kept &= ~rows
        return kept

    @property
    def live(self) -> Bool[np.ndarray, " row"]:
        """Whether each row has a date and has not been left out."""
        return self.kept & ~np.isnat(self.dates)

    @property
    def roleless(self) -> list[str]:
        """The keys of the measurements and of the columns with no usable name."""
        return [
            key for key in self.cells if key in self.measurements or key.startswith(UNNAMED_PREFIX)
        ]

    def leave_out(self, rows: Bool[np.ndarray, " row"], reason: str) -> None:
        """Stop using these rows. A row keeps the first reason that it was given."""
        self.left_out[reason] = self.left_out.get(reason, False) | (rows & self.kept)

    def labels(self, key: str) -> pd.Categorical:
        """Return a column as text, for its cells to be used as names."""
        return converted(self.cells[key], str)

    def date_column(self) -> pd.Categorical:
        """Return the dates as a column to group rows by. Undated rows are a group too."""
        return pd.Categorical(self.dates.astype(np.int64))

    def locate(self, row: int) -> str:
        """Return the row's place in the file, for a message."""
        origins = self.origins
        place = f"{origins.sheet_names[origins.sheet[row]]}, line {origins.line[row]}"
        return f"{place}, column {origins.written_date[row]}" if self.is_wide else place

    def key_of(self, header: str, argument: str) -> str:
        """Return the key of the column that the user named in `argument`."""
        position = find_header(list(self.headers.values()), header)
        if position is None:
            raise InputError(
                f"{option(argument)} names {header!r}, and {self.label} has no such column. "
                f"Choose from: {self.listed_headers()}."
            )
        return list(self.headers)[position]

    def listed_headers(self) -> str:
        """Return all the headers, for a message."""
        return "; ".join(dict.fromkeys(self.headers.values()))

    def copy(self) -> "Table":
        """Return a table from which more rows can be left out without changing this one."""
        return dataclasses.replace(self, left_out=dict(self.left_out), notes=list(self.notes))
