"""Figures to PNG. Matplotlib holds the GIL, so a second core takes a second process."""

import io
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING

from bayes_reopen._jax.threads import cores

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 110
_SERVE = (
    f"import sys; sys.path[:] = sys.argv[1:]; import {__package__}.style; "
    f"from {__name__} import serve; serve()"
)
_Helper = tuple[Callable[[bytes], Future[bytes]], dict["Figure", Future[bytes]]]
_helper: ContextVar[_Helper | None] = ContextVar("helper", default=None)


def png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def begin(figure: "Figure") -> None:
    """Offers a finished figure to the helper, if there is one."""
    if helper := _helper.get():
        submit, begun = helper
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            begun[figure] = submit(pickle.dumps(figure))


def pngs(figures: Sequence["Figure"]) -> dict["Figure", bytes]:
    """The helper works from the first, and this process from the last. Its failures are redone."""
    begun = helper[1] if (helper := _helper.get()) else {}
    found = {}
    for figure in reversed(figures):
        job = begun.pop(figure, None)
        if job is None or job.cancel() or job.exception():
            found[figure] = png(figure)
        else:
            found[figure] = job.result()
    return found


@contextmanager
def with_helper() -> Iterator[None]:
    """Enter early, so that the helper's imports run beside ours."""
    process = None
    with suppress(OSError):
        process = cores() > 1 and subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
    if not (process and (requests := process.stdin) and (replies := process.stdout)):
        yield
        return

    def ask(figure: bytes) -> bytes:
        requests.write(figure)
        requests.flush()
        return pickle.load(replies)

    pool = ThreadPoolExecutor(1)
    token = _helper.set((lambda figure: pool.submit(ask, figure), {}))
    try:
        yield
    finally:
        _helper.reset(token)
        process.kill()
        pool.shutdown(cancel_futures=True)
        with suppress(OSError):
            process.communicate()


def serve() -> None:
    """The helper's loop, which ends with its input."""
    from matplotlib.figure import Figure

    first = Figure()
    first.add_subplot()
    png(first)  # which loads the fonts and the encoder while there is time
    while True:
        pickle.dump(png(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.buffer.flush()
