"""A built-in model, and what remains true of it after a user has changed it."""

from dataclasses import dataclass
from typing import ClassVar

from bayes_reopen.modelling.model import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class BuiltIn(Model):
    """A model of the catalogue, or a copy of one. It may use all of `Model`'s arguments."""

    _may_use_internals: ClassVar[bool] = True
