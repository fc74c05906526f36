"""Reads a file of policies, and accounts for its every row and column.

It may have a row for each spell, for each change, or for each day; and the policies may be named in
one column, or have a column of levels each.

A spell is one stretch of time in which a policy is in force, and its level is 1 if it is fully so.
A history is all the rows of one region and policy. A row's fate is "used", or the reason why not.
"""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_reopen._words import identifier
from bayes_reopen.data.files.cells import is_missing
from bayes_reopen.data.files.dates import parse_dates, readings
from bayes_reopen.data.files.options import Data
from bayes_reopen.data.files.policy_columns import (
    ColumnUses,
    DatedRows,
    means_no_date,
    unexplained_columns,
    uses_as_policies,
    uses_beside_policy_names,
)
from bayes_reopen.data.files.policy_history import (
    Entry,
    HistoryError,
    repeats_levels,
    spells_of,
    with_default_levels,
    without_blanks,
)
from bayes_reopen.data.files.policy_levels import level_of, says_lifted
from bayes_reopen.data.files.policy_table import PolicyTable, read_policy_table
from bayes_reopen.data.names import normalised
from bayes_reopen.data.notices import Account, collected_warnings, warn
from bayes_reopen.data.policies import PolicyFault, PolicyFile, Spell
from bayes_reopen.errors import InputError, option

_USED = "used"
_NEVER = "for a policy that never started"
_NOTES = "without a date, such as notes and repeated headers"
_FAULTY = "that could not be read"
_WITH_A_FAULT = "of a policy with a row that could not be read"
_REPEATED = "repeats of another row"


