"""Grammar that messages in every layer share."""

import datetime as dt
import math
import re
from collections.abc import Sequence


def counted(count: float, noun: str) -> str:
    """Such as "1 day" or "1,200 days"."""
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


def number(value: float, digits: int = 3) -> str:
    """Rounded to significant digits, without an exponent."""
    if not math.isfinite(value) or value == 0:
        return "0" if value == 0 else "n/a"
    places = digits - 1 - math.floor(math.log10(abs(value)))
    return f"{round(value, places):,.{min(max(places, 0), 6)}f}"


def people(value: float) -> str:
    """A count: whole, and to three significant digits."""
    return number(value) if abs(value) >= 100 or not math.isfinite(value) else str(round(value))


def about(value: float, plural: str) -> str:
    """Such as "about 1 case" or "about 12,300 cases"."""
    count = people(value)
    return f"about {count} {plural.removesuffix('s') if count == '1' else plural}"


def identifier(text: str) -> str:
    """How a model's functions name a column or a policy: `Ill people` is `ill_people`."""
    return "_".join(re.findall(r"[^\W_]+", text.casefold().replace("<", " under ")))


def unindexed(name: str) -> str:
    """`cases` for `cases[North]`."""
    return name.partition("[")[0]


def in_words(names: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def spoken(date: dt.date) -> str:
    """Such as "15 May 2020"."""
    return f"{date.day} {date:%B %Y}"
