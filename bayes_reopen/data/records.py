"""From the cells of one region's rows to a table of dated, cumulative counts."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from bayes_reopen.data.calendars import lacks_year
from bayes_reopen.data.dates import parse_dates, readings
from bayes_reopen.data.extras import other_columns
from bayes_reopen.data.faults import Adjustment
from bayes_reopen.data.layouts import COUNT_ROLES, Layout
from bayes_reopen.data.numbers import MISSING, is_number, parse_counts
from bayes_reopen.data.regions import listed
from bayes_reopen.data.sheets import tidy
from bayes_reopen.data.strata import is_line_list, strata_of
from bayes_reopen.data.totals import part_that_is_the_total, total_of
from bayes_reopen.errors import InputError

MOST_DAYS = 20_000
_SUMMARY_WORDS = re.compile(r"(grand )?totals?|sum|average|mean|all", re.IGNORECASE)
_MOST_CONFLICTING_SHARE = 0.2
LINE_LIST = "a row a case"

Rows = Sequence[tuple[int, list[str]]]


class Record(NamedTuple):
    """One cell. A population has no date."""

    role: str
    date: str
    cell: str
    where: str
    stratum: str = ""


class Spelling(NamedTuple):
    date_order: str | None
    decimal: str | None
    counts: str | None
    typed: bool


def long_records(name: str, layout: Layout, rows: Rows, counts: str | None) -> list[Record]:
    roles = [role for role in (*COUNT_ROLES, "population") if role in layout.columns]
    written = [layout.cell(row, "date") for _, row in rows]
    dated = []
    for (line, row), date in zip(
        rows,
        layout.calendar.across_years(written, [layout.date(row) for _, row in rows]),
        strict=True,
    ):
        where = f"{name}, line {line}"
        if readings(date):
            _require_width(where, layout, row)
            dated.append((where, date, row))
        elif any(is_number(layout.cell(row, role)) for role in roles):
            _require_note(where, layout, date, row)
    if is_line_list(layout, [row for *_, row in dated]):
        tally = Counter(date for _, date, _ in dated)
        return [
            Record("new_cases", date, str(count), name, LINE_LIST) for date, count in tally.items()
        ]
    daily = counts == "daily" or (counts is None and "new_cases" in roles)
    strata = strata_of(layout, [date for _, date, _ in dated], [row for *_, row in dated], daily)
    columns = {role: layout.columns[role] for role in roles} | layout.others
    return [
        Record(role, date, tidy(row[index]), where, stratum)
        for (where, date, row), stratum in zip(dated, strata, strict=True)
        for role, index in columns.items()
        if stratum is not None and index < len(row)
    ]


def _require_note(where: str, layout: Layout, date: str, row: list[str]) -> None:
    """Notes and totals are passed over, but counts under a broken date must not be."""
    if lacks_year(date):
        raise InputError(f"{where}: {date!r} has no year. Give that of the first date with --year.")
    label = date or next(filter(None, map(tidy, row)), "")
    is_note = len(re.findall(r"[^\W\d]", date)) > 3 and not re.search(r"\d", date)
    if not (is_note or _SUMMARY_WORDS.match(label)):
        raise InputError(
            f"{where}: {date!r} is not a date. Write it as YYYY-MM-DD, or delete the row. If the "
            f"dates are not in the column {layout.dated_by!r}, use --column date=NAME."
        )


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
    parts: Mapping[str, list[Record]], spelling: Spelling, label: str, *, needs_cases: bool
) -> tuple[pd.DataFrame, float | None, list[Adjustment]]:
    """The sum of the parts of a region, its population if given, and what was adjusted."""
    cells = pd.DataFrame(
        [(part, *record) for part, records in parts.items() for record in records],
        columns=["part", *Record._fields],
    )
    cells = cells[~cells["cell"].str.lower().isin(MISSING)]
    is_population = cells["role"] == "population"
    people, cells = cells[is_population], cells[~is_population]
    # Strata have either a population each, or all the same one.
    people = people.drop_duplicates(["part", "stratum"]).drop_duplicates(["part", "cell"])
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
    notes: list[Adjustment] = []
    cells = _with_parts(cells, spelling, notes)
    is_count = cells["role"].isin(COUNT_ROLES)
    others, cells = cells[~is_count], cells[is_count]
    cells = cells.assign(count=_counts(cells, spelling))
    columns = {}
    for role, rows in cells.groupby("role"):
        by_part = _one_a_day(rows, str(role), notes)
        columns[str(role).removeprefix("new_")] = total_of(
            by_part, str(role), spelling.counts, label, notes
        )
    extras = other_columns(others, "." if spelling.typed else spelling.decimal, notes)
    if not columns and not extras:
        causes = "".join(f" {note.series} is {note.what}." for note in notes)
        raise InputError(f"{label} has no column of numbers for this region.{causes} Correct it.")
    table = pd.DataFrame(columns or extras).sort_index()
    table = table.assign(**{k: v for k, v in extras.items() if k not in table})
    people = people[people["part"].isin(cells["place"])]
    complete = people["part"].nunique() == cells["place"].nunique()
    return table, (sum(_counts(people, spelling)) if complete else 0) or None, notes


def _with_parts(cells: pd.DataFrame, spelling: Spelling, notes: list[Adjustment]) -> pd.DataFrame:
    """`part` becomes a place's stratum. One that is the total of the rest stands alone."""
    date, names = (
        cells["date"].min().date(),
        (cells["part"] + ", " + cells["stratum"]).str.strip(", "),
    )
    if (cells["stratum"] == LINE_LIST).any():
        notes.append(Adjustment(date, "cases", "no column counts anything, so each row is a case"))
    cells = cells.assign(place=cells["part"], part=names)
    if names.nunique() == 1:
        return cells
    cases = cells[cells["role"].isin(["cases", "new_cases"])]
    cases = cases.assign(count=_counts(cases, spelling)).drop_duplicates(["date", "part"])
    for kind in ("place", "stratum") if len(cases) else ():
        if total := part_that_is_the_total(cases.pivot_table("count", "date", kind, "sum")):
            notes.append(
                Adjustment(date, "file", f"{total} is the sum of the rest, and is used alone")
            )
            cells, cases = cells[cells[kind] == total], cases[cases[kind] == total]
    if cells["part"].nunique() > 1:
        notes.append(Adjustment(date, "file", f"the sum of {listed(list(cells['part'].unique()))}"))
    return cells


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
