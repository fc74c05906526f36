"""Turns the rows of one region and one policy into spells.

A spell is one stretch of time in which the policy is in force, and its level is 1 if it is fully
so.
"""

import datetime as dt
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from bayes_reopen.data.policies import Spell


class Entry(NamedTuple):
    """What one row says of one policy. `level` is None if its cell was empty or NA."""

    row: int
    start: dt.date
    end: dt.date | None
    level: float | None


class HistoryError(Exception):
    """A row that cannot be read as part of its policy's history. The text has the remedy."""

    def __init__(self, row: int, text: str) -> None:
        """Keep the row, so that the message can say where it is."""
        super().__init__(text)
        self.row = row


def repeats_levels(entries: Sequence[Entry]) -> bool:
    """Return whether the rows are a calendar, which restates a level that has not changed."""
    open_ended = [entry for entry in entries if entry.end is None]
    return any(
        earlier.level == later.level and earlier.start != later.start
        for earlier, later in pairwise(open_ended)
    )


def with_default_levels(entries: Sequence[Entry], is_calendar: bool) -> list[Entry]:
    """Fill in the missing levels of a file with a row for each policy. The rows are by date.

    A row that records a start, and no level, means fully in force. In a calendar it could as well
    mean not in force, so it is only filled in between two equal levels.
    """
    filled: list[Entry] = []
    for position, entry in enumerate(entries):
        if entry.level is None:
            later = (entries[k].level for k in range(position + 1, len(entries)))
            next_level = next((level for level in later if level is not None), None)
            if entry.end or (not is_calendar and next_level != 1):
                entry = entry._replace(level=1.0)
            elif filled and filled[-1].level == next_level:
                entry = entry._replace(level=next_level)
            else:
                raise _unknown_level(entry)
        filled.append(entry)
    return filled


def without_blanks(entries: Sequence[Entry], blank_may_be_zero: bool) -> list[Entry]:
    """Drop the blanks of a file with a column for each policy, where they leave the level alone."""
    if blank_may_be_zero:
        for earlier, later in pairwise(entries):
            if earlier.level and later.level is None:
                raise _unknown_level(later)
    return [entry for entry in entries if entry.level is not None]


def _unknown_level(entry: Entry) -> HistoryError:
    return HistoryError(
        entry.row,
        "has no level, which could mean that it is in force or that it is not. Write 1 or 0 in "
        "every empty or NA cell.",
    )


def spells_of(region: str, policy: str, entries: Sequence[Entry]) -> list[Spell]:
    """Return the spells, from rows that are in order of date and all have a level.

    A row with no end sets the level until the next row changes it.
    """
    rows = [Spell(region, policy, entry.start, entry.end, entry.level or 0.0) for entry in entries]
    for (first, second), entry in zip(pairwise(rows), entries[1:], strict=True):
        if first.start == second.start and first != second:
            raise HistoryError(
                entry.row,
                f"has two rows for {region or 'the region'} that both cover {second.start}. End "
                "one before the other starts.",
            )
    rows = list(dict.fromkeys(rows))

    spells: list[Spell] = []
    for (is_open_ended, _), run in groupby(rows, key=lambda row: (row.end is None, row.value)):
        # Of consecutive rows with no end and the same level, only the first changes anything.
        for spell in list(run)[: 1 if is_open_ended else None]:
            previous = spells[-1] if spells else None
            if previous and previous.end is None and spell.end is None:
                spells[-1] = previous._replace(end=spell.start)
            spells.append(spell)
    # A level of 0 needs no spell, unless it interrupts one that has no end.
    first_unending = min((k.start for k in spells if k.value and not k.end), default=dt.date.max)
    return [spell for spell in spells if spell.value or spell.start > first_unending]
