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
    """Of the package's code, whatever the line endings."""
    files = sorted(Path(__file__).parent.rglob("*.py"), key=Path.as_posix)
    return digest(b"".join(file.read_bytes().replace(b"\r", b"") for file in files))


def _path(key: str) -> Path:
    return cache_folder() / "compiled" / f"{digest(key.encode())[:40]}.kept"


def fetch(key: str) -> Any:
    """None if there is no sound entry."""
    with suppress(Exception):
        content = (path := _path(key)).read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            with suppress(OSError):
                os.utime(path)
            return pickle.loads(content[32:])
    return None


def store(key: str, value: object) -> None:
    """A read-only or full disk only costs time. The least recently used entries make room."""
    path, content = _path(key), pickle.dumps(value)
    staged = path.with_name(f"{path.name}.{secrets.token_hex(4)}")
    with suppress(OSError):
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        staged.write_bytes(hashlib.sha256(content).digest() + content)
        staged.replace(path)
        entries = [(file.stat(), file) for pattern in _OURS for file in path.parent.glob(pattern)]
        total = 0
        for status, file in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            if (total := total + status.st_size) > MOST_BYTES:
                file.unlink()


def remembered(key: str | None, compute: Callable[[], T]) -> T:
    """Without a key, nothing is kept."""
    if key is None:
        return compute()
    if (value := fetch(key)) is None:
        store(key, value := compute())
    return value
