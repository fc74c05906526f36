"""Counts as people spell them. Counts are whole, which settles most uses of "." and ","."""

import math
import re
from collections.abc import Sequence

from bayes_reopen.errors import InputError

_MISSING_WORDS = "na n/a n.a. nan null none nil #n/a <na> - -- – — . .. ?"
MISSING = frozenset({"", *_MISSING_WORDS.split()})
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '’_])(?:\d{2,3}\1)*\d{3}")


def _reading(cell: str, decimal: str) -> float | None:
    """The number if `decimal` is the decimal mark, or None if it then is not one."""
    text = cell.replace("−", "-")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    match = re.fullmatch(
        rf"([+-]?)([^{decimal}eE]+)(?:[{decimal}](\d*))?([eE][+-]?\d{{1,2}})?", text
    )
    if not match or not (match[2].isdecimal() or _GROUPED.fullmatch(match[2])):
        return None
    whole = re.sub(r"\D", "", match[2])
    return float(f"{match[1]}{whole}.{match[3] or 0}{match[4] or ''}")


def is_number(cell: str) -> bool:
    return any(_reading(cell, mark) is not None for mark in ".,")


def parse_counts(cells: Sequence[str], decimal: str | None, where: Sequence[str]) -> list[float]:
    """NaN for a missing value. `where` says where each cell is, for messages."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal is {decimal!r}. Choose '.' or ','.")
    columns: dict[str, list[float]] = {mark: [] for mark in decimal or ".,"}
    for cell, place in zip(cells, where, strict=True):
        for mark in list(columns):
            value = math.nan if cell.lower() in MISSING else _reading(cell, mark)
            if value is None or abs(value) > 1e12:
                del columns[mark]
            else:
                columns[mark].append(value)
        if not columns:
            raise InputError(
                f"{place}: {cell!r} is not a count written like the others. "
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
    if len(whole) == 1 and (
        len(differing) < sum(c.lower() not in MISSING for c in cells) or "," in cells[differing[0]]
    ):
        return whole[0]
    if all(cells[i].endswith("000") for i in differing) and len(differing) > 3:
        return min(columns.values(), key=lambda column: abs(column[differing[0]]))
    index = differing[0]
    raise InputError(
        f"{where[index]}: {cells[index]!r} could be {columns['.'][index]:g} or "
        f"{columns[','][index]:g}. Name the decimal mark with --decimal . or --decimal ,"
    )
