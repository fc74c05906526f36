"""A posterior's modes, and the moves between them (after Pompe, Holmes and Łatuszyński, 2020).

The sampler's state includes a label: the index of the mode that the chain is in. Its distribution
given the position is that of a mixture of Student's t. Given the label, NUTS can use that mode's
own metric (its normal approximation) and step size. A mode's weight is its share of the mass.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float, Int
from scipy import special

from bayes_reopen.errors import InputError
from bayes_reopen.sampling.adaptation import Metric, Rows, Vector
from bayes_reopen.sampling.density import LogDensity

_PRIOR_DRAWS = 200
_SEARCHES = 16
_FURTHER_SEARCHES = 48  # if the first ones find several modes
_MOST_ITERATIONS = 500  # of one search
_SAME_MODE_DISTANCE = 2.0  # posterior standard deviations
_LEAST_LOG_WEIGHT = -7.0  # of a mode that is kept, relative to the heaviest
_MOST_POTENTIAL_GAP = 21.0  # above the lowest, for a mode to be weighed at all
_MOST_MODES = 4
_TAIL_SHARE = 0.03  # of the draws, and so of the mass
_TAIL_REGULARISATION = 0.03  # the share of the mode's covariance that is added to its tail's
# Given its label, a chain is held back from the other modes. Heavy tails make that barrier gentle.
_DEGREES_OF_FREEDOM = 8
_LOG_ZERO = -1e12
_HUGE_POTENTIAL = 1e15  # stands for an infinite one, which L-BFGS cannot back away from
_REMEMBERED_STEPS = 20  # from which L-BFGS estimates the curvature
# In units of the prior's sd: the step of a finite difference, and the range of a mode's curvatures.
_DIFFERENCE_STEP = 1e-5
_LEAST_CURVATURE = 0.5
_MOST_CURVATURE = 1e10

_NumPyOrJax = TypeVar("_NumPyOrJax", np.ndarray, Array)


class Point(NamedTuple):
    """An unconstrained position, the potential (minus the log density) there, and its gradient."""

    position: Vector
    potential: float
    gradient: Vector


class Mode(NamedTuple):
    """A local normal approximation, and the log of its unnormalised mass."""

    metric: Metric
    log_mass: float = 0.0

    @property
    def log_volume(self) -> float:
        """The log determinant of the metric's scale."""
        return float(np.log(np.diag(self.metric.dense_scale)).sum())

    def log_density(self, positions: Rows) -> Float[np.ndarray, " draw"]:
        """Return the log of its mass times its density at each position, up to a constant."""
        standardised = (positions - self.metric.centre) @ self.metric.dense_inverse.T
        return self.log_mass - self.log_volume - (standardised**2).sum(1) / 2


class Mixture(NamedTuple):
    """The modes as arrays, padded so that one compiled program serves any number of them.

    `inverses` are those of the metrics' scales, and `log_heights` the log densities at the centres.
    """

    centres: Float[np.ndarray, "mode coordinate"]
    inverses: Float[np.ndarray, "mode coordinate coordinate"]
    log_heights: Float[np.ndarray, " mode"]

    @classmethod
    def of(cls, modes: Sequence[Mode]) -> "Mixture":
        """Return the mixture of these modes. The padding is copies of the first, of no weight."""
        n_padding = _MOST_MODES - len(modes)
        metrics = [mode.metric for mode in modes] + [modes[0].metric] * n_padding
        log_heights = [mode.log_mass - mode.log_volume for mode in modes]
        return cls(
            centres=np.array([metric.centre for metric in metrics]),
            inverses=np.array([metric.inverse for metric in metrics]),
            log_heights=np.array(log_heights + [_LOG_ZERO] * n_padding),
        )

    def log_shares(self, position: _NumPyOrJax) -> _NumPyOrJax:
        """Return the log probability of each label, given a position in NumPy or JAX."""
        is_jax = isinstance(position, jax.Array)
        log = jnp.log if is_jax else np.log
        log_softmax: Callable = jax.nn.log_softmax if is_jax else special.log_softmax

        standardised = (self.inverses * (position - self.centres)[:, None]).sum(2)
        squared_distances = (standardised**2).sum(1)
        # In d dimensions, a t's density is proportional to (ν + distance²)^(−(ν + d) / 2).
        power = (_DEGREES_OF_FREEDOM + len(position)) / 2
        return log_softmax(self.log_heights - power * log(_DEGREES_OF_FREEDOM + squared_distances))

    def potential(
        self, label: Float[Array, ""], position: Float[Array, " coordinate"]
    ) -> tuple[Float[Array, ""], Float[Array, " coordinate"]]:
        """Return minus the log probability of one label, and its gradient in the position."""
        is_label = np.arange(_MOST_MODES) == label
        return jax.value_and_grad(lambda at: -(is_label * self.log_shares(at)).sum())(position)


