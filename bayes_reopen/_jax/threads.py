"""Runs work on every core. Compiled JAX code releases the GIL, so plain threads are enough."""

import operator
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")

_local = threading.local()


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager:
    """Limit BLAS to one thread. The matrices are small, so more would only wait for each other."""
    return _controller().limit(limits=1, user_api="blas")


def _has_spare_core() -> bool:
    return cores() > 1 and not getattr(_local, "busy", False)


def on_all_cores(function: Callable[[T], U], items: Iterable[T]) -> list[U]:
    """Apply a function to each item in parallel, and return the results in order.

    A call from inside another runs on its own thread only, since the cores are already in use.
    """
    items = list(items)
    if len(items) < 2 or not _has_spare_core():
        return [function(item) for item in items]
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(
        min(cores(), len(items)), initializer=stay_on_this_thread, initargs=(abandoned,)
    )
    with one_thread():
        try:
            return list(pool.map(function, items))
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def side_by_side(*tasks: Callable[[], Any]) -> list[Any]:
    """Call some functions in parallel, and return their results in order."""
    return on_all_cores(operator.call, tasks)


@contextmanager
def meanwhile(preparation: Callable[[], object]) -> Iterator[None]:
    """Run `preparation` on a spare core, if there is one, while the block runs.

    Its errors are dropped: the code that later needs the work will raise them itself.
    """
    with ThreadPoolExecutor(1, initializer=stay_on_this_thread) as pool:
        if _has_spare_core():
            pool.submit(preparation)
        yield


def stay_on_this_thread(abandoned: threading.Event | None = None) -> None:
    """Stop this thread from starting others. `abandoned` is set when its work is unwanted."""
    _local.busy = True
    _local.abandoned = abandoned


def stop_if_abandoned() -> None:
    """Raise CancelledError if this thread's work is no longer wanted.

    Long loops call this, so that Ctrl-C or another thread's error ends them promptly.
    """
    abandoned = getattr(_local, "abandoned", None)
    if abandoned and abandoned.is_set():
        raise CancelledError
