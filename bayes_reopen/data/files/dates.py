"""Dates as people spell them. The order of day and month is settled once for a whole column."""

import calendar
import datetime as dt
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise

from bayes_reopen.data.files.cells import Cell
from bayes_reopen.data.names import normalised
from bayes_reopen.errors import InputError, option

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
# What stands between a date's parts, as in "1st of May", "1 de mayo" or "2020年5月1日".
_FILLERS = re.compile(r"(?<=\d)(st|nd|rd|th|er|º)\b|\b(of|del?)\b|[年月日]")
# A spreadsheet stores a date as the days since its origin. The plausible ones are 1982 to 2091.
SERIAL_NUMBER = re.compile(r"\d{5}(\.\d+)?")
_EXCEL_ORIGIN = dt.date(1899, 12, 30)
_PLAUSIBLE_SERIALS = range(30_000, 70_000)
_LONGEST_USUAL_STEP_DAYS = 14


@lru_cache(maxsize=2**15)
def readings(cell: Cell) -> dict[str, dt.date]:
    """Return the date that the cell spells under each order of day, month and year that fits it.

    A cell with one meaning, such as 2020-05-01 or 1 May 2020, has it under every order. The
    result is empty if the cell is not a date.
    """
    if isinstance(cell, dt.date):
        return dict.fromkeys(ORDERS, cell)
    text = _TIME.sub("", _WEEKDAY.sub("", str(cell).lower()))
    text = re.sub(r"^(\d{5,8})\.0+$", r"\1", text)
    if SERIAL_NUMBER.fullmatch(text) and int(text[:5]) in _PLAUSIBLE_SERIALS:
        return dict.fromkeys(ORDERS, _EXCEL_ORIGIN + dt.timedelta(int(text[:5])))
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[^\W\d]+", _FILLERS.sub(" ", text))
    if len(parts) != 3:
        return {}

    dates = {}
    for order in ORDERS:
        day, month, year = (parts[order.index(letter)] for letter in "dmy")
        if date := _date_from(day, month, year):
            dates[order] = date
    has_month_name = any(part.isalpha() for part in parts)
    # A leading year, or a month's name with a full year, leaves only one meaning.
    if dates and (len(parts[0]) == 4 or (has_month_name and len(parts[2]) == 4)):
        return dict.fromkeys(ORDERS, next(iter(dates.values())))
    if has_month_name and len(dates) > 1:
        dates.pop("ymd", None)  # 01-May-20 is how spreadsheets write 1 May 2020
    return dates


def _date_from(day: str, month: str, year: str) -> dt.date | None:
    if not (day.isdecimal() and year.isdecimal() and len(day) <= 2 and len(year) in (2, 4)):
        return None
    month_number = int(month) if month.isdecimal() else _month_named(month)
    full_year = int(year)
    if len(year) == 2:
        full_year += 2000 if full_year < 69 else 1900  # as in POSIX and `strptime`
    if not (1900 <= full_year <= 2200 and 1 <= month_number <= 12):
        return None
    if not 1 <= int(day) <= calendar.monthrange(full_year, month_number)[1]:
        return None
    return dt.date(full_year, month_number, int(day))


def _month_named(word: str) -> int:
    """Return the number of the only month whose name begins with the word, or else 0."""
    beginning = f" {normalised(word)}"
    matches = [number for number, names in enumerate(_MONTHS, 1) if beginning in f" {names}"]
    return matches[0] if len(word) >= 3 and len(matches) == 1 else 0


def parse_dates(cells: Iterable[Cell], order: str | None, label: str) -> dict[Cell, dt.date]:
    """Return the date of each cell that is one, all under the same order of day, month and year.

    `order` is the user's, if they gave one. `label` names the file in messages.
    """
    if order not in (None, *ORDERS):
        raise InputError(f"{option('date_order')} is {order!r}. Choose from {', '.join(ORDERS)}.")
    possible = {cell: readings(cell) for cell in cells if readings(cell)}
    orders = [order] if order else list(ORDERS)
    for cell, dates in possible.items():
        orders = [name for name in orders if name in dates]
        if not orders:
            raise InputError(
                f"{label}: {cell!r} is not a date in the same order of day, month and year as "
                f"{option('date_order') if order else 'the others'}. Correct it, or write dates "
                "as YYYY-MM-DD."
            )
    by_order = {name: {cell: dates[name] for cell, dates in possible.items()} for name in orders}
    ambiguous = [cell for cell in possible if len({by_order[name][cell] for name in orders}) > 1]
    if not ambiguous:
        return by_order[orders[0]]
    # With two-digit years, the wrong order would turn consecutive days into consecutive years.
    if not {"dmy", "mdy"} <= set(orders):
        steady = [
            dates
            for dates in by_order.values()
            if _usual_step_days(dates.values()) <= _LONGEST_USUAL_STEP_DAYS
        ]
        if len(steady) == 1:
            return steady[0]
    meanings = " or ".join(f"{by_order[name][ambiguous[0]]} ({name})" for name in orders)
    choices = " or ".join(option("date_order", name) for name in orders)
    raise InputError(f"{label}: {ambiguous[0]!r} could be {meanings}. Say which with {choices}.")


def _usual_step_days(dates: Iterable[dt.date]) -> float:
    steps = sorted((later - earlier).days for earlier, later in pairwise(sorted(set(dates))))
    return steps[len(steps) // 2] if steps else float("inf")
