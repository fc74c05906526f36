"""The hyperparameters' marginal posterior under one linear-Gaussian approximation.

The regions' own trends are integrated out by the Kalman smoother. The shared terms are optimised
alongside, and their posterior precision is called H.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.scipy.sparse.linalg import cg

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.catalogue.joint import ascertainment
from bayes_reopen.catalogue.joint.reparam import gaussian
from bayes_reopen.catalogue.joint.reparam.gaussian import Approximation, Field, Shared
from bayes_reopen.catalogue.joint.reparam.hyperparameters import constrained
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Model

_STEP = 1e-4  # of the finite differences, in prior standard deviations
_BATCH, _STEPS = 8, 12


class Problem(NamedTuple):
    """What is compiled in."""

    model: Model
    policies: tuple[str, ...]


class Laplace(NamedTuple):
    """The hyperparameters are `mode` + `root` @ normals. As they move, the shared terms' normals
    have the mean `shift` @ their move. `last_move` is the most that the last round moved one of
    them, in posterior standard deviations.
    """

    approximation: Approximation
    mode: Number
    root: Number
    shift: Number
    last_move: Number = 0.0


def unflattened(approximation: Approximation, normals: Number) -> Shared:
    trends, regional = approximation.score
    return Shared(
        normals[: trends.size].reshape(trends.shape), normals[trends.size :].reshape(regional.shape)
    )


def steps_shape(problem: Problem, constants: Named) -> tuple[int, int, int]:
    return ascertainment.shape(gaussian.names_of(problem.model), Values(constants))


def mean_field(
    problem: Problem, approximation: Approximation, params: Named, normals: Number
) -> tuple[Field, Number]:
    """The field with the regions' own trends at their mean, and its standardised errors. Half
    their sum of squares is minus the log density.
    """
    mixing, shared = approximation.mixing, unflattened(approximation, normals)
    steps = np.zeros(steps_shape(problem, params))
    found = gaussian.field(*problem, approximation, params, shared, (0.0, 0 * mixing.own, steps))
    precision = gaussian.noise_precision(problem.model, approximation, Values(params))
    parts = (
        found.residuals * jnp.sqrt(precision + 1e-300),
        found.own.first / params["seed_sd"],
        found.own.walk_steps,
        found.own.shocks / jnp.sqrt(mixing.own),
        found.standard.trends / jnp.sqrt(mixing.shared),
        found.standard.regional,
    )
    return found, jnp.concatenate([part.ravel() for part in parts])


@cached_jit(1)
@partial(jax.value_and_grad, argnums=(3, 4))
def _potential(
    problem: Problem, constants: Named, approximation: Approximation, hyper: Number, normals: Number
) -> Number:
    """Minus the hyperparameters' log marginal posterior, once minimised over `normals`."""
    params, log_prior = constrained(*problem, hyper)
    p, (linear, mixing, *_) = Values(constants | params), approximation
    found, errors = mean_field(problem, approximation, constants | params, normals)
    variances = gaussian.noise_variances(problem.model, linear, p)
    share = jnp.array([item.outlier_share(p) for item in problem.model.observed])[:, None]
    usual = jnp.log(variances[0]) / 2 - jnp.log1p(-share)
    outlier = jnp.log(variances[1]) / 2 - jnp.log(share + 1e-300)
    noise = (linear.used * (usual + mixing.outlier * (outlier - usual))).sum()
    return (errors**2).sum() / 2 + noise - (found.log_jacobian + log_prior).sum()


@cached_jit(1)
def _solve(
    problem: Problem, constants: Named, approximation: Approximation, hyper: Number, rows: tuple
) -> Number:
    """H⁻¹ b for each row b, by conjugate gradients, where H is the shared terms' precision.

    Where a row has a seed, b gains a draw from N(0, H), so that the result is one from N(0, H⁻¹).
    """
    params, origin = constants | constrained(*problem, hyper)[0], jnp.zeros(rows[0].shape[1])
    errors, push = jax.linearize(lambda z: mean_field(problem, approximation, params, z)[1], origin)
    pull = jax.linear_transpose(push, origin)

    def one(vector: Number, seed: Number) -> Number:
        noise = (seed > 0) * jax.random.normal(jax.random.key(seed, impl="rbg"), errors.shape)
        return cg(lambda z: pull(push(z))[0], vector + pull(noise)[0], tol=2e-3, maxiter=100)[0]

    return jax.vmap(one)(*rows)


