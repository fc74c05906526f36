"""Models by name. Each is imported only when asked for."""

import importlib
import pkgutil
import runpy
from functools import cache
from pathlib import Path
from typing import Any

from bayes_reopen.errors import InputError
from bayes_reopen.joint.specification import NAME, JointModel
from bayes_reopen.modelling.model import Model


@cache
def _built_in() -> dict[str, tuple[str, str]]:
    """The module and the variable of each name."""
    folders = [
        item.name for item in pkgutil.iter_modules([str(Path(__file__).parent)]) if item.ispkg
    ]
    compartmental = {
        name: (f"{__package__}.{folder}.model", variable)
        for folder in folders
        for name, variable in importlib.import_module(f"{__package__}.{folder}").MODELS.items()
    }
    return {NAME: (JointModel.__module__, "JOINT")} | compartmental


def is_built_in(name: str) -> bool:
    return name in _built_in()


def find_model(model: Model | JointModel | str) -> Any:
    """A built-in model by name, or your own as `path/to/file.py:name`, which runs that file."""
    if not isinstance(model, str):
        return model
    if entry := _built_in().get(model.strip().lower()):
        return getattr(importlib.import_module(entry[0]), entry[1])
    file, _, name = model.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(
            f"There is no model {model!r}. Choose from {', '.join(_built_in())}, "
            "or give your own as path/to/file.py:name."
        )
    return _from_file(Path(file), name)


def _from_file(file: Path, name: str) -> Model:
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
    models = {key: value for key, value in defined.items() if isinstance(value, Model)}
    if name not in models:
        raise InputError(
            f"{file} defines no Model called {name!r}. It has: {', '.join(models) or 'none'}."
        )
    if is_built_in(models[name].name) and find_model(models[name].name) is not models[name]:
        raise InputError(
            f"{models[name].name!r} is the name of a built-in model. Give yours another."
        )
    return models[name]
