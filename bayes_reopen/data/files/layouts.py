"""Finds the header of a sheet of counts, and the role of each column.

A role is what a column is read as, such as `date` or `new_cases`. A long sheet has a column of
dates, and a wide one has a column for each date. A signal is a series that is no count.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayes_reopen._words import identifier
from bayes_reopen.data.files.calendars import Calendar
from bayes_reopen.data.files.cells import Cell, plain
from bayes_reopen.data.files.dates import readings
from bayes_reopen.data.files.sheets import Sheet
from bayes_reopen.errors import InputError, option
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
    **{name: plain(name) for name in SIGNALS},
    "latitude": "latitude lat",
    "longitude": "longitude long lon",
    "group": "group",
    "as_of": "asof",
}
_KNOWN_HEADERS = frozenset(name for names in _HEADERS.values() for name in names.split())
ROLES = tuple(_HEADERS)
COUNT_ROLES = (*SERIES, "new_cases", "new_deaths", "new_admissions")
PLACE_ROLES = ("region", "country", "state", "county", "code")
PERIOD_ROLES = ("date", "week", "month")
# A column with neither a role nor a usable name has this before its position, as its key.
UNNAMED_PREFIX = "#"
_LEAST_DATE_COLUMNS = 2


class NoHeaderError(InputError):
    """The sheet holds no table of counts."""


@dataclass(frozen=True)
class Layout:
    """Where a sheet's header is, and what its columns are.

    Attributes:
        header: The header's cells.
        line: The header's line, counted from 1.
        roles: The position of the column that has each role.
        date_columns: In a wide sheet, such as JHU's, the date at each position. A long sheet has
            a column of dates instead.
        calendar: How to complete the dates.
    """

    header: list[str]
    line: int
    roles: dict[str, int]
    date_columns: dict[int, str]
    calendar: Calendar = Calendar()

    @property
    def is_wide(self) -> bool:
        """Whether the sheet has a column for each date."""
        return bool(self.date_columns)

    @property
    def has_cases(self) -> bool:
        """Whether the sheet has cases, as far as its header shows."""
        return self.is_wide or "cases" in self.roles or "new_cases" in self.roles

    @property
    def measurements(self) -> dict[str, int]:
        """The positions of tests, signals and columns with no role, by their names in a model."""
        if self.is_wide:
            return {}
        positions = {
            role: self.roles[role]
            for role in ("tests", "new_tests", *SIGNALS)
            if role in self.roles
        }
        free = [
            position
            for position, header in enumerate(self.header)
            if position not in self.roles.values()
            and plain(header) not in _KNOWN_HEADERS
            and plain(header)
            and not plain(header).startswith("unnamed")
        ]
        # Where two headers would get one name, the one that is already spelt so keeps it.
        free.sort(key=lambda at: identifier(self.header[at]) != self.header[at].casefold())
        names: dict[int, str] = {}
        for position in free:
            taken = {*self.roles, *names.values()}
            names[position] = _unused_name(self.header[position], position, taken)
        return positions | {names[position]: position for position in sorted(names)}

    @property
    def keys(self) -> dict[str, int]:
        """The position of every column but a wide sheet's dates, by its role, name or number."""
        named = self.roles | self.measurements
        rest = set(range(len(self.header))) - {*named.values(), *self.date_columns}
        return named | {f"{UNNAMED_PREFIX}{at}": at for at in sorted(rest) if self.header[at]}

    @property
    def dating_roles(self) -> list[str]:
        """The roles that date a row: a date, or else a week or a month with any year before it."""
        period = next((role for role in PERIOD_ROLES if role in self.roles), "date")
        return ["year", period] if period != "date" and "year" in self.roles else [period]

    def date_of(self, cells: Sequence[Cell]) -> Cell:
        """Return the date that a row's cells under `dating_roles` spell."""
        year = cells[0] if len(cells) == 2 else ""
        period = cells[-1]
        if self.dating_roles[-1] == "week":
            return self.calendar.week(year, period, self.header[self.roles["week"]])
        if year and len(str(period)) < len("YYYY-MM-DD"):
            period = f"{year}-{period}"
        return self.calendar.complete(period)

    def is_dated(self, row: list[str]) -> bool:
        """Return whether a line of a long sheet has a date, and so is data."""
        padded = row + [""] * len(self.header)
        return bool(readings(self.date_of([padded[self.roles[k]] for k in self.dating_roles])))


def _unused_name(header: str, position: int, taken: set[str]) -> str:
    """Return a name for the column that is not taken, which tells "lag -1" from "lag 1"."""
    for name in (identifier(header), identifier(re.sub(r"-(?=\d)", " minus ", header))):
        if name not in taken:
            return name
    return f"{identifier(header)}_column_{position + 1}"


