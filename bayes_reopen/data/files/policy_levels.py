"""The level of a policy as people write it: a number, a percentage or a word.

A level is 1 where the policy is fully in force, and 0 where it is not.
"""

import math
import re
import unicodedata
from contextlib import suppress

from bayes_reopen.data.files.cells import Cell

_YES = r"yes|y|x|ja|oui|s[ií]|true|t|on|active|in (force|effect|place)|current|ongoing"
_BEGINS = (
    r"(re ?)?(impos|implement|introduc|enact|start|instat|issu|extend|renew|mandat|requir)"
    r"(e|s|ed|es)?|begin|began|mandatory"
)
_NO = rf"no|n|nein|non|false|f|never|(not|never) ({_YES}|{_BEGINS})"
_LIFTS = r"lift\w*|end(s|ed)?|stop\w*|off|inactive|remov\w+|rescind\w*|repeal\w*|revok\w+|expir\w+"
_OPEN = r"(re ?)?open(s|ed)?"
_CLOSED = r"closed?|shut"


def _matches(pattern: str, cell: Cell) -> bool:
    return bool(re.fullmatch(pattern, re.sub(r"[-_]", " ", str(cell).lower())))


def says_lifted(cell: Cell) -> bool:
    """Return whether the cell says that the policy came to an end, as "lifted" does."""
    return _matches(_LIFTS, cell)


def level_of(cell: Cell, policy: str) -> float | None:
    """Return the level that a cell gives to this policy, or None if it is not a level.

    "Closed" means in force and "open" means not, unless the policy is itself an opening.
    """
    if isinstance(cell, int | float):
        return float(cell)
    text = unicodedata.normalize("NFKC", str(cell)).replace("−", "-").replace(",", ".")
    with suppress(ValueError):
        number = float(text.removesuffix("%"))
        if math.isfinite(number):
            return number / 100 if text.endswith("%") else number
    if _matches(f"{_YES}|{_BEGINS}", cell):
        return 1.0
    if _matches(f"{_NO}|{_LIFTS}", cell):
        return 0.0
    if _matches(f"{_OPEN}|{_CLOSED}", cell):
        is_an_opening = "open" in policy.lower()
        return float(_matches(_OPEN, cell) == is_an_opening)
    return None
