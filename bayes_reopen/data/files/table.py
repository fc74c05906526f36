"""A file, folder or DataFrame as one long table of text, with a date and a fate for each row."""

import dataclasses
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_reopen.data.files.dates import Calendar, parse_dates, period_ends, readings
from bayes_reopen.data.files.layouts import (
    COUNT_ROLES,
    HEADER_WITHIN_ROWS,
    PLACE_ROLES,
    Layout,
    NoHeaderError,
    find_layout,
    plain,
)
from bayes_reopen.data.files.options import Data, ReadOptions, label_of
from bayes_reopen.data.files.sheets import Sheet, frame_sheet, read_sheets, tidy
from bayes_reopen.data.regions import listed, normalised
from bayes_reopen.errors import InputError, flag

USED, UNDATED = "used", "without a date, such as notes, totals and repeated headers"
_WIDE_SERIES = {"confirmed": "cases", "cases": "cases", "death": "deaths", "recover": "recovered"}
_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".ods", ".parquet"}
_CHUNK_ROWS = 1000  # many more would keep the garbage collector busy


@dataclass
class Table:
    """`cells` has a categorical column of text for each role, and for the rest by name or number.

    `rows` has each row's `sheet`, `line`, `date`, `written` date, `width` if it is too wide, the
    `series` that it alone is about, and its `fate`, which is empty until it is left out. A wide
    sheet's line becomes a row a date. `headers` are the columns' names as written.
    """

    label: str
    sheets: list[str]
    cells: pd.DataFrame
    rows: pd.DataFrame
    headers: dict[str, str]
    others: list[str]
    is_wide: bool
    typed: bool
    notes: list[str]
    cases_are: str | None = None

    def where(self, row: int) -> str:
        sheet, line = (self.rows[name].iloc[row] for name in ("sheet", "line"))
        column = f", column {self.rows['written'].iloc[row]}" * self.is_wide
        return f"{self.sheets[sheet]}, line {line}{column}"

    @property
    def live(self) -> np.ndarray:
        """The dated rows that nothing has left out so far."""
        return ((self.rows["fate"] == "") & self.rows["date"].notna()).to_numpy()

    def leave_out(self, chosen: np.ndarray, reason: str) -> None:
        self.rows.loc[chosen & (self.rows["fate"] == "").to_numpy(), "fate"] = reason

    def column(self, header: str, option: str) -> str:
        """The key of the column that an option names."""
        found = [key for key, text in self.headers.items() if plain(text) == plain(header)]
        if not found:
            raise InputError(
                f"{option} names {header!r}, and {self.label} has no such column. Choose from: "
                f"{'; '.join(dict.fromkeys(self.headers.values()))}."
            )
        return found[0]

    def copy(self) -> "Table":
        return dataclasses.replace(self, rows=self.rows.copy(), notes=list(self.notes))


def mapped(column: pd.Series, function: Callable[[str], Any]) -> np.ndarray:
    """The function of each cell, worked out once for each different text."""
    results = [function(text) for text in column.cat.categories]
    return np.array(results or [function("")])[column.cat.codes.to_numpy()]


def combinations(cells: pd.DataFrame) -> tuple[np.ndarray, list[tuple[str, ...]]]:
    """Each row's number among the different rows, and those."""
    codes = np.zeros(len(cells), int)
    for _, column in cells.items():
        codes = pd.factorize(codes * len(column.cat.categories) + column.cat.codes.to_numpy())[0]
    firsts = cells.iloc[np.unique(codes, return_index=True)[1]]
    return codes, [tuple(row) for row in firsts.to_numpy(object)]


def read_table(data: Data, reading: ReadOptions) -> Table:
    found = _sheets_of_counts(data, reading)
    parts = [_long(*item, reading) for item in found]
    cells = pd.concat([cells for cells, _ in parts], ignore_index=True)
    rows = pd.concat([r.assign(sheet=k) for k, (_, r) in enumerate(parts)], ignore_index=True)
    if len(parts) > 1:
        cells = cells.astype(object).fillna("").astype("category")
    sheets, layout = [sheet for sheet, *_ in found], found[0][2]
    headers = {k: each.header[at] for *_, each in found for k, at in each.keys.items()}
    table = Table(
        label_of(data),
        [sheet.name for sheet in sheets],
        cells,
        rows.astype({"written": "category"}).assign(fate=pd.Series("", rows.index, object)),
        headers,
        [] if layout.date_columns else list(layout.others),
        bool(layout.date_columns),
        all(sheet.typed for sheet in sheets),
        sorted({sheet.guess for sheet in sheets if sheet.guess}),
    )
    _filter(table, reading)
    _date(table, reading)
    return table


def _sheets_of_counts(data: Data, reading: ReadOptions) -> list[tuple[Sheet, list, Layout]]:
    if isinstance(data, pd.DataFrame):
        sheets = [frame_sheet(data, "The data frame")]
    elif (path := Path(data).expanduser()).is_dir():
        files = [f for f in sorted(path.iterdir()) if f.suffix.lower() in _SUFFIXES]
        sheets = [k for f in files if _series_in(f.name) for k in read_sheets(f, reading.encoding)]
    else:
        sheets = read_sheets(path, reading.encoding)
    found, refusals = [], []
    for sheet in sheets:
        try:
            calendar = Calendar(reading.year, reading.week_system, sheet.serial_offset)
            head = list(islice(sheet.rows, HEADER_WITHIN_ROWS))
            found.append((sheet, head, find_layout(sheet.name, head, reading.columns, calendar)))
        except NoHeaderError as refusal:
            refusals.append(refusal)
    if refusals and not found:
        raise refusals[0]
    if not found:
        raise InputError(
            f"{data} has no JHU time-series files (named confirmed, deaths or recovered). Give "
            f"{flag.data} the file itself."
        )
    found = [item for item in found if item[-1].has_cases] or found
    if len(found) > 1 and not all(layout.date_columns for *_, layout in found):
        names = listed([sheet.name for sheet, *_ in found])
        raise InputError(
            f"There are several tables of counts: {names}. Save the one you mean as its own file."
        )
    return found


