"""Where jobs run: this process, a process for each core, or a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from multiprocessing.connection import Connection
from typing import TypeVar

from bayes_reopen._threads import stay_on_this_thread
from bayes_reopen.errors import InputError
from bayes_reopen.studies.jobs import Done, Job, failed, run_job

Key = TypeVar("Key")
_CONNECT_SECONDS = 30
# ArviZ draws through pyplot, whose state threads would share.
_ONE_AT_A_TIME = threading.Lock()


def in_this_process(jobs: Iterable[tuple[Key, Job]]) -> Iterator[tuple[Key, Done]]:
    return ((key, run_job(job)) for key, job in jobs)


def in_processes(jobs: Iterable[tuple[Key, Job]], count: int) -> Iterator[tuple[Key, Done]]:
    """Only `count` jobs are in memory at once. If a process dies, its jobs are retried singly."""
    waiting = iter(jobs)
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
    pool = ProcessPoolExecutor(count, context, _start_worker, (stop,))
    running: dict[Future[Done], tuple[Key, Job]] = {}
    try:
        while True:
            for item in islice(jobs, count - len(running)):
                try:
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


def _start_worker(stop: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    stay_on_this_thread()

    def leave_with_the_driver() -> None:
        stop.poll(None)  # returns when the driver closes its end, or dies
        os._exit(0)

    threading.Thread(target=leave_with_the_driver, daemon=True).start()


def on_cluster(jobs: Iterable[tuple[Key, Job]], address: str) -> Iterator[tuple[Key, Done]]:
    """Dask reruns the jobs of a worker that dies."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install the `cluster` extra of bayes-reopen."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or leave out "
            "--scheduler."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some with `dask worker`."
            ) from None
        waiting, finished = iter(jobs), as_completed(loop=client.loop)
        keys: dict[object, Key] = {}

        def top_up() -> None:
            room = 2 * max(sum(client.nthreads().values()), 1) - len(keys)
            for key, job in islice(waiting, max(room, 0)):
                future = client.submit(_run_on_worker, job, pure=False)
                keys[future.key] = key
                finished.add(future)

        top_up()
        for future in finished:
            try:
                done = future.result()
            except Exception as error:  # a job that keeps killing its worker, or a lost cluster
                done = failed(error)
            yield keys.pop(future.key), done
            future.release()
            top_up()


def _run_on_worker(job: Job) -> Done:
    stay_on_this_thread()
    with _ONE_AT_A_TIME:
        return run_job(job)
