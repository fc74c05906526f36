"""Tuning of the step size and the mass matrix, pooled over the chains."""

import math

import numpy as np

from bayes_reopen.sampling.kernel import Metric

# Gradients give the scales from few draws; the correlations need about this many a dimension.
_DRAWS_PER_DIMENSION = 1.0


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


def estimate_metric(positions: np.ndarray, gradients: np.ndarray, previous: Metric) -> Metric:
    """The geometric mean of the draws' covariance and the gradients' inverse covariance.

    For a Gaussian this is exact from few draws (Seyboldt's method in nutpie). It is estimated
    relative to the previous metric, and shrunk towards a rescaling of that.
    """
    count, size = positions.shape
    if previous.scale.ndim == 1:
        scale = np.sqrt((positions.std(0) + 1e-9) / (gradients.std(0) + 1e-9))
        return Metric(scale, 1 / scale)
    z, g = positions @ previous.inverse.T, gradients @ previous.scale
    stretch = np.clip(np.sqrt((z.std(0) + 1e-9) / (g.std(0) + 1e-9)), 1e-3, 1e3)
    trust = count / (count + _DRAWS_PER_DIMENSION * size)

    def shrunk(rows: np.ndarray) -> np.ndarray:
        covariance = np.atleast_2d(np.cov(rows.T))
        return trust * covariance + (1 - trust) * np.diag(np.diag(covariance)) + 1e-9 * np.eye(size)

    draws, scores = shrunk(z / stretch), shrunk(g * stretch)
    root, inverse_root = _power(scores, 0.5), _power(scores, -0.5)
    scale = previous.scale * stretch @ inverse_root @ _power(root @ draws @ root, 0.25)
    return Metric.of(scale @ scale.T)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T
