"""The bayes-reopen command.

The commands import the rest of the package only when they run, so that `--help` and `data` do not
wait for JAX.
"""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from bayes_reopen.cli import ahead, asking, checking, evaluating, fitting, looking
from bayes_reopen.cli.printing import BAD_INPUT, INTERRUPTED, say
from bayes_reopen.errors import InputError, naming_flags

# In the order in which --help lists them.
_COMMANDS = (
    fitting.demo,
    fitting.fit,
    asking.counterfactual,
    checking.placebo,
    evaluating.robustness,
    evaluating.power,
    asking.scenarios,
    checking.report,
    checking.diagnose,
    asking.explore,
    looking.data,
    looking.regions,
    fitting.run,
    ahead.forecast,
    ahead.backtest,
    ahead.plan,
    checking.compare,
    asking.sensitivity,
    checking.check,
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _command in _COMMANDS:
    app.command()(_command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        say(version("bayes-reopen"))
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_print_version, is_eager=True, help="Print the version."
)


@app.callback()
def _root(_: Annotated[bool, _VERSION] = False) -> None:
    """What would have happened had we not reopened, or reopened later, or less?"""


def _collect_garbage_rarely() -> None:
    """Stop Python from scanning, many times over, the million objects that imports leave."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _print_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"Warning: {message}", aside=True)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with 0 (done), 2 (bad input), 3 (not converged) or 130 (Ctrl-C)."""
    if arguments is None:  # run from a shell, so no caller's settings are changed
        _collect_garbage_rarely()
        # The work is shared among the cores at a higher level, where it pays.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("MPLBACKEND", "agg")
    try:
        with warnings.catch_warnings(), naming_flags():
            warnings.showwarning = _print_warning
            app(arguments, prog_name="bayes-reopen")
    except InputError as error:
        say(f"Error: {error}", aside=True)
        sys.exit(BAD_INPUT)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:  # Typer's answer to Ctrl-C
            say("Interrupted. Earlier results are untouched.", aside=True)
        raise
