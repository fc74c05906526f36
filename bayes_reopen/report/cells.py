"""The text of a table's cells, on a page and on the terminal."""

import math
import numbers

import numpy as np

from bayes_reopen._words import number


def cell_text(value: object) -> str:
    """Write a value for a cell of a table. A missing value leaves the cell empty."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if isinstance(value, numbers.Real):
        return "" if math.isnan(value) else number(float(value))
    return "" if value is None else str(value)
