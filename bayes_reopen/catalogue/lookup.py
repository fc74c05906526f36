"""Models by name. Each is imported only when asked for."""

import dataclasses
import importlib
import pkgutil
import re
import runpy
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from bayes_reopen.catalogue.built_in import BuiltIn, reconciled
from bayes_reopen.errors import InputError
from bayes_reopen.joint.specification import NAME, JointModel
from bayes_reopen.modelling.model import Model

# A model's options are a part of its name, so a saved fit, a command or a study can give them.
_NAME_WITH_OPTIONS = re.compile(r"([\w-]+)(?:\(((?:\w+=[\w-]+,?)*)\))?")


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


def _parsed(name: str) -> tuple[str, dict[str, int | str]]:
    """Split a name such as "sir" or "qsir(width=16)" into the model's own name and its options."""
    match = _NAME_WITH_OPTIONS.fullmatch(name.replace(" ", ""))
    if match is None:
        return name, {}
    plain_name, listed_options = match.groups(default="")
    pairs = re.findall(r"(\w+)=([\w-]+)", listed_options)
    return plain_name, {key: int(text) if text.isdecimal() else text for key, text in pairs}


def is_built_in(name: str) -> bool:
    """Return whether this is the name of a built-in model, with any options."""
    plain_name, _ = _parsed(name)
    return plain_name in _entries()


def built_in(name: str, options: Mapping[str, Any] | None = None) -> Any:
    """Return a built-in model, with the options in its name and then these."""
    plain_name, named_options = _parsed(name.strip().lower())
    if plain_name not in _entries():
        raise InputError(f"There is no model {name!r}. Choose from {', '.join(_entries())}.")
    entry = _entries()[plain_name]
    model = getattr(importlib.import_module(entry.module), entry.variable)
    options = {**named_options, **(options or {})}
    if not options:
        return model
    if not (isinstance(model, BuiltIn) and model.with_options):
        raise InputError(f"{plain_name} has no options. Leave out `{next(iter(options))}`.")
    changed = model.with_options(model, **options)
    if changed is model:  # the options are its defaults
        return model
    listed = ",".join(f"{key}={value}" for key, value in sorted(options.items()))
    full_name = f"{plain_name}({listed})"
    return dataclasses.replace(changed, name=full_name, origin=full_name)


def find_model(model: Model | JointModel | str) -> Any:
    """Return a built-in model by name, or a user's as `file.py:name`, which runs the file."""
    if isinstance(model, BuiltIn):
        # It may be a user's changed copy, whose `origin` is the built-in model's name.
        if model.name != model.origin:
            _require_own_name(model)
        return reconciled(model, built_in(model.origin))
    if not isinstance(model, str):
        return model
    if is_built_in(model.strip().lower()):
        return built_in(model)
    file, _, variable = model.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(
            f"There is no model {model!r}. Choose from {', '.join(_entries())}, or give your own "
            "as path/to/file.py:name."
        )
    return find_model(_from_file(Path(file), variable))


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
    if not isinstance(model, BuiltIn):
        _require_own_name(model)
    return model


def _require_own_name(model: Model) -> None:
    if is_built_in(model.name):
        raise InputError(f"{model.name!r} is the name of a built-in model. Give yours another.")
