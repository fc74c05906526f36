"""Decides what to do with each column of a policy file that has no role.

A role is what a column is read as, such as `start`. A level is how far a policy is in force, from 0
for not at all to 1 for fully. A column that might hold a policy's level, its end or its place is
never silently ignored.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_reopen.data.files.cells import Cell, is_missing, plain
from bayes_reopen.data.files.dates import readings
from bayes_reopen.data.files.numbers import is_number
from bayes_reopen.data.files.policy_levels import level_of, says_lifted
from bayes_reopen.data.files.policy_table import PolicyTable
from bayes_reopen.data.names import listed
from bayes_reopen.data.notices import warn
from bayes_reopen.errors import InputError, option

# Headers that say whether a policy is in force.
_SWITCH_HEADERS = {"inforce", "ineffect", "inplace", "active", "isactive", "status", "action"}
# Larger numbers than this are not levels, even as percentages.
_HIGHEST_LEVEL = 100
# With more values than this, a column that changes on most rows is a measurement and no policy.
_MOST_LEVELS = 6
_MOST_CHANGING_SHARE = 0.8


class DatedRows(NamedTuple):
    """The rows of a policy table that have a start, and what they say.

    `history` gives the same number to the rows of one region and policy.
    """

    rows: Int[np.ndarray, " row"]
    history: Int[np.ndarray, " row"]
    starts: list[dt.date]
    ends: list[dt.date | None]


@dataclass
class ColumnUses:
    """What is made of the columns without a role, by position.

    Attributes:
        switches: With a row for each policy, the columns that say whether it is in force.
        remarks: The columns of remarks, in which only a word such as "lifted" counts.
        policies: With a column for each policy, those columns.
        doubts: The columns that may or may not be policies, each with its message.
        varying_remark: A column of remarks that varies within a region and policy.
    """

    switches: list[int] = field(default_factory=list)
    remarks: list[int] = field(default_factory=list)
    policies: list[int] = field(default_factory=list)
    doubts: dict[int, str] = field(default_factory=dict)
    varying_remark: int | None = None


def means_no_date(cell: Cell) -> bool:
    """Return whether a start or an end is left open."""
    return is_missing(cell) or str(cell).lower() in ("never", "ongoing")


def uses_beside_policy_names(table: PolicyTable, dated: DatedRows) -> ColumnUses:
    """Sort the other columns of a file that has a column of policy names."""
    _require_one_place(table, dated)
    uses = ColumnUses()
    unexplained = []
    for position in table.other_columns:
        cells = table.cells(position)[dated.rows]
        given = [cell for cell in pd.unique(cells) if not is_missing(cell)]
        if not given or _is_other_date(table, position, dated):
            continue
        is_on_or_off = {level_of(cell, "") for cell in given} == {0, 1}
        if table.is_descriptive(position) and ("level" in table.roles or not is_on_or_off):
            if any(map(says_lifted, given)):
                uses.remarks.append(position)
            elif _varies(cells, dated):
                uses.varying_remark = position
        elif _is_switch(table, position, given):
            _require_not_present_status(table, position, dated)
            uses.switches.append(position)
        elif _varies(cells, dated) or _may_be_levels(table, position, given):
            unexplained.append(position)
        elif len(given) == 2 and "level" not in table.roles:
            warn(
                f"{table.label}: the column {table.header[position]!r} is not used. If it says "
                "whether a policy was in force, call it `value`, and write it as 1 and 0."
            )
    if unexplained:
        raise unexplained_columns(table, unexplained, dated)
    return uses


def uses_as_policies(table: PolicyTable, dated: DatedRows) -> ColumnUses:
    """Sort the other columns of a file that has a column for each policy."""
    _require_one_place(table, dated)
    uses = ColumnUses()
    word_columns = []
    doubtful = {}
    for position in table.other_columns:
        cells = table.cells(position)[dated.rows]
        given = [cell for cell in pd.unique(cells) if not is_missing(cell)]
        if not given or table.is_descriptive(position) or _is_other_date(table, position, dated):
            continue
        not_levels = [cell for cell in given if level_of(cell, "") is None]
        if not not_levels and not _is_measurement(cells, given, dated):
            uses.policies.append(position)
        elif not not_levels:
            doubtful[position] = "changes on most rows, which a policy does not"
        else:
            word_columns.append(position)
            if _varies(cells, dated) or len(not_levels) < len(given):
                doubtful[position] = f"has {str(not_levels[0])!r}, which is not a level"

    # One column of levels beside a column of words is a file with a row for each policy.
    only_switches = all(plain(table.header[k]) in _SWITCH_HEADERS for k in uses.policies)
    if not uses.policies or "level" in table.roles or (word_columns and only_switches):
        raise _no_policy_names(table, word_columns)
    for position, finding in doubtful.items():
        remedy = (
            "If it is a policy, write its levels as 0, 1 or a few other numbers. If not, add "
            f"{table.advice(unused=list(doubtful))}."
        )
        if position in word_columns:
            remedy += f" If it names the policies, add {table.advice(policy=position)}."
        uses.doubts[position] = (
            f"{table.label}: the column {table.header[position]!r} {finding}. {remedy}"
        )
    return uses


def _varies(cells: np.ndarray, dated: DatedRows) -> bool:
    """Return whether the cells differ within the rows of any one region and policy."""
    codes = pd.Series(pd.factorize(cells)[0])
    return bool((codes.groupby(dated.history).nunique() > 1).any())


def _is_measurement(cells: np.ndarray, given: Sequence[Cell], dated: DatedRows) -> bool:
    """Return whether the column has many values, and changes on most rows as a count does."""
    in_order = np.lexsort((np.array(dated.starts, "datetime64[D]"), dated.history))
    changes = cells[in_order][1:] != cells[in_order][:-1]
    return len(given) > _MOST_LEVELS and changes.mean() > _MOST_CHANGING_SHARE


def _is_switch(table: PolicyTable, position: int, given: Sequence[Cell]) -> bool:
    """Return whether the header, or a word such as "lifted", shows what the levels mean."""
    if any(level_of(cell, "") is None for cell in given):
        return False
    return plain(table.header[position]) in _SWITCH_HEADERS or any(map(says_lifted, given))


def _may_be_levels(table: PolicyTable, position: int, given: Sequence[Cell]) -> bool:
    """Return whether a column that is constant for each policy could still change its level."""
    if plain(table.header[position]) in _SWITCH_HEADERS:
        return True
    levels = [level_of(cell, "") for cell in given]
    known = [level for level in levels if level is not None]
    has_blanks = any(map(is_missing, pd.unique(table.cells(position))))
    if "level" in table.roles or not known or max(map(abs, known)) > _HIGHEST_LEVEL:
        return False
    # At least half of the values must read as levels. A column of nothing but 1s changes none.
    return 2 * len(known) >= len(levels) and (has_blanks or set(levels) != {1.0})


def _require_not_present_status(table: PolicyTable, position: int, dated: DatedRows) -> None:
    """Refuse a column that may only say which spells were still in force when it was written."""
    cells = table.cells(position)[dated.rows]
    ended = [cell for cell, end in zip(cells, dated.ends, strict=True) if end]
    if (
        ended
        and all(level_of(cell, "") == 0 for cell in ended)
        and not all(map(says_lifted, ended))
    ):
        raise unexplained_columns(table, [position], dated)


def _require_one_place(table: PolicyTable, dated: DatedRows) -> None:
    for position in table.region_columns[1:]:
        if _varies(table.cells(position)[dated.rows], dated):
            raise InputError(
                f"{table.label}: one region has rows for several values of "
                f"{table.header[position]!r}. If those are the regions of the counts, add "
                f"{table.advice(policy_region=position)}. If not, add "
                f"{table.advice(unused=[position])}."
            )


def _is_other_date(table: PolicyTable, position: int, dated: DatedRows) -> bool:
    """Return whether the column has dates, and refuse it if they could be the policies' ends."""
    cells = table.cells(position)[dated.rows]
    given = [cell for cell in pd.unique(cells) if not means_no_date(cell)]
    if not given or not all(readings(cell) and not is_number(cell) for cell in given):
        return False
    header = table.header[position]
    follows_starts = any(
        min(readings(cell).values()) > start
        for cell, start in zip(cells, dated.starts, strict=True)
        if readings(cell)
    )
    if follows_starts and not any(dated.ends):
        raise InputError(
            f"{table.label} has a column of dates, {header!r}, whose part is unknown. If a policy "
            f"ends then, add {table.advice(end=position)}. If not, add "
            f"{table.advice(unused=[position])}."
        )
    warn(f"{table.label}: the dates under {header!r} are not used.")
    return True


