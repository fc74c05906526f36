"""Arguments of the public functions. One of the wrong type is refused here, and not inside JAX."""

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

from bayes_reopen.errors import InputError

# (stage, done, total)
Progress = Callable[[str, int, int], None]
DateLike = dt.date | str
Function = TypeVar("Function", bound=Callable[..., Any])
_PLAIN: dict[Any, tuple[Any, str]] = {
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    bool: (object, "True or False"),
    str: (str, "text"),
    Literal: (str, "text"),
    Path: (os.PathLike, "a path"),
    Sequence: (Iterable, "a list"),
    Mapping: (Mapping, "a dict"),
    Callable: (Callable, "a function"),
    NoneType: (NoneType, ""),
}
_MADE_BY = {
    "Fit": "a result of fit() or open_fit()",
    "Counts": "counts from load(data=...)",
    "RegionSet": "",
}


def silent(stage: str, done: int, total: int) -> None:
    """A `Progress` that shows nothing."""


def as_date(value: DateLike, what: str = "The date") -> dt.date:
    """Accept a date, a timestamp or ISO text; other spellings are ambiguous as arguments."""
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
    return None if value is None else as_date(value, what)


def days(count: float) -> dt.timedelta:
    return dt.timedelta(days=count)


def wrong_type(function: str, argument: str, value: object, wanted: str) -> InputError:
    shown = f"a {type(value).__name__}" if "\n" in repr(value) else reprlib.repr(value)
    return InputError(f"{function}: `{argument}` is {shown}. Give {wanted}.")


def require(function: str, argument: str, value: object, kind: Any, wanted: str) -> None:
    if not isinstance(value, kind):
        raise wrong_type(function, argument, value, wanted)


def require_list(function: str, argument: str, value: object, kind: Any, wanted: str) -> None:
    listed = isinstance(value, Collection) and not isinstance(value, str | Mapping)
    if not (listed and all(isinstance(item, kind) for item in value)):  # type: ignore[attr-defined]
        raise wrong_type(function, argument, value, wanted)


def checked_types(function: Function) -> Function:
    """Holds each argument of a public function to its annotation, as far as that is plain."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*arguments: Any, **options: Any) -> Any:
        for name, value in signature.bind(*arguments, **options).arguments.items():
            parameter = signature.parameters[name]
            kinds = _kinds(parameter.annotation) if parameter.kind != parameter.VAR_KEYWORD else {}
            is_text_for_list = isinstance(value, str) and str not in kinds
            if kinds and (is_text_for_list or not isinstance(value, tuple(kinds))):
                wanted = " or ".join(dict.fromkeys(filter(None, kinds.values())))
                raise wrong_type(function.__name__, name, value, wanted)
        return function(*arguments, **options)

    return cast(Function, checked)


def _kinds(annotation: Any) -> dict[Any, str]:
    """The classes that an annotation allows, each with its name in a message."""
    origin = get_origin(annotation) or annotation
    if origin in (Union, UnionType):
        return {k: v for part in get_args(annotation) for k, v in _kinds(part).items()}
    if origin in _PLAIN:
        return dict([_PLAIN[origin]])
    name = origin.__name__
    return {origin: _MADE_BY.get(name, f"a {name}")}


def ticker(progress: Progress, stage: str, total: int) -> Callable[[], None]:
    """Counts one more as done, from any thread."""
    done, lock = 0, threading.Lock()

    def tick() -> None:
        nonlocal done
        with lock:
            done += 1
            progress(stage, done, total)

    return tick
