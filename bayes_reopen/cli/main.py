"""The bayes-reopen command. Exit status: 0 done, 2 bad input, 3 not converged, 130 interrupted."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from bayes_reopen.cli import ahead, asking, fitting
from bayes_reopen.cli.printing import say
from bayes_reopen.errors import InputError, naming_flags

BAD_INPUT, INTERRUPTED = 2, 130

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _command in (
    fitting.demo,
    fitting.fit,
    asking.counterfactual,
    asking.placebo,
    asking.scenarios,
    asking.report,
    asking.diagnose,
    asking.explore,
    fitting.data,
    fitting.regions,
    fitting.run,
    ahead.forecast,
    ahead.backtest,
    ahead.plan,
    asking.compare,
    asking.sensitivity,
    asking.check,
):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        say(version("bayes-reopen"))
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """What would have happened had we not reopened, or reopened later, or less?"""


def _collect_garbage_rarely() -> None:
    """Imports and tracing make a million lasting objects, which Python would scan many times."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:  # the process is ours
        _collect_garbage_rarely()
    os.environ.setdefault("MPLBACKEND", "agg")
    try:
        with warnings.catch_warnings(), naming_flags():
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}", aside=True)
            app(arguments, prog_name="bayes-reopen")
    except InputError as error:
        say(f"Error: {error}", aside=True)
        sys.exit(BAD_INPUT)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:  # Typer's answer to Ctrl-C
            say("Interrupted. Earlier results are untouched.", aside=True)
        raise
