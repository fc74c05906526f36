"""Cells that are dates only with something more: weeks, days with no year, and 1904 serials."""

import datetime as dt
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen.data.files.dates import readings
from bayes_reopen.errors import InputError

WEEK_SYSTEMS = ("iso", "mmwr")
_WEEK = re.compile(r"((?:19|20)\d\d)[-_/ ]?(w|ew|kw)?[- ]?(\d\d?)", re.IGNORECASE)
_LEAP_YEAR, _HALF_A_YEAR = 2000, 183


class Calendar(NamedTuple):
    """`year` is the first date's, and `serial_offset` the days that a workbook's numbers lack."""

    year: int | None = None
    week_system: str | None = None
    serial_offset: int = 0

    def complete(self, cell: str) -> str:
        if (match := _WEEK.fullmatch(cell)) and match[2]:
            usual = "mmwr" if match[2].lower() == "ew" else "iso"
            return _last_day(int(match[1]), int(match[3]), self.week_system or usual)
        if month := _month_end(cell):
            return month
        if self.serial_offset and re.fullmatch(r"\d{5}(\.\d+)?", cell):
            return str(int(cell[:5]) + self.serial_offset)
        return f"{cell} {self.year}" if self.year and lacks_year(cell) else cell

    def week(self, year: str, week: str, header: str) -> str:
        """The last day of a week given in one column or two."""
        year, week = (re.sub(r"\.0+$", "", cell) for cell in (year, week))
        if readings(week) or not (
            match := _WEEK.fullmatch(week) or _WEEK.fullmatch(f"{year}-{week}")
        ):
            return week
        named = re.search("mmwr|epi|iso", header.lower())
        system = self.week_system or (named and ("iso" if named[0] == "iso" else "mmwr"))
        if not (system or match[2]):
            raise InputError(
                f"The column {header!r} may hold ISO weeks, which end on Sundays, or MMWR weeks, "
                "which end on Saturdays. Settle it with --week-system iso or --week-system mmwr."
            )
        return _last_day(int(match[1]), int(match[3]), system or "iso")

    def across_years(self, written: Sequence[str], dates: list[str]) -> list[str]:
        """Days with no year move to the next one after each December, in the file's own order."""
        rows = [k for k, cell in enumerate(written) if self.year and lacks_year(cell)]
        found = [readings(f"{written[k]} {_LEAP_YEAR}") for k in rows]
        orders = [order for order in ("dmy", "mdy") if all(order in options for options in found)]
        if not (rows and orders):
            return dates
        steps = np.array([0, *((b[orders[0]] - a[orders[0]]).days for a, b in pairwise(found))])
        years = np.cumsum((steps < -_HALF_A_YEAR).astype(int) - (steps > _HALF_A_YEAR))
        for k, year in zip(rows, years - years.min() + self.year, strict=True):
            dates[k] = f"{written[k]} {year}"
        return dates


def lacks_year(cell: str) -> bool:
    return not readings(cell) and bool(readings(f"{cell} {_LEAP_YEAR}"))


def _last_day(year: int, week: int, system: str) -> str:
    """In both systems, the first week is the one with 4 January in it."""

    def first_day(year: int) -> dt.date:
        fourth = dt.date(year, 1, 4)
        return fourth - dt.timedelta((fourth.weekday() + (system == "mmwr")) % 7)

    last = first_day(year) + dt.timedelta(7 * week - 1)
    if not (week >= 1 and last < first_day(year + 1)):
        raise InputError(
            f"{year} has no {system.upper()} week {week}. Correct that row, or give the other "
            "--week-system."
        )
    return str(last)


def _month_end(cell: str) -> str | None:
    """Of a month such as 2024-01, 2024M01, 01/2024 or January 2024."""
    parts = re.fullmatch(
        r"(\d{4})[-/ m]+(\d\d?|[^\W\d]{3,})|(\d\d?|[^\W\d]{3,})[-/. ]+(\d{4})", cell.lower()
    )
    first = parts and readings(f"{parts[1] or parts[4]}-{parts[2] or parts[3]}-01").get("ymd")
    return str((first + pd.offsets.MonthEnd(0)).date()) if first else None


def period_ends(
    dates: np.ndarray, header: str, weeks: pd.Series | None, are_new: bool, said: str | None
) -> tuple[np.ndarray, str]:
    """Weekly or monthly dates as their periods' last days, and a note on what was taken.

    `header` is the dates', and `weeks` are any numbers beside them. `said` is --week-dates.
    """
    days = pd.DatetimeIndex(dates)
    different = days.unique()
    is_weekly = len(set(different.day_of_week)) == 1 and len(different) > 1
    if not is_weekly and (different.day == 1).all() and len(different) > 2:
        if said == "start" or (are_new and said is None):
            ends = (days + pd.offsets.MonthEnd(0)).to_numpy().astype(dates.dtype)
            return ends, "each date starts a month, which is dated by its last day"
        return dates, ""
    if said == "start" and not is_weekly:
        raise InputError("--week-dates start needs dates that all fall on one day of the week.")
    if not is_weekly or said == "end":
        return dates, ""
    starts = said == "start" or bool(re.search("start|begin|commenc", header.lower()))
    weekday = different[0].day_name()
    if weeks is not None and weekday in ("Sunday", "Monday"):
        numbers = weeks.astype(str).str.extract(r"(\d\d?)(?:\.0+)?$")[0].astype(float).to_numpy()
        # The week that a Sunday or a Monday starts has the Thursday after it.
        following = (days + pd.Timedelta(days=3)).isocalendar()["week"].to_numpy(float)
        starts = starts or (numbers == following).mean() > 0.9
    if starts:
        return dates + 6, "each date starts its week, which is dated by its last day"
    doubt = are_new and weekday == "Monday" and "end" not in header.lower()
    return (
        dates,
        "these Mondays are taken to end their weeks; if not, add --week-dates start" * doubt,
    )
