"""Stochastic variational inference on the whitened parameters, corrected by importance sampling.

A Gaussian climbs the ELBO by natural gradient (Khan and Rue, 2023), which needs tens of steps where
Adam needs thousands. That guide is too narrow in the tails, so it starts a heavy-tailed flow,
which is then fitted to weighted draws. The last draws are fresh, and are checked once.
"""

from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from bayes_reopen.sampling.convergence import MOST_PARETO_K
from bayes_reopen.sampling.flow import Flow, effective_size
from bayes_reopen.sampling.importance import adapted
from bayes_reopen.sampling.modes import Mode, find_modes, prior_starts
from bayes_reopen.sampling.nuts import Progress
from bayes_reopen.sampling.target import Target

_PARTICLES, _PARTICLES_IF_DIAGONAL = 64, 24
_MOST_ITERATIONS, _WINDOW = 600, 6
_RATES = (0.5, 0.2, 0.07)
# Beyond this, weights collapse on a few draws whatever the guide.
_MOST_DIMENSIONS = 300
_LAST_DRAWS = 16_384
_SECOND_MODE_LOG_ODDS = 2.0


class Approximation(NamedTuple):
    positions: np.ndarray
    pareto_k: float
    elbo: float
    iterations: int
    stopped: bool
    effective_draws: float
    covers_modes: bool
    modes: list[Mode]


def approximate(
    target: Target, seed: int, count: int, progress: Progress, *, refine: bool = True
) -> Approximation:
    refine = refine and target.density.size <= _MOST_DIMENSIONS
    target.compile(lambda: refine and target.potentials(np.zeros((1, target.density.size))))
    progress("Optimising", 0, 0)
    rng = np.random.default_rng(seed)
    centre, scale, modes = _start(target, rng)
    rates, elbos, iterations = list(_RATES[:1] if refine and scale.ndim > 1 else _RATES), [], 0
    while rates and iterations < _MOST_ITERATIONS:
        centre, scale, elbo = _step(target, centre, scale, rates[0], rng)
        elbos.append(elbo)
        iterations += 1
        if (
            len(elbos) >= 2 * _WINDOW
            and np.median(elbos[-_WINDOW:]) <= np.median(elbos[-2 * _WINDOW : -_WINDOW]) + 0.1
        ):
            rates, elbos = rates[1:], elbos[-_WINDOW:]

    if refine:
        parts = [Flow.round(centre, np.diag(scale) if scale.ndim == 1 else scale)]
        parts += [Flow.round(mode.position, mode.metric.scale) for mode in modes[1:]]
        guide = adapted(target, parts, rng)
        positions, log_ratios, _ = guide.weighted(target, max(_LAST_DRAWS, 2 * count), rng)
    else:
        normals = rng.standard_normal((2 * count, len(centre)))
        positions = centre + _scaled(normals, scale.T)
        log_ratios = (normals**2).sum(1) / 2 - target.evaluate_all(positions)[0]
    solved = np.isfinite(log_ratios)
    positions, log_ratios = positions[solved], log_ratios[solved]
    log_weights, pareto_k = smoothed_weights(log_ratios)
    weights = np.exp(log_weights)
    # Heavy tails are only a means to the weights, so those draws are never used as they are.
    if refine or pareto_k <= MOST_PARETO_K:
        chosen = np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count)
        positions = rng.permutation(positions[chosen])
    single = len(modes) < 2 or modes[0].log_mass - modes[1].log_mass > _SECOND_MODE_LOG_ODDS
    elbo = float(np.median(elbos[-_WINDOW:]) + len(centre) / 2 * np.log(2 * np.pi))
    return Approximation(
        positions[:count],
        pareto_k,
        elbo,
        iterations,
        not rates,
        effective_size(weights),
        refine or single,
        modes,
    )


def _start(target: Target, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, list[Mode]]:
    """Coordinates that are standard already need only a diagonal scale."""
    if target.density.is_standard:
        return np.zeros(target.density.size), np.full(target.density.size, 0.7), []
    starts, spread = prior_starts(target, rng)
    if target.model.network.learnt:
        return min(starts, key=lambda start: start.potential).position, np.diag(spread) / 4, []
    modes = find_modes(target, starts, spread)
    return modes[0].position, modes[0].metric.scale / 2, modes


def _scaled(rows: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return rows * scale if scale.ndim == 1 else rows @ scale


def _log_volume(scale: np.ndarray) -> float:
    return np.log(scale).sum() if scale.ndim == 1 else np.linalg.slogdet(scale)[1]


def smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Normalised Pareto-smoothed log weights, and k-hat."""
    log_weights, pareto_k = array_stats.psislw(-log_ratios)  # ArviZ negates, as LOO needs
    return log_weights, float(np.nan_to_num(pareto_k, nan=99.0, posinf=99.0))


def _step(
    target: Target, centre: np.ndarray, scale: np.ndarray, rate: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    count = _PARTICLES if scale.ndim > 1 else _PARTICLES_IF_DIAGONAL
    half = rng.standard_normal((count // 2, len(centre)))
    normals = np.vstack([half, -half])
    potentials, gradients = target.evaluate_all(centre + _scaled(normals, scale.T))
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
