"""Several rows for one date: strata such as age groups, or a line list with a row a case."""

import re
from collections.abc import Sequence

import pandas as pd

from bayes_reopen.data.dates import readings
from bayes_reopen.data.layouts import COUNT_ROLES, Layout, plain
from bayes_reopen.data.numbers import is_number
from bayes_reopen.data.places import is_total
from bayes_reopen.data.sheets import tidy

_ROUTINE = 0.2  # the share of dates beyond which repeats are no accident
_MOST_LEVELS = 200
_ID = re.compile(r"(case|record|patient|row)?(id|no|nr|number)|record|case|patient")


def strata_of(
    layout: Layout, dates: Sequence[str], rows: Sequence[list[str]], daily: bool
) -> list[str | None]:
    """Each row's stratum. None leaves a row out, because another is the total of its column."""
    cells = pd.DataFrame({"date": dates})
    if not cells.duplicated().any():
        return [""] * len(rows)
    others = [
        *layout.others.values(),
        *([layout.columns["group"]] if "group" in layout.columns else []),
    ]
    columns = {k: pd.Series([tidy(row[k]) if k < len(row) else "" for row in rows]) for k in others}
    kept = pd.Series(True, cells.index)
    # Words first. Numbers are more often counts of their own, and are tried only if need be.
    for index, column in sorted(columns.items(), key=lambda item: item[1].map(is_number).all()):
        levels, is_routine = column.unique(), _repeated_share(cells[kept]) > _ROUTINE
        is_label = not any(map(readings, levels)) and len(levels) <= min(
            _MOST_LEVELS, len(rows) / 2
        )
        is_word = not all(map(is_number, levels)) and (daily or is_routine)
        splits = cells.assign(next=column)[kept].duplicated().sum() < cells[kept].duplicated().sum()
        if splits and (
            (is_label and (is_word or is_routine)) or (daily and is_routine and column.is_unique)
        ):
            cells[str(index)] = column
            kept &= column.map(is_total) if any(map(is_total, levels)) else True
    labels = [", ".join(row) for row in cells.drop(columns="date").to_numpy()]
    return [label if keep else None for label, keep in zip(labels, kept, strict=True)]


def _repeated_share(cells: pd.DataFrame) -> float:
    return cells["date"][cells.duplicated()].nunique() / cells["date"].nunique()


def is_line_list(layout: Layout, rows: Sequence[list[str]]) -> bool:
    """No column counts anything, and a row has an identifier or no number at all."""
    if layout.date_columns or layout.columns.keys() & set(COUNT_ROLES):
        return False
    dated = [row for row in rows if layout.is_data(row)]
    if not dated or _repeated_share(pd.DataFrame({"date": map(layout.date, dated)})) <= _ROUTINE:
        return False
    columns = {k: [tidy(row[k]) for row in dated if k < len(row)] for k in layout.others.values()}
    has_id = any(
        _ID.fullmatch(plain(layout.header[k])) and len(set(v)) == len(dated)
        for k, v in columns.items()
    )
    return has_id or not any(is_number(cell) for column in columns.values() for cell in column)
