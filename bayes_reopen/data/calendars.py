"""Cells that are dates only with something more: weeks, days with no year, and 1904 serials."""

import datetime as dt
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayes_reopen.data.dates import readings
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
            return _last_day(int(match[1]), int(match[3]), self.week_system or usual) or cell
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
        return _last_day(int(match[1]), int(match[3]), system or "iso") or week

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


def _last_day(year: int, week: int, system: str) -> str | None:
    """In both systems, the first week is the one with 4 January in it."""

    def first_day(year: int) -> dt.date:
        fourth = dt.date(year, 1, 4)
        return fourth - dt.timedelta((fourth.weekday() + (system == "mmwr")) % 7)

    last = first_day(year) + dt.timedelta(7 * week - 1)
    return str(last) if week >= 1 and last < first_day(year + 1) else None
