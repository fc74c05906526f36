"""The public files: from a local folder or the cache, or downloaded and checked by hash."""

import csv
import datetime as dt
import os
import time
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from functools import cache
from http import HTTPStatus
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from bayes_reopen._files import cache_folder, digest, write_all
from bayes_reopen.data.notices import warn
from bayes_reopen.errors import InputError, option

if TYPE_CHECKING:
    from requests import Response

ATTEMPTS = 3
TIMEOUT_SECONDS = 20.0
PAUSE_SECONDS = 0.5
_LONGEST_WAIT_SECONDS = 60


class Registered(NamedTuple):
    """A public file's SHA-256 hash and its address."""

    sha256: str
    url: str


class CurrentFile(NamedTuple):
    """A file that its publisher revises, and a phrase that says which copy this is."""

    path: Path
    provenance: str


@cache
def registry() -> dict[str, Registered]:
    """Return the public files by name."""
    rows = csv.DictReader(files(__package__).joinpath("registry.csv").read_text().splitlines())
    return {row["file"]: Registered(row["sha256"], row["url"]) for row in rows}


def public_file(name: str) -> Path:
    """Return the path of a registered file, downloading it if there is no copy yet."""
    entry = registry()[name]
    local = _local_copy(name)
    if local is None:
        return fetch(entry.url, entry.sha256, cache_folder() / "data" / name)
    if digest(local.read_bytes()) != entry.sha256:
        raise InputError(
            f"{local} is not the expected version of that file (its SHA-256 hash differs). "
            f"Replace it with {entry.url}, or read it as your own data with {option('data')}."
        )
    return local


def current_file(url: str, name: str) -> CurrentFile:
    """Return the latest version of a file, asking the server each time whether it has changed."""
    if local := _local_copy(name):
        return CurrentFile(local, "from the copy in BAYES_REOPEN_DATA")
    cached = cache_folder() / "data" / name
    tag_file = cached.with_name(f"{name}.etag")
    headers = {}
    if cached.is_file() and tag_file.is_file():
        # The tag is stored with the hash of its file, so that a damaged copy is not kept.
        sha256, _, tag = tag_file.read_text("ascii", "ignore").partition(" ")
        if tag and tag.isprintable() and sha256 == digest(cached.read_bytes()):
            headers["If-None-Match"] = tag
    try:
        response = _download(url, cached, headers=headers)
        if response.status_code == HTTPStatus.NOT_MODIFIED:
            with suppress(OSError):
                cached.touch()
        else:
            tag_line = f"{digest(response.content)} {response.headers.get('ETag', '')}"
            _store(url, cached, {cached: response.content, tag_file: tag_line.encode()})
    except InputError as error:
        if not cached.is_file():
            raise
        warn(f"An earlier download is used. {error}")
    return CurrentFile(cached, f"downloaded on {dt.date.fromtimestamp(cached.stat().st_mtime)}")


def fetch(url: str, sha256: str, target: Path) -> Path:
    """Make sure that `target` is the file with this hash. Only a whole file reaches the cache."""
    if not (target.is_file() and digest(target.read_bytes()) == sha256):
        _store(url, target, {target: _download(url, target, sha256).content})
    return target


def _local_copy(name: str) -> Path | None:
    folder = os.environ.get("BAYES_REOPEN_DATA")
    return Path(folder, name) if folder and Path(folder, name).is_file() else None


def _download(
    url: str, target: Path, sha256: str | None = None, headers: dict[str, str] | None = None
) -> "Response":
    import requests

    asked_wait = 0.0
    for attempt in range(ATTEMPTS):
        time.sleep(max(attempt * PAUSE_SECONDS, asked_wait))
        try:
            response = requests.get(url, headers=headers, timeout=TIMEOUT_SECONDS)
        except (OSError, ValueError) as error:
            cause = _cause_of(error)
            continue
        # Only a request that sent a tag can be told that the cached copy is still current.
        if headers and response.status_code == HTTPStatus.NOT_MODIFIED:
            return response
        if not response.ok:
            cause = f"the server answered {response.status_code}"
            asked_wait = _seconds_to_wait(response.headers.get("Retry-After", ""))
            if asked_wait > _LONGEST_WAIT_SECONDS:
                cause += f", and asks for a wait of {asked_wait:,.0f} seconds"
                break
        elif sha256 not in (None, digest(response.content)):
            cause = "what arrived has the wrong SHA-256 hash"
        elif not response.content or response.content.lstrip().startswith(b"<"):
            cause = "what arrived is a web page or nothing, as from a network's login"
        else:
            return response
    raise _failure(url, target, cause)


def _store(url: str, target: Path, contents: dict[Path, bytes]) -> None:
    try:
        write_all(contents)
    except InputError as error:
        raise _failure(url, target, f"the cache cannot be written: {error.__cause__}") from None


def _failure(url: str, target: Path, cause: str) -> InputError:
    return InputError(
        f"Could not download {target.name} ({cause}). Get it from {url} and put it under that name "
        f"in {target.parent}, or in a folder named by BAYES_REOPEN_DATA."
    )


def _cause_of(error: Exception) -> str:
    from requests import exceptions

    # The first two are kinds of ConnectionError, so the order matters.
    causes = {
        exceptions.SSLError: "the server's certificate is not trusted; behind a proxy, name its "
        "certificate in REQUESTS_CA_BUNDLE",
        exceptions.ProxyError: "the proxy does not answer",
        exceptions.Timeout: "the server timed out",
        exceptions.ChunkedEncodingError: "the download was cut short",
        exceptions.ConnectionError: "there is no connection to the server",
    }
    for kind, cause in causes.items():
        if isinstance(error, kind):
            return cause
    # The rest, such as a SOCKS proxy with no library or a missing bundle, explain themselves.
    return str(error).rstrip(".")


def _seconds_to_wait(retry_after: str) -> float:
    """Read a Retry-After header, which gives either seconds or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    date = parsedate_tz(retry_after)
    return mktime_tz(date) - time.time() if date else 0.0
