"""Models by name. Each is imported only when asked for."""

import importlib
import pkgutil
import runpy
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from bayes_reopen.errors import InputError
from bayes_reopen.joint.specification import NAME, JointModel
from bayes_reopen.modelling.model import Model


class _Entry(NamedTuple):
    """Where a built-in model is defined."""

    module: str
    variable: str


@cache
def _entries() -> dict[str, _Entry]:
    """Return the built-in models by name. Each folder here lists its own in `MODELS`."""
    entries = {NAME: _Entry(JointModel.__module__, "JOINT")}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if module.ispkg:
            package = f"{__package__}.{module.name}"
            for name, variable in importlib.import_module(package).MODELS.items():
                entries[name] = _Entry(f"{package}.model", variable)
    return entries


def is_built_in(name: str) -> bool:
    """Return whether a built-in model has this name."""
    return name in _entries()


def find_model(model: Model | JointModel | str) -> Any:
    """Return a built-in model by name, or a user's as `file.py:name`, which runs the file."""
    if not isinstance(model, str):
        return model
    if entry := _entries().get(model.strip().lower()):
        return getattr(importlib.import_module(entry.module), entry.variable)
    file, _, variable = model.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(
            f"There is no model {model!r}. Choose from {', '.join(_entries())}, or give your own "
            "as path/to/file.py:name."
        )
    return _from_file(Path(file), variable)


def _from_file(file: Path, variable: str) -> Model:
    if not file.is_file():
        raise InputError(f"There is no file {file}. Check the path before the colon.")
    try:
        defined = runpy.run_path(str(file))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{file} failed with {type(error).__name__}: {error}. Run it with Python to see where."
        ) from error
    models = {name: value for name, value in defined.items() if isinstance(value, Model)}
    if variable not in models:
        raise InputError(
            f"{file} defines no Model called {variable!r}. It has: {', '.join(models) or 'none'}."
        )
    model = models[variable]
    if is_built_in(model.name) and find_model(model.name) is not model:
        raise InputError(f"{model.name!r} is the name of a built-in model. Give yours another.")
    return model