class _Minimum(NamedTuple):
    """Where a search for a mode ended."""

    potential: float
    position: Vector


def points_at(target: LogDensity, positions: Rows) -> list[Point]:
    """Evaluate the potential and its gradient at each position."""
    potentials, gradients = target.evaluate_all(positions)
    return list(map(Point, positions, potentials, gradients))


def prior_starts(
    target: LogDensity,
    rng: np.random.Generator,
    evaluate: Callable[[LogDensity, Rows], list[Point]] = points_at,
) -> tuple[list[Point], Vector]:
    """Return prior draws at which the model can be solved, and the prior's standard deviations."""
    positions = target.prior_positions(_PRIOR_DRAWS, rng)
    usable = [point for point in evaluate(target, positions) if np.isfinite(point.potential)]
    if len(usable) < _SEARCHES:
        raise InputError(
            f"The model cannot be solved for {_PRIOR_DRAWS - len(usable)} of {_PRIOR_DRAWS} draws "
            "from its prior. Narrow the priors, so that the rates and the initial compartments "
            "are positive and finite."
        )
    return usable, positions.std(0)


def find_modes(target: LogDensity, starts: list[Point], prior_sds: Vector) -> list[Mode]:
    """Search for the modes that carry weight, and return them with the heaviest first.

    Half of the searches start from random prior draws, and half from the best of the other draws.
    """
    half = _SEARCHES // 2
    best_starts = sorted(starts[half:], key=lambda point: point.potential)[:half]
    minima = [_descend(target, start.position, prior_sds) for start in starts[:half] + best_starts]

    if len(_distinct_modes(target, minima, prior_sds)) > 1:
        # Where there are two there may be more, and the heaviest may have a small basin.
        positions = np.array([point.position for point in starts[-_FURTHER_SEARCHES:]])
        positions[::2] += (positions[::2] - positions.mean(0)) / 2  # half start farther out
        minima += [_descend(target, position, prior_sds) for position in positions]

    modes = sorted(_distinct_modes(target, minima, prior_sds), key=lambda mode: -mode.log_mass)
    heavy = [mode for mode in modes if mode.log_mass - modes[0].log_mass > _LEAST_LOG_WEIGHT]
    return heavy[:_MOST_MODES]


def _descend(target: LogDensity, start: Vector, prior_sds: Vector) -> _Minimum:
    """Find a local minimum of the potential, by L-BFGS in units of the prior's sd."""

    def objective(scaled: Vector) -> tuple[float, Vector]:
        potential, gradient = target.evaluate(scaled * prior_sds)
        return min(potential, _HUGE_POTENTIAL), gradient * prior_sds

    options = {"maxiter": _MOST_ITERATIONS, "maxcor": _REMEMBERED_STEPS, "ftol": 1e-10}
    result = scipy.optimize.minimize(
        objective, start / prior_sds, jac=True, method="L-BFGS-B", options=options
    )
    return _Minimum(float(result.fun), result.x * prior_sds)