def solved(
    problem: Problem, constants: Named, laplace: Laplace, vectors: np.ndarray, seeds: np.ndarray
) -> np.ndarray:
    solver = partial(_solve, problem, constants, laplace.approximation, laplace.mode)
    return in_batches(solver, (vectors, seeds), _BATCH)


@cached_jit(1)
def _precision_rows(
    problem: Problem, constants: Named, approximation: Approximation, hyper: Number, rows: Number
) -> Number:
    """H b for each row b."""
    params, origin = constants | constrained(*problem, hyper)[0], jnp.zeros(rows.shape[1])
    push = jax.linearize(lambda z: mean_field(problem, approximation, params, z)[1], origin)[1]
    return jax.lax.map(lambda z: jax.linear_transpose(push, origin)(push(z))[0], rows)


def shared_root(problem: Problem, constants: Named, laplace: Laplace) -> np.ndarray:
    """A root of H⁻¹. Whittle's H is the identity, which is far off where the data begin and end."""
    times = partial(_precision_rows, problem, *jax.device_put((constants, *laplace[:2])))
    index = np.arange(len(laplace.shift))
    precision = in_batches(lambda rows: times(1.0 * (rows[:, None] == index)), index, _BATCH).T
    upper = scipy.linalg.cholesky(precision, overwrite_a=True)
    return scipy.linalg.lapack.dtrtri(upper, overwrite_c=True)[0]


def compile_solves(problem: Problem, constants: Named, laplace: Laplace) -> None:
    first, rows = (problem, constants, *laplace[:2]), np.zeros((_BATCH, len(laplace.shift)))
    _solve.program(*first, (rows, np.zeros(_BATCH, int)))
    _precision_rows.program(*first, rows)


def whittle_error(problem: Problem, constants: Named, laplace: Laplace) -> np.ndarray:
    """What the potential's gradient lacks, for its approximate determinant of the shared terms.

    The exact gradient is its mean over their posterior (Fisher's identity), here from a few draws.
    """
    origin = np.zeros((_BATCH, len(laplace.shift)))
    draws = solved(problem, constants, laplace, origin, 1 + np.arange(_BATCH))
    at = partial(_potential, problem, constants, laplace.approximation, laplace.mode)
    centre, *around = (np.asarray(at(z)[1][0]) for z in (origin[0], *draws, *-draws))
    return np.mean(around, 0) - centre


def descend(
    problem: Problem, constants: Named, laplace: Laplace, tilt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """L-BFGS, preconditioned by the last Hessian. `tilt` adds a slope."""
    approximation, mode, root, shift, _ = laplace

    def unpacked(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        move = root @ position[: len(mode)]
        return mode + move, shift @ move + position[len(mode) :]

    def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
        found = _potential(problem, constants, approximation, *unpacked(position))
        value, (by_hyper, by_shared) = jax.device_get(found)
        value = value + tilt @ unpacked(position)[0]
        gradient = np.append((by_hyper + tilt + by_shared @ shift) @ root, by_shared)
        return (float(value), gradient) if np.isfinite(gradient).all() else (1e12, 0 * position)

    start, options = np.zeros(sum(shift.shape)), {"maxiter": _STEPS}
    return unpacked(
        scipy.optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x
    )


def with_curvature(
    problem: Problem, constants: Named, laplace: Laplace, spread: np.ndarray
) -> Laplace:
    """From differences of gradients. The regions' noise ratios are taken to be independent of one
    another and of the shared terms, so that one step serves them all.
    """
    approximation, mode, _, shift, _ = laplace
    count = len(mode) - len(constants["loadings"]) * len(problem.model.observed)
    steps = _STEP * np.vstack([np.diag(spread)[:count], spread * (np.arange(len(mode)) >= count)])
    at = partial(_potential, problem, constants, approximation)
    gradients = [np.hstack(at(mode + step, np.zeros(len(shift)))[1]) for step in (0 * mode, *steps)]
    by_hyper, by_shared = np.split((gradients[1:] - gradients[0]) / _STEP, [len(mode)], 1)
    moves = -solved(problem, constants, laplace, by_shared[:count], np.zeros(count, int))
    hessian = np.diag(by_hyper[-1] * spread)
    hessian[:count] = by_hyper[:count] * spread
    hessian[:count, :count] += by_shared[:count] @ moves.T
    hessian[count:, :count] = hessian[:count, count:].T
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    # No direction is much wider than the prior.
    root = vectors / np.sqrt(np.maximum(np.abs(values), 0.5)) @ vectors.T
    shift = np.pad(moves.T, [(0, 0), (0, len(mode) - count)]) / spread
    return Laplace(approximation, mode, spread[:, None] * root, shift)
