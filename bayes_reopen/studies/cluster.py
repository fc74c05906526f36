"""Runs jobs on a Dask cluster, which reruns those of a worker that dies."""

import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from importlib.metadata import PackageNotFoundError, version
from itertools import islice
from typing import Any

from bayes_reopen._cache import source_digest
from bayes_reopen._jax.threads import stay_on_this_thread
from bayes_reopen.errors import InputError, flag
from bayes_reopen.results.summary import MAKER
from bayes_reopen.studies.jobs import Done, Job, failed, run_job
from bayes_reopen.studies.workers import Key

CONNECT_SECONDS = 30
# Matplotlib is not safe in threads.
_ONE_AT_A_TIME = threading.Lock()


class LostSchedulerError(InputError):
    """The connection to the scheduler was lost. The jobs yielded before this are complete."""


def on_cluster(jobs: Iterable[tuple[Key, Job]], address: str) -> Iterator[tuple[Key, Done]]:
    """Run the jobs on the scheduler at `address`, and yield each result with its key as it ends."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"{flag.scheduler} needs Dask. Install the `cluster` extra of bayes-reopen."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or leave out "
            f"{flag.scheduler}."
        ) from None
    with client:
        try:
            _require_our_code(client, address)
            yield from _results(client, iter(jobs))
        except Exception as error:
            is_lost = isinstance(error, OSError | CancelledError) or client.status != "running"
            if isinstance(error, InputError) or not is_lost:
                raise
            raise LostSchedulerError(f"The scheduler at {address} was lost") from None


def _require_our_code(client: Any, address: str) -> None:
    """Raise an InputError unless the scheduler and all workers have this version of the package."""
    ours = version(MAKER)
    remedy = f"Install bayes-reopen {ours}, the same as here, on the scheduler and every worker."
    try:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
    except TimeoutError:
        raise InputError(
            f"The scheduler at {address} has no workers. Start some with `dask worker`."
        ) from None
    # `version` is from the standard library, so it runs even where the package is missing.
    versions = client.run(version, MAKER, on_error="return")
    try:
        versions[address] = client.run_on_scheduler(version, MAKER)
    except PackageNotFoundError:
        versions[address] = None
    for machine, theirs in versions.items():
        if theirs != ours:
            installed = f"bayes-reopen {theirs}" if isinstance(theirs, str) else "no bayes-reopen"
            raise InputError(f"{machine} has {installed}. {remedy}")


def _results(client: Any, waiting: Iterator[tuple[Key, Job]]) -> Iterator[tuple[Key, Done]]:
    """Keep two jobs submitted for each of the cluster's threads, and yield them as they end."""
    from distributed import as_completed

    finished = as_completed(loop=client.loop)
    running: dict[object, Key] = {}

    def top_up() -> None:
        room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
        for key, job in islice(waiting, max(room, 0)):
            future = client.submit(_run_on_worker, job, source_digest(), pure=False)
            running[future.key] = key
            finished.add(future)

    top_up()
    for future in finished:
        try:
            done = future.result()
        except (OSError, CancelledError):  # the scheduler was lost, which is not this job's failure
            raise
        except Exception as error:  # a job that keeps killing its worker
            done = failed(error)
        yield running.pop(future.key), done
        future.release()
        top_up()


def _run_on_worker(job: Job, expected_digest: str) -> Done:
    """Run a job, unless this worker's code differs from the submitter's.

    A worker may have joined after the versions were checked, or have other code under one version.
    """
    if expected_digest != source_digest():
        message = "The worker has a different copy of bayes-reopen. Install the same code there."
        return failed(InputError(message))
    stay_on_this_thread()
    with _ONE_AT_A_TIME:
        return run_job(job)
