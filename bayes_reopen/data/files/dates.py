"""Dates as people spell them. The order of day and month is settled for a whole column."""

import calendar
import datetime as dt
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise

from bayes_reopen.data.regions import normalised
from bayes_reopen.errors import InputError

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
        raise InputError(f"--date-order is {order!r}. Choose from {', '.join(ORDERS)}.")
    options = {cell: readings(cell) for cell in cells}
    orders = [order] if order else list(ORDERS)
    for cell, dates in options.items():
        if not (orders := [name for name in orders if name in dates]):
            raise InputError(
                f"{where}: {cell!r} is not a date in the same order of day, month and year as "
                f"{'--date-order' if order else 'the others'}. Correct it, or write dates as "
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
    raise InputError(f"{where}: {cell!r} could be {meanings}. Settle it with --date-order.")


def _usual_step(dates: Iterable[dt.date]) -> float:
    steps = sorted((b - a).days for a, b in pairwise(sorted(set(dates))))
    return steps[len(steps) // 2] if steps else float("inf")
