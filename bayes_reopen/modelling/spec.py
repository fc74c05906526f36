"""The model as one fit has it, compared by value so that equal models share compiled programs."""

import dataclasses
import datetime as dt
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

from bayes_reopen.modelling.model import Model

_PACKAGE_PREFIX = f"{__name__.partition('.')[0]}."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spec(Model):
    """A model with the priors, observations and solver of one fit.

    Compiled programs are looked up by their model. Two Specs are equal if their parts are, so a
    copy made by `dataclasses.replace` finds the programs of any equal model.

    Attributes:
        fingerprint: A hash of what a user's functions compute. Functions are compared by identity,
            which would miss a change in a global or a file that they read.
    """

    fingerprint: str = ""

    _may_use_internals: ClassVar[bool] = True

    @classmethod
    def of(cls, model: Model) -> "Spec":
        """Return a model as it is now. Later changes to its priors do not reach the result."""
        if isinstance(model, Spec):
            return model
        parts = {field.name: getattr(model, field.name) for field in dataclasses.fields(Model)}
        return cls(**parts)

    @cached_property
    def _value(self) -> Hashable:
        return comparable(self)

    def __eq__(self, other: object) -> bool:
        """Compare by value, so that equal models share compiled programs."""
        return isinstance(other, Spec) and self._value == other._value

    def __hash__(self) -> int:
        """Hash the value that equality compares."""
        return hash(self._value)


class _Identity:
    """Compares an object by identity, and keeps it alive so that its id is not used again."""

    def __init__(self, wrapped: object) -> None:
        self.wrapped = wrapped

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.wrapped is other.wrapped

    def __hash__(self) -> int:
        return id(self.wrapped)


def comparable(value: object) -> Hashable:
    """Return a hashable snapshot of a model, or of a part of one.

    Numbers, text, containers and the package's own records are compared by value. Anything else,
    such as a function or a NumPyro distribution, is compared by identity.
    """
    if value is None or isinstance(value, str | int | float | dt.date | frozenset):
        return value
    if isinstance(value, Mapping):
        return comparable(list(value.items()))
    if isinstance(value, list | tuple):
        return tuple(comparable(element) for element in value)
    if isinstance(value, partial):
        return partial, comparable((value.func, value.args, value.keywords))
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith(_PACKAGE_PREFIX):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return _Identity(type(value)), comparable(parts)
    return _Identity(value)
