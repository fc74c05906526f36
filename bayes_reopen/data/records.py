"""From the cells of one region's rows to a table of dated, cumulative counts."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen.data.counts import CUMULATIVE
from bayes_reopen.data.dates import parse_dates, readings
from bayes_reopen.data.extras import often_falls, other_columns
from bayes_reopen.data.faults import Adjustment
from bayes_reopen.data.layouts import COUNT_ROLES, Layout
from bayes_reopen.data.numbers import MISSING, is_number, parse_counts
from bayes_reopen.data.sheets import tidy
from bayes_reopen.errors import InputError

MOST_DAYS = 20_000
_SUMMARY_WORDS = re.compile(r"(grand )?totals?|sum|average|mean|all", re.IGNORECASE)
_MOST_CONFLICTING_SHARE = 0.2

Rows = Sequence[tuple[int, list[str]]]


class Record(NamedTuple):
    """One cell. A population has no date."""

    role: str
    date: str
    cell: str
    where: str


class Spelling(NamedTuple):
    date_order: str | None
    decimal: str | None
    counts: str | None
    typed: bool


def long_records(name: str, layout: Layout, rows: Rows) -> list[Record]:
    records, others = [], layout.others
    roles = [role for role in (*COUNT_ROLES, "population") if role in layout.columns]
    for line, row in rows:
        where, date = f"{name}, line {line}", layout.cell(row, "date")
        cells = {role: layout.cell(row, role) for role in roles}
        if not readings(date):
            # Notes and totals are passed over, but counts under a broken date must not be.
            label = date or next(filter(None, map(tidy, row)), "")
            is_note = len(re.findall(r"[^\W\d]", date)) > 3 and not re.search(r"\d", date)
            if any(map(is_number, cells.values())) and not (is_note or _SUMMARY_WORDS.match(label)):
                raise InputError(
                    f"{where}: {date!r} is not a date. Write it as YYYY-MM-DD, or delete the row."
                )
            continue
        _require_width(where, layout, row)
        cells |= {role: tidy(row[index]) for role, index in others.items() if index < len(row)}
        records += [Record(role, date, cell, where) for role, cell in cells.items()]
    return records


def wide_records(name: str, layout: Layout, series: str, rows: Rows) -> list[Record]:
    records = []
    for line, row in rows:
        where = f"{name}, line {line}"
        _require_width(where, layout, row)
        records += [
            Record(series, date, tidy(row[index]), f"{where}, column {date}")
            for index, date in layout.date_columns.items()
            if index < len(row)
        ]
        if "population" in layout.columns:
            records.append(Record("population", "", layout.cell(row, "population"), where))
    return records


def _require_width(where: str, layout: Layout, row: list[str]) -> None:
    if any(tidy(cell) for cell in row[len(layout.header) :]):
        raise InputError(
            f"{where} has {len(row)} cells under a header of {len(layout.header)}. "
            "Put quotes around numbers and names that contain the separator."
        )


def assemble(
    parts: list[list[Record]], spelling: Spelling, label: str, *, needs_cases: bool
) -> tuple[pd.DataFrame, float | None, list[Adjustment]]:
    """The sum of the parts of a region, its population if given, and what was adjusted."""
    cells = pd.DataFrame(
        [(part, *record) for part, records in enumerate(parts) for record in records],
        columns=["part", *Record._fields],
    )
    cells = cells[~cells["cell"].str.lower().isin(MISSING)]
    is_population = cells["role"] == "population"
    people, cells = cells[is_population].drop_duplicates("part"), cells[~is_population]
    if cells.empty or (needs_cases and not cells["role"].isin(["cases", "new_cases"]).any()):
        raise InputError(
            f"{label} has no case counts for this region. Fill in the cases column; for JHU's "
            "files, give --data the `confirmed` file or the folder that holds it."
        )
    dates = parse_dates(cells["date"].unique(), spelling.date_order, label)
    if (span := (max(dates.values()) - min(dates.values())).days) > MOST_DAYS:
        raise InputError(
            f"{label} runs from {min(dates.values())} to {max(dates.values())}, {span:,} days; "
            f"the limit is {MOST_DAYS:,}. Look for a mistyped year."
        )
    cells = cells.assign(date=pd.to_datetime(cells["date"].map(dates)))
    is_count = cells["role"].isin(COUNT_ROLES)
    others, cells = cells[~is_count], cells[is_count]
    cells = cells.assign(count=_counts(cells, spelling))
    notes: list[Adjustment] = []
    columns = {}
    for role, rows in cells.groupby("role"):
        by_part = _one_a_day(rows, str(role), notes)
        columns[str(role).removeprefix("new_")] = _total(by_part, str(role), spelling, label, notes)
    extras = other_columns(others, "." if spelling.typed else spelling.decimal, notes)
    if not columns and not extras:
        causes = "".join(f" {note.series} is {note.what}." for note in notes)
        raise InputError(f"{label} has no column of numbers for this region.{causes} Correct it.")
    table = pd.DataFrame(columns or extras).sort_index()
    table = table.assign(**{k: v for k, v in extras.items() if k not in table})
    population = sum(_counts(people, spelling)) if len(people) == len(parts) else 0
    return table, population or None, notes


def _counts(cells: pd.DataFrame, spelling: Spelling) -> list[float]:
    texts, where = cells["cell"].tolist(), cells["where"].tolist()
    if spelling.typed:
        texts = [re.sub(r"\.0{6}$", "", text) for text in texts]
    return parse_counts(texts, spelling.decimal, where)


def _one_a_day(rows: pd.DataFrame, role: str, notes: list[Adjustment]) -> pd.DataFrame:
    """A column a part. Repeats of a date count once; if they disagree, the larger stands."""
    groups = rows.groupby(["date", "part"])["count"].agg(["size", "min", "max"])
    repeated = groups[groups["size"] > 1]
    conflicting = repeated[repeated["min"] != repeated["max"]]
    if len(conflicting) > max(_MOST_CONFLICTING_SHARE * len(groups), 2):
        raise InputError(
            f"{len(conflicting)} dates have several different values of {role}, such as "
            f"{conflicting.index[0][0]:%Y-%m-%d}. If the rows are different places or groups, name "
            "the column that tells them apart with --column region=NAME, or add them up first."
        )
    for (date, _), row in repeated.iterrows():
        what = (
            "counted once"
            if row["min"] == row["max"]
            else f"the larger value, {row['max']:,.0f}, is kept"
        )
        notes.append(Adjustment(date.date(), role, f"the date is repeated; {what}"))
    return groups["max"].unstack("part")


def _total(
    by_part: pd.DataFrame, role: str, spelling: Spelling, label: str, notes: list[Adjustment]
) -> pd.Series:
    # A part that has not reported yet has had none; one that skips a day keeps its last total.
    total = (by_part.ffill() if role in CUMULATIVE and spelling.counts != "daily" else by_part).sum(
        axis=1
    )
    if role.startswith("new_") or (role in CUMULATIVE and spelling.counts == "daily"):
        if spelling.counts == "cumulative":
            return total
        if spelling.counts is None and _never_falls(total):
            raise InputError(
                f"{label}: {role} never falls in {len(total)} reports, like a running total. "
                "Settle it with --counts cumulative or --counts daily."
            )
        if (steps := total.index.to_series().diff().dt.days).median() == 1 and steps.max() > 1:
            what = "dates are missing; the next report is taken to include their counts"
            notes.append(Adjustment(total.index[np.argmax(steps > 1)].date(), role, what))
        return total.cumsum().clip(lower=0)
    if role == "cases" and spelling.counts is None and often_falls(total):
        raise InputError(
            f"{label}: cases often falls, like daily counts, but that name means a running total. "
            "Settle it with --counts daily or --counts cumulative."
        )
    if (total < 0).any():
        raise InputError(
            f"{label}: {role} is negative on {total.index[np.argmax(total < 0)]:%Y-%m-%d}. "
            "Correct it, or use --counts daily if these are daily changes."
        )
    return total


def _never_falls(series: pd.Series) -> bool:
    steps = series.diff().dropna()
    return bool((steps > 0).sum() >= 20 and (steps >= 0).all())
