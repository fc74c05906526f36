"""One region's counts from a user's file, folder or DataFrame."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import Literal, TypeAlias

import pandas as pd

from bayes_reopen.data.calendars import Calendar
from bayes_reopen.data.counts import UNNAMED, Counts
from bayes_reopen.data.faults import Adjustment
from bayes_reopen.data.filed_apart import CITY_APART, FILED_UNDER, what_is_apart
from bayes_reopen.data.hub_targets import as_plain
from bayes_reopen.data.layouts import (
    HEADER_WITHIN_ROWS,
    Layout,
    NoHeaderError,
    find_layout,
)
from bayes_reopen.data.places import Place, parts_of, regions_of, spelt_out, without_totals
from bayes_reopen.data.records import Record, Spelling, assemble, long_records, wide_records
from bayes_reopen.data.regions import choose, listed, normalised
from bayes_reopen.data.sheets import Sheet, frame_sheet, read_sheets
from bayes_reopen.data.versions import Versions
from bayes_reopen.errors import InputError

Data: TypeAlias = str | Path | pd.DataFrame
_WIDE_SERIES = {"confirmed": "cases", "cases": "cases", "death": "deaths", "recover": "recovered"}
_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".ods", ".parquet"}


@dataclass(frozen=True)
class Reading:
    """What a file cannot say for itself. Each field is a command-line option of the same name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    date_order: str | None = None
    counts: Literal["cumulative", "daily"] | None = None
    decimal: str | None = None
    encoding: str | None = None
    year: int | None = None
    week_system: str | None = None


@dataclass
class _Table:
    """A sheet's rows by place. They stay unparsed until one region is chosen."""

    sheet: Sheet
    layout: Layout
    rows: dict[Place, list[tuple[int, str]]]
    versions: dict[Place, Versions] = field(default_factory=dict)

    @classmethod
    def of(cls, sheet: Sheet, head: list[list[str]], layout: Layout, order: str | None) -> "_Table":
        rows = defaultdict(list)
        for line, row in enumerate(chain(head[layout.line :], sheet.rows), layout.line + 1):
            # One string a row takes a fraction of the memory of a list of cells.
            if any(map(str.strip, row)):
                rows[layout.place(row)].append((line, "\0".join(row)))
        named: dict[Place, list[tuple[int, str]]] = defaultdict(list)
        for written, place in spelt_out(rows).items():
            named[place] += rows[written]
        if "as_of" not in layout.columns or layout.date_columns:
            return cls(sheet, layout, named)
        versions = {k: Versions.of(v, layout, order, sheet.name) for k, v in named.items()}
        return cls(sheet, layout, named, versions).on(dt.date.max)

    def on(self, date: dt.date) -> "_Table":
        """As it stood then."""
        rows = {place: versions.on(date) for place, versions in self.versions.items()}
        return replace(self, rows=rows) if self.versions else self

    def records(self, place: Place, counts: str | None) -> list[Record]:
        rows = [(line, text.split("\0")) for line, text in self.rows.get(place, [])]
        if self.layout.date_columns:
            return wide_records(self.sheet.name, self.layout, _wide_series(self.sheet.name), rows)
        return long_records(self.sheet.name, self.layout, rows, counts)

    def first(self, place: Place, role: str) -> str:
        """Of a column that describes a place, and not a day."""
        rows = (text.split("\0") for _, text in self.rows.get(place, []))
        cells = (self.layout.cell(row, role) for row in rows if role in self.layout.columns)
        return next(filter(None, cells), "")

    def has_data(self, place: Place) -> bool:
        """False for the "places" that footnotes and repeated headers seem to be."""
        return any(self.layout.is_data(text.split("\0")) for _, text in self.rows[place])


def load_user_data(data: Data, region: str | None, reading: Reading) -> Counts:
    tables, label = _tables(data, reading), label_of(data)
    members, ranked = _regions(tables)
    if region is not None and members:
        name = choose(region, ranked, f"in {label}")
    elif members:
        widest = next((names for names in ranked if len(names) > 1), None)
        if widest:
            raise InputError(f"{label} has several regions. Name one: {listed(list(widest))}.")
        name = next(iter(ranked[-1]))
    else:
        name = region or _unnamed(data)
    return _counts_of(name, members, tables, reading, label)


def regions_over_time(
    data: Data, names: Sequence[str], reading: Reading
) -> Callable[[dt.date], list[Counts]]:
    """Reads the file once, and gives its regions as they stood on any date."""
    tables = _tables(data, reading)
    return lambda date: _chosen([table.on(date) for table in tables], data, names, reading)


def regions_in_full(data: Data, reading: Reading) -> list[Counts]:
    return regions_over_time(data, (), reading)(dt.date.max)


def _chosen(
    tables: list[_Table], data: Data, names: Sequence[str], reading: Reading
) -> list[Counts]:
    """Those in `names`, or else every region of the commonest kind, but for a total."""
    label = label_of(data)
    if not any(rows for table in tables for rows in table.rows.values()):
        raise InputError(
            f"{label} has no dated counts by then. Look at its dates, and any `as_of`."
        )
    members, ranked = _regions(tables)
    if not members:
        return [_counts_of(next(iter(names), _unnamed(data)), members, tables, reading, label)]
    chosen = [choose(name, ranked, f"in {label}") for name in names]
    chosen = chosen or without_totals(
        [k for k in max(ranked[::-1], key=len) if FILED_UNDER.get(k) not in members]
    )
    found = []
    for name in chosen:
        try:
            found.append(_counts_of(name, members, tables, reading, label))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return found


