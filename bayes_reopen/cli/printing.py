"""Results go to standard output, and progress to standard error."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    import pandas as pd

    from bayes_reopen.results.fit import Fit

NOT_CONVERGED = 3


def say(text: str = "", *, aside: bool = False) -> None:
    # A name from a file must not be able to steer the terminal.
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    encoding = (sys.stderr if aside else sys.stdout).encoding or "utf-8"
    if "utf" not in encoding.lower():  # as when Windows redirects it
        text = text.replace("−", "-").encode(encoding, "replace").decode(encoding)
    with suppress(BrokenPipeError):  # a reader that has gone must not stop a fit
        typer.echo(text, err=aside)


def show(table: "pd.DataFrame") -> None:
    from bayes_reopen.report.html import cell_text

    say("\n" + table.astype(object).map(cell_text).rename_axis(index=None).to_string() + "\n")


def wrote(paths: Iterable[Path]) -> None:
    say("Wrote " + ", ".join(map(str, paths)))


@contextmanager
def convergence_notice(*fits: "Fit") -> Iterator[None]:
    """Whatever is printed about a fit that fell short says so first, and exits with status 3."""
    from bayes_reopen.results.fit import warning

    for line in (line for fit in fits for line in warning(fit)):
        say(line)
    yield
    if not all(fit.converged for fit in fits):
        raise typer.Exit(NOT_CONVERGED)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A bar with the time remaining on a terminal; a line for each stage in a log."""
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
    )
    display = bars.Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        speed_estimate_period=600,
    )
    live, current, tenths = sys.stderr.isatty(), "", 0

    def update(stage: str, done: int, total: int) -> None:
        nonlocal current, tenths
        if stage != current:
            current, tenths = stage, 0
            for finished in display.task_ids:
                display.remove_task(finished)
            display.add_task(stage, total=total or None)
            if not live:
                say(f"{stage}...", aside=True)
        display.update(display.task_ids[0], completed=done)
        task = display.tasks[0]
        # In a log, only long stages are worth more lines.
        if (
            not live
            and total
            and 10 * done // total > tenths
            and (task.elapsed or 0) > 20
            and task.time_remaining
        ):
            tenths = 10 * done // total
            say(f"{stage}: {done} of {total}, about {task.time_remaining:.0f} s left", aside=True)

    if live:
        display.start()
    try:
        yield update
    finally:
        if live:
            display.stop()
