"""Opens a file or a DataFrame as grids of cells, whatever its format."""

import csv
import datetime as dt
import gzip
import io
import json
import math
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import charset_normalizer
import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_reopen.data.files.cells import as_cell, as_column, constant_column, stacked, tidy
from bayes_reopen.errors import InputError, option

MOST_BYTES = 500_000_000
HEADER_WITHIN_ROWS = 50
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
# Later ones win ties, since commas also occur within numbers.
_DELIMITERS = ",;\t|"
# The bytes with which each binary format begins.
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"  # xlsx and ods are both zip archives
_PARQUET_SIGNATURE = b"PAR1"
_GZIP_SIGNATURE = b"\x1f\x8b"
_UNSUPPORTED = {
    ".rds": "an R",
    ".rda": "an R",
    ".rdata": "an R",
    ".sav": "an SPSS",
    ".sas7bdat": "a SAS",
    ".xpt": "a SAS",
    ".feather": "a Feather",
    ".arrow": "an Arrow",
    ".json": "a JSON",
    ".pdf": "a PDF",
}


@dataclass(frozen=True)
class Sheet:
    """A grid of cells, which includes any titles, the header and any footnotes.

    Attributes:
        name: What messages call the sheet.
        columns: The cells, with a row for each line. Short lines are padded with empty cells.
        head: The text of the first lines, unpadded, in which to look for the header.
        note: What had to be assumed in order to read the sheet.
        serial_offset: The days to add to a date's serial number, in a workbook that counts
            from 1904.
    """

    name: str
    columns: list[pd.Categorical]
    head: list[list[str]]
    note: str | None = None
    serial_offset: int = 0

    def filled_widths(self) -> Int[np.ndarray, " line"]:
        """Return the number of cells in each line, up to the last that is not empty."""
        widths = np.zeros(len(self.columns[0]), int)
        for position, column in enumerate(self.columns, 1):
            is_filled = column.categories.to_numpy() != ""
            widths[is_filled[column.codes]] = position
        return widths


def read_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    """Read a file's sheets. Its content decides the format, since extensions are often wrong."""
    try:
        _require_size(path, path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if content.startswith(_XLS_SIGNATURE) or b"opendocument.spreadsheet" in content[:200]:
        return _read_xls_or_ods(path, content)
    if content.startswith(_ZIP_SIGNATURE):
        return _read_xlsx(path, content)
    if content.startswith(_PARQUET_SIGNATURE):
        return [_read_frame(path, content, pd.read_parquet, "Parquet")]
    if content.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        return [_read_frame(path, content, pd.read_stata, "Stata")]
    if kind := _UNSUPPORTED.get(path.suffix.lower()):
        raise InputError(
            f"{path} is {kind} file, which is not a supported format. Save the table as CSV, "
            "xlsx, Parquet or Stata's .dta."
        )
    if content.startswith(_GZIP_SIGNATURE):
        content = _unzipped(path, content)
    return [_read_text(path, content, encoding)]


def frame_sheet(frame: pd.DataFrame, name: str) -> Sheet:
    """Return a DataFrame as a sheet. An index that is named, or has dates, becomes a column."""
    if frame.index.names != [None] and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    elif isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and "date" not in frame:
        frame = frame.reset_index(names="date")
    columns = [
        stacked([constant_column(as_cell(header), 1), as_column(values)])
        for header, values in frame.items()
    ]
    return Sheet(name, columns, _head_of(columns))


def _head_of(columns: Sequence[pd.Categorical]) -> list[list[str]]:
    tops = [column[:HEADER_WITHIN_ROWS].tolist() for column in columns]
    return [[str(cell) for cell in row] for row in zip(*tops, strict=True)]


def _require_size(path: Path, n_bytes: int) -> None:
    if n_bytes > MOST_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MOST_BYTES // 10**6} MB. "
            "Save the rows of your region to a file of their own."
        )


def _require_unpacked_size(path: Path, content: bytes) -> None:
    members = zipfile.ZipFile(io.BytesIO(content)).filelist
    _require_size(path, sum(member.file_size for member in members))


def _unzipped(path: Path, content: bytes) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged gzip file. Download or pack it again.") from None
    _require_size(path, len(content))
    return content


def _read_frame(path: Path, content: bytes, read: Callable[..., Any], kind: str) -> Sheet:
    try:
        frame = read(io.BytesIO(content))
    except Exception as error:  # the readers let struct, index and Arrow errors through
        raise InputError(f"{path} is a damaged {kind} file ({error}). Write it again.") from None
    return frame_sheet(frame, path.name)


def _workbook_sheet(path: Path, title: str, rows: Any, serial_offset: int = 0) -> Sheet:
    columns = [as_column(np.array(values, object)) for values in zip_longest(*rows)]
    name = f"{path.name}, sheet {title}"
    return Sheet(name, columns, _head_of(columns), serial_offset=serial_offset)


