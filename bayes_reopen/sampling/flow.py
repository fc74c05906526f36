"""A heavy-tailed autoregressive flow, fitted to weighted draws by least squares.

The widest directions come first. Each later one has a mean that is quadratic in those before it,
which follows curved ridges, and a log scale that is linear in them, which follows funnels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.special import gammaln

_MOST_BENDING = 24  # directions that have quadratic terms
_REACH = 4.0  # standard deviations, beyond which the curves level off
_PENALTIES = (0.3, 3.0, 30.0, 300.0, 3000.0)
_SCALE_PENALTY = 100.0


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


class Flow(NamedTuple):
    """In the coordinates `(x - centre) @ inverse.T`. Each column of weights is a coordinate's.

    The first `bending` coordinates are the ones that others depend on in more than a straight line.
    """

    centre: np.ndarray
    inverse: np.ndarray
    bending: int
    mean_weights: np.ndarray
    scale_weights: np.ndarray

    @classmethod
    def round(cls, centre: np.ndarray, scale: np.ndarray) -> "Flow":
        size = len(centre)
        return cls(centre, np.linalg.inv(scale), 0, np.zeros((size + 1, size)), np.zeros((1, size)))

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws, and their log density."""
        size, bending = len(self.centre), self.bending
        freedom = _freedom(size)
        noise = np.sqrt(1 - 1 / freedom) * rng.standard_t(freedom, (size, count))
        terms, rows = np.ones((len(self.mean_weights), count)), np.zeros((size, count))
        soft = np.ones((bending + 1, count))
        for k in range(bending):
            first = _terms_before(k, bending)
            scale = np.exp(self.scale_weights[: k + 1, k] @ soft[: k + 1])
            rows[k] = self.mean_weights[:first, k] @ terms[:first] + scale * noise[k]
            soft[k + 1] = _soft(rows[k])
            terms[first], terms[first + 1 : first + k + 2] = rows[k], soft[k + 1] * soft[1 : k + 2]
        first, logs = _terms_before(bending, bending), self.scale_weights.T @ soft
        rest = self.mean_weights[:first, bending:].T @ terms[:first]
        rest += np.exp(logs[bending:]) * noise[bending:]
        chain = np.eye(size - bending) - self.mean_weights[first:, bending:].T
        rows[bending:] = solve_triangular(chain, rest, lower=True, check_finite=False)
        return self.centre + rows.T @ np.linalg.inv(self.inverse).T, self._density(noise, logs)

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        rows = self.inverse @ (positions - self.centre).T
        terms, soft = _terms(rows, self.bending)
        logs = self.scale_weights.T @ soft
        return self._density((rows - self.mean_weights.T @ terms) * np.exp(-logs), logs)

    def _density(self, noise: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
        size = len(noise)
        freedom = _freedom(size)
        power = (freedom + 1) / 2
        height = size * (gammaln(power) - gammaln(freedom / 2) - np.log((freedom - 1) * np.pi) / 2)
        height += np.linalg.slogdet(self.inverse)[1]
        return height - log_scales.sum(0) - power * np.log1p(noise**2 / (freedom - 1)).sum(0)


def _freedom(size: int) -> float:
    """Of each coordinate's own Student's t: tails as heavy as the dimension can afford.

    A multivariate t would leave a single long tail, such as a log dispersion's, uncovered.
    """
    return 3 + size / 12


def _soft(values: np.ndarray) -> np.ndarray:
    return _REACH * np.tanh(values / _REACH)


def _terms_before(index: int, bending: int) -> int:
    curved = min(index, bending)
    return 1 + index + curved * (curved + 1) // 2


def _terms(rows: np.ndarray, bending: int) -> tuple[np.ndarray, np.ndarray]:
    """For the means, and for the log scales, in the order in which they become known."""
    soft, ones = _soft(rows[:bending]), np.ones((1, rows.shape[1]))
    parts = [part for k in range(bending) for part in (rows[[k]], soft[k] * soft[: k + 1])]
    return np.vstack([ones, *parts, rows[bending:]]), np.vstack([ones, soft])


def fitted(positions: np.ndarray, weights: np.ndarray, leading: Sequence[bool]) -> Flow:
    """The `leading` coordinates come first, in their principal directions."""
    weights = weights * effective_size(weights) / weights.sum()
    kept = weights > 0.003 * weights.max()
    positions, weights, first = positions[kept], weights[kept], np.asarray(leading)
    count, centre = weights.sum(), np.average(positions, 0, weights)
    covariance = np.atleast_2d(np.cov(positions.T, aweights=weights, ddof=0))
    values, vectors = np.linalg.eigh(covariance[np.ix_(first, first)] + 1e-14 * np.eye(first.sum()))
    inverse = block_diag(
        (vectors / np.sqrt(values)).T[::-1], np.diag(covariance.diagonal()[~first] ** -0.5)
    )
    inverse = inverse @ np.eye(len(first))[np.argsort(~first, kind="stable")]
    rows, bending = inverse @ (positions - centre).T, min(int(first.sum()), _MOST_BENDING)
    terms, soft = _terms(rows, bending)
    means, variances = _regressions(terms * weights, terms, rows, bending, count)

    # A few steps of Fisher scoring for the log scales, all at once.
    squares = (rows - means.T @ terms) ** 2
    squares *= (variances / np.average(squares, 1, weights))[:, None]
    scales = np.vstack([np.log(variances) / 2, np.zeros((bending, len(rows)))])
    allowed = np.arange(bending + 1)[:, None] <= np.arange(len(rows))
    penalty = np.append(0, np.full(bending, _SCALE_PENALTY))[:, None]
    for _ in range(3):
        slope = soft * weights @ (np.minimum(squares * np.exp(-2 * scales.T @ soft), 25) - 1).T
        scales += allowed * (slope - penalty * scales) / (2 * count + penalty)
    return Flow(centre, inverse, bending, means, scales)


def _regressions(
    weighted: np.ndarray, terms: np.ndarray, rows: np.ndarray, bending: int, count: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each row on the terms before it, with the ridge penalty of the highest evidence."""
    gram, size = weighted @ terms.T, len(rows)
    own = np.array([_terms_before(k, bending) for k in range(size)])
    options = []
    for penalty in _PENALTIES:
        # One Cholesky factor holds every such regression.
        root = np.linalg.cholesky(gram + penalty * np.eye(len(gram)))
        inverse, pivots = np.linalg.inv(root), root.diagonal()
        means = (np.eye(len(gram))[own] - inverse[own] * pivots[own, None]).T
        left = np.maximum(pivots[own] ** 2 - penalty, 1e-12)
        complexity = np.cumsum(np.log(pivots**2 / penalty))[own - 1]
        options.append((count * np.log(left) + complexity, means, left / count))
    costs, means, variances = map(np.array, zip(*options, strict=True))
    best, each = costs.argmin(0), np.arange(size)
    return np.triu(np.ones((len(gram),) * 2), 1)[:, own] * means[best, :, each].T, variances[
        best, each
    ]
