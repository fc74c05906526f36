"""Dates as people spell them, also as weeks or without a year. A column is settled as a whole."""

import calendar
import datetime as dt
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen.data.regions import normalised
from bayes_reopen.errors import InputError, flag

ORDERS = ("dmy", "mdy", "ymd")
# In English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_TIME = re.compile(r"[t ,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(:?\d\d)?)?$")
_EXCEL_ORIGIN = dt.date(1899, 12, 30)
_EXCEL_DAYS = range(30_000, 70_000)
_LONGEST_STEP_DAYS = 14
WEEK_SYSTEMS = ("iso", "mmwr")
_WEEK = re.compile(r"((?:19|20)\d\d)[-_/ ]?(w|ew|kw)?[- ]?(\d\d?)", re.IGNORECASE)
_LEAP_YEAR, _HALF_A_YEAR = 2000, 183


@lru_cache(maxsize=2**15)
def readings(cell: str) -> dict[str, dt.date]:
    """The date under each order of day, month and year in which the cell is one."""
    text = _TIME.sub("", _WEEKDAY.sub("", cell.lower()))
    text = re.sub(r"\.0+$", "", text) if re.fullmatch(r"\d{5,8}\.0+", text) else text
    if re.fullmatch(r"\d{5}(\.\d+)?", text) and int(text[:5]) in _EXCEL_DAYS:
        return dict.fromkeys(ORDERS, _EXCEL_ORIGIN + dt.timedelta(int(text[:5])))
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er|º)\b|\b(of|del?)\b|[年月日]", " ", text)
    parts = re.findall(r"\d+|[^\W\d]+", text)
    if len(parts) != 3:
        return {}
    found = {
        order: date for order in ORDERS if (date := _date(dict(zip(order, parts, strict=True))))
    }
    # A cell with one meaning, such as 2020-05-01 or 1 May 2020, fits a column in any order.
    spelt = any(part.isalpha() for part in parts)
    if found and (len(parts[0]) == 4 or (spelt and len(parts[2]) == 4)):
        return dict.fromkeys(ORDERS, next(iter(found.values())))
    if spelt and len(found) > 1:
        found.pop("ymd", None)  # 01-May-20 is how spreadsheets write 1 May 2020
    return found


def _date(parts: dict[str, str]) -> dt.date | None:
    day, month, year = parts["d"], parts["m"], parts["y"]
    if not month.isdecimal():
        begun = [len(month) >= 3 and f" {normalised(month)}" in f" {names}" for names in _MONTHS]
        month = str(begun.index(True) + 1) if sum(begun) == 1 else "0"
    if not (day.isdecimal() and year.isdecimal() and len(day) <= 2 and len(year) in (2, 4)):
        return None
    full_year = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 69 else 1900)
    if not (1900 <= full_year <= 2200 and 1 <= int(month) <= 12):
        return None
    if not 1 <= int(day) <= calendar.monthrange(full_year, int(month))[1]:
        return None
    return dt.date(full_year, int(month), int(day))


def parse_dates(cells: Iterable[str], order: str | None, where: str) -> dict[str, dt.date]:
    """Each cell's date."""
    if order not in (None, *ORDERS):
        raise InputError(f"{flag.date_order} is {order!r}. Choose from {', '.join(ORDERS)}.")
    options = {cell: readings(cell) for cell in cells}
    orders = [order] if order else list(ORDERS)
    for cell, dates in options.items():
        if not (orders := [name for name in orders if name in dates]):
            raise InputError(
                f"{where}: {cell!r} is not a date in the same order of day, month and year as "
                f"{flag.date_order if order else 'the others'}. Correct it, or write dates as "
                "YYYY-MM-DD."
            )
    columns = {name: {cell: dates[name] for cell, dates in options.items()} for name in orders}
    first = columns[orders[0]]
    if all(column == first for column in columns.values()):
        return first
    # With two digits, a year first would turn consecutive days into consecutive years.
    if not {"dmy", "mdy"} <= set(orders):
        steady = [
            name for name in orders if _usual_step(columns[name].values()) <= _LONGEST_STEP_DAYS
        ]
        if len(steady) == 1:
            return columns[steady[0]]
    cell = next(cell for cell in first if len({column[cell] for column in columns.values()}) > 1)
    meanings = " or ".join(f"{columns[name][cell]} ({name})" for name in orders)
    raise InputError(f"{where}: {cell!r} could be {meanings}. Settle it with {flag.date_order}.")


def _usual_step(dates: Iterable[dt.date]) -> float:
    steps = sorted((b - a).days for a, b in pairwise(sorted(set(dates))))
    return steps[len(steps) // 2] if steps else float("inf")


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
                f"which end on Saturdays. Settle it with {flag.week_system} iso or "
                f"{flag.week_system} mmwr."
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
            f"{flag.week_system}."
        )
    return str(last)


def _month_end(cell: str) -> str | None:
    """The last day of a month such as 2024-01, 2024M01, 01/2024 or January 2024."""
    parts = re.fullmatch(
        r"(\d{4})[-/ m]+(\d\d?|[^\W\d]{3,})|(\d\d?|[^\W\d]{3,})[-/. ]+(\d{4})", cell.lower()
    )
    first = parts and readings(f"{parts[1] or parts[4]}-{parts[2] or parts[3]}-01").get("ymd")
    return str((first + pd.offsets.MonthEnd(0)).date()) if first else None


def period_ends(
    dates: np.ndarray, header: str, weeks: pd.Series | None, are_new: bool, said: str | None
) -> tuple[np.ndarray, str]:
    """Weekly or monthly dates as their periods' last days, and a note on what was taken.

    `header` is the dates', and `weeks` are any numbers beside them. `said` is `week_dates`.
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
        raise InputError(
            f"{flag.week_dates} start needs dates that all fall on one day of the week."
        )
    if not is_weekly or said == "end":
        return dates, ""
    starts = said == "start" or bool(re.search("start|begin|commenc", header.lower()))
    weekday = different[0].day_name()
    if weeks is not None and weekday in ("Sunday", "Monday"):
        numbers = weeks.astype(str).str.extract(r"(\d\d?)(?:\.0+)?$")[0].astype(float).to_numpy()
        # The week that a Sunday or a Monday starts has the Thursday after it.
        from_infections = (days + pd.Timedelta(days=3)).isocalendar()["week"].to_numpy(float)
        starts = starts or (numbers == from_infections).mean() > 0.9
    if starts:
        return dates + 6, "each date starts its week, which is dated by its last day"
    doubt = are_new and weekday == "Monday" and "end" not in header.lower()
    return (
        dates,
        f"these Mondays are taken to end their weeks; if not, add {flag.week_dates} start" * doubt,
    )
