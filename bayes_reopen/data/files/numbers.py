"""Numbers as people spell them. The decimal mark is settled once for a whole column."""

import re
from collections.abc import Callable, Sequence

from bayes_reopen.data.files.cells import Cell
from bayes_reopen.errors import InputError, option

# What publishers put in the place of a count that is too small to disclose.
_SUPPRESSED = re.compile(
    r"(<=?|≤) ?\d+|[1-9] ?(-|–|to) ?\d\d?|\*+|\[?[csx]\]?|suppressed|masked", re.IGNORECASE
)
# What laboratories put in the place of a concentration that is too small to measure.
_BELOW_DETECTION = re.compile(
    r"(<=?|≤) ?[\w.,+ -]+|n\.?d\.?|b?l?lo[dq]|b[dq]l|dnq|(non|not|un)[ -]?detect\w*|below [\w ]+",
    re.IGNORECASE,
)
# Such as 1,234,567 or 1 234, and India's 12,34,567.
_GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}([,. '’_])(?:\d{2,3}\1)*\d{3}")
_MARKS = ".,"
_PLAIN_SIGNS = str.maketrans("−－．，", "--.,")


def is_suppressed(cell: Cell) -> bool:
    """Return whether the cell stands for a small count that was withheld, such as <5."""
    return isinstance(cell, str) and bool(_SUPPRESSED.fullmatch(cell))


def is_below_detection(cell: Cell) -> bool:
    """Return whether the cell stands for a value too small to measure, such as <LOD."""
    return isinstance(cell, str) and bool(_BELOW_DETECTION.fullmatch(cell))


def is_number(cell: Cell) -> bool:
    """Return whether the cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float)
    return any(read_number(cell, mark) is not None for mark in _MARKS)


def read_number(text: str, decimal: str) -> float | None:
    """Return the number that the text spells with this decimal mark, or None if it spells none."""
    if text.isdecimal():
        return float(text)
    text = text.translate(_PLAIN_SIGNS)
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    match = re.fullmatch(
        rf"(?P<sign>[+-]?)(?P<whole>[^{decimal}eE]+)(?:[{decimal}](?P<fraction>\d*))?"
        r"(?P<exponent>[eE][+-]?\d{1,2})?",
        text,
    )
    if not match:
        return None
    is_grouped = _GROUPED_DIGITS.fullmatch(match["whole"]) and not match["exponent"]
    if not (match["whole"].isdecimal() or is_grouped):
        return None
    digits = re.sub(r"\D", "", match["whole"])
    return float(f"{match['sign']}{digits}.{match['fraction'] or 0}{match['exponent'] or ''}")


def parse_numbers(
    texts: Sequence[str], decimal: str | None, locate: Callable[[str], str]
) -> list[float]:
    """Read a column's distinct texts with the one decimal mark that suits them all.

    Counts are whole, which settles most uses of "." and ",". `locate` says where a text is, for
    messages.
    """
    by_mark: dict[str, list[float]] = {mark: [] for mark in decimal or _MARKS}
    for text in texts:
        for mark in list(by_mark):
            number = read_number(text, mark)
            if number is None:
                del by_mark[mark]
            else:
                by_mark[mark].append(number)
        if not by_mark:
            raise InputError(
                f"{locate(text)}: {text!r} is not a count written like the others. "
                "Correct it, or leave it empty if there was no report."
            )
    if len(by_mark) == 1:
        return next(iter(by_mark.values()))

    with_point = by_mark["."]
    with_comma = by_mark[","]
    ambiguous = [k for k in range(len(texts)) if with_point[k] != with_comma[k]]
    if not ambiguous:
        return with_point
    first = ambiguous[0]
    whole = [
        numbers for numbers in by_mark.values() if all(numbers[k].is_integer() for k in ambiguous)
    ]
    # Among counts, 1.234 is over a thousand, unless every cell has three decimals.
    if len(whole) == 1 and (len(ambiguous) < len(texts) or "," in texts[first]):
        return whole[0]
    # Many cells such as 12,000 and 7,000 are small counts with three decimals, and not thousands.
    if len(ambiguous) > 3 and all(texts[k].endswith("000") for k in ambiguous):
        return min(by_mark.values(), key=lambda numbers: abs(numbers[first]))
    raise InputError(
        f"{locate(texts[first])}: {texts[first]!r} could be {with_point[first]:g} or "
        f"{with_comma[first]:g}. Name the decimal mark with {option('decimal', '.')} or "
        f"{option('decimal', ',')}"
    )
