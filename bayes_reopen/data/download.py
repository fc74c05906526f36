"""The public files: from a local folder or the cache, or downloaded and checked by hash."""

import csv
import datetime as dt
import os
import time
import warnings
from email.utils import mktime_tz, parsedate_tz
from functools import cache
from importlib.resources import files
from pathlib import Path

from bayes_reopen._files import cache_folder, digest, write_all
from bayes_reopen.errors import InputError, flag

ATTEMPTS = 3
TIMEOUT_SECONDS = 20.0
_FRESH_SECONDS = 24 * 3600
PAUSE_SECONDS, _LONGEST_WAIT_SECONDS = 0.5, 60


@cache
def registry() -> dict[str, tuple[str, str]]:
    """The SHA-256 hash and the address of each file."""
    rows = csv.DictReader(files(__package__).joinpath("registry.csv").read_text().splitlines())
    return {row["file"]: (row["sha256"], row["url"]) for row in rows}


def public_file(name: str) -> Path:
    sha256, url = registry()[name]
    folder = os.environ.get("BAYES_REOPEN_DATA")
    if folder and (local := Path(folder) / name).is_file():
        if digest(local.read_bytes()) != sha256:
            raise InputError(
                f"{local} is not the expected version of that file (its SHA-256 hash differs). "
                f"Replace it with {url}, or read it as your own data with {flag.data}."
            )
        return local
    return fetch(url, sha256, cache_folder() / "data" / name)


def current_file(url: str, name: str) -> tuple[Path, str]:
    """A file that its publisher revises, and where it is from. It is downloaded once a day."""
    folder, cached = os.environ.get("BAYES_REOPEN_DATA"), cache_folder() / "data" / name
    if folder and (local := Path(folder) / name).is_file():
        return local, "from the copy in BAYES_REOPEN_DATA"
    if not cached.is_file() or time.time() - cached.stat().st_mtime > _FRESH_SECONDS:
        try:
            _download(url, None, cached)
        except InputError as error:
            if not cached.is_file():
                raise
            warnings.warn(f"An earlier download is used. {error}", stacklevel=2)
    return cached, f"downloaded on {dt.date.fromtimestamp(cached.stat().st_mtime)}"


def fetch(url: str, sha256: str, target: Path) -> Path:
    if not (target.is_file() and digest(target.read_bytes()) == sha256):
        _download(url, sha256, target)
    return target


def _download(url: str, sha256: str | None, target: Path) -> None:
    """Only a whole file reaches the cache."""
    import requests

    asked = 0.0
    for attempt in range(ATTEMPTS):
        time.sleep(max(attempt * PAUSE_SECONDS, asked))
        try:
            response = requests.get(url, timeout=TIMEOUT_SECONDS)
            response.raise_for_status()
        except requests.HTTPError:
            cause = f"the server answered {response.status_code}"
            asked = _retry_after(response.headers.get("Retry-After", ""))
            if asked > _LONGEST_WAIT_SECONDS:
                cause += f", and asks for a wait of {asked:,.0f} seconds"
                break
        except (OSError, ValueError) as error:
            cause = _cause(error)
        else:
            content = response.content
            if sha256 not in (None, digest(content)):
                cause = "what arrived has the wrong SHA-256 hash"
            elif not content or content.lstrip()[:1] == b"<":
                cause = "what arrived is a web page or nothing, as from a network's login"
            else:
                try:
                    return write_all({target: content})
                except InputError as error:
                    cause = f"the cache cannot be written: {error.__cause__}"
    raise InputError(
        f"Could not download {target.name} ({cause}). Get it from {url} and put it under that name "
        f"in {target.parent}, or in a folder named by BAYES_REOPEN_DATA."
    )


def _cause(error: Exception) -> str:
    from requests import exceptions

    causes = {
        exceptions.SSLError: "the server's certificate is not trusted; behind a proxy, name its "
        "certificate in REQUESTS_CA_BUNDLE",
        exceptions.ProxyError: "the proxy does not answer",
        exceptions.Timeout: "the server timed out",
        exceptions.ChunkedEncodingError: "the download was cut short",
        exceptions.ConnectionError: "there is no connection to the server",
    }
    # The rest, such as a SOCKS proxy with no library or a missing bundle, explain themselves.
    return next((v for k, v in causes.items() if isinstance(error, k)), str(error).rstrip("."))


def _retry_after(header: str) -> float:
    """The seconds to wait. The header gives either those or a date."""
    if header.strip().isdecimal():
        return float(header)
    date = parsedate_tz(header)
    return mktime_tz(date) - time.time() if date else 0.0
