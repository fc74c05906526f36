"""A posterior's modes, and the moves between them (after Pompe, Holmes and Łatuszyński, 2020).

The sampler's state includes a mode's label, whose distribution given the position is that of a
mixture of Student's t. Given the label, NUTS can use that mode's own metric and step size.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from scipy import special

from bayes_reopen.dynamics.values import Number
from bayes_reopen.errors import InputError
from bayes_reopen.sampling.adaptation import Metric
from bayes_reopen.sampling.density import LogDensity

_CANDIDATES, _SEARCHES, _MORE_SEARCHES = 200, 16, 48
_SAME_MODE_DISTANCE = 2.0  # in posterior standard deviations
_LEAST_LOG_WEIGHT = -7.0
_MOST_MODES = 4
_TAIL = 0.03  # of the draws
_FREEDOM = 8  # heavy tails keep the walls between labels soft


class Point(NamedTuple):
    """An unconstrained position, minus the log density there, and the gradient of that."""

    position: Number
    potential: Number
    gradient: Number


class Mode(NamedTuple):
    """A local normal approximation, and the log of its unnormalised mass."""

    metric: Metric
    log_mass: float = 0.0

    @property
    def log_volume(self) -> float:
        return float(np.log(np.diag(self.metric.scale)).sum())

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        """Its log density at (draw, dimension) positions, with its mass, less a constant."""
        z = (positions - self.metric.centre) @ self.metric.inverse.T
        return self.log_mass - self.log_volume - (z**2).sum(1) / 2


class Mixture(NamedTuple):
    """A row a mode, padded so that one program serves any number of them."""

    centres: Number
    inverses: Number
    log_heights: Number

    @classmethod
    def of(cls, modes: Sequence[Mode]) -> "Mixture":
        rows = [(k.metric.centre, k.metric.inverse, k.log_mass - k.log_volume) for k in modes]
        rows += [(*rows[0][:2], -1e12)] * (_MOST_MODES - len(modes))
        return cls._make(map(np.array, zip(*rows, strict=True)))

    def log_shares(self, position: Number) -> Number:
        """The log probability of each label, given a position in NumPy or JAX."""
        xp, functions = (jnp, jax.nn) if isinstance(position, jax.Array) else (np, special)
        z = (self.inverses * (position - self.centres)[:, None]).sum(2)
        logs = self.log_heights - (_FREEDOM + len(position)) / 2 * xp.log(_FREEDOM + (z**2).sum(1))
        return functions.log_softmax(logs)

    def potential(self, label: Number, position: Number) -> tuple[Number, Number]:
        """Minus the log share of one label, and its gradient."""
        chosen = np.arange(_MOST_MODES) == label
        return jax.value_and_grad(lambda x: -(chosen * self.log_shares(x)).sum())(position)


def prior_starts(target: LogDensity, rng: np.random.Generator) -> tuple[list[Point], np.ndarray]:
    """Prior draws at which the model can be solved, in random order, and the prior's spread."""
    positions = target.prior_positions(_CANDIDATES, rng)
    points = list(map(Point, positions, *target.evaluate_all(positions)))
    usable = [point for point in points if np.isfinite(point.potential)]
    if len(usable) < _SEARCHES:
        raise InputError(
            f"The model cannot be solved for {_CANDIDATES - len(usable)} of "
            f"{_CANDIDATES} draws from its prior. Narrow the priors to where the rates and "
            "initial compartments are positive and finite."
        )
    return usable, positions.std(0)


