"""Where a posterior's modes are, and a move that lets chains weigh them properly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayes_reopen.errors import InputError
from bayes_reopen.sampling.kernel import Metric, Point
from bayes_reopen.sampling.target import Target

_CANDIDATES, _SEARCHES = 200, 16
_SAME_MODE_DISTANCE = 2.0  # in posterior standard deviations
_LEAST_LOG_WEIGHT = -7.0
_MOST_MODES = 4


class Mode(NamedTuple):
    """A local Gaussian approximation."""

    position: np.ndarray
    potential: float
    metric: Metric

    @property
    def log_volume(self) -> float:
        return float(np.log(np.diag(self.metric.scale)).sum())

    @property
    def log_mass(self) -> float:
        return self.log_volume - self.potential

    def standardised(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self.position) @ self.metric.inverse.T


def prior_starts(target: Target, rng: np.random.Generator) -> tuple[list[Point], np.ndarray]:
    """Prior draws at which the model can be solved, in random order, and the prior's spread."""
    positions = target.prior_positions(_CANDIDATES, rng)
    points = list(map(Point, positions, *target.evaluate_all(positions)))
    usable = [point for point in points if np.isfinite(point.potential)]
    if len(usable) < _SEARCHES:
        raise InputError(
            f"{target.model.name} cannot be solved for {_CANDIDATES - len(usable)} of "
            f"{_CANDIDATES} draws from its prior. Narrow the priors to where the rates and "
            "initial compartments are positive and finite."
        )
    return usable, positions.std(0)


def find_modes(target: Target, starts: list[Point], spread: np.ndarray) -> list[Mode]:
    """The modes that carry weight, heaviest first, from the best and from random prior draws."""
    best = sorted(starts[_SEARCHES // 2 :], key=lambda point: point.potential)
    ends = [
        descend(target, start.position, spread)
        for start in starts[: _SEARCHES // 2] + best[: _SEARCHES // 2]
    ]
    modes: list[Mode] = []
    for potential, position in sorted(ends, key=lambda end: end[0]):
        known = any(np.linalg.norm(m.standardised(position)) < _SAME_MODE_DISTANCE for m in modes)
        if not known and (not modes or potential < modes[0].potential - 3 * _LEAST_LOG_WEIGHT):
            modes.append(Mode(position, potential, curvature(target, position, spread)))
    modes.sort(key=lambda mode: -mode.log_mass)
    return [m for m in modes if m.log_mass - modes[0].log_mass > _LEAST_LOG_WEIGHT][:_MOST_MODES]


def descend(
    target: Target, start: np.ndarray, spread: np.ndarray, iterations: int = 500
) -> tuple[float, np.ndarray]:
    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        potential, gradient = target.evaluate(scaled * spread)
        return min(potential, 1e15), gradient * spread

    options = {"maxiter": iterations, "maxcor": 20, "ftol": 1e-10}
    result = minimize(objective, start / spread, jac=True, method="L-BFGS-B", options=options)
    return float(result.fun), result.x * spread


def curvature(target: Target, position: np.ndarray, spread: np.ndarray) -> Metric:
    """From differences of gradients, to spare compiling a Hessian. Capped near the prior."""
    steps = 1e-5 * np.diag(spread)
    above, below = (target.evaluate_all(position + sign * steps)[1] for sign in (1, -1))
    hessian = (above - below) * spread / 2e-5
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    root = spread[:, None] * vectors / np.sqrt(np.clip(np.abs(values), 0.5, 1e10))
    return Metric.of(root @ root.T)


def nearest_mode(modes: Sequence[Mode], positions: np.ndarray) -> np.ndarray:
    costs = [(m.standardised(positions) ** 2).sum(-1) / 2 + m.potential for m in modes]
    return np.argmin(costs, axis=0)


def jump(target: Target, modes: Sequence[Mode], point: Point, rng: np.random.Generator) -> Point:
    """A Metropolis move to the matching place in another mode.

    The ordered pair is chosen at random, so the reverse move is as likely; the Jacobian of the
    affine map enters the acceptance ratio.
    """
    source, goal = (modes[index] for index in rng.choice(len(modes), 2, replace=False))
    position = goal.position + goal.metric.scale @ source.standardised(point.position)
    proposal = Point(position, *target.evaluate(position))
    log_ratio = point.potential - proposal.potential + goal.log_volume - source.log_volume
    return proposal if -rng.exponential() < log_ratio else point
