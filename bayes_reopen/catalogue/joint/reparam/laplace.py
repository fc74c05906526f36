"""The Laplace approximation: the hyperparameters' marginal mode, and the curvature around it.

Each round maximises the marginal likelihood of the linear-Gaussian approximation, linearises the
ODE anew, and updates the heavy tails' mixing weights as EM would.
"""

from contextlib import ExitStack
from functools import partial
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._jax.threads import meanwhile, stop_if_abandoned
from bayes_reopen.catalogue.joint import growth
from bayes_reopen.catalogue.joint.reparam import gaussian
from bayes_reopen.catalogue.joint.reparam.gaussian import Approximation, Mixing, Shared
from bayes_reopen.catalogue.joint.reparam.hyperparameters import constrained, prior_moments
from bayes_reopen.catalogue.joint.reparam.linearisation import (
    linearise,
    log_counts,
    periods_by_week,
    spectral_of,
)
from bayes_reopen.catalogue.joint.reparam.marginal import (
    Laplace,
    Problem,
    compile_solves,
    descend,
    steps_shape,
    unflattened,
    whittle_error,
    with_curvature,
)
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.growth import fitted_variance
from bayes_reopen.modelling.window import Window

# The first rounds hold the hyperparameters. Their curvature is measured in some of the later ones,
# and the determinant corrected in others.
_HELD, _ROUNDS, _MOST_ROUNDS = 3, 16, 40
_MEASURED, _CORRECTED = (3, 5, 9, 17, 25), (6, 8, 10, 13, 18, 26)
_SETTLED = 0.3  # posterior standard deviations, in a round
_MOMENT_DRAWS = 16


_FITTED: WeakKeyDictionary[Window, dict[Problem, Laplace]] = WeakKeyDictionary()


@cached_jit(1)
def _at_mode(
    problem: Problem, constants: Named, approximation: Approximation, hyper: Number, normals: Number
) -> tuple[Named, Number, Mixing]:
    """The parameters and the fitted log counts; the innovations' new variances, and the counts'."""
    params = constrained(*problem, hyper)[0]
    p, shared = Values(constants | params), unflattened(approximation, normals)
    before, key = approximation.mixing.own, jax.random.key(0, impl="rbg")
    shapes = before.shape, steps_shape(problem, constants)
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
    seeds, logs = growth.prior_seeds(problem.model.main.series, p), steps_shape(problem, constants)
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
    _at_mode.program(problem, constants, *laplace[:2], np.zeros(len(laplace.shift)))
    compile_solves(problem, constants, laplace)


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
            laplace = with_curvature(problem, arrays, laplace, spread)
        if is_last:
            break
        root, shift = laplace.root, laplace.shift
        if done in _CORRECTED:
            tilt = whittle_error(problem, arrays, laplace)
        hyper, normals = descend(problem, arrays, laplace, tilt)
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
