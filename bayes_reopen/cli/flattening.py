"""Lets a command take a group of options as one dataclass, which Typer cannot do."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

Command = Callable[..., None]


def flattened(command: Command, without: tuple[str, ...] = ()) -> Command:
    """Return the command with each dataclass parameter replaced by that dataclass's fields.

    The fields named in `without` get no option, and keep their defaults.
    """
    groups: dict[str, type] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        group = parameter.annotation
        if isinstance(group, type) and dataclasses.is_dataclass(group):
            groups[parameter.name] = group
            fields = inspect.signature(group).parameters.values()
            parameters += [field for field in fields if field.name not in without]
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def flat_command(**arguments: Any) -> None:
        grouped = {}
        for name, group in groups.items():
            fields = [key for key in inspect.signature(group).parameters if key not in without]
            grouped[name] = group(**{field: arguments.pop(field) for field in fields})
        command(**arguments, **grouped)

    # Typer reads the options from the signature and the annotations.
    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    flat_command.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    flat_command.__annotations__ = {keyword.name: keyword.annotation for keyword in keywords}
    return flat_command
