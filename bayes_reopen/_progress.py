"""Shows a fit's progress in a notebook, as one line that is updated in place and then removed."""

import html
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from bayes_reopen._arguments import Progress, silent

_SECONDS_BETWEEN_UPDATES = 0.25


@contextmanager
def shown_by_default(progress: Progress | None) -> Iterator[Progress]:
    """Give the user's own function if there is one, and otherwise a bar if this is a notebook."""
    if progress is not None or not _is_notebook():
        yield progress or silent
        return
    bar = _Bar()
    try:
        yield bar.update
    finally:
        bar.remove()


def _is_notebook() -> bool:
    """Return whether this is a Jupyter kernel. IPython in a terminal has none."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _Bar:
    """An HTML progress element, which unlike a widget needs no extension of the notebook."""

    def __init__(self) -> None:
        from IPython.display import DisplayHandle

        self._handle = DisplayHandle()
        self._handle.display(_content("Reading the data", 0, 0), raw=True)
        self._stage = ""
        self._last_shown = 0.0

    def update(self, stage: str, done: int, total: int) -> None:
        """Show that `done` steps of a stage are finished. A `total` of 0 is unknown."""
        now = time.monotonic()
        if stage != self._stage or now - self._last_shown > _SECONDS_BETWEEN_UPDATES:
            self._stage = stage
            self._last_shown = now
            self._handle.update(_content(stage, done, total), raw=True)

    def remove(self) -> None:
        """Leave nothing in the notebook."""
        self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


def _content(stage: str, done: int, total: int) -> dict[str, str]:
    """Return the bar by MIME type. Without a total, it only shows that work is going on."""
    text = f"{stage}: {100 * done // total}%" if total else f"{stage}..."
    amount = f' value="{done}" max="{total}"' if total else ""
    return {"text/plain": text, "text/html": f"<progress{amount}></progress> {html.escape(text)}"}
