"""Finds the header of a file of policies, and reads the lines under it.

A role is what a column is read as, such as `start` or `level`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_reopen._words import identifier
from bayes_reopen.data.files.cells import converted, plain
from bayes_reopen.data.files.dates import readings
from bayes_reopen.data.files.layouts import find_header
from bayes_reopen.data.files.options import Data, label_of
from bayes_reopen.data.files.sheets import Sheet, frame_sheet, read_sheets
from bayes_reopen.errors import InputError, option

# What the user can name. `unused` takes headers with commas between them.
POLICY_ROLES = ("policy_region", "policy", "start", "end", "level", "unused")
_START_WORDS = "start starts started from begin began effective imposed implemented"
_END_WORDS = (
    "end ends ended to until till through stop stopped lifted lift finish expiry expires expired "
    "rescinded removed"
)
_REGION_HEADERS = "region regionname location state county country countryname area place entity"


def _date_headers(words: str) -> list[str]:
    return [
        header
        for word in words.split()
        for header in (word, f"{word}date", f"date{word}", f"{word}on")
    ]


# For each role, the headers that mean it, best first.
_HEADERS = {
    "policy_region": _REGION_HEADERS.split(),
    "policy": ["policy", "measure", "intervention"],
    "start": [*_date_headers(_START_WORDS), "date"],
    "end": _date_headers(_END_WORDS),
    "level": ["value", "level"],
}
# Columns that describe a row, count the time or the cases, or sum up other columns.
_DESCRIPTIVE_ENDING = re.compile(r"flag$|code$|notes?$|cases$|deaths$|^population|fips|index")
_DESCRIPTIVE_NAME = re.compile(
    r"(\w+_)?(id|comments?|remarks?|descriptions?|details|sources?|url|link|reference|citation)"
    r"|((iso|epi|mmwr)_?)?(year|month|week|day|weekday)(_?(no|number))?|duration|days"
    r"|lat|latitude|long?|longitude|unnamed_\d+|"
)


@dataclass(frozen=True)
class PolicyTable:
    """The lines under the header of a file of policies.

    Attributes:
        label: What messages call the file.
        sheet_name: What they call the sheet.
        header: The header's cells.
        columns: The cells under each.
        lines: Each row's line in the sheet.
        widths: Each row's number of cells, up to the last that is not empty.
        roles: The position of the column that has each role.
        region_columns: All the columns of regions. A row's region is the first that it fills.
        unused: The columns that the user said to leave unused.
        named: The roles that the user gave.
    """

    label: str
    sheet_name: str
    header: list[str]
    columns: list[pd.Categorical]
    lines: Int[np.ndarray, " row"]
    widths: Int[np.ndarray, " row"]
    roles: dict[str, int]
    region_columns: list[int]
    unused: list[int]
    named: frozenset[str]

    @property
    def other_columns(self) -> list[int]:
        """The columns that have no role, and that the user has not set aside."""
        settled = {*self.roles.values(), *self.region_columns, *self.unused}
        return [position for position in range(len(self.header)) if position not in settled]

    def cells(self, position: int | None) -> np.ndarray:
        """Return a column's cells, or empty ones if there is no such column."""
        if position is None:
            return np.full(len(self.lines), "", object)
        return np.asarray(self.columns[position], object)

    def texts(self, position: int) -> np.ndarray:
        """Return a column's cells as text."""
        return np.asarray(converted(self.columns[position], str), object)

    def locate(self, row: int) -> str:
        """Return the row's place in the file, for a message."""
        return f"{self.sheet_name}, line {self.lines[row]}"

    def is_descriptive(self, position: int) -> bool:
        """Return whether a column's header shows that it does not hold a policy's level."""
        header = self.header[position]
        return bool(
            _DESCRIPTIVE_ENDING.search(plain(header))
            or _DESCRIPTIVE_NAME.fullmatch(identifier(header))
        )

    def advice(self, **roles: int | list[int]) -> str:
        """Spell the option that gives these columns these roles, keeping what the user gave."""
        headers = {}
        for role, positions in roles.items():
            positions = [*self.unused, *positions] if isinstance(positions, list) else [positions]
            headers[role] = ",".join(self.header[position] for position in positions)
        return option("policy_columns", headers)