def find_header(header: Sequence[str], name: str) -> int | None:
    """Return the position of the column that the user named, preferring their exact spelling."""
    if name in header:
        return header.index(name)
    return next((at for at, cell in enumerate(header) if plain(cell) == plain(name)), None)


def find_layout(sheet: Sheet, named: Mapping[str, str], calendar: Calendar) -> Layout:
    """Find the first line that heads a table of cases, or else a table of any dated numbers.

    `named` has the headers that the user gave for some roles.
    """
    if unknown := sorted(set(named) - set(ROLES)):
        raise InputError(
            f"{option('columns')} cannot set {unknown[0]!r}. Choose from {', '.join(ROLES)}."
        )
    layouts: list[Layout] = []
    likeliest_header: list[str] = []
    labels_beside_dates: list[str] = []
    for line, row in enumerate(sheet.head, 1):
        # A line of data under a header that was already found is no header itself.
        if any(not layout.is_wide and layout.is_dated(row) for layout in layouts):
            continue
        roles = _roles_in(row, named)
        dates = {position: cell for position, cell in enumerate(row) if readings(cell)}
        as_long = Layout(row, line, roles, {}, calendar)
        has_period = any(role in roles for role in PERIOD_ROLES)
        if has_period and (as_long.has_cases or any(map(as_long.is_dated, sheet.head[line:]))):
            layouts.append(as_long)
        elif len(dates) >= _LEAST_DATE_COLUMNS:
            if any(role in roles for role in PLACE_ROLES):
                layouts.append(Layout(row, line, roles, dates))
            elif not likeliest_header and len(row) / 2 < len(dates) < len(row):
                labels_beside_dates = [cell for at, cell in enumerate(row) if at not in dates]
        filled = [cell for cell in row if cell]
        if not dates and len(filled) > len(likeliest_header):
            likeliest_header = filled
    if not layouts:
        raise _no_header(sheet.name, likeliest_header, labels_beside_dates)
    layout = next((layout for layout in layouts if layout.has_cases), layouts[0])
    _require_unambiguous(sheet.name, layout, named)
    return layout


def _no_header(name: str, header: list[str], labels_beside_dates: list[str]) -> NoHeaderError:
    if labels_beside_dates:
        return NoHeaderError(
            f"{name} has a column for each date. Name the column of regions with "
            f"{option('columns', {'region': 'NAME'})}, from: {'; '.join(labels_beside_dates)}."
        )
    mapping = option("columns", {"date": "NAME", "new_cases": "NAME"})
    seen = f"Its columns seem to be: {'; '.join(header)}." if header else "It has no header row."
    return NoHeaderError(
        f"{name} needs both a `date` column and a column of counts, such as `cases` or "
        f"`new_cases`. {seen} Rename them, or map them: {mapping}. For running totals, use `cases` "
        "in place of `new_cases`."
    )


def _roles_in(header: list[str], named: Mapping[str, str]) -> dict[str, int]:
    cells = [plain(cell) for cell in header]
    taken = {plain(name) for name in named.values()}
    roles: dict[str, int] = {}
    for role, usual in _HEADERS.items():
        if role in named:
            position = find_header(header, named[role])
        else:
            present = [name for name in usual.split() if name in cells and name not in taken]
            position = cells.index(present[0]) if present else None
        if position is not None:
            roles[role] = position
    if ("week" in named or "month" in named) and "date" not in named:
        roles.pop("date", None)

    # A series is read from one column only, as a running total unless the user says otherwise.
    is_from_ecdc = "daterep" in cells  # whose `cases` and `deaths` are daily
    for total in ("cases", "deaths", "admissions", "tests"):
        daily = f"new_{total}"
        if is_from_ecdc and total in roles and total not in named:
            roles.setdefault(daily, roles.pop(total))
        if daily in named and total in named:
            raise InputError(
                f"{option('columns')} names both {total} and {daily}, and a series is read from "
                "one column. Leave one out."
            )
        if daily in named:
            roles.pop(total, None)
        elif total in roles:
            roles.pop(daily, None)
    return roles


def _require_unambiguous(name: str, layout: Layout, named: Mapping[str, str]) -> None:
    header = layout.header
    for wanted in named.values():
        if find_header(header, wanted) is None:
            raise InputError(f"{name} has no column {wanted!r}. Choose from: {'; '.join(header)}.")
    cells = [plain(cell) for cell in header]
    for role, position in layout.roles.items():
        is_exact = header.count(named.get(role, "")) == 1 and role in named
        if cells.count(cells[position]) > 1 and not is_exact:
            raise InputError(f"{name} has two columns called {header[position]!r}. Rename one.")
