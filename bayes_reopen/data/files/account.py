"""The account of a file of counts: what became of each line, and the part of each column.

A row's fate is the phrase that says whether it was used, and if not, why.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_reopen.data.files.columns import Columns
from bayes_reopen.data.files.layouts import ROLES
from bayes_reopen.data.files.region_rows import USED, Assembled
from bayes_reopen.data.files.strata import IN_A_TOTAL
from bayes_reopen.data.notices import Account
from bayes_reopen.observation.diseases import TESTS

_UNDATED = "without a date, such as notes, totals and repeated headers"
_NOT_USED = "not used"


class Ledger:
    """Records the fate of rows and columns while the regions are assembled."""

    def __init__(self, columns: Columns) -> None:
        """Start with every dated row belonging to a region that was not asked for."""
        self._columns = columns
        self._fates = np.where(columns.is_live, "of other regions", _UNDATED).astype(object)
        self._kept_columns: set[str] = set()
        self._unused_columns: dict[str, str] = {}

    def leave_out(self, rows: Int[np.ndarray, " row"], reason: str) -> None:
        """Give this reason for the dated rows among `rows` that no region has used."""
        rows = rows[self._columns.is_live[rows] & (self._fates[rows] != USED)]
        self._fates[rows] = reason

    def record(
        self,
        region: Assembled,
        all_rows: Int[np.ndarray, " row"],
        added_rows: Int[np.ndarray, " added"],
    ) -> None:
        """Record a region's rows, of which `added_rows` were added up.

        The rest are of places that a wider one already includes, such as a state's counties.
        """
        self.leave_out(all_rows, IN_A_TOTAL)
        self.leave_out(added_rows, USED)
        for rows, fate in region.fates:
            self._fates[rows] = fate
        self._kept_columns.update(region.table)
        self._unused_columns |= region.unused_columns

    def account(self) -> Account:
        """Return the account of everything that has been recorded."""
        return Account(self._lines_by_fate(), self._parts_of_columns())

    def _lines_by_fate(self) -> dict[str, int]:
        table = self._columns.table
        fates = self._fates.copy()
        for reason, rows in table.left_out.items():
            fates[rows] = reason
        lines = pd.DataFrame({"sheet": table.origins.sheet, "line": table.origins.line})
        # A line of a wide sheet is used if any of its dates is.
        used_first = np.argsort(fates != USED, kind="stable")
        one_row_a_line = used_first[~lines.iloc[used_first].duplicated().to_numpy()]
        counts = pd.Series(fates[one_row_a_line], dtype=object).value_counts(sort=False)
        return {str(fate): int(count) for fate, count in counts.items()}

    def _parts_of_columns(self) -> dict[str, str]:
        """Say, by header, what each column was used for. One header may have several keys."""
        columns = self._columns
        table = columns.table
        selecting = _keys_of(columns, columns.options.where or ())
        parts: dict[str, str] = {}
        for key, header in table.headers.items():
            is_kept = key in self._kept_columns or (
                key == f"new_{TESTS}" and TESTS in self._kept_columns
            )
            is_unused = key in table.ignored or (key == "population" and not columns.population)
            if key in columns.strata_keys:
                parts[header] = "added over"
            elif key in columns.measurements and is_kept:
                parts.setdefault(header, f"kept as {key}")
            elif key in ROLES and key not in table.measurements and not is_unused:
                parts[header] = key.replace("cases", table.cases_are or "cases")
            elif key in selecting:
                parts.setdefault(header, "selects rows")
            elif key in self._unused_columns:
                parts.setdefault(header, f"{_NOT_USED}, since {self._unused_columns[key]}")
            else:
                parts.setdefault(header, _NOT_USED)
        return parts


def _keys_of(columns: Columns, headers: Iterable[str]) -> set[str]:
    return {columns.table.key_of(str(header), "where") for header in headers}