def read_policy_table(data: Data, named: Mapping[str, str], encoding: str | None) -> PolicyTable:
    """Read the first sheet that has a header with a start or a date, and lines under it."""
    if unknown := sorted(set(named) - set(POLICY_ROLES)):
        raise InputError(
            f"{option('policy_columns')} cannot set {unknown[0]!r} in a file of policies. Choose "
            f"from {', '.join(POLICY_ROLES)}."
        )
    label = label_of(data)
    if isinstance(data, pd.DataFrame):
        sheets = [frame_sheet(data, label)]
    else:
        sheets = read_sheets(Path(data).expanduser(), encoding)
    for sheet in sheets:
        line = _header_line(sheet, named)
        if line is not None and sheet.filled_widths()[line:].any():
            return _table_under(sheet, line, named, label)

    undated = [row for sheet in sheets for row in sheet.head if not any(map(readings, row))]
    header = max(([cell for cell in row if cell] for row in undated), key=len, default=[])
    raise InputError(
        f"No policies were found in {label}. It needs either a row for each policy, under the "
        "header `region,policy,start` (and optionally `end` and `value`), or a `date` column and a "
        f"column for each policy. Its columns seem to be: {'; '.join(header) or 'none'}. If one of "
        "them has the start dates, name it with "
        f"{option('policy_columns', {'start': 'NAME'})}."
    )


def _header_line(sheet: Sheet, named: Mapping[str, str]) -> int | None:
    """Return the first line that names a start and a policy, or else a date and other columns."""
    candidates = []
    for line, row in enumerate(sheet.head, 1):
        roles = _roles_in(row, named)
        if "start" in roles and not any(map(readings, row)):
            if "policy" in roles:
                return line
            if sum(map(bool, row)) > 1:
                candidates.append(line)
    return candidates[0] if candidates else None


def _roles_in(header: list[str], named: Mapping[str, str]) -> dict[str, int]:
    taken = {plain(name) for text in named.values() for name in (text, *text.split(","))}
    cells = [plain(cell) for cell in header]
    roles = {}
    for role, usual in _HEADERS.items():
        if role in named:
            position = find_header(header, named[role])
        else:
            present = [name for name in usual if name in cells and name not in taken]
            position = cells.index(present[0]) if present else None
        if position is not None:
            roles[role] = position
    return roles


def _table_under(sheet: Sheet, line: int, named: Mapping[str, str], label: str) -> PolicyTable:
    header = sheet.head[line - 1]

    def position_of(name: str) -> int:
        position = find_header(header, name.strip())
        if position is None:
            raise InputError(f"{label} has no column {name!r}. Choose from: {'; '.join(header)}.")
        return position

    unused = []
    for role, text in named.items():
        if role == "unused":  # one header, which may itself have a comma, or a list of them
            unused = [position_of(name) for name in ([text] if text in header else text.split(","))]
        else:
            position_of(text)  # only to refuse a header that is not there
    roles = _roles_in(header, named)
    region_columns = [roles["policy_region"]] if "policy_region" in roles else []
    if "policy_region" not in named:
        # Where a tracker has both, a region's name stands before its country's.
        cells = [plain(cell) for cell in header]
        others = [cells.index(name) for name in _HEADERS["policy_region"] if name in cells]
        region_columns += [k for k in others if k not in (*roles.values(), *unused)]

    widths = sheet.filled_widths()
    rows = np.flatnonzero(widths)
    rows = rows[rows >= line]
    return PolicyTable(
        label=label,
        sheet_name=sheet.name,
        header=header,
        columns=[column[rows] for column in sheet.columns[: len(header)]],
        lines=rows + 1,
        widths=widths[rows],
        roles=roles,
        region_columns=region_columns,
        unused=unused,
        named=frozenset(named),
    )
