"""Models by name. Each is imported only when asked for."""

import importlib
import runpy
from pathlib import Path

from bayes_reopen.errors import InputError
from bayes_reopen.models.model import Model

_BUILT_IN = {
    "qsir": ("qsir.model", "QSIR"),
    "qsir-feedback": ("qsir.model", "QSIR_FEEDBACK"),
    "qsir-leaky-relu": ("qsir.model", "QSIR_LEAKY_RELU"),
    "sirsdl": ("sirsdl.model", "SIRSDL"),
    "sir-sd": ("sirsdl.model", "SIR_SD"),
    "sir": ("sir.model", "SIR"),
    "new-york": ("new_york.model", "NEW_YORK"),
}


def is_built_in(name: str) -> bool:
    return name in _BUILT_IN


def find_model(model: Model | str) -> Model:
    """A built-in model by name, or your own as `path/to/file.py:name`, which runs that file."""
    if isinstance(model, Model):
        return model
    if entry := _BUILT_IN.get(model.strip().lower()):
        return getattr(importlib.import_module(f"{__package__}.{entry[0]}"), entry[1])
    file, _, name = model.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(
            f"There is no model {model!r}. Choose from {', '.join(_BUILT_IN)}, "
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
    if is_built_in(models[name].name) and type(models[name]) is Model:
        raise InputError(
            f"{models[name].name!r} is the name of a built-in model. Give yours another."
        )
    return models[name]
