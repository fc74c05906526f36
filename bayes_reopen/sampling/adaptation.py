"""Tuning of the step size and the metric (mass matrix), pooled over the chains."""

import math
from typing import NamedTuple

import numpy as np

from bayes_reopen.dynamics.values import Number

# Gradients give the scales from few draws; the correlations need about this many a dimension.
_DRAWS_PER_DIMENSION = 1.0
_RANK = 32
_CURVED = 16  # coordinates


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


class LowRank(NamedTuple):
    """The matrix diag(left)·(I + Vᵀ diag(stretch − 1) V)·diag(right), for thousands of dimensions.

    V is `basis` (rank, dimension), whose rows are orthonormal.
    """

    left: Number
    basis: Number
    stretch: Number
    right: Number

    @classmethod
    def diagonal(cls, values: np.ndarray) -> "LowRank":
        rank = min(_RANK, len(values))
        return cls(values, np.eye(rank, len(values)), np.ones(rank), np.ones(len(values)))

    @property
    def T(self) -> "LowRank":
        return self._replace(left=self.right, right=self.left)

    def inverse(self) -> "LowRank":
        return LowRank(1 / self.right, self.basis, 1 / self.stretch, 1 / self.left)

    def __matmul__(self, vector: Number) -> Number:
        vector = self.right * vector
        return self.left * (vector + ((self.basis @ vector) * (self.stretch - 1)) @ self.basis)


class Metric(NamedTuple):
    """A square root of the inverse mass matrix, and its inverse: arrays, or both `LowRank`.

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
        return cls(LowRank.diagonal(sds), LowRank.diagonal(sds).inverse(), centre)

    def standardised(self, position: np.ndarray) -> np.ndarray:
        return self.inverse @ (position - self.centre)


def estimate_metric(
    positions: list[np.ndarray], gradients: list[np.ndarray], previous: Metric
) -> Metric:
    """A dense metric, from each chain's (draw, dimension) positions and gradients.

    The covariance is the geometric mean of the draws' and of the gradients' inverse, which for a
    normal is exact from few draws (Seyboldt's method in nutpie).
    """
    # Each chain is centred on itself, so that one still on its way does not widen the metric.
    x, g = (np.vstack([rows - rows.mean(0) for rows in each]) for each in (positions, gradients))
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


def low_rank_metric(positions: np.ndarray, gradients: np.ndarray) -> Metric:
    """The same from (draw, dimension) rows, but dense only where the diagonal leaves most."""
    x, g = positions - positions.mean(0), gradients - gradients.mean(0)
    scale = LowRank.diagonal(sds := _sds(x, g))
    if len(x) >= 2 * len(scale.basis):
        # A standard normal's gradient is its position.
        left = g * sds - x / sds
        basis = np.linalg.eigh(left @ left.T)[1][:, -len(scale.basis) :].T @ left
        basis = np.linalg.qr(basis.T)[0].T
        turn, stretch, _ = np.linalg.svd(_dense(x / sds @ basis.T, g * sds @ basis.T))
        scale = scale._replace(basis=turn.T @ basis, stretch=stretch)
    # The gradient has a mean of zero, so it serves as a control variate.
    centre = positions.mean(0) - scale @ (scale.T @ gradients.mean(0))
    # The few coordinates that lie along a curved ridge need its length, and not its width.
    curved, left = np.argsort(x.std(0) * g.std(0))[-_CURVED:], sds.copy()
    left[curved] = x.std(0)[curved]
    scale = scale._replace(left=left)
    return Metric(scale, scale.inverse(), centre)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T
