"""Finds the header of a sheet and what each column is, for every layout that we know."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from bayes_reopen._words import identifier
from bayes_reopen.data.counts import SERIES
from bayes_reopen.data.dates import readings
from bayes_reopen.data.numbers import is_number
from bayes_reopen.data.regions import county_aliases, listed, state_aliases
from bayes_reopen.data.sheets import tidy
from bayes_reopen.errors import InputError

# For each role, the headers that mean it, best first. These cover the plain layout, JHU, the
# New York Times, the COVID Tracking Project and Our World in Data.
_HEADERS = {
    "date": "date reportdate datereported dates day",
    "cases": "cases totalcases cumulativecases positive confirmed confirmedcases",
    "new_cases": "newcases dailycases dailynewcases positiveincrease",
    "deaths": "deaths totaldeaths cumulativedeaths death",
    "new_deaths": "newdeaths dailydeaths deathincrease",
    "recovered": "recovered totalrecovered recoveries",
    # COVID Tracking's own `hospitalized` is cumulative, so its other column must win.
    "hospitalized": "hospitalizedcurrently hosppatients hospitalized hospitalised inhospital",
    "region": "region location entity",
    "country": "countryregion country",
    "state": "state provincestate",
    "county": "county admin2",
    "code": "fips isocode code",
    "population": "population",
    "tests": "tests totaltests totaltestresults",
    "new_tests": "newtests",
    "latitude": "latitude lat",
    "longitude": "longitude long lon",
    "group": "group",
}
ROLES = tuple(_HEADERS)
COUNT_ROLES = (*SERIES, "new_cases", "new_deaths")
_PLACE_ROLES = ("region", "country", "state", "county", "code")
HEADER_WITHIN_ROWS = 50
_LEAST_DATE_COLUMNS = 2

Place = tuple[str, ...]


class NoHeaderError(InputError):
    """The sheet holds no table of counts."""


@dataclass(frozen=True)
class Layout:
    """A long sheet has a `date` column; a wide one, like JHU's, has a column for each date."""

    header: list[str]
    line: int
    columns: dict[str, int]
    date_columns: dict[int, str]

    @property
    def has_cases(self) -> bool:
        return bool(self.date_columns or self.columns.keys() & {"cases", "new_cases"})

    @property
    def others(self) -> dict[str, int]:
        """The tests, and each column that has no role, by the name that models know it by."""
        known = {name for usual in _HEADERS.values() for name in usual.split()}
        found: dict[str, int] = {
            role: self.columns[role] for role in ("tests", "new_tests") if role in self.columns
        }
        for index, cell in enumerate(self.header):
            has_role = index in self.columns.values() or plain(cell) in known
            if not has_role and plain(cell) and not plain(cell).startswith("unnamed"):
                found.setdefault(identifier(cell), index)
        return found

    def cell(self, row: list[str], role: str) -> str:
        index = self.columns[role]
        return tidy(row[index]) if index < len(row) else ""

    def is_data(self, row: list[str]) -> bool:
        if not self.date_columns:
            return bool(readings(self.cell(row, "date")))
        return any(is_number(tidy(row[index])) for index in self.date_columns if index < len(row))

    def place(self, row: list[str]) -> Place:
        cells = (self.columns.get(role, len(row)) for role in _PLACE_ROLES)
        return tuple(row[index] if index < len(row) else "" for index in cells)


def plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.casefold())


def find_layout(name: str, head: list[list[str]], renamed: Mapping[str, str]) -> Layout:
    """The first row of `head` that heads a table of cases, or else of any dated numbers."""
    if unknown := sorted(set(renamed) - set(ROLES)):
        raise InputError(f"--column cannot set {unknown[0]!r}. Choose from {', '.join(ROLES)}.")
    seen: list[str] = []
    layouts = []
    for line, row in enumerate(head, 1):
        header = [tidy(cell) for cell in row]
        columns = _columns(header, renamed)
        dates = {index: cell for index, cell in enumerate(header) if readings(cell)}
        long = Layout(header, line, columns, {})
        if "date" in columns and (long.has_cases or _heads_numbers(long, head[line:])):
            layouts.append(long)
        elif len(dates) >= _LEAST_DATE_COLUMNS and any(role in columns for role in _PLACE_ROLES):
            layouts.append(Layout(header, line, columns, dates))
        if len(filled := [cell for cell in header if cell]) > len(seen) and not dates:
            seen = filled
    if layouts:
        layout = max(layouts, key=lambda layout: layout.has_cases)
        _require_clear(name, layout.header, layout.columns, renamed)
        return layout
    found = f"Its columns seem to be: {listed(seen)}." if seen else "It has no header row."
    raise NoHeaderError(
        f"{name} has no `date` column with a column of counts, such as `cases` or `new_cases`. "
        f"{found} Rename them, or map them: --column date=NAME --column cases=NAME."
    )


def _heads_numbers(layout: Layout, rows: list[list[str]]) -> bool:
    counts = [layout.columns[role] for role in COUNT_ROLES if role in layout.columns]
    return any(
        layout.is_data(row) and index < len(row) and is_number(tidy(row[index]))
        for row in rows
        for index in (*counts, *layout.others.values())
    )


def _columns(header: list[str], renamed: Mapping[str, str]) -> dict[str, int]:
    cells = [plain(cell) for cell in header]
    taken = {plain(name) for name in renamed.values()}
    columns = {}
    for role, usual in _HEADERS.items():
        names = (
            [plain(renamed[role])]
            if role in renamed
            else [n for n in usual.split() if n not in taken]
        )
        if found := [cells.index(name) for name in names if name in cells]:
            columns[role] = found[0]
    for series in ("cases", "deaths", "tests"):
        if f"new_{series}" in renamed and series not in renamed:
            columns.pop(series, None)
        elif series in columns:
            columns.pop(f"new_{series}", None)
    return columns


def _require_clear(
    file: str, header: list[str], columns: dict[str, int], renamed: Mapping[str, str]
) -> None:
    cells = [plain(cell) for cell in header]
    for name in renamed.values():
        if plain(name) not in cells:
            raise InputError(f"{file} has no column {name!r}. Choose from: {listed(header)}.")
    for index in columns.values():
        if cells.count(cells[index]) > 1:
            raise InputError(f"{file} has two columns called {header[index]!r}. Rename one.")


def regions_of(place: Place) -> Iterator[tuple[int, str, list[str]]]:
    """The regions that a row is part of, as (rank, name, aliases). Rank 0 is the widest."""
    region, country, state, county, code = (tidy(cell) for cell in place)
    state = state_aliases(state)[0]
    levels: list[tuple[int, str, list[str]]] = []
    if country:
        levels.append((0, country, []))
    if state:
        levels.append((1, state, state_aliases(state)))
    if county:
        levels.append((2, f"{county}, {state}" if state else county, county_aliases(county, state)))
    if region:
        within = ", ".join(part for part in (region, county, state) if part)
        levels.append((3, within, [region, *state_aliases(region)]))
    if code:
        levels = levels or [(3, code, [])]
        levels[-1][2].append(code)
    yield from levels
