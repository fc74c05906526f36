"""Dates given as arguments, and dates written in sentences."""

import datetime as dt

from bayes_reopen.errors import InputError

DateLike = dt.date | str


def as_date(value: DateLike, what: str = "The date") -> dt.date:
    """Accept a date, a timestamp or ISO text; other spellings are ambiguous as arguments."""
    if isinstance(value, dt.datetime):
        return value.date()
    if isinstance(value, dt.date):
        return value
    try:
        return dt.datetime.strptime(str(value).strip(), "%Y-%m-%d").date()
    except ValueError:
        raise InputError(
            f"{what} {value!r} is not a date. Write it as YYYY-MM-DD, such as 2020-05-15."
        ) from None


def optional_date(value: DateLike | None, what: str) -> dt.date | None:
    return None if value is None else as_date(value, what)


def days(count: float) -> dt.timedelta:
    return dt.timedelta(days=count)


def spoken(date: dt.date) -> str:
    return f"{date.day} {date:%B %Y}"
