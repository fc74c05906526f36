"""Counts as people spell them. Counts are whole, which settles most uses of "." and ","."""

import re
from collections.abc import Callable, Sequence

from bayes_reopen.errors import InputError, flag

_MISSING_WORDS = "na n/a n.a. nan null none nil #n/a <na> - -- – — . .. ?"
MISSING = frozenset({"", *_MISSING_WORDS.split()})
# What publishers put in the place of a count that is too small to disclose.
CENSORED = re.compile(
    r"(<=?|≤) ?\d+|[1-9] ?(-|–|to) ?\d\d?|\*+|\[?[csx]\]?|(?:suppressed|masked)", re.I
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '’_])(?:\d{2,3}\1)*\d{3}")


def _reading(cell: str, decimal: str) -> float | None:
    """The number if `decimal` is the decimal mark, or None if it then is not one."""
    if cell.isdecimal():
        return float(cell)
    text = cell.replace("−", "-")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    match = re.fullmatch(
        rf"([+-]?)([^{decimal}eE]+)(?:[{decimal}](\d*))?([eE][+-]?\d{{1,2}})?", text
    )
    if not match or not (match[2].isdecimal() or (_GROUPED.fullmatch(match[2]) and not match[4])):
        return None
    whole = re.sub(r"\D", "", match[2])
    return float(f"{match[1]}{whole}.{match[3] or 0}{match[4] or ''}")


def is_number(cell: str) -> bool:
    return any(_reading(cell, mark) is not None for mark in ".,")


def parse_counts(
    cells: Sequence[str], decimal: str | None, where: Callable[[str], str]
) -> list[float]:
    """Of a column's different numbers. `where` says where one is, for messages."""
    columns: dict[str, list[float]] = {mark: [] for mark in decimal or ".,"}
    for cell in cells:
        for mark in list(columns):
            if (value := _reading(cell, mark)) is None or abs(value) > 1e12:
                del columns[mark]
            else:
                columns[mark].append(value)
        if not columns:
            raise InputError(
                f"{where(cell)}: {cell!r} is not a count written like the others. "
                "Correct it, or leave it empty if there was no report."
            )
    if len(columns) == 1:
        return next(iter(columns.values()))
    differing = [
        i for i, (a, b) in enumerate(zip(*columns.values(), strict=True)) if abs(a - b) > 0
    ]
    whole = [c for c in columns.values() if all(c[i].is_integer() for i in differing)]
    if not differing:
        return columns["."]
    # 1.234 among counts is a thousand and more, unless every cell has three decimals.
    if len(whole) == 1 and (len(differing) < len(cells) or "," in cells[differing[0]]):
        return whole[0]
    if all(cells[i].endswith("000") for i in differing) and len(differing) > 3:
        return min(columns.values(), key=lambda column: abs(column[differing[0]]))
    index = differing[0]
    raise InputError(
        f"{where(cells[index])}: {cells[index]!r} could be {columns['.'][index]:g} or "
        f"{columns[','][index]:g}. Name the decimal mark with {flag.decimal} . or {flag.decimal} ,"
    )
