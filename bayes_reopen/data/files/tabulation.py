"""Reads a file, a folder or a DataFrame of counts into one dated table.

A long sheet has a column of dates. A wide one, such as JHU's, has a column for each date, and is
unfolded to a row for each line and date.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_reopen.data.files.calendars import Calendar, period_ends
from bayes_reopen.data.files.cells import (
    column_from,
    combinations,
    constant_column,
    distinct_cells,
    mapped,
    stacked,
)
from bayes_reopen.data.files.dates import parse_dates
from bayes_reopen.data.files.layouts import (
    COUNT_ROLES,
    PLACE_ROLES,
    Layout,
    NoHeaderError,
    find_layout,
)
from bayes_reopen.data.files.options import Data, ReadOptions, label_of
from bayes_reopen.data.files.sheets import Sheet, frame_sheet, read_sheets
from bayes_reopen.data.files.table import Origins, Table
from bayes_reopen.data.names import listed, normalised
from bayes_reopen.errors import InputError, option

# A wide file says what it counts only in its name.
_WIDE_SERIES = {"confirmed": "cases", "cases": "cases", "death": "deaths", "recover": "recovered"}
_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".ods", ".parquet"}


class _LaidOut(NamedTuple):
    sheet: Sheet
    layout: Layout


class _LongRows(NamedTuple):
    """One sheet's rows, with a date each. The fields are those of `Table` and `Origins`."""

    cells: dict[str, pd.Categorical]
    line: Int[np.ndarray, " row"]
    excess_width: Int[np.ndarray, " row"]
    written_date: pd.Categorical
    series: pd.Categorical


def read_table(data: Data, options: ReadOptions) -> Table:
    """Read the table of counts, date its rows, and leave out those that `where` excludes."""
    sheets = _sheets_of_counts(data, options)
    parts = [_long_rows(sheet, layout) for sheet, layout in sheets]
    lengths = [len(part.line) for part in parts]
    keys = dict.fromkeys(key for part in parts for key in part.cells)
    layout = sheets[0].layout
    table = Table(
        label=label_of(data),
        cells={key: stacked(_column_or_blanks(part, key) for part in parts) for key in keys},
        headers={
            key: layout.header[position]
            for _, layout in sheets
            for key, position in layout.keys.items()
        },
        measurements=list(layout.measurements),
        origins=Origins(
            sheet_names=[sheet.name for sheet, _ in sheets],
            sheet=np.arange(len(parts)).repeat(lengths),
            line=np.concatenate([part.line for part in parts]),
            excess_width=np.concatenate([part.excess_width for part in parts]),
            written_date=stacked(part.written_date for part in parts),
        ),
        dates=np.full(sum(lengths), np.datetime64("NaT"), "datetime64[s]"),
        series=stacked(part.series for part in parts),
        is_wide=layout.is_wide,
        notes=sorted({sheet.note for sheet, _ in sheets if sheet.note}),
        ignored=[role for role in ("year", "month", "week") if role not in layout.dating_roles],
    )
    _select_rows(table, options.where or {})
    date_rows(table, options)
    return table


def _column_or_blanks(part: _LongRows, key: str) -> pd.Categorical:
    return part.cells[key] if key in part.cells else constant_column("", len(part.line))


def _open_sheets(data: Data, encoding: str | None) -> list[Sheet]:
    if isinstance(data, pd.DataFrame):
        return [frame_sheet(data, "The data frame")]
    path = Path(data).expanduser()
    if not path.is_dir():
        return read_sheets(path, encoding)
    files = [
        file
        for file in sorted(path.iterdir())
        if file.suffix.lower() in _SUFFIXES and _series_named_in(file.name)
    ]
    if not files:
        raise InputError(
            f"{data} has no JHU time-series files (named confirmed, deaths or recovered). Give "
            f"{option('data')} the file itself."
        )
    return [sheet for file in files for sheet in read_sheets(file, encoding)]


def _sheets_of_counts(data: Data, options: ReadOptions) -> list[_LaidOut]:
    """Return the one long sheet of counts, or all the wide ones."""
    tables = []
    refusals = []
    for sheet in _open_sheets(data, options.encoding):
        calendar = Calendar(options.year, options.week_system, sheet.serial_offset)
        try:
            tables.append(_LaidOut(sheet, find_layout(sheet, options.columns, calendar)))
        except NoHeaderError as refusal:
            refusals.append(refusal)
    if not tables:
        raise refusals[0]
    tables = [table for table in tables if table.layout.has_cases] or tables
    if len(tables) > 1 and not all(table.layout.is_wide for table in tables):
        names = listed([table.sheet.name for table in tables])
        raise InputError(
            f"There are several tables of counts: {names}. Save the one you mean as its own file."
        )
    return tables


