"""Stochastic variational inference, with a normal guide at each mode, and its check.

A guide climbs the ELBO by natural gradient (Khan and Rue, 2023), which needs tens of steps where
Adam needs thousands. The guides are mixed in proportion to exp(ELBO).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp, softmax

from bayes_reopen._arguments import Progress
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.dynamics.values import Number
from bayes_reopen.sampling.adaptation import Metric
from bayes_reopen.sampling.convergence import MOST_PARETO_K, array_stats
from bayes_reopen.sampling.density import LogDensity
from bayes_reopen.sampling.modes import Mixture, Mode, find_modes, prior_starts
from bayes_reopen.sampling.nuts import Sampler
from bayes_reopen.sampling.svi_check import CHAINS, Arrays, Drift, follow_chains

_PARTICLES, _PARTICLES_IF_DIAGONAL = 48, 16
_MOST_ITERATIONS, _WINDOW = 600, 6
_RATES = (0.5, 0.2, 0.07)
# Draws that are weighted, for each that is kept. In thousands of dimensions they only give k-hat.
_OVERSAMPLING, _FOR_PARETO_K = 4, 200
_TUNING = 20
_Evaluate = Callable[[np.ndarray], tuple[np.ndarray, ...]]


class Approximation(NamedTuple):
    """Each of the `modes` has its guide as its metric, and its ELBO as its log mass."""

    positions: np.ndarray
    modes: list[Mode]
    pareto_k: float
    effective_draws: float
    iterations: int

    @property
    def elbo(self) -> float:
        size = self.positions.shape[1]
        return float(logsumexp([k.log_mass for k in self.modes]) + size / 2 * np.log(2 * np.pi))


def approximate(target: LogDensity, seed: int, count: int, progress: Progress) -> Approximation:
    progress("Optimising", 0, 0)
    rng, size = np.random.default_rng(seed), target.density.size
    fitted = [_fit_guide(*start, rng) for start in _starts(target, rng)]
    modes, iterations = [mode for mode, _ in fitted], sum(steps for _, steps in fitted)
    if target.density.is_standard:
        metric, normals = modes[0].metric, rng.standard_normal((count, size))
        positions, some = metric.centre + normals * metric.scale.values, slice(_FOR_PARETO_K)
        log_guide = -(normals[some] ** 2).sum(1) / 2
    else:
        shares = softmax([mode.log_mass for mode in modes])
        each = zip(modes, rng.multinomial(_OVERSAMPLING * count, shares), strict=True)
        drawn = [k.metric.centre + rng.normal(size=(n, size)) @ k.metric.scale.T for k, n in each]
        positions, some = rng.permutation(np.vstack(drawn)), slice(None)
        log_guide = logsumexp([mode.log_density(positions) for mode in modes], 0)
    log_ratios = -target.evaluate_all(positions[some])[0] - log_guide
    solved = np.isfinite(log_ratios)
    log_weights, pareto_k = smoothed_weights(log_ratios[solved])
    weights = np.exp(log_weights)
    if len(solved) > count and pareto_k <= MOST_PARETO_K:
        chosen = np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count)
        positions = rng.permutation(positions[solved][chosen])
    else:
        positions = np.delete(positions, np.flatnonzero(~solved), 0)[:count]
    return Approximation(positions, modes, pareto_k, float(1 / (weights**2).sum()), iterations)


def smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Normalised Pareto-smoothed log weights, and k-hat."""
    log_weights, pareto_k = array_stats().psislw(-log_ratios)  # ArviZ negates, as LOO needs
    return log_weights, float(np.nan_to_num(pareto_k, nan=99.0, posinf=99.0))


@cached_jit(0, unoptimised=True)
def _of_label(mixture: Mixture, label: Number, positions: Number) -> tuple[Number, Number]:
    return jax.vmap(partial(mixture.potential, label))(positions)


def _starts(target: LogDensity, rng: np.random.Generator) -> list[tuple[_Evaluate, Number, Number]]:
    """Each guide's potential, centre and scale. Standard coordinates need only a diagonal scale."""
    if target.density.is_standard:
        size = target.density.size
        return [(target.evaluate_all, np.zeros(size), np.full(size, 0.7))]
    starts, spread = prior_starts(target, rng)
    if not target.density.has_modes:
        best = min(starts, key=lambda start: start.potential)
        return [(target.evaluate_all, best.position, np.diag(spread) / 4)]
    modes = find_modes(target, starts, spread)

    def labelled(label: int, positions: np.ndarray) -> tuple[np.ndarray, ...]:
        """Given its label, a guide cannot slide into another's mode."""
        extra = _of_label(Mixture.of(modes), label, positions) if len(modes) > 1 else (0.0, 0.0)
        return tuple(map(np.add, target.evaluate_all(positions), extra))

    return [
        (partial(labelled, k), m.metric.centre, m.metric.scale / 2) for k, m in enumerate(modes)
    ]


