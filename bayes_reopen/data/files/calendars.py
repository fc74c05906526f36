"""Weeks, months, ranges and days without a year. A period is dated by its last day."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from epiweeks import Week
from jaxtyping import Shaped

from bayes_reopen.data.files.cells import Cell, mapped
from bayes_reopen.data.files.dates import SERIAL_NUMBER, readings
from bayes_reopen.errors import InputError, option

WEEK_SYSTEMS = ("iso", "mmwr")
# Such as 2024-W05, 2024EW05, 2024-KW05 or 202405. EW is an epidemiological (MMWR) week.
_WEEK = re.compile(
    r"(?P<year>(?:19|20)\d\d)[-_/ ]?(?P<letters>w|ew|kw)?[- ]?(?P<week>\d\d?)", re.IGNORECASE
)
_MONTH_SPELLINGS = (
    re.compile(r"(?P<year>\d{4})[-/ m]+(?P<month>\d\d?|[^\W\d]{3,})"),
    re.compile(r"(?P<month>\d\d?|[^\W\d]{3,})[-/. ]+(?P<year>\d{4})"),
)
_RANGE_SEPARATOR = re.compile(r" (?:to|until|through|-) | ?[–—] ?|(?<=-\d\d)/(?=\d{4}-)", re.I)
# A year to try a day and a month in, so that 29 February is a date too.
_LEAP_YEAR = 2000
_HALF_A_YEAR_DAYS = 183
# The share of a file's week numbers that must agree before its dates are taken to start weeks.
_LEAST_AGREEING_SHARE = 0.9


@dataclass(frozen=True)
class Calendar:
    """What is needed to turn a file's partial dates into whole ones.

    Attributes:
        year: The year of the first date, if the dates have none.
        week_system: "iso" or "mmwr", if the user said.
        serial_offset: The days to add to a workbook's serial numbers.
    """

    year: int | None = None
    week_system: str | None = None
    serial_offset: int = 0

    def complete(self, cell: Cell) -> Cell:
        """Return a cell that spells a whole date, or the same cell if nothing can be added."""
        text = str(cell)
        week = _WEEK.fullmatch(text)
        if week and week["letters"]:
            usual_system = "mmwr" if week["letters"].lower() == "ew" else "iso"
            return _end_of_week(week, self.week_system or usual_system)
        if end := _end_of_month(text) or _end_of_range(text):
            return end
        if self.serial_offset and SERIAL_NUMBER.fullmatch(text):
            return int(text[:5]) + self.serial_offset
        if self.year and lacks_year(text):
            return f"{text} {self.year}"
        return cell

    def week(self, year: Cell, week: Cell, header: str) -> Cell:
        """Return the last day of a week that is given in one column or two."""
        year = re.sub(r"\.0+$", "", str(year))
        text = re.sub(r"\.0+$", "", str(week))
        if readings(week):
            return week
        match = _WEEK.fullmatch(text) or _WEEK.fullmatch(f"{year}-{text}")
        if not match:
            return _end_of_range(text) or text
        system = self.week_system
        if not system and (named := re.search("mmwr|epi|iso", header.lower())):
            system = "iso" if named[0] == "iso" else "mmwr"
        if not (system or match["letters"]):
            raise InputError(
                f"The column {header!r} may hold ISO weeks, which end on Sundays, or MMWR weeks, "
                f"which end on Saturdays. Say which with {option('week_system', 'iso')} or "
                f"{option('week_system', 'mmwr')}."
            )
        return _end_of_week(match, system or "iso")

    def across_years(self, written: Sequence[Cell], dates: Sequence[Cell]) -> list[Cell]:
        """Return `dates`, with those `written` without a year moved on after each December."""
        dates = list(dates)
        yearless = [row for row, cell in enumerate(written) if lacks_year(cell)]
        possible = [readings(f"{written[row]} {_LEAP_YEAR}") for row in yearless]
        orders = [order for order in ("dmy", "mdy") if all(order in days for days in possible)]
        if not (self.year and yearless and orders):
            return dates
        in_one_year = [days[orders[0]] for days in possible]
        steps = np.array([0, *((later - earlier).days for earlier, later in pairwise(in_one_year))])
        # A step back of over half a year enters the next year. In a file that runs backwards, such
        # a step forward enters the previous one.
        years = np.cumsum((steps < -_HALF_A_YEAR_DAYS).astype(int) - (steps > _HALF_A_YEAR_DAYS))
        for row, year in zip(yearless, years - years.min() + self.year, strict=True):
            dates[row] = f"{written[row]} {year}"
        return dates


def lacks_year(cell: Cell) -> bool:
    """Return whether the cell is a day and a month alone."""
    return not readings(cell) and bool(readings(f"{cell} {_LEAP_YEAR}"))


def _end_of_week(match: re.Match[str], system: str) -> Cell:
    year = int(match["year"])
    week = int(match["week"])
    name: Literal["cdc", "iso"] = "cdc" if system == "mmwr" else "iso"
    try:
        return Week(year, week, name).enddate()
    except ValueError:
        raise InputError(
            f"{year} has no {system.upper()} week {week}. Correct that row, or give the other "
            f"{option('week_system')}."
        ) from None


def _end_of_month(text: str) -> Cell | None:
    """Return the last day of a month such as 2024-01, 2024M01, 01/2024 or January 2024."""
    for spelling in _MONTH_SPELLINGS:
        match = spelling.fullmatch(text.lower())
        if match and (first_day := readings(f"{match['year']}-{match['month']}-01").get("ymd")):
            return (first_day + pd.offsets.MonthEnd(0)).date()
    return None


def _end_of_range(text: str) -> str | None:
    """Return the second date of a range such as 2023-01-02 to 2023-01-08."""
    ends = _RANGE_SEPARATOR.split(text)
    if len(ends) == 2 and not readings(text) and readings(ends[1]):
        return ends[1]
    return None


class PeriodEnds(NamedTuple):
    """Each row's date as the last day of its period, and a note on what was assumed."""

    dates: Shaped[np.ndarray, " row"]
    note: str | None = None


