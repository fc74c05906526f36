"""A fixed matrix whose rows and columns each have a few neighbouring entries."""

from typing import NamedTuple

import jax
import numpy as np

from bayes_reopen.dynamics.values import Number


class Banded(NamedTuple):
    """The places and values of each row's entries, and the same for each column."""

    rows: tuple[Number, Number]
    columns: tuple[Number, Number]

    @classmethod
    def of(cls, matrix: np.ndarray, in_row: int, in_column: int) -> "Banded":
        """Keeps so many of the largest entries, so that its shapes do not depend on the data."""
        for count in (in_row, in_column):
            ranks = np.argsort(np.argsort(-np.abs(matrix), 1), 1)
            matrix = np.where(ranks < count, matrix, 0.0).T
        return cls(_entries(matrix, in_row), _entries(matrix.T, in_column))

    def times(self, values: Number) -> Number:
        """`values` is a matrix."""
        return _times(self, values)


def _entries(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    places = np.argsort(-np.abs(matrix), 1)[:, :count]
    return places, np.take_along_axis(matrix, places, 1)


def _gathered(entries: tuple[Number, Number], values: Number) -> Number:
    return (entries[1][..., None] * values.at[entries[0]].get(mode="clip")).sum(1)


# The automatic gradient is a scatter, which stops XLA from compiling the sampler as one function.
@jax.custom_vjp
def _times(matrix: Banded, values: Number) -> Number:
    return _gathered(matrix.rows, values)


_times.defvjp(
    lambda matrix, values: (_gathered(matrix.rows, values), matrix.columns),
    lambda columns, gradient: (None, _gathered(columns, gradient)),
)