def _distinct_modes(target: LogDensity, minima: list[_Minimum], prior_sds: Vector) -> list[Mode]:
    """Return a mode for each low minimum that is not close to a lower one."""
    lowest_first = sorted(minima, key=lambda minimum: minimum.potential)
    highest_potential = lowest_first[0].potential + _MOST_POTENTIAL_GAP
    modes: list[Mode] = []
    for potential, position in lowest_first:
        distances = [np.linalg.norm(mode.metric.standardised(position)) for mode in modes]
        is_new = all(distance > _SAME_MODE_DISTANCE for distance in distances)
        if is_new and potential < highest_potential:
            mode = Mode(_laplace_metric(target, position, prior_sds))
            # By Laplace's method, the mass is the density at the mode times its volume.
            modes.append(mode._replace(log_mass=mode.log_volume - potential))
    return modes


def _laplace_metric(target: LogDensity, position: Vector, prior_sds: Vector) -> Metric:
    """Return the Laplace approximation at a mode, from central differences of the gradient.

    It is kept from being much wider than the prior.
    """
    steps = _DIFFERENCE_STEP * np.diag(prior_sds)
    _, above = target.evaluate_all(position + steps)
    _, below = target.evaluate_all(position - steps)
    hessian = (above - below) * prior_sds / (2 * _DIFFERENCE_STEP)  # in units of the prior's sd
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    # The covariance is the Hessian's inverse. A search that ended short of a minimum may leave a
    # negative curvature, of which only the size is used.
    curvatures = np.clip(np.abs(curvatures), _LEAST_CURVATURE, _MOST_CURVATURE)
    root = prior_sds[:, None] * directions / np.sqrt(curvatures)
    return Metric.of(root @ root.T, position)


def tail_of(mode: Mode, positions: Rows) -> Mode:
    """Return a second normal, fitted to the positions that are farthest from the mode."""
    farthest_first = np.argsort(mode.log_density(positions))
    tail = positions[farthest_first[: int(_TAIL_SHARE * len(positions))]]
    # The tail may have fewer draws than dimensions, which alone would give a singular covariance.
    scale = mode.metric.dense_scale
    covariance = np.cov(tail.T) + _TAIL_REGULARISATION * scale @ scale.T
    return Mode(Metric.of(covariance, tail.mean(0)), mode.log_mass + np.log(_TAIL_SHARE))


def nearest_mode(modes: Sequence[Mode], positions: Rows) -> Int[np.ndarray, " draw"]:
    """Return the index of the mode that each position most probably belongs to."""
    return np.argmax([mode.log_density(positions) for mode in modes], axis=0)


def jump(
    target: LogDensity,
    modes: Sequence[Mode],
    mixture: Mixture,
    point: Point,
    rng: np.random.Generator,
) -> tuple[Point, int]:
    """Try to move to another mode, and return the chain's new point and label."""
    # A Gibbs draw of the label, by the Gumbel-max trick.
    log_shares = mixture.log_shares(point.position)
    label = int((log_shares + rng.gumbel(size=len(log_shares))).argmax())

    # A Metropolis proposal: the matching place in one of the other modes.
    new_label = int(label + rng.integers(1, len(modes))) % len(modes)
    old_mode = modes[label]
    new_mode = modes[new_label]
    standardised = old_mode.metric.standardised(point.position)
    position = new_mode.metric.centre + new_mode.metric.scale @ standardised
    proposal = Point(position, *target.evaluate(position))

    # The acceptance ratio has three factors: the densities, the map's Jacobian (the ratio of the
    # modes' volumes), and the labels' probabilities.
    log_ratio = point.potential - proposal.potential + new_mode.log_volume - old_mode.log_volume
    log_ratio += mixture.log_shares(position)[new_label] - log_shares[label]
    log_uniform = -rng.exponential()
    if log_uniform < log_ratio:
        return proposal, new_label
    return point, label
