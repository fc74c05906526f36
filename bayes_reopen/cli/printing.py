"""What the commands print. Results go to standard output, and progress to standard error."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    import pandas as pd
    from rich.progress import Progress

    from bayes_reopen.results.fit import Fit

# Exit statuses.
BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130

_LONG_STAGE_SECONDS = 20


def say(text: str = "", *, aside: bool = False) -> None:
    """Print a line to standard output or, as an aside, to standard error."""
    # Control characters but tab and newline go, so that a name from a file cannot steer a terminal.
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    encoding = (sys.stderr if aside else sys.stdout).encoding or "utf-8"
    if "utf" not in encoding.lower():  # as when Windows redirects it
        text = text.replace("−", "-").encode(encoding, "replace").decode(encoding)
    with suppress(BrokenPipeError):  # a reader that has gone must not stop a fit
        typer.echo(text, err=aside)


def show(table: "pd.DataFrame") -> None:
    """Print a table between blank lines, with its numbers rounded as in the report."""
    from bayes_reopen.report.cells import cell_text

    cells = table.astype(object).map(cell_text).rename_axis(index=None)
    say(f"\n{cells.to_string()}\n")


def wrote(paths: Iterable[Path]) -> None:
    """Print the names of the files that were written."""
    say("Wrote " + ", ".join(map(str, paths)))


@contextmanager
def convergence_notice(*fits: "Fit") -> Iterator[None]:
    """If a fit did not converge, say so before the block runs, and exit with status 3 after it."""
    from bayes_reopen.results.fit import warning

    for fit in fits:
        for line in warning(fit):
            say(line)
    yield
    if not all(fit.converged for fit in fits):
        raise typer.Exit(NOT_CONVERGED)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Give a `progress` function: a bar on a terminal, or a line for each stage in a log."""
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        speed_estimate_period=600,
    )
    is_terminal = sys.stderr.isatty()
    with bar if is_terminal else nullcontext():
        yield _Stages(bar, is_logged=not is_terminal).update


class _Stages:
    """Keeps a bar on the current stage. In a log, the bar is hidden and only estimates the time."""

    def __init__(self, bar: "Progress", is_logged: bool) -> None:
        self._bar = bar
        self._is_logged = is_logged
        self._stage = ""
        self._tenths_logged = 0

    def update(self, stage: str, done: int, total: int) -> None:
        """Record that `done` steps of a stage are finished. A `total` of 0 is unknown."""
        if stage != self._stage:
            self._begin(stage, total)
        self._bar.update(self._bar.task_ids[0], completed=done)
        if self._is_logged and total:
            self._log_each_tenth(done, total)

    def _begin(self, stage: str, total: int) -> None:
        self._stage = stage
        self._tenths_logged = 0
        for finished in self._bar.task_ids:
            self._bar.remove_task(finished)
        self._bar.add_task(stage, total=total or None)
        if self._is_logged:
            say(f"{stage}...", aside=True)

    def _log_each_tenth(self, done: int, total: int) -> None:
        task = self._bar.tasks[0]
        tenths = 10 * done // total
        is_long = (task.elapsed or 0) > _LONG_STAGE_SECONDS
        if is_long and tenths > self._tenths_logged and task.time_remaining:
            self._tenths_logged = tenths
            left = f"about {task.time_remaining:.0f} s left"
            say(f"{self._stage}: {done} of {total}, {left}", aside=True)
