"""Formats the numbers, names and dates that appear in messages."""

import datetime as dt
import math
import re
from collections.abc import Sequence


def counted(count: float, noun: str) -> str:
    """Write a count with its noun, such as "1 day" or "1,200 days"."""
    ending = "" if count == 1 else "s"
    return f"{count:,.10g} {noun}{ending}"


def number(value: float, digits: int = 3) -> str:
    """Write a number to this many significant digits, without an exponent."""
    if not math.isfinite(value):
        return "n/a"
    if value == 0:
        return "0"
    places = digits - 1 - math.floor(math.log10(abs(value)))
    places_shown = min(max(places, 0), 6)
    return f"{round(value, places):,.{places_shown}f}"


def people(value: float) -> str:
    """Write a count of people as a whole number, with at most three significant digits."""
    if math.isfinite(value) and abs(value) < 100:
        return str(round(value))
    return number(value)


def about(value: float, plural: str) -> str:
    """Write a rounded count, such as "about 1 case" or "about 12,300 cases"."""
    count = people(value)
    noun = plural.removesuffix("s") if count == "1" else plural
    return f"about {count} {noun}"


def identifier(text: str) -> str:
    """Return the name that a model uses for a column or a policy: `Ill people` is `ill_people`."""
    words = re.findall(r"[^\W_]+", text.casefold().replace("<", " under "))
    return "_".join(words)


def unindexed(name: str) -> str:
    """Return a name without its index: `cases[North]` gives `cases`."""
    return name.partition("[")[0]


def in_words(names: Sequence[str]) -> str:
    """Join names as in a sentence, such as "a, b and c"."""
    all_but_last = ", ".join(names[:-1])
    return " and ".join(part for part in (all_but_last, *names[-1:]) if part)


def spoken(date: dt.date) -> str:
    """Write a date in words, such as "15 May 2020"."""
    return f"{date.day} {date:%B %Y}"
