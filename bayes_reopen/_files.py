"""Writing files without losing anything, and keeping users' text inert in them."""

import contextlib
import hashlib
import os
import re
import secrets
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs

from bayes_reopen.errors import InputError, flag

if TYPE_CHECKING:
    import pandas as pd

_LEDGER = ".bayes-reopen-files"
_DEVICE_NAMES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def cache_folder() -> Path:
    chosen = os.environ.get("BAYES_REOPEN_CACHE")
    return Path(chosen) if chosen else platformdirs.user_cache_path("bayes-reopen")


def write_all(contents: dict[Path, bytes]) -> None:
    """Replace the files only after every one of them is safely on disk under another name."""
    staged = {
        path: path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial") for path in contents
    }
    try:
        for path, content in contents.items():
            with _explained(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                with staged[path].open("xb") as stream:
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())
        for path in contents:
            with _explained(path):
                staged[path].replace(path)
    finally:
        for leftover in staged.values():
            with contextlib.suppress(OSError):
                leftover.unlink()


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Could not write {path}: {error.strerror or error}. Earlier results are untouched. "
            f"Free some space or choose another folder with {flag.out}."
        ) from error


def refuse_foreign(path: Path, mark: bytes) -> None:
    """Stop unless `path` is free or begins like a file of ours."""
    if not os.path.lexists(path):
        return
    with contextlib.suppress(OSError), path.open("rb") as stream:
        if mark in stream.read(1024):
            return
    raise foreign_file(path)


def write_owned(folder: Path, contents: dict[str, bytes]) -> list[Path]:
    """For files that cannot carry a mark. A ledger of hashes says which are ours and unedited."""
    known = refuse_unowned(folder, contents)
    hashes = "\n".join(sorted(known | set(map(digest, contents.values())))) + "\n"
    write_all(
        {folder / _LEDGER: hashes.encode()}
        | {folder / name: data for name, data in contents.items()}
    )
    return [folder / name for name in contents]


def refuse_unowned(folder: Path, names: Iterable[str]) -> set[str]:
    """Stop unless `write_owned` may write these names. Returns the ledger."""
    ledger = folder / _LEDGER
    known = set(ledger.read_text().split()) if ledger.is_file() else set()
    for path in (folder / name for name in names):
        if os.path.lexists(path) and not (path.is_file() and digest(path.read_bytes()) in known):
            raise foreign_file(path)
    return known


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def foreign_file(path: Path) -> InputError:
    return InputError(
        f"{path} exists and was not written by bayes-reopen, or was edited since, so it is left "
        f"alone. Move it, or choose another place with {flag.out}."
    )


def require_folder(folder: Path) -> None:
    """Find out before a long computation that its result could not be written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is not a writable folder. Choose another with {flag.out}.")


def slug(text: str) -> str:
    """A file name for any text. Names that lose more than punctuation get a hash to stay apart."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = re.sub(r"[^a-z0-9]+", "-", plain.lower()).strip("-")[:60]
    ordinary = re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9 ,.'-]{0,59}", text)
    if ordinary and not _DEVICE_NAMES.fullmatch(name):
        return name
    return f"{name or 'region'}-{digest(text.encode(errors='replace'))[:8]}"


def csv_text(table: "pd.DataFrame") -> str:
    """CSV in which no text cell can be taken for a formula by a spreadsheet."""

    def inert(cell: object) -> object:
        risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{cell}" if risky else cell

    text = [name for name in table if table[name].dtype.kind not in "biufM"]
    safe = table.assign(**{str(name): table[name].map(inert) for name in text})
    return safe.to_csv(index=False, lineterminator="\n")
