"""Compiled JAX code releases the GIL, so plain threads are enough to use every core."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")

_local = threading.local()


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _has_spare_core() -> bool:
    return cores() > 1 and not getattr(_local, "busy", False)


def on_all_cores(function: Callable[[T], U], items: Iterable[T]) -> list[U]:
    """Like `map`. A call from inside another stays on its thread: the cores are taken."""
    items = list(items)
    if len(items) < 2 or not _has_spare_core():
        return [function(item) for item in items]
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(
        min(cores(), len(items)), initializer=stay_on_this_thread, initargs=(abandoned,)
    )
    try:
        return list(pool.map(function, items))
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(preparation: Callable[[], object]) -> Iterator[None]:
    """Prepares on a spare core, if any. Errors are dropped: whoever needs the work meets them."""
    with ThreadPoolExecutor(1, initializer=stay_on_this_thread) as pool:
        if _has_spare_core():
            pool.submit(preparation)
        yield


def stay_on_this_thread(abandoned: threading.Event | None = None) -> None:
    _local.busy, _local.abandoned = True, abandoned


def stop_if_abandoned() -> None:
    """Long loops call this, so that Ctrl-C or another thread's error ends them promptly."""
    if (abandoned := getattr(_local, "abandoned", None)) and abandoned.is_set():
        raise CancelledError
