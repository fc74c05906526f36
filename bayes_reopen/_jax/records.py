"""Registers dataclasses as JAX trees, so that two classes are never taken for one another."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax


def register_record(record_type: type, static: Sequence[str]) -> None:
    """Make a dataclass a tree whose `static` fields are structure, and whose others are arrays.

    With JAX's own `register_dataclass`, classes with equal static fields and as many arrays have
    structures that compare equal. Its caches then, on rare occasions, give a `Shift` the program
    that was traced for a `Delay`. Here the class's name is part of the structure.
    """
    arrays = [field.name for field in dataclasses.fields(record_type) if field.name not in static]

    def flatten(record: Any) -> tuple[list, tuple]:
        structure = (record_type.__qualname__, *(getattr(record, name) for name in static))
        return [getattr(record, name) for name in arrays], structure

    def unflatten(structure: tuple, values: Any) -> Any:
        _, *static_values = structure
        fields = zip([*static, *arrays], [*static_values, *values], strict=True)
        return record_type(**dict(fields))

    jax.tree_util.register_pytree_node(record_type, flatten, unflatten)
