"""Tuning of the step size and the metric (mass matrix), pooled over the chains."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

# Gradients give the scales from few draws; the correlations need about this many a dimension.
_DRAWS_PER_DIMENSION = 1.0
# The draws' sd times the gradients' is 1 for independent normals. Above this, there is a ridge.
_RIDGE = 1.5
# The most that a coordinate's scale may exceed the width of its ridge.
_MOST_STIFFNESS = 3.0

Vector = Float[np.ndarray, " coordinate"]
Matrix = Float[np.ndarray, "coordinate coordinate"]
Rows = Float[np.ndarray, "draw coordinate"]


class StepSize:
    """Tunes a step size by Robbins-Monro on its log, towards a rate of `acceptance`.

    Unlike dual averaging, this ends at the rate that was asked for.
    """

    def __init__(self, value: float, acceptance: float) -> None:
        """Start from a step size, and aim at an acceptance rate."""
        self.value = value
        self.acceptance = acceptance
        self._log_history: list[float] = []

    def update(self, acceptance: float) -> None:
        """Lengthen or shorten the step, given one transition's rate of acceptance."""
        # The gain falls as n^−0.6: fast enough to settle, and slowly enough to get there.
        gain = 2.0 / (1 + len(self._log_history) / 5) ** 0.6
        self.value *= math.exp(gain * (acceptance - self.acceptance))
        self._log_history.append(math.log(self.value))

    @property
    def settled(self) -> float:
        """The geometric mean of the step size over the last two thirds of the updates."""
        first = len(self._log_history) // 3
        return math.exp(np.mean(self._log_history[first:]))


class Diagonal(NamedTuple):
    """A diagonal matrix, for densities with thousands of dimensions."""

    values: Vector

    @property
    def T(self) -> "Diagonal":
        """Its transpose."""
        return self

    def __matmul__(self, vector: Vector) -> Vector:
        """Multiply a vector by the diagonal matrix."""
        return self.values * vector


class Metric(NamedTuple):
    """A normal approximation of the posterior, whose covariance is the inverse mass matrix.

    Attributes:
        scale: A lower triangular square root of the covariance.
        inverse: The inverse of `scale`.
        centre: The mean.
    """

    scale: Matrix | Diagonal
    inverse: Matrix | Diagonal
    centre: Vector

    @classmethod
    def of(cls, covariance: Matrix, centre: Vector | None = None) -> "Metric":
        """Return the dense metric with this covariance. The centre is zero by default."""
        scale = np.linalg.cholesky(covariance)
        if centre is None:
            centre = np.zeros(len(scale))
        return cls(scale, np.linalg.inv(scale), centre)

    @classmethod
    def diagonal(cls, sds: Vector, centre: Vector | None = None) -> "Metric":
        """Return the diagonal metric with these standard deviations."""
        if centre is None:
            centre = np.zeros(len(sds))
        return cls(Diagonal(sds), Diagonal(1 / sds), centre)

    @property
    def dense_scale(self) -> Matrix:
        """`scale` as an ordinary array, even if it is kept as a `Diagonal`."""
        return np.diag(self.scale.values) if isinstance(self.scale, Diagonal) else self.scale

    @property
    def dense_inverse(self) -> Matrix:
        """`inverse` as an ordinary array."""
        return np.diag(self.inverse.values) if isinstance(self.inverse, Diagonal) else self.inverse

    def standardised(self, position: Vector) -> Vector:
        """Return a position in the coordinates in which the approximation is standard normal."""
        return self.inverse @ (position - self.centre)


def estimate_metric(positions: list[Rows], gradients: list[Rows], previous: Metric) -> Metric:
    """Estimate a metric, of the same form as the `previous`, from each chain's draws.

    The covariance is the geometric mean of the draws' covariance and the inverse of the gradients'.
    For a normal, that is exact from few draws (Seyboldt's method in nutpie).
    """
    all_positions = np.vstack(positions)
    centre = all_positions.mean(0)
    # Each chain is centred on itself, so that one still on its way does not widen the metric.
    centred_positions = np.vstack([rows - rows.mean(0) for rows in positions])
    centred_gradients = np.vstack([rows - rows.mean(0) for rows in gradients])
    if isinstance(previous.scale, Diagonal):
        return Metric.diagonal(_standard_sds(all_positions, centred_gradients), centre)

    # The estimate is made in the previous metric's coordinates, and then taken back.
    root = previous.scale @ covariance_root(
        centred_positions @ previous.dense_inverse.T, centred_gradients @ previous.scale
    )
    return Metric.of(root @ root.T, centre)


def _diagonal_sds(positions: Rows, gradients: Rows) -> Vector:
    """Return the geometric mean of the positions' sd and the inverse of the gradients' sd."""
    variances = (positions.std(0) + 1e-9) / (gradients.std(0) + 1e-9)
    return np.sqrt(variances).clip(1e-3, 1e3)  # bounded, in case a chain has not moved


def covariance_root(positions: Rows, gradients: Rows) -> Matrix:
    """Return a square root of the estimated covariance, which is shrunk towards its diagonal."""
    n_draws, size = positions.shape
    sds = _diagonal_sds(positions, gradients)
    weight = n_draws / (n_draws + _DRAWS_PER_DIMENSION * size)

    def shrunk_covariance(rows: Rows) -> Matrix:
        covariance = np.atleast_2d(np.cov(rows.T))
        diagonal = np.diag(np.diag(covariance))
        return weight * covariance + (1 - weight) * diagonal + 1e-9 * np.eye(size)

    # With P the positions' covariance and G the gradients', the geometric mean of P and G⁻¹ is
    # G^-½ (G^½ P G^½)^½ G^-½. One square root of that is G^-½ (G^½ P G^½)^¼.
    of_positions = shrunk_covariance(positions / sds)
    of_gradients = shrunk_covariance(gradients * sds)
    gradient_root = _power(of_gradients, 0.5)
    middle = gradient_root @ of_positions @ gradient_root
    return sds[:, None] * _power(of_gradients, -0.5) @ _power(middle, 0.25)


def _standard_sds(positions: Rows, gradients: Rows) -> Vector:
    """Return a diagonal metric for a density that is nearly standard normal.

    A coordinate that lies along a ridge needs the ridge's length and not its width, as far as the
    step size allows. Short chains understate that length, which is at least about 1.
    """
    length = np.maximum(positions.std(0), 1.0)
    width = 1 / (gradients.std(0) + 1e-9)
    along_ridge = np.minimum(length, _MOST_STIFFNESS * width)
    return np.where(length > _RIDGE * width, along_ridge, _diagonal_sds(positions, gradients))


def _power(matrix: Matrix, exponent: float) -> Matrix:
    """Return a power of a symmetric positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T