def period_ends(
    dates: Shaped[np.ndarray, " row"],
    header: str,
    week_numbers: pd.Categorical | None,
    are_increments: bool,
    week_dates: str | None,
) -> PeriodEnds:
    """Move weekly or monthly dates that start their periods to the periods' last days.

    The evidence is the user's `week_dates`, the dates' `header`, and any `week_numbers` beside
    them. `are_increments` says whether the file has each period's count.
    """
    days = pd.DatetimeIndex(dates)
    distinct = days.unique()
    is_weekly = len(distinct) > 1 and distinct.day_of_week.nunique() == 1
    if not is_weekly and len(distinct) > 2 and (distinct.day == 1).all():
        if week_dates == "start" or (are_increments and week_dates is None):
            ends = (days + pd.offsets.MonthEnd(0)).to_numpy().astype(dates.dtype)
            return PeriodEnds(ends, "Each date starts a month, which is dated by its last day.")
        return PeriodEnds(dates)
    if week_dates == "start" and not is_weekly:
        raise InputError(
            f"{option('week_dates', 'start')} needs dates that all fall on one day of the week."
        )
    if not is_weekly or week_dates == "end":
        return PeriodEnds(dates)

    weekday = distinct[0].day_name()
    starts_week = week_dates == "start" or bool(re.search("start|begin|commenc", header.lower()))
    if week_numbers is not None and weekday in ("Sunday", "Monday"):
        # The week that a Sunday or a Monday starts has the number of the days just after it.
        if_starting = (days + pd.Timedelta(days=3)).isocalendar()["week"].to_numpy(float)
        agreeing_share = (mapped(week_numbers, _week_number) == if_starting).mean()
        starts_week = starts_week or agreeing_share > _LEAST_AGREEING_SHARE
    if starts_week:
        return PeriodEnds(dates + 6, "Each date starts its week, which is dated by its last day.")
    if are_increments and weekday == "Monday" and "end" not in header.lower():
        return PeriodEnds(
            dates,
            "These Mondays were taken to end their weeks. If they start them, add "
            f"{option('week_dates', 'start')}.",
        )
    return PeriodEnds(dates)


def _week_number(cell: Cell) -> float:
    match = re.search(r"(\d\d?)(?:\.0+)?$", str(cell))
    return float(match[1]) if match else np.nan