def _series_named_in(file_name: str) -> str | None:
    words = re.findall("|".join(_WIDE_SERIES), file_name.lower())
    return _WIDE_SERIES[words[-1]] if words else None


def _long_rows(sheet: Sheet, layout: Layout) -> _LongRows:
    widths = sheet.filled_widths()
    rows = np.flatnonzero(widths)
    rows = rows[rows >= layout.line]
    n_lines = len(rows)
    if layout.is_wide:
        dates = list(layout.date_columns.values())
        series = _series_named_in(sheet.name) or "cases"
        by_date = stacked(sheet.columns[position][rows] for position in layout.date_columns)
        # The stacked cells run date by date, and the table's rows run line by line.
        line_by_line = np.arange(len(by_date)).reshape(len(dates), n_lines).T.ravel()
        rows = rows.repeat(len(dates))
        cells = {key: sheet.columns[position][rows] for key, position in layout.keys.items()}
        cells[series] = by_date[line_by_line]
        written_date = column_from(dates, np.tile(np.arange(len(dates)), n_lines))
    else:
        series = ""
        cells = {key: sheet.columns[position][rows] for key, position in layout.keys.items()}
        written_date = _written_dates(cells, layout, n_lines)
    return _LongRows(
        cells={key: column.remove_unused_categories() for key, column in cells.items()},
        line=rows + 1,
        excess_width=np.where(widths[rows] > len(layout.header), widths[rows], 0),
        written_date=written_date,
        series=constant_column(series, len(rows)),
    )


def _written_dates(cells: dict[str, pd.Categorical], layout: Layout, n_rows: int) -> pd.Categorical:
    spellings = combinations([cells[role] for role in layout.dating_roles], n_rows)
    dates = column_from([layout.date_of(parts) for parts in spellings.distinct], spellings.of_row)
    if not (layout.calendar.year and "date" in cells):
        return dates
    # Dates without a year run on separately in each place.
    places = combinations([cells[role] for role in PLACE_ROLES if role in cells], n_rows).of_row
    completed = np.array(dates, object)
    for rows in pd.Series(places).groupby(places).indices.values():
        completed[rows] = layout.calendar.across_years(list(cells["date"][rows]), completed[rows])
    return column_from(list(completed), np.arange(n_rows))


def _select_rows(table: Table, where: Mapping[str, object]) -> None:
    for header, wanted in where.items():
        column = table.labels(table.key_of(str(header), "where"))
        values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        texts = [str(value) for value in values]
        present = distinct_cells(column[table.kept])
        for text in texts:
            if normalised(text) not in map(normalised, present):
                raise InputError(
                    f"No row that is left in {table.label} has {header} = {text!r}. Give "
                    f"{option('where')} one of: {listed(present)}."
                )
        # Signs and punctuation tell `<5` from `5+`, so they count where the text is exact.
        comparable = str if set(texts) <= set(present) else normalised
        is_wanted = np.isin(mapped(column, comparable), [comparable(text) for text in texts])
        table.leave_out(~is_wanted, f"left out by {option('where')} {header}")


def date_rows(table: Table, options: ReadOptions) -> None:
    """Set the table's dates from those that were written, under one reading for the whole file."""
    written = table.origins.written_date
    known = parse_dates(distinct_cells(written), options.date_order, table.label)
    dates = mapped(written, lambda cell: np.datetime64(known.get(cell, "NaT"), "D"))
    is_dated = ~np.isnat(dates)
    if "date" in table.cells and is_dated.any():
        has_increments = any(role.startswith("new_") for role in COUNT_ROLES if role in table.cells)
        ends = period_ends(
            dates[is_dated],
            table.headers["date"],
            week_numbers=table.cells["week"][is_dated] if "week" in table.cells else None,
            are_increments=has_increments or options.counts == "daily",
            week_dates=options.week_dates,
        )
        dates[is_dated] = ends.dates
        if ends.note and ends.note not in table.notes:
            table.notes.append(ends.note)
    table.dates = dates.astype("datetime64[s]")
