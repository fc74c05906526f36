"""The Laplace approximation: the hyperparameters' marginal mode, and the curvature around it.

Each round maximises the marginal likelihood of the linear-Gaussian approximation, linearises the
ODE anew, and updates the heavy tails' mixing weights as EM would.
"""

from contextlib import ExitStack
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.scipy.sparse.linalg import cg

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._jax.threads import meanwhile, stop_if_abandoned
from bayes_reopen.catalogue.joint import ascertainment, growth
from bayes_reopen.catalogue.joint.reparam import gaussian
from bayes_reopen.catalogue.joint.reparam.gaussian import Approximation, Field, Mixing, Shared
from bayes_reopen.catalogue.joint.reparam.hyperparameters import constrained, prior_moments
from bayes_reopen.catalogue.joint.reparam.linearisation import (
    linearise,
    log_counts,
    periods_by_week,
    spectral_of,
)
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.growth import fitted_variance
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window

# The first rounds hold the hyperparameters. Their curvature is measured in some of the later ones,
# and the determinant corrected in others.
_HELD, _ROUNDS, _MOST_ROUNDS, _STEPS = 3, 16, 40, 12
_MEASURED, _CORRECTED = (3, 5, 9, 17, 25), (6, 8, 10, 13, 18, 26)
_SETTLED = 0.3  # posterior standard deviations, in a round
_STEP = 1e-4  # of the finite differences, in prior standard deviations
_BATCH, _MOMENT_DRAWS = 8, 16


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


_FITTED: WeakKeyDictionary[Window, dict[Problem, Laplace]] = WeakKeyDictionary()


def unflattened(approximation: Approximation, normals: Number) -> Shared:
    trends, regional = approximation.score
    return Shared(
        normals[: trends.size].reshape(trends.shape), normals[trends.size :].reshape(regional.shape)
    )


def _steps_shape(problem: Problem, constants: Named) -> tuple[int, int, int]:
    return ascertainment.shape(gaussian.names_of(problem.model), Values(constants))


def mean_field(
    problem: Problem, approximation: Approximation, params: Named, normals: Number
) -> tuple[Field, Number]:
    """The field with the regions' own trends at their mean, and its standardised errors. Half
    their sum of squares is minus the log density.
    """
    mixing, shared = approximation.mixing, unflattened(approximation, normals)
    steps = np.zeros(_steps_shape(problem, params))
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


@cached_jit(1)
def _at_mode(
    problem: Problem, constants: Named, approximation: Approximation, hyper: Number, normals: Number
) -> tuple[Named, Number, Mixing]:
    """The parameters and the fitted log counts; the innovations' new variances, and the counts'."""
    params = constrained(*problem, hyper)[0]
    p, shared = Values(constants | params), unflattened(approximation, normals)
    before, key = approximation.mixing.own, jax.random.key(0, impl="rbg")
    shapes = before.shape, _steps_shape(problem, constants)
    signs = [
        jax.random.rademacher(one, (_MOMENT_DRAWS, *shape), float).at[0].set(0.0)
        for one, shape in zip(jax.random.split(key), shapes, strict=True)
    ]
    found = jax.vmap(
        lambda *z: gaussian.field(*problem, approximation, constants | params, shared, (0.0, *z))
    )(*signs)
    mean = jax.tree.map(lambda rows: rows[0], found)
    prior = gaussian.prior_precision(problem.policies, approximation.spectral, p).trends
    data = gaussian.data_precision(problem.model, approximation.spectral, p).trends
    unknown = (prior / (prior + data)).mean(0)
    unexplained = ((found.own.shocks[1:] - mean.own.shocks) ** 2).mean(0)
    fitted = (approximation.linear.working - mean.residuals) * approximation.linear.used
    return (
        params | mean.params,
        fitted,
        Mixing(
            fitted_variance(mean.standard.trends**2 + unknown, 1 - unknown),
            fitted_variance(mean.own.shocks**2 + unexplained, 1 - unexplained / before),
            ((found.residuals[1:] - mean.residuals) ** 2).mean(0),
        ),
    )


@cached_jit(1)
def _relinearised(
    problem: Problem,
    params: Named,
    periods: tuple,
    fitted: Number,
    moments: Mixing,
    damping: Number,
) -> tuple[Approximation, Number]:
    """The approximation around `fitted`, less its spectral parts; and the counts' precision."""
    model, p = problem.model, Values(params)
    linear = linearise(model, params, periods, fitted, damping)
    each = zip(model.observed, linear.mean.transpose(1, 2, 0), periods, strict=True)
    odds = gaussian.by_week(
        [-jnp.subtract(*k.log_components(mean, own, p)) for k, mean, own in each]
    )
    variances = gaussian.noise_variances(model, linear, p)
    odds += moments.outlier * (1 / variances[0] - 1 / variances[1]) / 2
    # Far from the mode, all counts look like outliers.
    chance = jax.nn.sigmoid(odds) * (damping < 1)
    mixing = moments._replace(outlier=chance)
    found = Approximation(linear, mixing, None, None, None)  # type: ignore[arg-type]
    return found, gaussian.noise_precision(model, found, p)


@cached_jit(1, unoptimised=True)
def _precisions(problem: Problem, params: Named, spectral: gaussian.Spectral) -> tuple:
    p = Values(params)
    prior = gaussian.prior_precision(problem.policies, spectral, p)
    return prior, gaussian.data_precision(problem.model, spectral, p)