def read_policy_file(
    data: Data,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> PolicyFile:
    """Read the file. A fault in one region's rows is recorded, and stops only a fit that uses them.

    `columns` has the headers that the user gave for some of `POLICY_ROLES`.
    """
    with collected_warnings() as warned:
        reader = _Reader(read_policy_table(data, columns or {}, encoding), date_order)
        spells = reader.read_spells()
    return PolicyFile(
        spells=tuple(spells),
        regions=reader.listed_regions(),
        faults=tuple(reader.faults),
        account=reader.account(),
        warnings=tuple(warned),
    )


def read_policies(
    data: Data,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> list[Spell]:
    """Return all the spells of a file, in which any fault is an error."""
    file = read_policy_file(data, columns, date_order, encoding)
    if file.faults:
        raise InputError(file.faults[0].message)
    return list(file.spells)


class _Reader:
    """Works through a policy table, and records the fate of each row."""

    def __init__(self, table: PolicyTable, date_order: str | None) -> None:
        self.table = table
        self.has_policy_names = "policy" in table.roles
        self.faults: list[PolicyFault] = []
        self.fates = np.full(len(table.lines), _USED, object)
        self.uses = ColumnUses()
        self.region_of_row = self._regions()
        self.policy_of_row = self._policies()
        self.dated = self._dated_rows(date_order)

    def _regions(self) -> np.ndarray:
        """Return each row's region, spelt as it first was, or "" if the row names none."""
        regions = self.table.cells(None)
        for position in self.table.region_columns:
            regions = np.where(regions == "", self.table.texts(position), regions)
        spellings: dict[str, str] = {}
        return np.array([spellings.setdefault(normalised(k), k) for k in regions], object)

    def _policies(self) -> np.ndarray:
        """Return each row's policy, spelt as it first was, or "" if the row names none."""
        if not self.has_policy_names:
            return self.table.cells(None)
        names = self.table.texts(self.table.roles["policy"])
        spellings: dict[str, str] = {"": ""}
        first_spelling = {k: spellings.setdefault(identifier(k), k) for k in pd.unique(names)}
        return np.array([first_spelling[name] for name in names], object)

    def _fault(self, row: int, message: str, policy: str | None = None) -> None:
        policy = self.policy_of_row[row] if policy is None else policy
        self.faults.append(PolicyFault(self.region_of_row[row], policy, message))
        self.fates[row] = _FAULTY

    def _dated_rows(self, date_order: str | None) -> DatedRows:
        table = self.table
        starts = table.cells(table.roles["start"])
        ends = table.cells(table.roles.get("end"))
        dates = parse_dates(pd.unique(np.concatenate([starts, ends])), date_order, table.label)
        for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
            is_header = start == table.header[table.roles["start"]]
            if is_header or (table.widths[row] == 1 and not readings(start)):
                self.fates[row] = _NOTES
            elif means_no_date(start) and means_no_date(end):
                self.fates[row] = _NEVER
            elif problem := self._problem_in(row, start, end, dates):
                self._fault(row, f"{table.locate(row)}{problem}")

        rows = np.flatnonzero(self.fates == _USED)
        histories = pd.MultiIndex.from_arrays([self.region_of_row[rows], self.policy_of_row[rows]])
        return DatedRows(
            rows=rows,
            history=histories.factorize()[0] if len(rows) else rows,
            starts=[dates[start] for start in starts[rows]],
            ends=[dates.get(end) for end in ends[rows]],
        )

    def _problem_in(self, row: int, start: object, end: object, dates: Mapping) -> str | None:
        """Return what is wrong with a row's cells, in words that follow its place in the file."""
        table = self.table
        if table.widths[row] > len(table.header):
            return (
                f" has {table.widths[row]} cells under a header of {len(table.header)}. Put quotes "
                "around numbers and names that contain the separator."
            )
        if start not in dates:
            return f": the start, {str(start)!r}, is not a date. Write it as YYYY-MM-DD."
        if end not in dates and not means_no_date(str(end)):
            return f": the end, {str(end)!r}, is not a date. Write it as YYYY-MM-DD."
        if table.region_columns and not self.region_of_row[row]:
            return ": the region has no name. Fill it in on every row."
        if self.has_policy_names and not self.policy_of_row[row]:
            return ": the policy has no name. Fill it in on every row."
        if end in dates and dates[end] <= dates[start]:
            return (
                f": {self.policy_of_row[row] or 'the row'} ends on {dates[end]}, not after "
                f"{dates[start]}. The end is the first day on which it is no longer in force."
            )
        return None

    def read_spells(self) -> list[Spell]:
        if not len(self.dated.rows):
            cause = self.faults[0].message if self.faults else "No row has a start."
            raise InputError(f"{self.table.label} has no policies. {cause}")
        if self.has_policy_names:
            self.uses = uses_beside_policy_names(self.table, self.dated)
            histories = self._histories_by_name()
        else:
            self.uses = uses_as_policies(self.table, self.dated)
            histories = self._histories_by_column()

        # What a blank level means is settled for the whole file. In a calendar, which restates the
        # level on every date, it may mean 0, unless that policy's zeros are written out.
        is_calendar = any(map(repeats_levels, histories.values()))
        with_zeros = {
            policy for (_, policy), rows in histories.items() if any(k.level == 0 for k in rows)
        }
        faulty = {(fault.region, fault.policy) for fault in self.faults}
        spells = []
        for (region, policy), entries in histories.items():
            try:
                if self.has_policy_names:
                    entries = with_default_levels(entries, is_calendar)
                    self._check_starts(region, policy, entries)
                else:
                    entries = without_blanks(entries, is_calendar and policy not in with_zeros)
                own_spells = spells_of(region, policy, entries)
            except HistoryError as error:
                self._fault(error.row, f"{self.table.locate(error.row)}: {policy} {error}", policy)
                faulty.add((region, policy))
            if (region, policy) not in faulty:
                spells += own_spells
            if self.has_policy_names:
                self._record_unused_rows(entries, is_faulty=(region, policy) in faulty)
        return spells

    def _histories_by_name(self) -> dict[tuple[str, str], list[Entry]]:
        table = self.table
        level_columns = [table.roles["level"]] if "level" in table.roles else []
        level_cells = {k: table.cells(k) for k in [*level_columns, *self.uses.switches]}
        remarks = [table.cells(position) for position in self.uses.remarks]
        histories = defaultdict(list)
        for row, start, end in self._rows_by_date():
            policy = self.policy_of_row[row]
            # The level is the product over its columns. A 0 in any decides it, and otherwise a
            # blank in any leaves it unknown.
            level: float | None = 1.0
            for position, cells in level_cells.items():
                cell = cells[row]
                # A spell with both dates was in force, though it has since been lifted.
                factor = 1.0 if end and says_lifted(cell) else level_of(cell, policy)
                if factor is None and not is_missing(cell):
                    self._fault(
                        row,
                        f"{table.locate(row)}: the value {str(cell)!r}, under "
                        f"{table.header[position]!r}, is not a level. Write 1 for fully in force, "
                        "and 0 for not in force.",
                    )
                if factor == 0 or level == 0:
                    level = 0.0
                else:
                    level = None if factor is None or level is None else level * factor
            if not end and any(says_lifted(cells[row]) for cells in remarks):
                level = 0.0
            histories[self.region_of_row[row], policy].append(Entry(row, start, end, level))
        return self._in_file_order(histories)

    def _histories_by_column(self) -> dict[tuple[str, str], list[Entry]]:
        table = self.table
        for position, message in self.uses.doubts.items():
            self.faults.append(PolicyFault("", table.header[position], message))
        rows = self._rows_by_date()
        histories: dict[tuple[str, str], list[Entry]] = {}
        for position in self.uses.policies:
            policy = table.header[position]
            cells = table.cells(position)
            levels = {cell: level_of(cell, policy) for cell in pd.unique(cells)}
            by_region = defaultdict(list)
            for row, start, end in rows:
                entry = Entry(row, start, end, levels[cells[row]])
                by_region[self.region_of_row[row], policy].append(entry)
            histories |= self._in_file_order(by_region)
        return histories

    def _rows_by_date(self) -> list[tuple[int, dt.date, dt.date | None]]:
        rows = zip(self.dated.rows.tolist(), self.dated.starts, self.dated.ends, strict=True)
        return sorted(rows, key=lambda row_and_dates: row_and_dates[1])

    @staticmethod
    def _in_file_order(
        histories: Mapping[tuple[str, str], list[Entry]],
    ) -> dict[tuple[str, str], list[Entry]]:
        keys = sorted(histories, key=lambda key: min(entry.row for entry in histories[key]))
        return {key: histories[key] for key in keys}

    def _check_starts(self, region: str, policy: str, entries: list[Entry]) -> None:
        """Question rows that change nothing, in a file with no levels to explain them."""
        table = self.table
        if "level" in table.roles or self.uses.switches:
            return
        if len(entries) == 1 and not entries[0].level:
            raise HistoryError(entries[0].row, "is lifted but never starts. Add that row.")
        if not repeats_levels(entries):
            return
        if self.uses.varying_remark is not None:
            raise unexplained_columns(table, [self.uses.varying_remark], self.dated)
        if not region:
            raise HistoryError(
                entries[-1].row,
                "starts twice and never ends. If the rows are different places, name that column "
                f"with {option('policy_columns', {'policy_region': 'NAME'})}. If one lifts the "
                "policy, give it a `value` of 0.",
            )
        warn(
            f"{table.label}: {policy} starts more than once in {region} without ending, so it was "
            f"taken to stay in force from {entries[0].start}. If it ended, add an `end` column."
        )

    def _record_unused_rows(self, entries: list[Entry], is_faulty: bool) -> None:
        seen = set()
        for entry in entries:
            content = (entry.start, entry.end, entry.level)
            if self.fates[entry.row] == _USED and (is_faulty or content in seen):
                self.fates[entry.row] = _WITH_A_FAULT if is_faulty else _REPEATED
            seen.add(content)

    def listed_regions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, self.region_of_row[self.fates != _NOTES])))

    def account(self) -> Account:
        parts = dict.fromkeys(range(len(self.table.header)), "not used")
        parts |= dict.fromkeys(self.uses.doubts, "not read")
        parts |= dict.fromkeys(self.uses.policies, "a policy's level")
        parts |= dict.fromkeys(self.uses.switches, "level")
        parts |= dict.fromkeys(self.uses.remarks, "says when a policy is lifted")
        for role, position in self.table.roles.items():
            if role != "level" or self.has_policy_names:
                parts[position] = role
        parts |= dict.fromkeys(self.table.region_columns, "region")
        columns = {self.table.header[k]: part for k, part in parts.items() if self.table.header[k]}
        return Account(dict(Counter(self.fates.tolist())), columns)
