"""Results kept on disk between runs. Any of them may be lost or damaged, and is then made again."""

import hashlib
import os
import pickle
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from bayes_reopen._files import cache_folder, digest

T = TypeVar("T")
MOST_BYTES = 1_000_000_000
# Release 0.1 left JAX's own entries in the same folder.
_OURS = ("*.kept", "*.kept.*", "jit_*-cache", "jit_*-atime")


@cache
def source_digest() -> str:
    """A hash of the package's code, whatever the line endings."""
    files = sorted(Path(__file__).parent.rglob("*.py"), key=Path.as_posix)
    return digest(b"".join(file.read_bytes().replace(b"\r", b"") for file in files))


def _path(key: str) -> Path:
    return cache_folder() / "compiled" / f"{digest(key.encode())[:40]}.kept"


def _is_private(status: os.stat_result) -> bool:
    """Entries are code, so nobody else may have written them. Windows has no such modes."""
    return not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & 0o022
    )


def fetch(key: str) -> Any:
    """None if there is no sound entry."""
    with suppress(Exception), (path := _path(key)).open("rb") as stream:
        if not (_is_private(os.fstat(stream.fileno())) and _is_private(path.parent.stat())):
            return None
        content = stream.read()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            with suppress(OSError):
                os.utime(path)
            return pickle.loads(content[32:])
    return None


def store(key: str, value: object) -> None:
    """A read-only or full disk only costs time. The least recently used entries make room."""
    path, content, most = _path(key), pickle.dumps(value), MOST_BYTES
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
            most = 0  # the user's results need the room more
        entries = [(file.stat(), file) for pattern in _OURS for file in path.parent.glob(pattern)]
        total = 0
        for status, file in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            if (total := total + status.st_size) > most:
                file.unlink()


def remembered(key: str | None, compute: Callable[[], T]) -> T:
    """The result of `compute`, from the disk if it is there. Without a key, nothing is kept."""
    if key is None:
        return compute()
    if (value := fetch(key)) is None:
        store(key, value := compute())
    return value
