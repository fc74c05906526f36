"""Where jobs run: in this process, or in a process for each core."""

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
_MOST_ON_WINDOWS = 61


def in_this_process(jobs: Iterable[tuple[Key, Job]]) -> Iterator[tuple[Key, Done]]:
    return ((key, run_job(job)) for key, job in jobs)


def in_processes(jobs: Iterable[tuple[Key, Job]], count: int) -> Iterator[tuple[Key, Done]]:
    """Only `count` jobs are in memory at once. If a process dies, its jobs are retried singly."""
    waiting = iter(jobs)
    count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
    while suspects := (yield from _until_broken(waiting, count)):
        for key, job in suspects:
            if (yield from _until_broken(iter([(key, job)]), 1)):
                yield key, failed(RuntimeError("its worker process died twice; is memory short?"))


def _until_broken(
    jobs: Iterator[tuple[Key, Job]], count: int
) -> Generator[tuple[Key, Done], None, list[tuple[Key, Job]]]:
    """Returns the jobs that were running when a process died."""
    context = multiprocessing.get_context("spawn")
    stop, signal_stop = context.Pipe(duplex=False)
    with _safe_path():
        pool = ProcessPoolExecutor(count, context, _start_worker, (stop,))
    running: dict[Future[Done], tuple[Key, Job]] = {}
    try:
        while True:
            for item in islice(jobs, count - len(running)):
                try:
                    with _safe_path():
                        running[pool.submit(run_job, item[1])] = item
                except BrokenProcessPool:
                    return [*running.values(), item]
            if not running:
                return []
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                if isinstance(future.exception(), BrokenProcessPool):
                    return list(running.values())
                yield running.pop(future)[0], future.result()
    finally:
        if running:
            signal_stop.close()
        pool.shutdown(cancel_futures=True)
        signal_stop.close()


@contextmanager
def _safe_path() -> Iterator[None]:
    """A process that starts meanwhile does not import from the working folder."""
    before, os.environ["PYTHONSAFEPATH"] = os.environ.get("PYTHONSAFEPATH", ""), "1"
    try:
        yield
    finally:
        os.environ["PYTHONSAFEPATH"] = before
        if not before:
            del os.environ["PYTHONSAFEPATH"]


def _start_worker(stop: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    stay_on_this_thread()

    def leave_with_the_driver() -> None:
        stop.poll(None)  # returns when the driver closes its end, or dies
        os._exit(0)

    threading.Thread(target=leave_with_the_driver, daemon=True).start()
