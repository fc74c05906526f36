"""Stochastic variational inference, with a normal guide at each mode.

A guide climbs the ELBO by natural gradient (Khan and Rue, 2023), which needs tens of steps where
Adam needs thousands. The guides are mixed in proportion to exp(ELBO). A density that is nearly
standard normal (`is_standard`) is a large one, and has a single guide with a diagonal covariance.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy.special import logsumexp, softmax

from bayes_reopen._arguments import Progress
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.sampling.adaptation import Matrix, Metric, Rows, Vector
from bayes_reopen.sampling.convergence import FAILING, MOST_PARETO_K, array_stats
from bayes_reopen.sampling.density import LogDensity
from bayes_reopen.sampling.modes import Mixture, Mode, find_modes, prior_starts
from bayes_reopen.sampling.nuts import Sampler
from bayes_reopen.sampling.svi_check import CHAINS, Arrays, Drift, follow_chains

_PARTICLES = 48  # draws in each step
_PARTICLES_IF_DIAGONAL = 16
_LEAST_DEFINED_SHARE = 0.75  # of a step's draws
_LEARNING_RATES = (0.5, 0.2, 0.07)
_MOST_ITERATIONS = 600
_WINDOW = 6  # steps, over which the ELBO's median is taken
_LEAST_GAIN = 0.1  # in that median, for the ELBO to count as rising
_LEAST_PRECISION = 0.5  # after a step, relative to that before it
_LONGEST_MOVE = 3  # of a dense guide's centre in one step, in standard deviations
_OVERSAMPLING = 4  # draws that are weighted, for each that is kept
_DRAWS_FOR_PARETO_K = 200  # in thousands of dimensions, where weights are of no other use
_TUNING_DRAWS = 20  # for the step size of the short chains in `drifts`

_PerDraw = Float[np.ndarray, " draw"]
# From positions to their potentials and gradients.
_Evaluate = Callable[[Rows], tuple[_PerDraw, Rows]]


class Approximation(NamedTuple):
    """The fitted guides, and draws from them.

    Attributes:
        positions: The draws. They are resampled by importance weights, if those are reliable.
        modes: For each guide, a mode whose metric is the guide and whose log mass is its ELBO.
        pareto_k: The shape of the importance weights' tail.
        effective_draws: The importance weights' effective sample size.
        iterations: The steps taken, over all guides.
    """

    positions: Rows
    modes: list[Mode]
    pareto_k: float
    effective_draws: float
    iterations: int

    @property
    def elbo(self) -> float:
        """The ELBO of the mixture of guides."""
        normalising = self.positions.shape[1] / 2 * np.log(2 * np.pi)
        return float(logsumexp([mode.log_mass for mode in self.modes]) + normalising)


class _Guide(NamedTuple):
    """A normal distribution. `scale` is a square root of its covariance, or a vector of sds."""

    centre: Vector
    scale: Matrix | Vector

    @property
    def is_diagonal(self) -> bool:
        return self.scale.ndim == 1


def approximate(target: LogDensity, seed: int, count: int, progress: Progress) -> Approximation:
    """Fit a guide at each mode, and return `count` draws from their mixture."""
    progress("Optimising", 0, 0)  # a stage with no steps to count
    rng = np.random.default_rng(seed)
    modes = []
    iterations = 0
    for evaluate, guide in _first_guides(target, rng):
        mode, n_steps = _fit_guide(evaluate, guide, rng)
        modes.append(mode)
        iterations += n_steps

    if target.density.is_standard:
        positions, log_guide = _diagonal_draws(modes[0].metric, count, rng)
    else:
        positions, log_guide = _mixture_draws(modes, _OVERSAMPLING * count, rng)

    # Pareto-smoothed importance sampling, of the draws whose density under the guide is known.
    potentials, _ = target.evaluate_all(positions[: len(log_guide)])
    log_ratios = -potentials - log_guide
    is_defined = np.isfinite(log_ratios)
    log_weights, pareto_k = smoothed_weights(log_ratios[is_defined])
    weights = np.exp(log_weights)
    if len(log_ratios) > count and pareto_k <= MOST_PARETO_K:
        # There are draws to spare and their weights are reliable, so resample them systematically.
        chosen = np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count)
        positions = rng.permutation(positions[is_defined][chosen])
    else:
        positions = np.delete(positions, np.flatnonzero(~is_defined), axis=0)[:count]
    effective_draws = float(1 / (weights**2).sum())
    return Approximation(positions, modes, pareto_k, effective_draws, iterations)


def _diagonal_draws(metric: Metric, count: int, rng: np.random.Generator) -> tuple[Rows, _PerDraw]:
    """Return draws from a diagonal guide, and its log density at the first few of them."""
    normals = rng.standard_normal((count, len(metric.centre)))
    log_density = -(normals[:_DRAWS_FOR_PARETO_K] ** 2).sum(1) / 2
    offsets = np.array([metric.scale @ normal for normal in normals])
    return metric.centre + offsets, log_density


def _mixture_draws(
    modes: list[Mode], count: int, rng: np.random.Generator
) -> tuple[Rows, _PerDraw]:
    """Return draws from the mixture of guides in random order, and its log density at each."""
    shares = softmax([mode.log_mass for mode in modes])
    by_mode = []
    for mode, n_draws in zip(modes, rng.multinomial(count, shares), strict=True):
        normals = rng.normal(size=(n_draws, len(mode.metric.centre)))
        by_mode.append(mode.metric.centre + normals @ mode.metric.dense_scale.T)
    positions = rng.permutation(np.vstack(by_mode))
    return positions, logsumexp([mode.log_density(positions) for mode in modes], axis=0)


def smoothed_weights(log_ratios: _PerDraw) -> tuple[_PerDraw, float]:
    """Return the normalised Pareto-smoothed log weights, and the Pareto shape k-hat."""
    log_weights, pareto_k = array_stats().psislw(-log_ratios)  # ArviZ negates, as LOO needs
    return log_weights, float(np.nan_to_num(pareto_k, nan=FAILING, posinf=FAILING))


def _first_guides(target: LogDensity, rng: np.random.Generator) -> list[tuple[_Evaluate, _Guide]]:
    """Return each guide before it is fitted, with the potential to which it is to be fitted.

    Guides start narrow, so that their first draws fall where the density is defined.
    """
    density = target.density
    if density.is_standard:
        return [(target.evaluate_all, _Guide(np.zeros(density.size), np.full(density.size, 0.7)))]
    starts, prior_sds = prior_starts(target, rng)
    if not density.has_modes:
        best = min(starts, key=lambda start: start.potential)
        return [(target.evaluate_all, _Guide(best.position, np.diag(prior_sds) / 4))]
    modes = find_modes(target, starts, prior_sds)

    def evaluate_with_label(label: int, positions: Rows) -> tuple[_PerDraw, Rows]:
        """Add −log P(mode `label` | position), which keeps a guide out of the other modes."""
        potentials, gradients = target.evaluate_all(positions)
        if len(modes) == 1:
            return potentials, gradients
        label_potentials, label_gradients = _label_potentials(Mixture.of(modes), label, positions)
        return np.add(potentials, label_potentials), np.add(gradients, label_gradients)

    guides: list[tuple[_Evaluate, _Guide]] = []
    for label, mode in enumerate(modes):
        guide = _Guide(mode.metric.centre, mode.metric.dense_scale / 2)
        guides.append((partial(evaluate_with_label, label), guide))
    return guides


@cached_jit(n_static=0, unoptimised=True)
def _label_potentials(
    mixture: Mixture, label: Float[Array, ""], positions: Float[Array, "draw coordinate"]
) -> tuple[Float[Array, " draw"], Float[Array, "draw coordinate"]]:
    return jax.vmap(partial(mixture.potential, label))(positions)


def _fit_guide(evaluate: _Evaluate, guide: _Guide, rng: np.random.Generator) -> tuple[Mode, int]:
    """Return the fitted guide as a mode, and the number of steps that it took.

    Each learning rate is used until the ELBO stops rising.
    """
    rates = list(_LEARNING_RATES)
    recent_elbos: list[float] = []
    n_steps = 0
    while rates and n_steps < _MOST_ITERATIONS:
        guide, elbo = _step(evaluate, guide, rates[0], rng)
        n_steps += 1
        recent_elbos = [*recent_elbos, elbo][-2 * _WINDOW :]
        earlier = recent_elbos[:_WINDOW]
        later = recent_elbos[_WINDOW:]
        if len(later) == _WINDOW and np.median(later) <= np.median(earlier) + _LEAST_GAIN:
            rates.pop(0)
            recent_elbos = later

    if guide.is_diagonal:
        metric = Metric.diagonal(guide.scale, guide.centre)
    else:
        metric = Metric.of(guide.scale @ guide.scale.T, guide.centre)
    return Mode(metric, float(np.median(recent_elbos[-_WINDOW:]))), n_steps


def _step(
    evaluate: _Evaluate, guide: _Guide, rate: float, rng: np.random.Generator
) -> tuple[_Guide, float]:
    """Take a natural-gradient step from antithetic draws. Return the new guide, and the ELBO."""
    n_particles = _PARTICLES_IF_DIAGONAL if guide.is_diagonal else _PARTICLES
    half = rng.standard_normal((n_particles // 2, len(guide.centre)))
    normals = np.vstack([half, -half])
    product = np.multiply if guide.is_diagonal else np.matmul
    potentials, gradients = evaluate(guide.centre + product(normals, guide.scale.T))

    is_defined = np.isfinite(potentials)
    if is_defined.mean() < _LEAST_DEFINED_SHARE:
        # The guide reaches too far into where the model cannot be solved.
        return guide._replace(scale=guide.scale / 2), -np.inf
    normals = normals[is_defined]
    # In the guide's own coordinates, the gradient of a perfect fit is the normal draw itself.
    excess = product(gradients[is_defined], guide.scale) - normals
    # The ELBO is the mean of log(density / guide). The median resists a few wild draws.
    median_log_ratio = np.median((normals**2).sum(1) / 2 - potentials[is_defined])

    if guide.is_diagonal:
        elbo = median_log_ratio + np.log(guide.scale).sum()
        return _diagonal_update(guide, normals, excess, rate), float(elbo)
    elbo = median_log_ratio + np.linalg.slogdet(guide.scale).logabsdet
    return _dense_update(guide, normals, excess, rate), float(elbo)


def _diagonal_update(guide: _Guide, normals: Rows, excess: Rows, rate: float) -> _Guide:
    """Update each coordinate by itself. `_dense_update` has the reasons."""
    precision = np.maximum(1 + rate * (excess * normals).mean(0), _LEAST_PRECISION)
    move = np.clip(-rate * excess.mean(0) / np.maximum(precision, 1), -1, 1)
    return _Guide(guide.centre + guide.scale * move, guide.scale / np.sqrt(precision))


def _dense_update(guide: _Guide, normals: Rows, excess: Rows, rate: float) -> _Guide:
    """Move the precision towards the mean Hessian, and the centre by a damped Newton step."""
    # Stein's identity turns gradients into the mean Hessian, here less the identity.
    hessian = excess.T @ normals / len(normals)
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)

    # The new precision along each direction. For a negative curvature, the squared term keeps it
    # positive. That parabola turns up again below −1, where the floor takes its place.
    precision = 1 + rate * curvatures + (rate * np.minimum(curvatures, 0)) ** 2 / 2
    precision = np.maximum(precision, _LEAST_PRECISION)
    precision = np.where(rate * curvatures < -1, _LEAST_PRECISION, precision)

    # A precision that fell does not lengthen the Newton step.
    newton_step = excess.mean(0) @ directions / np.maximum(precision, 1)
    move = -rate * directions @ newton_step
    move /= max(1.0, np.linalg.norm(move) / _LONGEST_MOVE)
    scale = guide.scale @ (directions / np.sqrt(precision))
    return _Guide(guide.centre + guide.scale @ move, scale)


def drifts(
    target: LogDensity,
    approximation: Approximation,
    before: Arrays,
    quantities: Callable[[Arrays], Arrays],
    deciding: list[str],
    seed: int,
    progress: Progress,
) -> dict[str, Drift]:
    """Run short chains of NUTS from the approximation's draws, and see how each quantity moves.

    `before` has the `quantities` of those draws. The `deciding` ones set the chains' length.
    """
    modes = approximation.modes
    sampler = Sampler(target, seed, max(2, len(modes)), progress, modes)
    sampler.tune_step_sizes(_TUNING_DRAWS)
    positions = approximation.positions
    sampler.start_at(positions[np.arange(CHAINS) % len(positions)])

    def extend(count: int) -> Arrays:
        sampler.sample(count)
        return quantities(sampler.parameters())

    return follow_chains(extend, before, deciding)