def _fit_guide(
    evaluate: _Evaluate, centre: np.ndarray, scale: np.ndarray, rng: np.random.Generator
) -> tuple[Mode, int]:
    """The rate falls whenever the ELBO stops rising. Also gives the number of steps."""
    elbos: list[float] = []
    rates, steps = list(_RATES), 0
    while rates and steps < _MOST_ITERATIONS:
        centre, scale, elbo = _step(evaluate, centre, scale, rates[0], rng)
        elbos, steps = [*elbos, elbo][-2 * _WINDOW :], steps + 1
        earlier, later = elbos[:_WINDOW], elbos[_WINDOW:]
        if len(later) == _WINDOW and np.median(later) <= np.median(earlier) + 0.1:
            rates, elbos = rates[1:], later
    metric = (
        Metric.diagonal(scale, centre) if scale.ndim == 1 else Metric.of(scale @ scale.T, centre)
    )
    return Mode(metric, float(np.median(elbos[-_WINDOW:]))), steps


def _scaled(rows: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return rows * scale if scale.ndim == 1 else rows @ scale


def _log_volume(scale: np.ndarray) -> float:
    return np.log(scale).sum() if scale.ndim == 1 else np.linalg.slogdet(scale)[1]


def _step(
    evaluate: _Evaluate,
    centre: np.ndarray,
    scale: np.ndarray,
    rate: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, float]:
    """A natural-gradient step from antithetic draws: the new centre and scale, and the ELBO.

    `scale` is a root of the guide's covariance, (dimension, dimension), or its diagonal.
    """
    count = _PARTICLES if scale.ndim > 1 else _PARTICLES_IF_DIAGONAL
    half = rng.standard_normal((count // 2, len(centre)))
    normals = np.vstack([half, -half])
    potentials, gradients = evaluate(centre + _scaled(normals, scale.T))
    solved = np.isfinite(potentials)
    if solved.mean() < 0.75:
        return centre, scale / 2, -np.inf
    # In the guide's own coordinates the gradient of a perfect fit is the normal draw itself.
    normals, excess = normals[solved], _scaled(gradients[solved], scale) - normals[solved]
    elbo = float(np.median((normals**2).sum(1) / 2 - potentials[solved]) + _log_volume(scale))
    if scale.ndim == 1:
        precision = np.maximum(1 + rate * (excess * normals).mean(0), 0.5)
        move = np.clip(-rate * excess.mean(0) / np.maximum(precision, 1), -1, 1)
        return centre + scale * move, scale / np.sqrt(precision), elbo
    # Stein's identity turns gradients into the mean Hessian, here less the identity.
    hessian = excess.T @ normals / len(normals)
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    precision = np.maximum(1 + rate * values + (rate * np.minimum(values, 0)) ** 2 / 2, 0.5)
    precision = np.where(rate * values < -1, 0.5, precision)
    move = -rate * vectors @ (excess.mean(0) @ vectors / np.maximum(precision, 1))
    move /= max(1.0, np.linalg.norm(move) / 3)
    return centre + scale @ move, scale @ (vectors / np.sqrt(precision)), elbo


def drifts(
    target: LogDensity,
    found: Approximation,
    before: Arrays,
    quantities: Callable[[Arrays], Arrays],
    deciding: list[str],
    seed: int,
    progress: Progress,
) -> dict[str, Drift]:
    """Run short chains of NUTS from the approximation's draws, and see how each quantity moves.

    `before` has the `quantities` of those draws. The `deciding` ones set the chains' length.
    """
    sampler = Sampler(target, seed, max(2, len(found.modes)), progress, found.modes)
    sampler.tune_step_sizes(_TUNING)
    sampler.start_at(found.positions[np.arange(CHAINS) % len(found.positions)])

    def extend(count: int) -> Arrays:
        sampler.sample(count)
        return quantities(sampler.parameters())

    return follow_chains(extend, before, deciding)