def _read_xlsx(path: Path, content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        _require_unpacked_size(path, content)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
        for tab in (*book.worksheets, *formulas.worksheets):
            tab.reset_dimensions()  # some programs record the wrong size
        for tab in book.worksheets:
            _require_saved_values(path, tab, formulas[tab.title])
        offset = (book.epoch - _EXCEL_EPOCH).days
        return [_workbook_sheet(path, tab.title, tab.values, offset) for tab in book.worksheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets zip, XML and key errors through
        raise InputError(
            f"{path} is not a readable .xlsx workbook ({error}). Unpack it if it is an archive, "
            "or save it again as .xlsx or CSV."
        ) from None


def _require_saved_values(path: Path, values: Any, formulas: Any) -> None:
    """Refuse a formula that was saved without its result, which would look like a blank."""
    for value_row, formula_row in zip(values.rows, formulas.rows, strict=True):
        for cell, formula in zip(value_row, formula_row, strict=True):
            # In openpyxl, "f" is a formula. An empty text result has another type than "n".
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{path}, sheet {values.title}, cell {formula.coordinate} is a formula with no "
                    "saved value. Open the file in a spreadsheet program, and save it again."
                )


def _read_xls_or_ods(path: Path, content: bytes) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _require_unpacked_size(path, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        tabs = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in book.sheet_names
        }
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine's Rust is not an Exception
        raise InputError(
            f"{path} is a locked or damaged workbook ({error}). Save it again as .xlsx or as CSV."
        ) from None
    return [_workbook_sheet(path, title, rows) for title, rows in tabs.items()]


def _decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, str | None]:
    """Return a file's text, and a note if its encoding had to be assumed."""
    if encoding:
        try:
            return content.decode(encoding), None
        except LookupError:
            raise InputError(f"There is no encoding {encoding!r}. Try utf-8 or cp1252.") from None
        except UnicodeError:
            raise InputError(
                f"{path} is not valid {encoding}, or is not a table. Name its encoding with "
                f"{option('encoding')}."
            ) from None
    # A table has too few accents to tell legacy code pages apart, so only the Western European
    # ones are candidates. Digits and dates are the same in all, so only names can be wrong.
    unicode = json.detect_encoding(content).removesuffix("-sig")
    match = charset_normalizer.from_bytes(
        content,
        cp_isolation=[unicode, "cp1252", "latin_1"],
        threshold=math.inf,  # a table is not prose, so no text is too odd to be one
        preemptive_behaviour=False,
    ).best()
    assert match is not None, "any bytes are valid Latin-1"
    if match.encoding.startswith("utf"):
        return str(match), None
    return str(match), (
        "The file is not UTF-8, so it was read as Western European text (Windows-1252). If names "
        f"look wrong, give {option('encoding')}."
    )


def _read_text(path: Path, content: bytes, encoding: str | None) -> Sheet:
    text, note = _decode(path, content, encoding)
    text = io.StringIO(text, newline=None).read()  # every kind of line end becomes a newline
    text = text.removeprefix("\ufeff").rstrip("\0")
    if "\0" in text:
        raise InputError(
            f"{path} is not a table, or is damaged: it has NUL bytes. Supply CSV, TSV, xlsx, "
            "Parquet or Stata's .dta."
        )
    try:
        return _split(path.name, text, note)
    except (csv.Error, pd.errors.ParserError) as error:
        raise InputError(
            f"{path} cannot be split into cells ({error}). Look for a stray quote."
        ) from None


def _split(name: str, text: str, note: str | None) -> Sheet:
    first_lines = text[:200_000].splitlines()[:60]
    delimiter = _delimiter_of(first_lines)
    if delimiter is None:  # then the columns are separated by spaces
        delimiter = "\t"
        text = "\n".join(delimiter.join(line.split()) for line in text.splitlines())
    # Titles and notes make lines differ in length, so pandas is given a header for the longest.
    most_delimiters = max(line.count(delimiter) for line in io.StringIO(text + "\n"))
    header = delimiter.join(map(str, range(most_delimiters + 2)))
    grid = pd.read_csv(
        io.StringIO(f"{header}\n{text}"),
        sep=delimiter,
        dtype="category",
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    lines = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    head = [[tidy(cell) for cell in line] for line in islice(lines, HEADER_WITHIN_ROWS)]
    return Sheet(name, [as_column(values) for _, values in grid.items()], head, note)


def _delimiter_of(lines: list[str]) -> str | None:
    """Return the delimiter that splits the most lines alike, or None if none splits any.

    `csv.Sniffer` gives up on a table under a title. CleverCSV takes the comma in "Mar 1, 2020" for
    the delimiter of a file with tabs or semicolons. The tests have both kinds of file.
    """
    agreement = {}
    for delimiter in reversed(_DELIMITERS):
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        agreement[delimiter] = max(widths.values(), default=0)
    best = max(agreement, key=agreement.__getitem__)
    return best if agreement[best] else None
