"""Writing files without losing anything, and keeping users' text inert in them."""

import contextlib
import glob
import hashlib
import os
import platform
import re
import secrets
import time
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs

from bayes_reopen.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# In an output folder, this file lists the hash of each file that we wrote there.
_LEDGER = ".bayes-reopen-files"
# Windows reserves these names.
_DEVICE_NAMES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")
_LONGEST_NAME_BYTES = 255
# A staged file is one that is being written under a temporary name, which says which machine and
# process wrote it.
_STAGED = re.compile(r"\.[0-9a-f]{8}(-(?P<machine>[0-9a-f]{6})-(?P<pid>\d{1,9}))?\.partial$")
_ABANDONED_SECONDS = 3600


def cache_folder() -> Path:
    """Return the folder for downloads and compiled programs."""
    chosen = os.environ.get("BAYES_REOPEN_CACHE")
    return Path(chosen) if chosen else platformdirs.user_cache_path("bayes-reopen")


def digest(content: bytes) -> str:
    """Return the SHA-256 hash, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def write_all(contents: dict[Path, bytes]) -> None:
    """Replace the files only after every one of them is safely on disk under another name."""
    writer = f"{secrets.token_hex(4)}-{_machine_tag()}-{os.getpid()}"
    staged = {path: path.with_name(f".{path.name}.{writer}.partial") for path in contents}
    try:
        for path, content in contents.items():
            with _explained(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                _remove_abandoned_copies(path)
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


def _machine_tag() -> str:
    return digest(platform.node().encode())[:6]


def _remove_abandoned_copies(path: Path) -> None:
    """Delete what an earlier writer of this file had staged when it was killed."""
    for copy in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        writer = _STAGED.search(copy.name)
        if writer is None:
            continue
        with contextlib.suppress(OSError):
            is_old = time.time() - copy.stat().st_mtime > _ABANDONED_SECONDS
            if is_old or (writer["machine"] == _machine_tag() and _has_ended(int(writer["pid"]))):
                copy.unlink()


def _has_ended(pid: int) -> bool:
    if os.name != "posix":  # where signal 0 would not merely ask
        return False
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return True
    return False


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Could not write {path}: {error.strerror or error}. Earlier results are untouched. "
            "Free some space, or choose another folder."
        ) from error


def refuse_foreign(path: Path, mark: bytes) -> None:
    """Stop unless `path` is free, or begins like a file of ours."""
    if not os.path.lexists(path):
        return
    with contextlib.suppress(OSError), path.open("rb") as stream:
        if mark in stream.read(1024):
            return
    raise foreign_file(path)


def write_owned(
    folder: Path, contents: dict[str, bytes], together_with: dict[Path, bytes] | None = None
) -> list[Path]:
    """Write files that cannot carry a mark. A ledger of hashes says which are ours and unedited.

    The files in `together_with` are replaced in the same step, but are not in the ledger.
    """
    refuse_unowned(folder, contents)
    hashes = _hashes_in_ledger(folder) | set(map(digest, contents.values()))
    ledger = "".join(f"{sha256}\n" for sha256 in sorted(hashes))
    files = {folder / name: content for name, content in contents.items()}
    write_all({folder / _LEDGER: ledger.encode()} | (together_with or {}) | files)
    return list(files)


def refuse_unowned(folder: Path, names: Iterable[str]) -> None:
    """Stop unless `write_owned` may write these names."""
    taken = [name for name in names if os.path.lexists(folder / name)]
    owned = owned_among(folder, taken)
    for name in taken:
        if name not in owned:
            raise foreign_file(folder / name)


def owned_among(folder: Path, names: Iterable[str]) -> list[str]:
    """Return the names of those files that `write_owned` wrote, and that nobody has edited."""
    hashes = _hashes_in_ledger(folder)
    owned = []
    for name in names:
        if not (hashes and (folder / name).is_file()):
            continue
        with contextlib.suppress(OSError), (folder / name).open("rb") as stream:
            if hashlib.file_digest(stream, "sha256").hexdigest() in hashes:
                owned.append(name)
    return owned


def _hashes_in_ledger(folder: Path) -> set[str]:
    # A damaged ledger vouches for fewer files, so nothing is overwritten because of it.
    try:
        return set(re.findall("[0-9a-f]{64}", (folder / _LEDGER).read_text("latin-1")))
    except OSError:
        return set()


def foreign_file(path: Path) -> InputError:
    """Return the error for a file that is in the way, and is not ours to replace."""
    return InputError(
        f"{path} exists and was not written by bayes-reopen, or was edited since, so it is left "
        "alone. Move it, or choose another output folder."
    )


def require_folder(folder: Path, remedy: str = "Choose another output folder.") -> None:
    """Find out before a long computation that its result could not be written."""
    if any(len(os.fsencode(name)) > _LONGEST_NAME_BYTES for name in folder.parts):
        raise InputError(f"The name of the folder {folder} is too long. {remedy}")
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"{folder} cannot be used: {error.strerror}. {remedy}") from None
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is not a writable folder. {remedy}")


def slug(text: str) -> str:
    """Return a file name for any text. If more than punctuation is lost, a hash is added."""
    ascii_text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = re.sub(r"[^a-z0-9]+", "-", ascii_text.lower()).strip("-")[:60]
    is_ordinary = re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9 ,.'-]{0,59}", text)
    if is_ordinary and not _DEVICE_NAMES.fullmatch(name):
        return name
    return f"{name or 'region'}-{digest(text.encode(errors='replace'))[:8]}"


def csv_text(table: "pd.DataFrame") -> str:
    """Return CSV in which no text cell can be taken for a formula by a spreadsheet."""

    def inert(cell: object) -> object:
        is_risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{cell}" if is_risky else cell

    # The kinds that are left out are booleans, numbers and dates.
    text_columns = [name for name in table if table[name].dtype.kind not in "biufM"]
    safe = table.assign(**{str(name): table[name].map(inert) for name in text_columns})
    return safe.to_csv(index=False, lineterminator="\n")
