"""Checks the public functions' arguments, so that a wrong type fails here and not inside JAX."""

import datetime as dt
import functools
import inspect
import os
import reprlib
import threading
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin

import numpy as np

from bayes_reopen.errors import InputError, option

# Called with the name of a stage, the number of its steps that are done, and their total.
# A total of 0 means that the number of steps is unknown.
Progress = Callable[[str, int, int], None]
DateLike = dt.date | str
Function = TypeVar("Function", bound=Callable[..., Any])
# For each annotation, the class that an argument must have and its description in a message.
_SIMPLE_TYPES: dict[Any, tuple[Any, str]] = {
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    bool: (object, "True or False"),
    str: (str, "text"),
    Literal: (str, "text"),
    dt.date: ((dt.date, np.datetime64), "a date"),
    Path: (os.PathLike, "a path"),
    Sequence: (Iterable, "a list"),
    Mapping: (Mapping, "a dict"),
    Callable: (Callable, "a function"),
    NoneType: (NoneType, ""),
}
# Descriptions of our own classes. An empty one is left out of messages.
_OUR_TYPES = {
    "Fit": "a result of fit() or open_fit()",
    "Counts": "counts from load(data=...)",
    "Counterfactual": "a result of counterfactual()",
    "RegionSet": "",
    "DataFrame": "a DataFrame",
}


def silent(stage: str, done: int, total: int) -> None:
    """Ignore a report of progress."""


def as_date(value: DateLike, what: str = "The date") -> dt.date:
    """Convert a date, a timestamp or ISO text to a date. `what` names it in the error.

    Other spellings are refused, because their order of day and month is ambiguous.
    """
    if isinstance(value, dt.datetime):
        return value.date()
    if isinstance(value, dt.date):
        return value
    try:
        return dt.datetime.strptime(str(value).strip(), "%Y-%m-%d").date()
    except ValueError:
        raise InputError(
            f"{what} {value!r} is not a date. Write it as YYYY-MM-DD, such as 2020-05-15."
        ) from None


def optional_date(value: DateLike | None, what: str) -> dt.date | None:
    """Convert a value to a date like `as_date`, but let None through."""
    return None if value is None else as_date(value, what)


def days(count: float) -> dt.timedelta:
    """Return a duration of this many days."""
    return dt.timedelta(days=count)


def wrong_type(function: str, argument: str, value: object, wanted: str) -> InputError:
    """Return the error for an argument of the wrong type. `wanted` describes the right one."""
    shown = f"a {type(value).__name__}" if "\n" in repr(value) else reprlib.repr(value)
    return InputError(f"{function}: `{argument}` is {shown}. Give {wanted}.")


def require(function: str, argument: str, value: object, kind: Any, wanted: str) -> None:
    """Raise an InputError unless the argument is an instance of `kind`."""
    if not isinstance(value, kind):
        raise wrong_type(function, argument, value, wanted)


def require_list(function: str, argument: str, value: object, kind: Any, wanted: str) -> None:
    """Raise an InputError unless the argument is a collection of instances of `kind`."""
    if not isinstance(value, Collection) or isinstance(value, str | Mapping):
        raise wrong_type(function, argument, value, wanted)
    if not all(isinstance(element, kind) for element in value):
        raise wrong_type(function, argument, value, wanted)


def require_seed(seed: int) -> None:
    """Raise an InputError unless NumPy accepts this seed."""
    if seed < 0:
        raise InputError(f"{option('seed')} is {seed}. Give 0 or more.")


def checked_types(function: Function) -> Function:
    """Decorate a public function so that each argument is checked against its annotation.

    Only the outer type is checked, and not the elements of a list or a dict.
    """
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*arguments: Any, **options: Any) -> Any:
        for name, value in signature.bind(*arguments, **options).arguments.items():
            parameter = signature.parameters[name]
            if parameter.kind == parameter.VAR_KEYWORD:
                continue
            allowed = _allowed_types(parameter.annotation)
            # Text is iterable, and would otherwise pass for a list.
            is_unwanted_text = isinstance(value, str) and str not in allowed
            if is_unwanted_text or not isinstance(value, tuple(allowed)):
                descriptions = dict.fromkeys(text for text in allowed.values() if text)
                raise wrong_type(function.__name__, name, value, " or ".join(descriptions))
        return function(*arguments, **options)

    return cast(Function, checked)


def _allowed_types(annotation: Any) -> dict[Any, str]:
    """Return the classes that an annotation allows, each with its description in a message."""
    origin = get_origin(annotation) or annotation
    if origin in (Union, UnionType):
        allowed: dict[Any, str] = {}
        for member in get_args(annotation):
            allowed |= _allowed_types(member)
        return allowed
    if origin in _SIMPLE_TYPES:
        required_class, description = _SIMPLE_TYPES[origin]
        return {required_class: description}
    name = origin.__name__
    return {origin: _OUR_TYPES.get(name, f"a {name}")}


def ticker(progress: Progress, stage: str, total: int) -> Callable[[], None]:
    """Return a function that reports one more step as done, and that any thread may call."""
    done = 0
    lock = threading.Lock()

    def tick() -> None:
        nonlocal done
        with lock:
            done += 1
            progress(stage, done, total)

    return tick