def _unnamed(data: Data) -> str:
    return UNNAMED if isinstance(data, pd.DataFrame) else Path(data).stem


def label_of(data: Data) -> str:
    return "the data frame" if isinstance(data, pd.DataFrame) else Path(data).resolve().name


def _counts_of(
    name: str, members: dict[str, set[Place]], tables: list[_Table], reading: Reading, label: str
) -> Counts:
    places = members[name] if members else {place for table in tables for place in table.rows}
    wide = any(table.layout.date_columns for table in tables)
    chosen = parts_of(places, wide=wide) if members else {"": sorted(places)}
    parts = {
        part: [
            item
            for place in some
            for table in tables
            for item in table.records(place, reading.counts)
        ]
        for part, some in chosen.items()
    }
    if not any(parts.values()):
        raise InputError(f"{label} has no dated counts under its header. Add a row for each date.")
    cells = [item.cell for some in parts.values() for item in some if item.role == "cases"]
    if FILED_UNDER.get(name) in members and cells[-1:] == ["0"]:
        raise InputError(
            f"{label} reports {name} only within {FILED_UNDER[name]}. Name that instead."
        )
    typed = all(table.sheet.typed for table in tables)
    spelling = Spelling(reading.date_order, reading.decimal, reading.counts, typed)
    counts, population, notes = assemble(
        parts, spelling, label, needs_cases=tables[0].layout.has_cases
    )
    guesses = {table.sheet.guess for table in tables if table.sheet.guess}
    if CITY_APART.get(name) in members:
        guesses.add(what_is_apart(name))
    notes += [Adjustment(counts.index[0].date(), "file", guess) for guess in sorted(guesses)]
    place = next(iter(chosen.values()))[0]
    location = _location([tables[0].first(place, role) for role in ("latitude", "longitude")])
    group = tables[0].first(place, "group") or None
    if cases_are := tables[0].sheet.cases_are:
        counts[cases_are] = counts["cases"]
    return Counts(
        name, counts, label, population, None, tuple(notes), location, group, None, cases_are
    )


def _location(cells: list[str]) -> tuple[float, float] | None:
    try:
        latitude, longitude = (float(cell.replace(",", ".").replace("−", "-")) for cell in cells)
    except ValueError:
        return None
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 360 else None


def regions_in(data: Data, reading: Reading) -> list[str]:
    return [name for names in _regions(_tables(data, reading))[1] for name in names]


def _regions(tables: list[_Table]) -> tuple[dict[str, set[Place]], list[dict[str, list[str]]]]:
    """Each region's places, and the regions' aliases from the widest rank to the narrowest."""
    members: dict[str, set[Place]] = defaultdict(set)
    ranks: dict[int, dict[str, list[str]]] = defaultdict(dict)
    spellings: dict[str, str] = {}
    for table in tables:
        named = [place for place in table.rows if table.has_data(place)]
        blank = [place for place in named if not any(regions_of(place))]
        if blank and len(named) > len(blank):
            raise InputError(
                f"{table.sheet.name}, line {table.rows[blank[0]][0][0]}: the region is empty, "
                "though other rows have one. Fill it in on every row."
            )
        for place in named:
            for rank, text, aliases in regions_of(place):
                name = spellings.setdefault(normalised(text), text)
                members[name].add(place)
                ranks[rank].setdefault(name, []).extend(aliases)
    return members, [ranks[rank] for rank in sorted(ranks)]


def _tables(data: Data, reading: Reading) -> list[_Table]:
    if isinstance(data, pd.DataFrame):
        sheets = [frame_sheet(data, "The data frame")]
    elif (path := Path(data).expanduser()).is_dir():
        files = [
            f
            for f in sorted(path.iterdir())
            if f.suffix.lower() in _SUFFIXES and _series_in(f.name)
        ]
        sheets = [sheet for file in files for sheet in read_sheets(file, reading.encoding)]
    else:
        sheets = read_sheets(path, reading.encoding)
    found, refusals = [], []
    for sheet in sheets:
        try:
            calendar = Calendar(reading.year, reading.week_system, sheet.serial_offset)
            head = list(islice(sheet.rows, HEADER_WITHIN_ROWS))
            if not reading.columns:
                sheet, head = as_plain(sheet, head)
            found.append((sheet, head, find_layout(sheet.name, head, reading.columns, calendar)))
        except NoHeaderError as refusal:
            refusals.append(refusal)
    if not found:
        raise (
            refusals[0]
            if refusals
            else InputError(
                f"{data} has no JHU time-series files (named confirmed, deaths or recovered). "
                "Give --data the file itself."
            )
        )
    found = [item for item in found if item[-1].has_cases] or found
    if len(found) > 1 and not all(layout.date_columns for *_, layout in found):
        names = listed([sheet.name for sheet, *_ in found])
        raise InputError(
            f"There are several tables of counts: {names}. Save the one you mean as its own file."
        )
    return [_Table.of(*item, reading.date_order) for item in found]


def _series_in(name: str) -> str | None:
    words = re.findall("|".join(_WIDE_SERIES), name.lower())
    return _WIDE_SERIES[words[-1]] if words else None


def _wide_series(name: str) -> str:
    """A wide file says what it counts only in its name."""
    return _series_in(name) or "cases"
