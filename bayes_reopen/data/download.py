"""The public files: from a local folder or the cache, or downloaded and checked by hash."""

import csv
import os
import time
from email.utils import mktime_tz, parsedate_tz
from functools import cache
from importlib.resources import files
from pathlib import Path

from bayes_reopen._files import cache_folder, digest
from bayes_reopen.errors import InputError

ATTEMPTS = 3
TIMEOUT_SECONDS = 20.0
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
                f"Replace it with {url}, or read it as your own data with --data."
            )
        return local
    return fetch(url, sha256, cache_folder() / "data" / name)


def fetch(url: str, sha256: str, target: Path) -> Path:
    """Pooch downloads under a temporary name, so only a verified file reaches the cache."""
    if target.is_file() and digest(target.read_bytes()) == sha256:
        return target

    import pooch
    import requests

    pooch.get_logger().setLevel("WARNING")
    download = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)
    asked = 0.0
    for attempt in range(ATTEMPTS):
        time.sleep(max(attempt * PAUSE_SECONDS, asked))
        try:
            return Path(
                pooch.retrieve(url, sha256, target.name, target.parent, downloader=download)
            )
        except requests.HTTPError as error:
            cause = f"the server answered {getattr(error.response, 'status_code', 'an error')}"
            asked = _retry_after(getattr(error.response, "headers", {}).get("Retry-After", ""))
            if asked > _LONGEST_WAIT_SECONDS:
                cause += f", and asks for a wait of {asked:,.0f} seconds"
                break
        except requests.Timeout:
            cause = "the server timed out"
        except requests.exceptions.ChunkedEncodingError:
            cause = "the download was cut short"
        except requests.RequestException:
            cause = "there is no connection to the server"
        except ValueError:
            cause = "what arrived has the wrong SHA-256 hash"
        except OSError as error:
            cause = f"the cache cannot be written: {error.strerror or error}"
    raise InputError(
        f"Could not download {target.name} ({cause}). Get it from {url} "
        f"and put it in {target.parent}, or in a folder named by BAYES_REOPEN_DATA."
    )


def _retry_after(header: str) -> float:
    """In seconds. The header gives either those or a date."""
    if header.strip().isdecimal():
        return float(header)
    date = parsedate_tz(header)
    return mktime_tz(date) - time.time() if date else 0.0