def unexplained_columns(table: PolicyTable, positions: list[int], dated: DatedRows) -> InputError:
    """Return the error for columns that may matter, with options that settle the first."""
    position = positions[0]
    given = [str(k) for k in pd.unique(table.cells(position)[dated.rows]) if not is_missing(k)]
    remedies = []
    if all(level_of(cell, "") is not None for cell in given):
        remedies.append(f"If it is the policy's level, add {table.advice(level=position)}.")
    else:
        remedies.append("If it is the policy's level, write it as numbers, with 0 for none.")
        if not table.region_columns:
            remedies.append(f"If it is the place, add {table.advice(policy_region=position)}.")
    remedies.append(f"If it does not matter, add {table.advice(unused=[position])}.")
    if len(positions) > 1:
        remedies.append(
            f"The same goes for {listed([repr(table.header[k]) for k in positions[1:]])}."
        )
    return InputError(
        f"{table.label}: the column {table.header[position]!r} might indicate where or when a "
        f"policy is in force, so it cannot be ignored. Its values are: {listed(given)}. "
        + " ".join(remedies)
    )


def _no_policy_names(table: PolicyTable, word_columns: list[int]) -> InputError:
    if len(word_columns) == 1:
        advice = table.advice(policy=word_columns[0])
    else:
        advice = option("policy_columns", {"policy": "NAME"})
    return InputError(
        f"{table.label} has dates, but no column of policy names was found, nor a column of levels "
        f"for each policy. Its columns are: {'; '.join(table.header)}. Name the one with the "
        f"policies, as in {advice}, or use the header `region,policy,start`."
    )
