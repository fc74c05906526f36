"""A file of policies: a row a spell, a row a change, a level a day, or a column a policy."""

import math
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayes_reopen._words import identifier
from bayes_reopen.data.files.dates import parse_dates, readings
from bayes_reopen.data.files.layouts import HEADER_WITHIN_ROWS, plain
from bayes_reopen.data.files.numbers import MISSING, is_number
from bayes_reopen.data.files.options import Data, label_of
from bayes_reopen.data.files.sheets import Sheet, frame_sheet, read_sheets, tidy
from bayes_reopen.data.policies import Spell
from bayes_reopen.errors import InputError

_ENDS = (
    "end ends ended to until till through stop stopped lifted lift finish expiry expires expired"
)
_ENDS += " rescinded removed"
_STARTS = "start starts started from begin began effective imposed implemented"
_HEADERS = {
    "region": "region regionname location state county country countryname area place entity",
    "policy": "policy measure intervention",
    "start": " ".join(f"{word} {word}date date{word} {word}on" for word in _STARTS.split())
    + " date",
    "end": " ".join(f"{word} {word}date date{word} {word}on" for word in _ENDS.split()),
    "value": "value level",
}
_OPEN_ENDED = MISSING | {"never", "ongoing"}
_LIFTS = re.compile(
    r"lift\w*|end(s|ed)?|stop\w*|off|remov\w+|rescind\w*|repeal\w*|revok\w+|expir\w+"
)
_NOT_A_POLICY = re.compile(r"flag$|code$|notes?$|cases$|deaths$|^population|fips|index")


class _Row(NamedTuple):
    """`cells` are by role, and `others` by their header."""

    where: str
    cells: dict[str, str]
    others: dict[str, str]


def read_policies(
    data: Data, date_order: str | None = None, encoding: str | None = None
) -> list[Spell]:
    label = label_of(data)
    if isinstance(data, pd.DataFrame):
        sheets = [frame_sheet(data, label)]
    else:
        sheets = read_sheets(Path(data).expanduser(), encoding)
    rows = next(filter(None, (list(_rows(sheet)) for sheet in sheets)), [])
    if rows and "policy" not in rows[0].cells:
        rows = list(_a_row_a_policy(rows))
    rows = [row for row in rows if _is_dated(row)]
    if not rows:
        raise InputError(
            f"{label} has no policies. It needs a header `region,policy,start`, optionally with "
            "`end` and `value`, and a row for each policy; or `date` and a column for each."
        )
    cells = [text for row in rows for role in ("start", "end") if (text := row.cells.get(role))]
    dates = parse_dates(cells, date_order, label)
    _require_known_dates(rows, dates, label)
    each: dict[tuple[str, str], list[Spell]] = defaultdict(list)
    spellings: dict[str, str] = {}
    for where, row, others in rows:
        name = spellings.setdefault(identifier(row["policy"]), row["policy"])
        start, end = dates[row["start"]], dates.get(row.get("end", ""))
        if end and end <= start:
            raise InputError(
                f"{where}: {name} ends on {end}, not after {start}. Correct the dates."
            )
        lifts = not end and any(_LIFTS.fullmatch(text.lower()) for text in others.values())
        value = 0.0 if lifts else _value(row.get("value", ""), where)
        each[row.get("region", ""), name].append(
            Spell(row.get("region", ""), name, start, end, value)
        )
    has_levels = "value" in rows[0].cells
    return [spell for some in each.values() for spell in _as_spells(some, has_levels, label)]


def _as_spells(rows: list[Spell], has_levels: bool, label: str) -> list[Spell]:
    """Of one region and policy. Rows with no end set a level, until the next row changes it."""
    rows = list(dict.fromkeys(rows))
    if any(row.end for row in rows) or len({row.start for row in rows}) < len(rows):
        return rows
    runs = [list(run) for _, run in groupby(sorted(rows, key=lambda k: k.start), lambda k: k.value)]
    if not has_levels and not rows[0].region and any(len(run) > 1 for run in runs):
        raise InputError(
            f"{label}: {rows[0].policy} starts twice and never ends. If the rows are different "
            "places, call that column `region`; if one lifts it, give it a `value` of 0."
        )
    if len(rows) == 1 and not has_levels and not rows[0].value:
        raise InputError(f"{label}: {rows[0].policy} is lifted but never starts. Add that row.")
    ends = [*(run[0].start for run in runs[1:]), None]
    return [run[0]._replace(end=end) for run, end in zip(runs, ends, strict=True) if run[0].value]


