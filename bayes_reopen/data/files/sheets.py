"""From a file or a DataFrame to rows of text cells, however it was saved."""

import codecs
import csv
import datetime as dt
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen.errors import InputError, flag

MOST_BYTES = 500_000_000
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
_DELIMITERS = ",;\t|"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff\x1a]")


class Sheet(NamedTuple):
    """`rows` may be read once. In a `typed` sheet a point in a number is a decimal point."""

    name: str
    rows: Iterator[list[str]]
    typed: bool = False
    guess: str | None = None
    serial_offset: int = 0  # days between Excel's two date systems, in a workbook of 1904's


def read_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    """The format is told from the content, since extensions are often wrong."""
    try:
        _require_size(path, path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if content.startswith(b"\xd0\xcf\x11\xe0") or b"opendocument.spreadsheet" in content[:200]:
        return _other_workbook(path, content)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(path, content)
    if content.startswith(b"PAR1"):
        return [_parquet(path, content)]
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path} is a damaged gzip file. Download or pack it again.") from None
        _require_size(path, len(content))
    text, guess = _decode(path, content, encoding)
    return [Sheet(path.name, _split(path, text), guess=guess)]


def frame_sheet(frame: pd.DataFrame, name: str) -> Sheet:
    if frame.index.names != [None] and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    elif isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and "date" not in frame:
        frame = frame.reset_index(names="date")

    def rows() -> Iterator[list[str]]:
        yield [_text(cell) for cell in frame.columns]
        columns = [_texts(column) for _, column in frame.items()]
        yield from map(list, zip(*columns, strict=True))

    return Sheet(name, rows(), typed=True)


def _texts(column: pd.Series) -> list[str]:
    try:
        codes, different = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # cells that are lists
        return [_text(cell) for cell in column]
    return np.array([_text(cell) for cell in different], object)[codes].tolist()


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    cell = " ".join(cell.split())
    # How spreadsheets mark a cell as text.
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if cell[:1] == "'" and re.match(r"'[-=+@\d]", cell) else cell


def _require_size(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MOST_BYTES // 10**6} MB. "
            "Save the rows of your region to a file of their own."
        )


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, dt.date):
        return f"{cell:%Y-%m-%d}"
    if isinstance(cell, float):  # never with three decimals, which could be taken for thousands
        return (
            str(int(cell))
            if cell.is_integer()
            else f"{cell:.6f}"
            if abs(cell) > 1
            else f"{cell:.8e}"
        )
    return str(cell)


def _workbook(path: Path, content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        _require_unpacked_size(path, content)
        book, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values_only)
            for values_only in (True, False)
        )
        tabs = {}
        for tab in book.worksheets:
            tab.reset_dimensions()  # some programs record the wrong size
            tabs[tab.title] = [[_text(cell) for cell in row] for row in tab.values]
            _require_values(path, tab, formulas[tab.title])
    except InputError:
        raise
    except Exception as error:  # openpyxl lets zip, XML and key errors through
        raise InputError(
            f"{path} is not a readable .xlsx workbook ({error}). Unpack it if it is an archive, "
            "or save it again as .xlsx or CSV."
        ) from None
    offset = (book.epoch - _EXCEL_EPOCH).days
    return [
        Sheet(f"{path.name}, sheet {k}", iter(rows), True, serial_offset=offset)
        for k, rows in tabs.items()
    ]


def _other_workbook(path: Path, content: bytes) -> list[Sheet]:
    """.xls or .ods."""
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _require_unpacked_size(path, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        tabs = {
            k: book.get_sheet_by_name(k).to_python(skip_empty_area=False) for k in book.sheet_names
        }
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in its Rust is no Exception
        raise InputError(
            f"{path} is a locked or damaged workbook ({error}). Save it again as .xlsx or as CSV."
        ) from None
    return [
        Sheet(f"{path.name}, sheet {name}", ([_text(cell) for cell in row] for row in rows), True)
        for name, rows in tabs.items()
    ]


def _require_unpacked_size(path: Path, content: bytes) -> None:
    _require_size(
        path, sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).filelist)
    )


def _require_values(path: Path, values: Any, formulas: Any) -> None:
    """A program other than a spreadsheet saves a formula without working it out."""
    formulas.reset_dimensions()
    for cells, written in zip(values.rows, formulas.rows, strict=True):
        for cell, formula in zip(cells, written, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{path}, sheet {values.title}, cell {formula.coordinate} is a formula with no "
                    "saved value. Open the file in a spreadsheet program, and save it again."
                )


def _parquet(path: Path, content: bytes) -> Sheet:
    try:
        return frame_sheet(pd.read_parquet(io.BytesIO(content)), path.name)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is a damaged Parquet file ({error}). Write it again.") from None


def _decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and what was guessed to get it."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    chosen, guess = encoding or marked, None
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError:
        if chosen:
            raise InputError(
                f"{path} is not valid {chosen}. Name its encoding with {flag.encoding}."
            ) from None
        # Digits and dates are the same in every legacy code page; only names can come out wrong.
        text = content.decode("cp1252", errors="replace")
        guess = f"not UTF-8, so read as Windows-1252; if names look wrong, use {flag.encoding}"
    if "\0" in (text := text.rstrip("\0")):
        raise InputError(
            f"{path} is not a table, or is damaged: it has NUL bytes. Supply CSV, TSV, xlsx or "
            "Parquet."
        )
    return text, guess


def _split(path: Path, text: str) -> Iterator[list[str]]:
    sample = text[:200_000].splitlines()[:60]

    def agreement(delimiter: str) -> tuple[int, int]:
        """Lines with the usual number of cells. Commas lose ties: they also occur in numbers."""
        widths = Counter(
            len(row)
            for row in csv.reader(sample, delimiter=delimiter, skipinitialspace=True)
            if len(row) > 1
        )
        return max(widths.values(), default=0), _DELIMITERS.index(delimiter)

    try:
        delimiter = max(_DELIMITERS, key=agreement)
        if not agreement(delimiter)[0]:
            yield from (line.split() for line in text.splitlines())
            return
        lines = io.StringIO(text, newline=None)
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(
            f"{path} cannot be split into cells ({error}). Look for a stray quote."
        ) from None
