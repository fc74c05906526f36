"""Finds the header of a sheet and what each column is, for every layout that we know."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayes_reopen._words import identifier
from bayes_reopen.data.files.dates import Calendar, readings
from bayes_reopen.data.files.sheets import tidy
from bayes_reopen.errors import InputError, flag
from bayes_reopen.observation.diseases import SERIES, SIGNALS

# For each role, the headers that mean it, best first. These cover the plain layout, JHU, the New
# York Times, COVID Tracking, Our World in Data, the ECDC, the CDC, and Italy's and the UK's own.
_HEADERS = {
    "date": "date reportdate datereported daterep submissiondate targetenddate weekendingdate "
    "weekending weekenddate weekstartdate weekstart weekbeginning weekcommencing dates data day",
    "cases": "cases totalcases cumulativecases positive confirmed confirmedcases totcases "
    "totalecasi cumcasesbyspecimendate cumcasesbypublishdate",
    "new_cases": "newcases dailycases dailynewcases positiveincrease newcase nuovipositivi "
    "newcasesbyspecimendate newcasesbypublishdate",
    "deaths": "deaths totaldeaths cumulativedeaths death totdeath deceduti "
    "cumdeaths28daysbydeathdate cumdeaths28daysbypublishdate",
    "new_deaths": "newdeaths dailydeaths deathincrease newdeath newdeaths28daysbydeathdate "
    "newdeaths28daysbypublishdate",
    "admissions": "admissions totaladmissions cumadmissions cumulativeadmissions",
    "new_admissions": "newadmissions dailyadmissions weeklyadmissions",
    "recovered": "recovered totalrecovered recoveries dimessiguariti",
    # COVID Tracking's own `hospitalized` is cumulative, so its other column must win.
    "hospitalized": "hospitalizedcurrently hosppatients hospitalized hospitalised inhospital "
    "totaleospedalizzati hospitalcases",
    "year": "mmwryear epiyear isoyear year",
    "week": "mmwrweek epiweek isoweek yearweek week",
    "month": "yearmonth month",
    "region": "region location entity countriesandterritories denominazioneregione areaname",
    "country": "countryregion country",
    "state": "state provincestate",
    "county": "county admin2",
    "code": "fips isocode code",
    "population": "population popdata2020 popdata2019 popdata2018",
    "tests": "tests totaltests totaltestresults tamponi",
    "new_tests": "newtests",
    **{name: name.replace("_", "") for name in SIGNALS},
    "latitude": "latitude lat",
    "longitude": "longitude long lon",
    "group": "group",
    "as_of": "asof",
}
ROLES = tuple(_HEADERS)
COUNT_ROLES = (*SERIES, "new_cases", "new_deaths", "new_admissions")
PLACE_ROLES = ("region", "country", "state", "county", "code")
HEADER_WITHIN_ROWS = 50
_LEAST_DATE_COLUMNS = 2


class NoHeaderError(InputError):
    """The sheet holds no table of counts."""


@dataclass(frozen=True)
class Layout:
    """A long sheet has a `date` column; a wide one, like JHU's, has a column for each date."""

    header: list[str]
    line: int
    columns: dict[str, int]
    date_columns: dict[int, str]
    calendar: Calendar = Calendar()

    @property
    def has_cases(self) -> bool:
        return bool(self.date_columns or self.columns.keys() & {"cases", "new_cases"})

    @property
    def others(self) -> dict[str, int]:
        """The tests, and each column that has no role, by the name that models know it by."""
        known = {name for usual in _HEADERS.values() for name in usual.split()}
        found: dict[str, int] = {
            role: self.columns[role]
            for role in ("tests", "new_tests", *SIGNALS)
            if role in self.columns
        }
        for index, cell in enumerate(self.header):
            has_role = index in self.columns.values() or plain(cell) in known
            if not has_role and plain(cell) and not plain(cell).startswith("unnamed"):
                found.setdefault(identifier(cell), index)
        return found

    @property
    def keys(self) -> dict[str, int]:
        """Every column but a wide sheet's dates: by its role, its name, or else its number."""
        named = self.columns | ({} if self.date_columns else self.others)
        rest = set(range(len(self.header))) - {*named.values(), *self.date_columns}
        return named | {f"#{index}": index for index in sorted(rest) if self.header[index]}

    @property
    def dating(self) -> list[str]:
        """The roles that date a row."""
        period = next((role for role in ("date", "week", "month") if role in self.columns), "date")
        return ["year"] * (period != "date" and "year" in self.columns) + [period]

    def date_of(self, cells: Sequence[str]) -> str:
        """From the cells of `dating`."""
        (year, text), role = ("", *cells)[-2:], self.dating[-1]
        if role == "week":
            return self.calendar.week(year, text, self.header[self.columns[role]])
        return self.calendar.complete(f"{year}-{text}" if year and len(text) < 10 else text)

    def is_data(self, row: list[str]) -> bool:
        cells = [tidy((row + [""] * len(self.header))[self.columns[k]]) for k in self.dating]
        return bool(readings(self.date_of(cells)))


def plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.casefold())


def find_layout(
    name: str, head: list[list[str]], renamed: Mapping[str, str], calendar: Calendar
) -> Layout:
    """The first row of `head` that heads a table of cases, or else of any dated numbers."""
    if unknown := sorted(set(renamed) - set(ROLES)):
        raise InputError(
            f"{flag.column} cannot set {unknown[0]!r}. Choose from {', '.join(ROLES)}."
        )
    seen: list[str] = []
    layouts: list[Layout] = []
    unnamed = ""
    for line, row in enumerate(head, 1):
        header = [tidy(cell) for cell in row]
        columns = _columns(header, renamed)
        dates = {index: cell for index, cell in enumerate(header) if readings(cell)}
        long, is_wide = (
            Layout(header, line, columns, {}, calendar),
            len(dates) >= _LEAST_DATE_COLUMNS,
        )
        if any(not layout.date_columns and layout.is_data(row) for layout in layouts):
            continue
        if columns.keys() & {"date", "week", "month"} and (
            long.has_cases or _heads_dates(long, head[line:])
        ):
            layouts.append(long)
        elif is_wide and any(role in columns for role in PLACE_ROLES):
            layouts.append(Layout(header, line, columns, dates))
        elif is_wide and not seen and len(dates) > len(header) / 2 and len(dates) < len(header):
            labels = [cell for index, cell in enumerate(header) if index not in dates]
            unnamed = (
                f"Name the column of regions with {flag.column} region=NAME, from: "
                f"{'; '.join(labels)}."
            )
        if len(filled := [cell for cell in header if cell]) > len(seen) and not dates:
            seen = filled
    if layouts:
        layout = max(layouts, key=lambda layout: layout.has_cases)
        _require_clear(name, layout.header, layout.columns, renamed)
        return layout
    if unnamed:
        raise NoHeaderError(f"{name} has a column for each date. {unnamed}")
    found = f"Its columns seem to be: {'; '.join(seen)}." if seen else "It has no header row."
    raise NoHeaderError(
        f"{name} has no `date` column with a column of counts, such as `cases` or `new_cases`. "
        f"{found} Rename them, or map them: {flag.column} date=NAME {flag.column} cases=NAME."
    )


def _heads_dates(layout: Layout, rows: list[list[str]]) -> bool:
    return any(map(layout.is_data, rows))


def _columns(header: list[str], renamed: Mapping[str, str]) -> dict[str, int]:
    cells = [plain(cell) for cell in header]
    taken = {plain(name) for name in renamed.values()}
    columns: dict[str, int] = {}
    for role, usual in _HEADERS.items():
        names = (
            [plain(renamed[role])]
            if role in renamed
            else [n for n in usual.split() if n not in taken]
        )
        if found := [cells.index(name) for name in names if name in cells]:
            columns[role] = found[0]
    if renamed.keys() & {"week", "month"} and "date" not in renamed:
        columns.pop("date", None)
    for series in ("cases", "deaths", "admissions", "tests"):
        if (
            "daterep" in cells and series in columns and series not in renamed
        ):  # the ECDC's are daily
            columns.setdefault(f"new_{series}", columns.pop(series))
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
            raise InputError(f"{file} has no column {name!r}. Choose from: {'; '.join(header)}.")
    for index in columns.values():
        if cells.count(cells[index]) > 1:
            raise InputError(f"{file} has two columns called {header[index]!r}. Rename one.")