def _rows(sheet: Sheet) -> Iterator[_Row]:
    columns: dict[str, list[int]] = {}
    header: list[str] = []
    for line, row in enumerate(sheet.rows, 1):
        cells, where = [tidy(cell) for cell in row], f"{sheet.name}, line {line}"
        if not any(map(readings, cells)) and "start" in (roles := _roles(cells)):
            if "policy" in roles or (not columns and sum(map(bool, cells)) > len(roles)):
                columns, header = roles, cells
        elif columns:
            cells += [""] * (len(header) - len(cells))
            # Where a tracker has both, a region's name stands before its country's.
            found = {
                role: next(filter(None, (cells[k] for k in at)), "") for role, at in columns.items()
            }
            if any(cells[len(header) :]) and readings(found["start"]):
                raise InputError(
                    f"{where} has {len(row)} cells under a header of {len(header)}. "
                    "Put quotes around numbers and names that contain the separator."
                )
            taken = {index for at in columns.values() for index in at}
            yield _Row(where, found, {k: cells[i] for i, k in enumerate(header) if i not in taken})
        elif line > HEADER_WITHIN_ROWS:
            break


def _roles(header: list[str]) -> dict[str, list[int]]:
    names, found = [plain(cell) for cell in header], {}
    for role, usual in _HEADERS.items():
        if places := [names.index(name) for name in usual.split() if name in names]:
            found[role] = places if role == "region" else places[:1]
    return found


def _a_row_a_policy(rows: list[_Row]) -> Iterator[_Row]:
    """From a column of levels for each. A blank leaves the level as it was."""
    rows = [row for row in rows if readings(row.cells["start"])]
    for name in rows[0].others if rows else ():
        given = [row for row in rows if row.others[name].lower() not in MISSING]
        if not _NOT_A_POLICY.search(plain(name)) and all(is_number(k.others[name]) for k in given):
            for where, cells, others in given:
                yield _Row(where, cells | {"policy": name, "value": others[name]}, {})


def _is_dated(row: _Row) -> bool:
    """False for a note, or for a region that never had the policy."""
    where, cells, _ = row
    cells |= {role: "" for role in ("start", "end") if cells.get(role, "").lower() in _OPEN_ENDED}
    if not cells["start"] and not cells["end"]:
        return False
    for role in ("start", "end") if cells["end"] else ("start",):
        if not readings(cells[role]):
            raise InputError(
                f"{where}: the {role}, {cells[role]!r}, is not a date. Write it as YYYY-MM-DD."
            )
    for role in cells.keys() & {"policy", "region"}:
        if not identifier(cells[role]):
            raise InputError(f"{where}: the {role} has no name. Fill it in on every row.")
    return True


def _require_known_dates(rows: list[_Row], dates: dict, label: str) -> None:
    """One that follows the starts may be their ends. One before them, such as a notice, cannot."""
    for name in rows[0].others:
        given = [row for row in rows if row.others[name].lower() not in _OPEN_ENDED]
        if not given or not all(
            readings(k.others[name]) and not is_number(k.others[name]) for k in given
        ):
            continue
        is_later = any(
            min(readings(k.others[name]).values()) > dates[k.cells["start"]] for k in given
        )
        if is_later and not any(row.cells["end"] for row in rows):
            raise InputError(
                f"{label} has a column of dates, {name!r}, whose part is unknown. If a policy ends "
                "then, call it `end`; if not, remove it."
            )
        warnings.warn(f"{label}: the dates under {name!r} are not used.", stacklevel=2)


def _value(cell: str, where: str) -> float:
    if cell.lower() in MISSING:
        return 1.0
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace(",", ".")
    with suppress(ValueError):
        if math.isfinite(value := float(text.removesuffix("%"))):
            return value / (100 if text.endswith("%") else 1)
    raise InputError(f"{where}: the value {cell!r} is not a number. 1 is fully in force.")