def find_modes(target: LogDensity, starts: list[Point], spread: np.ndarray) -> list[Mode]:
    """The modes that carry weight, heaviest first, from the best and from random prior draws."""
    best = sorted(starts[_SEARCHES // 2 :], key=lambda point: point.potential)
    first = [point.position for point in starts[: _SEARCHES // 2] + best[: _SEARCHES // 2]]
    ends = [descend(target, position, spread) for position in first]
    if len(_distinct(target, ends, spread)) > 1:
        # Where there are two there may be more, and the heaviest may have a small basin.
        more = np.array([point.position for point in starts[-_MORE_SEARCHES:]])
        more[::2] += (more[::2] - more.mean(0)) / 2
        ends += [descend(target, position, spread) for position in more]
    modes = sorted(_distinct(target, ends, spread), key=lambda mode: -mode.log_mass)
    return [m for m in modes if m.log_mass - modes[0].log_mass > _LEAST_LOG_WEIGHT][:_MOST_MODES]


def _distinct(
    target: LogDensity, ends: list[tuple[float, np.ndarray]], spread: np.ndarray
) -> list[Mode]:
    modes: list[Mode] = []
    lowest = min(potential for potential, _ in ends)
    for potential, position in sorted(ends, key=lambda end: end[0]):
        distances = (np.linalg.norm(mode.metric.standardised(position)) for mode in modes)
        if min(distances, default=np.inf) > _SAME_MODE_DISTANCE and (
            potential < lowest - 3 * _LEAST_LOG_WEIGHT
        ):
            mode = Mode(curvature(target, position, spread))
            modes.append(mode._replace(log_mass=mode.log_volume - potential))
    return modes


def descend(
    target: LogDensity, start: np.ndarray, spread: np.ndarray, iterations: int = 500
) -> tuple[float, np.ndarray]:
    """The potential and position at a local mode, by L-BFGS in units of the prior's `spread`."""

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        potential, gradient = target.evaluate(scaled * spread)
        return min(potential, 1e15), gradient * spread

    options = {"maxiter": iterations, "maxcor": 20, "ftol": 1e-10}
    result = scipy.optimize.minimize(
        objective, start / spread, jac=True, method="L-BFGS-B", options=options
    )
    return float(result.fun), result.x * spread


def curvature(target: LogDensity, position: np.ndarray, spread: np.ndarray) -> Metric:
    """The Laplace approximation, from differences of gradients. It is no wider than the prior."""
    steps = 1e-5 * np.diag(spread)
    above, below = (target.evaluate_all(position + sign * steps)[1] for sign in (1, -1))
    hessian = (above - below) * spread / 2e-5
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    root = spread[:, None] * vectors / np.sqrt(np.clip(np.abs(values), 0.5, 1e10))
    return Metric.of(root @ root.T, position)


def tail_of(mode: Mode, positions: np.ndarray) -> Mode:
    """A second normal, through the (draw, dimension) positions that are farthest from the mode."""
    farthest = positions[np.argsort(mode.log_density(positions))[: int(_TAIL * len(positions))]]
    covariance = np.cov(farthest.T) + _TAIL * mode.metric.scale @ mode.metric.scale.T
    return Mode(Metric.of(covariance, farthest.mean(0)), mode.log_mass + np.log(_TAIL))


def nearest_mode(modes: Sequence[Mode], positions: np.ndarray) -> np.ndarray:
    return np.argmax([mode.log_density(positions) for mode in modes], axis=0)


def jump(
    target: LogDensity,
    modes: Sequence[Mode],
    mixture: Mixture,
    point: Point,
    rng: np.random.Generator,
) -> tuple[Point, int]:
    """A Gibbs draw of the label, then a Metropolis move to the matching place in another mode."""
    shares = mixture.log_shares(point.position)
    here = int((shares + rng.gumbel(size=len(shares))).argmax())
    there = int(here + rng.integers(1, len(modes))) % len(modes)
    source, goal = modes[here], modes[there]
    position = goal.metric.centre + goal.metric.scale @ source.metric.standardised(point.position)
    proposal = Point(position, *target.evaluate(position))
    log_ratio = point.potential - proposal.potential + goal.log_volume - source.log_volume
    log_ratio += mixture.log_shares(position)[there] - shares[here]
    return (proposal, there) if -rng.exponential() < log_ratio else (point, here)
