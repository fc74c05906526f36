"""Runs jobs on this machine: in this process, or in a pool of processes."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from multiprocessing.connection import Connection
from typing import TypeVar

from bayes_reopen._jax.threads import stay_on_this_thread
from bayes_reopen.studies.jobs import Done, Job, failed, run_job

Key = TypeVar("Key")
_MOST_ON_WINDOWS = 61  # Python's limit on a pool's processes there


def in_this_process(jobs: Iterable[tuple[Key, Job]]) -> Iterator[tuple[Key, Done]]:
    """Run the jobs one after another, and yield each result with its key."""
    return ((key, run_job(job)) for key, job in jobs)


def in_processes(jobs: Iterable[tuple[Key, Job]], count: int) -> Iterator[tuple[Key, Done]]:
    """Run the jobs in `count` processes, and yield each result with its key as it ends.

    Only `count` jobs are submitted at once. If a process dies, the jobs that were running are
    retried one at a time.
    """
    waiting = iter(jobs)
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    # Each pass starts a new pool on the jobs that still wait, until a pool ends with no death.
    while interrupted := (yield from _until_broken(waiting, count)):
        for key, job in interrupted:
            died_again = yield from _until_broken(iter([(key, job)]), 1)
            if died_again:
                yield key, failed(RuntimeError("its worker process died twice; is memory short?"))


def _until_broken(
    jobs: Iterator[tuple[Key, Job]], count: int
) -> Generator[tuple[Key, Done], None, list[tuple[Key, Job]]]:
    """Yield results until the jobs end or a process dies. Return the jobs that were interrupted."""
    context = multiprocessing.get_context("spawn")
    # Closing our end of the pipe tells the workers to exit at once.
    workers_end, our_end = context.Pipe(duplex=False)
    with _safe_path():
        pool = ProcessPoolExecutor(count, context, _start_worker, (workers_end,))
    running: dict[Future[Done], tuple[Key, Job]] = {}
    try:
        while True:
            for key, job in islice(jobs, count - len(running)):
                try:
                    with _safe_path():
                        running[pool.submit(run_job, job)] = (key, job)
                except BrokenProcessPool:
                    return [*running.values(), (key, job)]
            if not running:
                return []
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                if isinstance(future.exception(), BrokenProcessPool):
                    return list(running.values())
                key, _ = running.pop(future)
                yield key, future.result()
    finally:
        if running:
            our_end.close()
        pool.shutdown(cancel_futures=True)
        our_end.close()


@contextmanager
def _safe_path() -> Iterator[None]:
    """Stop the processes that start within the block from importing from the working folder."""
    before = os.environ.get("PYTHONSAFEPATH", "")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        os.environ["PYTHONSAFEPATH"] = before
        if not before:
            del os.environ["PYTHONSAFEPATH"]


def _start_worker(stop: Connection) -> None:
    """Prepare a worker to ignore Ctrl-C, to use one core, and to exit with the main process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    stay_on_this_thread()

    def exit_with_main_process() -> None:
        stop.poll(None)  # returns when the main process closes its end, or dies
        os._exit(0)

    threading.Thread(target=exit_with_main_process, daemon=True).start()