def _series_in(name: str) -> str | None:
    """A wide file says what it counts only in its name."""
    words = re.findall("|".join(_WIDE_SERIES), name.lower())
    return _WIDE_SERIES[words[-1]] if words else None


def _long(
    sheet: Sheet, head: list[list[str]], layout: Layout, reading: ReadOptions
) -> tuple[pd.DataFrame, pd.DataFrame]:
    groups = [[at] for at in layout.keys.values()] + [list(layout.date_columns)]
    (*columns, values), rows = _encoded(chain(head[layout.line :], sheet.rows), layout, groups)
    cells = pd.DataFrame(dict(zip(layout.keys, columns, strict=True)), rows.index)
    if not layout.date_columns:
        return cells, rows.assign(written=_written_dates(cells, layout, reading), series="")
    series, dates = _series_in(sheet.name) or "cases", list(layout.date_columns.values())
    each = np.arange(len(rows)).repeat(len(dates))
    cells = cells.iloc[each].reset_index(drop=True).assign(**{series: values})
    rows = rows.iloc[each].reset_index(drop=True)
    written = pd.Categorical(dates)[np.arange(len(rows)) % len(dates)]
    return cells, rows.assign(written=written, series=series)


def _encoded(
    lines: Iterator[list[str]], layout: Layout, groups: list[list[int]]
) -> tuple[list[pd.Categorical], pd.DataFrame]:
    """Each group of columns, row by row. Codes take a fraction of the memory of the text."""
    width, numbers = len(layout.header), []
    widths: dict[int, int] = {}
    texts: list[dict[str, int]] = [{} for _ in groups]
    codes: list[list[np.ndarray]] = [[np.zeros(0, int)] for _ in groups]
    filled = ((k, row) for k, row in enumerate(lines, layout.line + 1) if "".join(row).strip())
    while chunk := list(islice(filled, _CHUNK_ROWS)):
        numbers += [line for line, _ in chunk]
        widths |= {
            k: len(row) for k, row in chunk if len(row) > width and tidy("".join(row[width:]))
        }
        block = np.empty((len(chunk), width), object)
        block[:] = [row if len(row) == width else (row + [""] * width)[:width] for _, row in chunk]
        for group, known, found in zip(groups, texts, codes, strict=True):
            local, different = pd.factorize(block[:, group].ravel())
            shared = [known.setdefault(tidy(text), len(known)) for text in different]
            found.append(np.array(shared, np.int32)[local])
    columns = [
        pd.Categorical.from_codes(np.concatenate(found), pd.Index(list(known), object))
        for known, found in zip(texts, codes, strict=True)
    ]
    rows = pd.DataFrame({"line": np.array(numbers, int)})
    return columns, rows.assign(width=rows["line"].map(widths).fillna(0).astype(int))


def _written_dates(cells: pd.DataFrame, layout: Layout, reading: ReadOptions) -> np.ndarray:
    codes, different = combinations(cells.filter(layout.dating))
    dates = np.array([layout.date_of(parts) for parts in different] or [""], object)[codes]
    if reading.year and "date" in cells:  # each place's dates run on by themselves
        places, written = combinations(cells.filter(PLACE_ROLES))[0], cells["date"].to_numpy(object)
        for own in pd.Series(places).groupby(places).indices.values():
            dates[own] = layout.calendar.across_years(written[own], list(dates[own]))
    return dates


def _filter(table: Table, reading: ReadOptions) -> None:
    for header, wanted in (reading.where or {}).items():
        column = table.cells[table.column(str(header), flag.where)]
        values = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
        present = list(column[table.rows["fate"] == ""].unique())
        for value in values:
            if normalised(str(value)) not in map(normalised, present):
                raise InputError(
                    f"No row that is left in {table.label} has {header} = {value!r}. Give "
                    f"{flag.where} one of: {listed(present)}."
                )
        # Signs and punctuation tell `<5` from `5+`, so they count where the text is exact.
        same = str if all(str(value) in present for value in values) else normalised
        kept = np.isin(mapped(column, same), [same(str(value)) for value in values])
        table.leave_out(~kept, f"left out by {flag.where} {header}")


def _date(table: Table, reading: ReadOptions) -> None:
    """The order of day and month, and whether a date starts its period, hold for the whole file."""
    written = table.rows["written"]
    known = parse_dates(filter(readings, written.cat.categories), reading.date_order, table.label)
    dates = mapped(written, lambda text: np.datetime64(known.get(text, "NaT"), "D"))
    if "date" in table.cells and (dated := ~np.isnat(dates)).any():
        weeks = table.cells["week"][dated] if "week" in table.cells else None
        are_new = reading.counts == "daily" or any(
            role.startswith("new_") for role in COUNT_ROLES if role in table.cells
        )
        header = table.headers["date"]
        dates[dated], note = period_ends(dates[dated], header, weeks, are_new, reading.week_dates)
        table.notes += filter(None, [note])
    table.rows["date"] = dates.astype("datetime64[s]")
