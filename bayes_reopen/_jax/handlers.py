"""What NumPyro's effect handlers would substitute, for a name that is not a sample site."""

from collections.abc import Iterable
from typing import Any

from numpyro import handlers, primitives


def substituted(names: Iterable[str]) -> dict[str, Any]:
    """Values by name. Without NumPyro's stack of handlers there are none."""
    stack = getattr(primitives, "_PYRO_STACK", ())
    found = {}
    for handler in (item for item in stack if isinstance(item, handlers.substitute)):
        for name in names:
            message = {"type": "param", "name": name, "value": None}
            handler.process_message(message)
            if message["value"] is not None:
                found[name] = message["value"]
    return found
