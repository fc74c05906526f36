"""All that the samplers know of a model: a log density of one unconstrained vector.

The potential is minus the log density, and a position is a value of that vector. A metric is the
inverse of the sampler's mass matrix.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._jax.threads import on_all_cores

# Positions are evaluated in blocks of this many rows, padded so that one compiled program serves.
_ROWS = 32
_ROWS_IF_LARGE = 8  # few large rows are still worth sharing among the cores


class Potential(Protocol):
    """The form of a density, without its data. Equal ones share their compiled programs."""

    @property
    def size(self) -> int:
        """The length of a position."""

    @property
    def is_standard(self) -> bool:
        """Whether the density is nearly standard normal, so that a diagonal metric will do."""

    @property
    def has_modes(self) -> bool:
        """Whether separate modes should be searched for."""

    def potential(self, position: Any, arrays: Any) -> Any:
        """Return minus the log density."""


@partial(jax.jit, static_argnums=0)
def value_and_gradient(
    density: Potential, position: Float[jax.Array, " coordinate"], arrays: Any
) -> tuple[Float[jax.Array, ""], Float[jax.Array, " coordinate"]]:
    """Return the potential and its gradient."""
    return jax.value_and_grad(density.potential)(position, arrays)


@cached_jit(n_static=1)
def _evaluate(density: Potential, arrays: Any, positions: jax.Array, count: int) -> jax.Array:
    """Return a row [potential, *gradient] for each of the first `count` positions."""

    def one_row(index: int, results: jax.Array) -> jax.Array:
        row = jnp.hstack(value_and_gradient(density, positions[index], arrays))
        return jax.lax.dynamic_update_index_in_dim(results, row, index, 0)

    return jax.lax.fori_loop(0, count, one_row, jnp.zeros((_ROWS, positions.shape[1] + 1)))


class LogDensity:
    """A density with its data. Each kind of model has a subclass."""

    @property
    def density(self) -> Potential:
        """The form of the density."""
        raise NotImplementedError

    @property
    def arrays(self) -> Any:
        """The data that the potential reads."""
        raise NotImplementedError

    def parameters(self, positions: Float[np.ndarray, "draw coordinate"]) -> dict[str, np.ndarray]:
        """Return the model's parameters at each position."""
        raise NotImplementedError

    def prior_positions(
        self, count: int, rng: np.random.Generator
    ) -> Float[np.ndarray, "draw coordinate"]:
        """Draw positions from which to look for the posterior. A standard normal is the default."""
        return rng.standard_normal((count, self.density.size))

    def evaluate(
        self, position: Float[np.ndarray, " coordinate"]
    ) -> tuple[float, Float[np.ndarray, " coordinate"]]:
        """Return the potential and its gradient at one position."""
        potentials, gradients = self.evaluate_all(position[None])
        return float(potentials[0]), gradients[0]

    def evaluate_all(
        self, positions: Float[np.ndarray, "draw coordinate"]
    ) -> tuple[Float[np.ndarray, " draw"], Float[np.ndarray, "draw coordinate"]]:
        """Return potentials and gradients. The potential is infinite where it is undefined."""
        at_once = _ROWS_IF_LARGE if self.density.is_standard else _ROWS

        def evaluate_from(first: int) -> np.ndarray:
            rows = positions[first : first + at_once]
            padded = np.zeros((_ROWS, positions.shape[1]))
            padded[: len(rows)] = rows
            return np.asarray(self._evaluator(self.arrays, padded, len(rows)))[: len(rows)]

        results = np.vstack(on_all_cores(evaluate_from, range(0, len(positions), at_once)))
        is_defined = np.isfinite(results).all(axis=1)
        potentials = np.where(is_defined, results[:, 0], np.inf)
        return potentials, np.where(is_defined[:, None], results[:, 1:], 0)

    @cached_property
    def _evaluator(self) -> Callable[..., jax.Array]:
        rows = np.zeros((_ROWS, self.density.size))
        return _evaluate.program(self.density, self.arrays, rows, 0)
