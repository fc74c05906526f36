"""The one exception that means the caller must change something, and how it names an option."""

import json
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_on_command_line = ContextVar("on_command_line", default=False)
# The arguments whose flag is not simply their name.
_FLAGS = {"columns": "column", "policy_columns": "column", "cutoffs": "cutoff", "priors": "prior"}
# The flags whose argument has another name. A fit's `start` is --start, and a scenario's is --from.
_ARGUMENTS = {"from_": "start"}


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class _Flags:
    def __getattr__(self, argument: str) -> str:
        return "--" + argument.rstrip("_").replace("_", "-")


# `flag.date_order` is "--date-order". A message that Python's users also see uses `option`.
flag = _Flags()


@contextmanager
def naming_flags() -> Iterator[None]:
    """Make `option` name the command line's flags within the block."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def option(argument: str, value: str | bool | list[str] | Mapping[str, str] | None = None) -> str:
    """Spell an option as its user would type it: as a flag, or in Python as `counts="daily"`."""
    if not _on_command_line.get():
        argument = _ARGUMENTS.get(argument, argument)
        if value is None:
            return f"`{argument}`"
        written = str(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)
        return f"{argument}={written}"
    name = getattr(flag, _FLAGS.get(argument, argument))
    if value is None or value is True:
        return name
    if value is False:
        return getattr(flag, f"no_{argument}")
    if isinstance(value, Mapping):
        value = [f"{key}={text}" for key, text in value.items()]
    words = [value] if isinstance(value, str) else value
    return " ".join(f"{name} {shlex.quote(word)}" for word in words)
