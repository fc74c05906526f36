"""Dated policies, from a file that is read as forgivingly as counts are."""

import datetime as dt
import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayes_reopen._dates import days
from bayes_reopen._words import identifier
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.dates import parse_dates, readings
from bayes_reopen.data.layouts import HEADER_WITHIN_ROWS, plain
from bayes_reopen.data.numbers import MISSING
from bayes_reopen.data.regions import choose, find_region, listed, normalised, state_aliases
from bayes_reopen.data.sheets import Sheet, frame_sheet, read_sheets, tidy
from bayes_reopen.data.userfile import Data, label_of
from bayes_reopen.errors import InputError

REOPENING = "reopening"
_HEADERS = {
    "region": "region location state county country area place entity",
    "policy": "policy measure intervention",
    "start": "start startdate from date",
    "end": "end enddate to until",
    "value": "value level",
}
_OPEN_ENDED = MISSING | {"never", "ongoing"}


class Spell(NamedTuple):
    """A policy in force from `start` until it is lifted on `end`. No region means every one."""

    region: str
    policy: str
    start: dt.date
    end: dt.date | None = None
    value: float = 1.0

    def moved(self, count: float) -> "Spell":
        return self._replace(
            start=self.start + days(count), end=self.end and self.end + days(count)
        )


def read_policies(
    data: Data, date_order: str | None = None, encoding: str | None = None
) -> list[Spell]:
    label = label_of(data)
    if isinstance(data, pd.DataFrame):
        sheets = [frame_sheet(data, label)]
    else:
        sheets = read_sheets(Path(data).expanduser(), encoding)
    rows = next(filter(None, map(_rows, sheets)), None)
    if not rows:
        raise InputError(
            f"{label} has no policies. It needs a header `region,policy,start`, optionally with "
            "`end` and `value`, and a row for each policy."
        )
    cells = [row[role] for _, row in rows for role in ("start", "end") if row[role]]
    dates, spells = parse_dates(cells, date_order, label), []
    spellings: dict[str, str] = {}
    for where, row in rows:
        name = spellings.setdefault(identifier(row["policy"]), row["policy"])
        start, end = dates[row["start"]], dates.get(row["end"])
        if end and end <= start:
            raise InputError(
                f"{where}: {name} ends on {end}, not after {start}. Correct the dates."
            )
        spells.append(Spell(row["region"], name, start, end, _value(row["value"], where)))
    spells = list(dict.fromkeys(spells))
    unplaced = [(item.policy, item.value) for item in spells if not item.region and not item.end]
    if repeated := [policy for policy, value in unplaced if unplaced.count((policy, value)) > 1]:
        raise InputError(
            f"{label}: {repeated[0]} starts twice and never ends. If the rows are different "
            "places, call that column `region`."
        )
    return spells


def _rows(sheet: Sheet) -> list[tuple[str, dict[str, str]]]:
    columns: dict[str, int] = {}
    found, width = [], 0
    for line, row in enumerate(sheet.rows, 1):
        header = [plain(tidy(cell)) for cell in row]
        roles = {
            role: header.index(name)
            for role, usual in _HEADERS.items()
            for name in reversed(usual.split())
            if name in header
        }
        if {"policy", "start"} <= roles.keys():
            columns, width = roles, len(row)
        elif columns:
            cells = dict.fromkeys(_HEADERS, "")
            cells |= {role: tidy(row[at]) for role, at in columns.items() if at < len(row)}
            if any(map(tidy, row[width:])) and readings(cells["start"]):
                raise InputError(
                    f"{sheet.name}, line {line} has {len(row)} cells under a header of {width}. "
                    "Put quotes around numbers and names that contain the separator."
                )
            if checked := _checked(cells, f"{sheet.name}, line {line}", "region" in columns):
                found.append(checked)
        elif line > HEADER_WITHIN_ROWS:
            break
    return found


