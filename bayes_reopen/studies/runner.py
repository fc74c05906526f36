"""Runs a study: skips what is finished, saves each region as it ends, and writes the index."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayes_reopen._api.folder import check_destination, write_fit, write_results
from bayes_reopen._arguments import Progress, checked_types, silent
from bayes_reopen._files import digest, refuse_foreign, require_folder, write_all, write_owned
from bayes_reopen._jax.threads import cores
from bayes_reopen.errors import InputError, flag
from bayes_reopen.results.storage import JSON_MARK
from bayes_reopen.results.summary import MAKER
from bayes_reopen.studies import index
from bayes_reopen.studies.cluster import LostSchedulerError, on_cluster
from bayes_reopen.studies.jobs import Done, Job, failed, make_job
from bayes_reopen.studies.pooling import pool_groups
from bayes_reopen.studies.studyfile import Entry, read_study
from bayes_reopen.studies.workers import in_processes, in_this_process

# Written last in a fit's folder, with the hashes of its inputs and of its files.
RECEIPT = "finished.json"

# What the index says of one fit, or of its error. It is saved in the receipt.
_Record = dict[str, Any]


class _Pending(NamedTuple):
    """An entry that is still to be fitted, with the hash of its inputs."""

    entry: Entry
    fingerprint: str


@checked_types
def run_study(
    study: str | Path,
    out: str | Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Fit every region of a study file, and save the fits with an index page.

    Running a study again skips the fits whose inputs and saved files are unchanged. One region's
    failure is recorded in the table, and does not stop the others.

    Args:
        study: The study's TOML file.
        out: The folder to write to.
        scheduler: The address of a Dask scheduler on which to run the fits.
        workers: The number of local processes. The default is one for each core, so a script must
            call this under `if __name__ == "__main__":`. With 1, all fits run in this process.
        progress: A function `(stage, done, total)` that is told of each step.

    Returns:
        A table with a row for each estimate of each region and scenario, and one for each fit
        that failed. It is also saved as estimates.csv. The results of `pool = true` are saved as
        pooled.csv.

    Example:
        >>> table = br.run_study("inference/qsir.toml", "qsir-study", workers=1)
    """
    if workers is not None and workers < 1:
        raise InputError(f"{flag.workers} is {workers}. Give 1 or more.")
    title, entries = read_study(Path(study))
    out = Path(out)
    require_folder(out)
    pools = any(entry.options.get("pool") for entry in entries)
    index.refuse_foreign_index(out, pools)
    records, jobs = _records_and_jobs(entries, out, progress)

    progress("Fitting regions", 0, len(jobs))
    lost_scheduler = None
    try:
        for n_done, (pending, done) in enumerate(_run(jobs, scheduler, workers), 1):
            folder = pending.entry.folder
            records[folder] = _save(out / folder, done, pending.fingerprint)
            progress("Fitting regions", n_done, len(jobs))
    except LostSchedulerError as error:
        lost_scheduler = error

    not_run = {"error": f"Not run. {lost_scheduler}."}
    results = [(entry, records.get(entry.folder, not_run)) for entry in entries]
    finished = [entry for entry, record in results if "error" not in record]
    pooled = [] if lost_scheduler else pool_groups(entries, finished, out)
    write_owned(out, index.files(title, results, pooled))
    if not pooled:
        index.remove_pooled_table(out)
    if lost_scheduler:
        raise InputError(
            f"{lost_scheduler}, with {len(entries) - len(records)} of {len(entries)} fits to go. "
            f"The others are in {out / index.PAGE}. To resume, run the study again with a working "
            "scheduler."
        )
    return index.tidy_table(results)


def _records_and_jobs(
    entries: Sequence[Entry], out: Path, progress: Progress
) -> tuple[dict[Path, _Record], list[tuple[_Pending, Job]]]:
    """Return the records of the entries that are finished or invalid, and jobs for the others."""
    records = {}
    jobs = []
    for n_checked, entry in enumerate(entries):
        progress("Checking regions", n_checked, len(entries))
        try:
            check_destination(out / entry.folder)
            refuse_foreign(out / entry.folder / RECEIPT, JSON_MARK)
            job = make_job(entry)
        except Exception as error:  # one region's failure must not stop the others
            records[entry.folder] = failed(error).record
            continue
        if earlier_record := _finished(out / entry.folder, job.fingerprint):
            records[entry.folder] = earlier_record
        else:
            jobs.append((_Pending(entry, job.fingerprint), job))
    return records, jobs


def _run(
    jobs: list[tuple[_Pending, Job]], scheduler: str | None, workers: int | None
) -> Iterator[tuple[_Pending, Done]]:
    if scheduler and jobs:
        return on_cluster(jobs, scheduler)
    n_processes = min(workers or cores(), len(jobs))
    if n_processes > 1:
        return in_processes(jobs, n_processes)
    return in_this_process(jobs)


def _finished(folder: Path, fingerprint: str) -> _Record | None:
    """Return the record of an earlier run, if its inputs were the same and its files are intact."""
    with contextlib.suppress(OSError, ValueError, KeyError):
        receipt = json.loads((folder / RECEIPT).read_text())
        is_intact = all(
            digest((folder / name).read_bytes()) == saved_digest
            for name, saved_digest in receipt["files"].items()
        )
        if receipt["fingerprint"] == fingerprint and is_intact:
            return receipt["record"]
    return None


def _save(folder: Path, done: Done, fingerprint: str) -> _Record:
    """Write a fit's files and then its receipt. Return its record, or that of the failure."""
    if "error" in done.record:
        return done.record
    all_files = done.fit_files | done.other_files
    receipt = {
        "created_by": MAKER,
        "fingerprint": fingerprint,
        "files": {name: digest(content) for name, content in all_files.items()},
        "record": done.record,
    }
    try:
        write_fit(folder, done.fit_files)
        if done.other_files:
            write_results(folder, done.other_files)
        write_all({folder / RECEIPT: json.dumps(receipt).encode()})
    except InputError as error:
        return failed(error).record
    return done.record
