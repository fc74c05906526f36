"""Tuning of the step size and the metric (mass matrix), pooled over the chains."""

import math
from typing import NamedTuple

import numpy as np

from bayes_reopen.dynamics.values import Number

# Gradients give the scales from few draws; the correlations need about this many a dimension.
_DRAWS_PER_DIMENSION = 1.0
# Draws' sd times gradients' sd is 1 for independent normals. Over this, a coordinate is on a ridge.
_RIDGE = 1.5
_MOST_STIFFNESS = 3.0


class StepSize:
    """Robbins-Monro on the log step size: unlike dual averaging, it ends at the asked rate."""

    def __init__(self, value: float, acceptance: float) -> None:
        self.value, self.acceptance = value, acceptance
        self._history: list[float] = []

    def update(self, acceptance: float) -> None:
        gain = 2.0 / (1 + len(self._history) / 5) ** 0.6
        self.value *= math.exp(gain * (acceptance - self.acceptance))
        self._history.append(math.log(self.value))

    @property
    def settled(self) -> float:
        return math.exp(np.mean(self._history[len(self._history) // 3 :]))


class Diagonal(NamedTuple):
    """A diagonal matrix, for densities with thousands of dimensions."""

    values: Number

    @property
    def T(self) -> "Diagonal":
        """Its transpose."""
        return self

    def __matmul__(self, vector: Number) -> Number:
        return self.values * vector


class Metric(NamedTuple):
    """A square root of the inverse mass matrix, and its inverse: arrays, or both `Diagonal`.

    With its `centre`, it is a normal approximation of the posterior.
    """

    scale: Number
    inverse: Number
    centre: Number = 0.0

    @classmethod
    def of(cls, covariance: np.ndarray, centre: Number = 0.0) -> "Metric":
        scale = np.linalg.cholesky(covariance)
        return cls(scale, np.linalg.inv(scale), centre)

    @classmethod
    def diagonal(cls, sds: np.ndarray, centre: Number = 0.0) -> "Metric":
        return cls(Diagonal(sds), Diagonal(1 / sds), centre)

    def standardised(self, position: np.ndarray) -> np.ndarray:
        return self.inverse @ (position - self.centre)


def estimate_metric(
    positions: list[np.ndarray], gradients: list[np.ndarray], previous: Metric
) -> Metric:
    """Return a metric like the last, from each chain's (draw, dimension) positions and gradients.

    The covariance is the geometric mean of the draws' and of the gradients' inverse, which for a
    normal is exact from few draws (Seyboldt's method in nutpie).
    """
    # Each chain is centred on itself, so that one still on its way does not widen the metric.
    x, g = (np.vstack([rows - rows.mean(0) for rows in each]) for each in (positions, gradients))
    if isinstance(previous.scale, Diagonal):
        return Metric.diagonal(_standard_sds(np.vstack(positions), g), np.vstack(positions).mean(0))
    root = previous.scale @ _dense(x @ previous.inverse.T, g @ previous.scale)
    return Metric.of(root @ root.T, np.vstack(positions).mean(0))


def _sds(x: np.ndarray, g: np.ndarray) -> np.ndarray:
    """A diagonal metric, from positions `x` and gradients `g` of shape (draw, dimension)."""
    return np.sqrt((x.std(0) + 1e-9) / (g.std(0) + 1e-9)).clip(1e-3, 1e3)


def _dense(x: np.ndarray, g: np.ndarray) -> np.ndarray:
    """A root of the covariance of centred (draw, dimension) rows, shrunk towards a diagonal."""
    (count, size), sds = x.shape, _sds(x, g)
    trust = count / (count + _DRAWS_PER_DIMENSION * size)

    def shrunk(rows: np.ndarray) -> np.ndarray:
        covariance = np.atleast_2d(np.cov(rows.T))
        return trust * covariance + (1 - trust) * np.diag(np.diag(covariance)) + 1e-9 * np.eye(size)

    draws, scores = shrunk(x / sds), shrunk(g * sds)
    root = _power(scores, 0.5)
    return sds[:, None] * _power(scores, -0.5) @ _power(root @ draws @ root, 0.25)


def _standard_sds(positions: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Return a diagonal metric for a density that is nearly standard normal.

    A coordinate that lies along a ridge needs the ridge's length and not its width, as far as the
    step size allows. Short chains understate that length, which is at least about 1.
    """
    length = np.maximum(positions.std(0), 1.0)
    width = 1 / (gradients.std(0) + 1e-9)
    along_ridge = np.minimum(length, _MOST_STIFFNESS * width)
    return np.where(length > _RIDGE * width, along_ridge, _sds(positions, gradients))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T
