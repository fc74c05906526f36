"""Runs a study: skips what is finished, saves each region as it ends, and writes the index."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_reopen._api.saving import check_destination, write_fit
from bayes_reopen._arguments import Progress, checked_types, silent
from bayes_reopen._files import digest, refuse_foreign, require_folder, write_all, write_owned
from bayes_reopen._jax.threads import cores
from bayes_reopen.errors import InputError, flag
from bayes_reopen.results.storage import JSON_MARK
from bayes_reopen.results.summary import MAKER
from bayes_reopen.studies import index
from bayes_reopen.studies import workers as places
from bayes_reopen.studies.cluster import LostSchedulerError, on_cluster
from bayes_reopen.studies.jobs import Done, Job, failed, make_job
from bayes_reopen.studies.studyfile import Entry, read_study

RECEIPT = "finished.json"


@checked_types
def run_study(
    study: str | Path,
    out: str | Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Fit every region of a study file into `out`, and return the tidy table of estimates.

    By default a process runs on each core, so a script must call this under
    `if __name__ == "__main__":`. With `workers=1` all runs in this process.
    """
    if workers is not None and workers < 1:
        raise InputError(f"{flag.workers} is {workers}. Give 1 or more.")
    out, (title, entries) = Path(out), read_study(Path(study))
    require_folder(out)
    index.refuse_foreign_index(out)
    records: dict[Path, dict[str, Any]] = {}
    to_do = []
    for number, entry in enumerate(entries):
        progress("Checking regions", number, len(entries))
        try:
            check_destination(out / entry.folder)
            refuse_foreign(out / entry.folder / RECEIPT, JSON_MARK)
            job = make_job(entry)
        except Exception as error:  # one region's failure must not stop the others
            records[entry.folder] = failed(error).record
            continue
        if finished := _finished(out / entry.folder, job.fingerprint):
            records[entry.folder] = finished
        else:
            to_do.append(((entry, job.fingerprint), job))

    progress("Fitting regions", 0, len(to_do))
    lost = None
    try:
        for number, ((entry, fingerprint), done) in enumerate(_run(to_do, scheduler, workers), 1):
            records[entry.folder] = _save(out / entry.folder, done, fingerprint)
            progress("Fitting regions", number, len(to_do))
    except LostSchedulerError as error:
        lost = error
    results = [
        (entry, records.get(entry.folder, {"error": f"Not run. {lost}."})) for entry in entries
    ]
    write_owned(out, index.files(title, results))
    if lost:
        raise InputError(
            f"{lost}, with {len(entries) - len(records)} of {len(entries)} fits to go. The rest "
            f"are in {out / index.PAGE}. To resume, run the same command with a live one."
        )
    return index.tidy_table(results)


def _run(
    jobs: list[tuple[tuple[Entry, str], Job]], scheduler: str | None, workers: int | None
) -> Iterator[tuple[tuple[Entry, str], Done]]:
    if scheduler and jobs:
        return on_cluster(jobs, scheduler)
    count = min(workers or cores(), len(jobs))
    return places.in_processes(jobs, count) if count > 1 else places.in_this_process(jobs)


def _finished(folder: Path, fingerprint: str) -> dict[str, Any] | None:
    """The record of an earlier run, if its inputs were the same and its files are intact."""
    with contextlib.suppress(OSError, ValueError, KeyError):
        receipt = json.loads((folder / RECEIPT).read_text())
        intact = all(
            digest((folder / name).read_bytes()) == sha for name, sha in receipt["files"].items()
        )
        if receipt["fingerprint"] == fingerprint and intact:
            return receipt["record"]
    return None


def _save(folder: Path, done: Done, fingerprint: str) -> dict[str, Any]:
    if "error" in done.record:
        return done.record
    hashes = {
        name: digest(content) for name, content in (done.fit_files | done.other_files).items()
    }
    receipt = {
        "created_by": MAKER,
        "fingerprint": fingerprint,
        "files": hashes,
        "record": done.record,
    }
    try:
        write_fit(folder, {folder / name: content for name, content in done.fit_files.items()})
        if done.other_files:
            write_owned(folder, done.other_files)
        write_all({folder / RECEIPT: json.dumps(receipt).encode()})
    except InputError as error:
        return failed(error).record
    return done.record
