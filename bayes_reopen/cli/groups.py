"""Lets a command take a few small objects, whose fields Typer shows as separate options."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def flattened(command: Callable[..., None], without: tuple[str, ...] = ()) -> Callable[..., None]:
    """Each dataclass parameter of `command` is replaced by its fields, less those `without`."""
    groups: dict[str, tuple[type, list[str]]] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if isinstance(kind := parameter.annotation, type) and dataclasses.is_dataclass(kind):
            fields = [
                f for f in inspect.signature(kind).parameters.values() if f.name not in without
            ]
            groups[parameter.name] = (kind, [field.name for field in fields])
            parameters += fields
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        made = {
            name: kind(**{field: given.pop(field) for field in fields})
            for name, (kind, fields) in groups.items()
        }
        command(**given, **made)

    keywords = [item.replace(kind=inspect.Parameter.KEYWORD_ONLY) for item in parameters]
    flat.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    flat.__annotations__ = {item.name: item.annotation for item in parameters}
    return flat