def _checked(cells: dict[str, str], where: str, by_region: bool) -> tuple[str, dict] | None:
    """None for a note, or for a region that never had the policy."""
    cells |= {role: "" for role in ("start", "end") if cells[role].lower() in _OPEN_ENDED}
    if not cells["start"] and not cells["end"]:
        return None
    for role in ("start", "end") if cells["end"] else ("start",):
        if not readings(cells[role]):
            raise InputError(
                f"{where}: the {role}, {cells[role]!r}, is not a date. Write it as YYYY-MM-DD."
            )
    for role in ("policy", "region") if by_region else ("policy",):
        if not identifier(cells[role]):
            raise InputError(f"{where}: the {role} has no name. Fill it in on every row.")
    return where, cells


def _value(cell: str, where: str) -> float:
    if cell.lower() in MISSING:
        return 1.0
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace(",", ".")
    with suppress(ValueError):
        if math.isfinite(value := float(text.removesuffix("%"))):
            return value / (100 if text.endswith("%") else 1)
    raise InputError(f"{where}: the value {cell!r} is not a number. 1 is fully in force.")


def policy_names(spells: Iterable[Spell]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(spell.policy for spell in spells))


def find_policy(query: str, names: Sequence[str]) -> str:
    """By its name in any case, or by the only name that it begins."""
    begun = [name for name in names if identifier(name).startswith(identifier(query))]
    found = [name for name in begun if identifier(name) == identifier(query)] or begun
    if len(found) != 1:
        choices = f"Choose from {', '.join(found or names)}." if names else "Give --policies FILE."
        raise InputError(f"{'Several are' if found else 'There is no policy'} {query!r}. {choices}")
    return found[0]


def assigned(spells: Sequence[Spell], regions: Sequence[Counts], *, unnamed: bool) -> list[Spell]:
    """The spells of these regions, under their names. An `unnamed` region takes the only one."""
    written = list(dict.fromkeys(spell.region for spell in spells if spell.region))
    meant = {text: _meant(text, regions) for text in written}
    if unnamed and len(written) == 1:
        meant[written[0]] = regions[0].region
    # A slip would silently turn a region into one that never had the policy.
    unlisted = {normalised(item.region): item.region for item in regions}
    unlisted = {key: name for key, name in unlisted.items() if name not in meant.values()}
    for text in (text for text, name in meant.items() if name is None):
        close = difflib.get_close_matches(normalised(text), unlisted, 1, 0.8)
        if close and len(state_aliases(text)) == 1 and not _numbered(normalised(text), close[0]):
            raise InputError(
                f"The policies name {text!r}, which the counts lack. Did you mean "
                f"{unlisted[close[0]]!r}? If not, remove that row."
            )
    if written and not any(meant.values()):
        raise InputError(
            f"The policies are of {listed(written)}, and the counts of "
            f"{listed([item.region for item in regions])}. Use the same names in both."
        )
    found = [
        spell._replace(region=item.region)
        for spell in spells
        for item in regions
        if not spell.region or meant[spell.region] == item.region
    ]
    _require_apart(found := list(dict.fromkeys(found)))
    return found


def strangers(spells: Sequence[Spell], regions: Sequence[Counts]) -> list[str]:
    """The regions that the policies name and the counts lack."""
    written = dict.fromkeys(spell.region for spell in spells if spell.region)
    return [text for text in written if _meant(text, regions) is None]


def _numbered(first: str, second: str) -> bool:
    return re.sub(r"\d", "", first) == re.sub(r"\d", "", second)


def _meant(text: str, regions: Sequence[Counts]) -> str | None:
    with suppress(InputError):
        return choose(text, [{item.region: state_aliases(item.region) for item in regions}], "")
    with suppress(InputError):
        key = regions[0].key and find_region(text).key
        return next((item.region for item in regions if key and item.key == key), None)
    return None


def _require_apart(spells: Sequence[Spell]) -> None:
    alike: dict[tuple[str, str], list[Spell]] = {}
    for spell in sorted(spells, key=lambda spell: spell.start):
        alike.setdefault((spell.region, spell.policy), []).append(spell)
    for first, second in (pair for some in alike.values() for pair in combinations(some, 2)):
        # A later row may change the level of one that has no end.
        if first.start == second.start or (first.end and second.start < first.end):
            raise InputError(
                f"{first.policy} has two rows for {first.region} that both cover {second.start}. "
                "End one before the other starts."
            )
