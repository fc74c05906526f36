"""Asks NumPyro's effect handlers what they would substitute for names that are not sample sites."""

from collections.abc import Iterable
from typing import Any

from numpyro import handlers, primitives


def substituted(names: Iterable[str]) -> dict[str, Any]:
    """Return the values that active `substitute` handlers give to any of these names.

    If NumPyro no longer exposes its stack of handlers, there are none.
    """
    values = {}
    for handler in getattr(primitives, "_PYRO_STACK", ()):
        if not isinstance(handler, handlers.substitute):
            continue
        for name in names:
            message: dict[str, Any] = {
                "type": "param",
                "name": name,
                "value": None,
                "fn": None,
                "kwargs": {},
            }
            handler.process_message(message)
            if message["value"] is not None:
                values[name] = message["value"]
    return values