@cached_jit(1, unoptimised=True)
def _start(problem: Problem, constants: Named, hyper: Number) -> Named:
    """Parameters under which each region's incidence stays level."""
    params, (n_regions, n_terms) = constrained(*problem, hyper)[0], constants["loadings"].shape
    p, zeros = Values(constants | params), jnp.zeros((len(constants["linked"]), n_regions))
    deviations, shared = zeros[:1].repeat(len(problem.policies), 0), zeros[:, :1].repeat(n_terms, 1)
    seeds, logs = growth.prior_seeds(problem.model.main.series, p), _steps_shape(problem, constants)
    latent = seeds, zeros[0], deviations, (shared,) * 2, (zeros,) * 2, jnp.zeros(logs)
    params |= growth.latent_parameters(p, *latent)
    daily = growth.explained(problem.policies, Values(constants | params), 7 * len(zeros) - 7)
    return params | {"knots": -gaussian.weekly_sums(daily, p) / 7, growth.EXPLAINED: daily}


def fit_laplace(problem: Problem, window: Window, constants: Named) -> Laplace:
    """It is kept for as long as the window is, since the verdict's regressions need it again."""
    if problem not in (fitted := _FITTED.setdefault(window, {})):
        with ExitStack() as stack:
            fitted[problem] = _fit(problem, window, constants, stack)
    return fitted[problem]


def _compile_later_steps(problem: Problem, constants: Named, laplace: Laplace) -> None:
    first, rows = (problem, constants, *laplace[:2]), np.zeros((_BATCH, len(laplace.shift)))
    _at_mode.program(*first, rows[0])
    _solve.program(*first, (rows, np.zeros(_BATCH, int)))
    _precision_rows.program(*first, rows)


def _fit(problem: Problem, window: Window, constants: Named, stack: ExitStack) -> Laplace:
    periods, arrays = jax.device_put((periods_by_week(problem.model, window, constants), constants))
    (hyper, spread), n_weeks = prior_moments(*problem), len(constants["linked"])
    n_regions, n_terms = constants["loadings"].shape
    params, fitted = _start(problem, arrays, hyper), np.asarray(log_counts(problem.model, periods))
    moments = Mixing(np.ones((n_weeks, n_terms)), np.ones((n_weeks, n_regions)), 0 * fitted)
    means = Shared(np.zeros((n_weeks, n_terms)), np.zeros((1 + len(problem.policies), n_regions)))
    size = sum(values.size for values in means)
    root, shift = np.zeros((len(hyper),) * 2), np.zeros((size, len(hyper)))
    tilt, move = 0 * hyper, 0.0
    # With no trends to follow the counts, the effects must do so from the first.
    is_rigid = "own_scale" not in problem.model.free
    for done in range(_MOST_ROUNDS + 1):
        stop_if_abandoned()
        damping = np.clip((_HELD + 2 - done) / 3, 0.0, 1.0)
        found, precision = _relinearised(
            problem, arrays | params, periods, fitted, moments, damping
        )
        counts = jax.device_get(found.linear.counts._replace(precision=precision))
        if not all(np.isfinite(values).all() for values in counts):
            raise InputError(
                "These counts cannot be followed by weekly growth rates. Look at them with "
                "`bayes-reopen data`, and narrow the window or leave out the region at fault."
            )
        spectral = spectral_of(window, constants, counts)
        prior, data = jax.device_get(_precisions(problem, arrays | params, spectral))
        total = jax.tree.map(np.add, prior, data)
        score = jax.tree.map(np.multiply, means, total)
        found = jax.device_put(found._replace(spectral=spectral, score=score, precision=data))
        laplace = Laplace(found, hyper, root, shift)
        if not done:
            stack.enter_context(meanwhile(partial(_compile_later_steps, problem, arrays, laplace)))
        is_last = done == _MOST_ROUNDS or (done >= _ROUNDS and move < _SETTLED)
        if is_last or done in _MEASURED or (is_rigid and done < _HELD):
            laplace = _with_curvature(problem, arrays, laplace, spread)
        if is_last:
            break
        root, shift = laplace.root, laplace.shift
        if done in _CORRECTED:
            tilt = _whittle_error(problem, arrays, laplace)
        hyper, normals = _descend(problem, arrays, laplace, tilt)
        move = np.abs((hyper - laplace.mode) / (np.linalg.norm(root, axis=1) + 1e-12)).max()
        if done >= _ROUNDS:  # half steps end a cycle between calling counts outliers and noise
            hyper, normals = (hyper + laplace.mode) / 2, normals / 2
        params, fitted, moments = _at_mode(problem, arrays, found, hyper, normals)
        prior, data = jax.device_get(_precisions(problem, arrays | params, spectral))
        means = jax.tree.map(
            lambda score, fixed, prior, data, z: (
                score / (prior + fixed) + z / np.sqrt(prior + data)
            ),
            *(score, jax.device_get(found.precision), prior, data, unflattened(found, normals)),
        )
    return laplace._replace(last_move=move)


def _whittle_error(problem: Problem, constants: Named, laplace: Laplace) -> np.ndarray:
    """What the potential's gradient lacks, for its approximate determinant of the shared terms.

    The exact gradient is its mean over their posterior (Fisher's identity), here from a few draws.
    """
    origin = np.zeros((_BATCH, len(laplace.shift)))
    draws = solved(problem, constants, laplace, origin, 1 + np.arange(_BATCH))
    at = partial(_potential, problem, constants, laplace.approximation, laplace.mode)
    centre, *around = (np.asarray(at(z)[1][0]) for z in (origin[0], *draws, *-draws))
    return np.mean(around, 0) - centre


def _descend(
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


def _with_curvature(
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
