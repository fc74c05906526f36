"""Finds the header of a sheet and what each column is, for every layout that we know."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from bayes_reopen.data.counts import SERIES
from bayes_reopen.data.dates import readings
from bayes_reopen.data.numbers import is_number
from bayes_reopen.data.regions import county_aliases, listed, state_aliases
from bayes_reopen.data.sheets import Sheet, tidy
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
}
ROLES = tuple(_HEADERS)
COUNT_ROLES = (*SERIES, "new_cases", "new_deaths")
_PLACE_ROLES = ("region", "country", "state", "county", "code")
_HEADER_WITHIN_ROWS = 50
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


def _plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.casefold())


def find_layout(sheet: Sheet, renamed: Mapping[str, str]) -> Layout:
    """Reads `sheet.rows` up to and including the header."""
    if unknown := sorted(set(renamed) - set(ROLES)):
        raise InputError(f"--column cannot set {unknown[0]!r}. Choose from {', '.join(ROLES)}.")
    seen: list[str] = []
    for line, row in enumerate(islice(sheet.rows, _HEADER_WITHIN_ROWS), 1):
        header = [tidy(cell) for cell in row]
        columns = _columns(header, renamed)
        dates = {index: cell for index, cell in enumerate(header) if readings(cell)}
        is_long = "date" in columns and ("cases" in columns or "new_cases" in columns)
        is_wide = len(dates) >= _LEAST_DATE_COLUMNS and any(r in columns for r in _PLACE_ROLES)
        if is_long or is_wide:
            _require_clear(sheet, header, columns, renamed)
            return Layout(header, line, columns, {} if is_long else dates)
        if len(filled := [cell for cell in header if cell]) > len(seen) and not dates:
            seen = filled
    found = f"Its columns seem to be: {listed(seen)}." if seen else "It has no header row."
    raise NoHeaderError(
        f"{sheet.name} has no `date` column with a `cases` or `new_cases` column. {found} "
        "Rename them, or map them: --column date=NAME --column cases=NAME."
    )


def _columns(header: list[str], renamed: Mapping[str, str]) -> dict[str, int]:
    plain = [_plain(cell) for cell in header]
    taken = {_plain(name) for name in renamed.values()}
    columns = {}
    for role, usual in _HEADERS.items():
        names = (
            [_plain(renamed[role])]
            if role in renamed
            else [n for n in usual.split() if n not in taken]
        )
        if found := [plain.index(name) for name in names if name in plain]:
            columns[role] = found[0]
    for series in ("cases", "deaths"):
        if f"new_{series}" in renamed and series not in renamed:
            columns.pop(series, None)
        elif series in columns:
            columns.pop(f"new_{series}", None)
    return columns


def _require_clear(
    sheet: Sheet, header: list[str], columns: dict[str, int], renamed: Mapping[str, str]
) -> None:
    plain = [_plain(cell) for cell in header]
    for name in renamed.values():
        if _plain(name) not in plain:
            raise InputError(f"{sheet.name} has no column {name!r}. Choose from: {listed(header)}.")
    for index in columns.values():
        if plain.count(plain[index]) > 1:
            raise InputError(f"{sheet.name} has two columns called {header[index]!r}. Rename one.")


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
