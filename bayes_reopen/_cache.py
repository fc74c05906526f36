"""Keeps results on disk between runs. One that is lost or damaged is simply computed again."""

import hashlib
import os
import pickle
import secrets
import stat
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from bayes_reopen._files import cache_folder, digest

T = TypeVar("T")
MOST_BYTES = 1_000_000_000
# Release 0.1 left JAX's own entries in the same folder.
_ENTRY_PATTERNS = ("*.kept", "*.kept.*", "jit_*-cache", "jit_*-atime")
_CHECKSUM_BYTES = 32  # an entry is the SHA-256 of a pickle, and then the pickle


@cache
def source_digest() -> str:
    """Return a hash of the package's code that does not depend on line endings."""
    files = sorted(Path(__file__).parent.rglob("*.py"), key=Path.as_posix)
    return digest(b"".join(file.read_bytes().replace(b"\r", b"") for file in files))


def _path(key: str) -> Path:
    return cache_folder() / "compiled" / f"{digest(key.encode())[:40]}.kept"


def _is_private(status: os.stat_result) -> bool:
    """Return whether only this user can write a file. That matters because entries are code."""
    if not hasattr(os, "getuid"):  # Windows has no such modes
        return True
    others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid == os.getuid() and not others_can_write


def fetch(key: str) -> Any:
    """Return the value stored under a key, or None if it is missing, damaged or not private."""
    with suppress(Exception):
        path = _path(key)
        with path.open("rb") as stream:
            if not (_is_private(os.fstat(stream.fileno())) and _is_private(path.parent.stat())):
                return None
            checksum = stream.read(_CHECKSUM_BYTES)
            content = stream.read()
        if hashlib.sha256(content).digest() == checksum:
            with suppress(OSError):
                os.utime(path)  # marks it as recently used
            return pickle.loads(content)
    return None


def store(key: str, value: object) -> None:
    """Store a value atomically. A read-only or full disk is not an error, and only costs time."""
    path = _path(key)
    content = pickle.dumps(value)
    staged = path.with_name(f"{path.name}.{secrets.token_hex(4)}")
    with suppress(OSError):
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_private(path.parent.stat()):
            return
        try:
            staged.touch(0o600, exist_ok=False)
            staged.write_bytes(hashlib.sha256(content).digest() + content)
            staged.replace(path)
        except OSError:
            staged.unlink(missing_ok=True)
            _evict(path.parent, 0)  # the user's results need the room more
        else:
            _evict(path.parent, MOST_BYTES)


def _evict(folder: Path, most_bytes: int) -> None:
    """Delete the least recently used entries, until the rest fit in `most_bytes`."""
    statuses = {file: file.stat() for pattern in _ENTRY_PATTERNS for file in folder.glob(pattern)}
    total_bytes = 0
    for file in sorted(statuses, key=lambda file: -statuses[file].st_mtime):
        total_bytes += statuses[file].st_size
        if total_bytes > most_bytes:
            file.unlink()


def remembered(key: str | None, compute: Callable[[], T]) -> T:
    """Return the result of `compute`, from the disk if it is there. With no key, none is kept."""
    if key is None:
        return compute()
    value = fetch(key)
    if value is None:
        value = compute()
        store(key, value)
    return value
