"""Generalised least squares in the Laplace approximation, for the effects of other dates."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import cg

from bayes_reopen._jax.arrays import in_batches
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen._priors import is_fixed, resolve
from bayes_reopen.catalogue.joint import growth
from bayes_reopen.catalogue.joint.reparam.gaussian import weekly_sums
from bayes_reopen.catalogue.joint.reparam.hyperparameters import constrained
from bayes_reopen.catalogue.joint.reparam.laplace import fit_laplace
from bayes_reopen.catalogue.joint.reparam.marginal import Laplace, Problem, mean_field
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.constants import LEVELS, constants_of, effect_name
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import pace

_EFFECT_SD, _NUISANCE_SD = 0.04, 0.1


def regression(model: Model, window: Window) -> Callable[[list[np.ndarray]], list[tuple]]:
    """Gives a function from designs, each levels by (day, policy, region), to the mean and
    covariance of their pooled effects, were those the only policies and their effects level.
    """
    problem, constants = Problem(model, window.policy_names), constants_of(model, window)
    laplace = fit_laplace(problem, window, constants)
    n_days, arrays = 7 * (len(constants["linked"]) - 1), jax.device_put(constants)
    real, recent = constants[LEVELS][:n_days], constants["recent_reports"][:n_days]

    def is_on(name: str) -> bool:
        return not (is_fixed(model.priors[name]) and resolve(model.priors[name]) == 0)

    def whitened(columns: np.ndarray) -> np.ndarray:
        return in_batches(partial(_whitened, problem, arrays, laplace), columns, 4)

    has_common = is_on("national_scale") and real.shape[2] > 1
    policies, floor, errors = jax.device_get(_fitted(problem, arrays, laplace))
    errors = errors + whitened(policies[None])[0]
    nuisance = [1 + 0 * recent, *[np.log((recent + floor) / (1 + floor))] * is_on("feedback")]
    nuisance += [means[:, None] + 0 * recent for means in real.mean(2).T] * has_common
    others = whitened(np.array(nuisance))

    def estimate(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns, count = np.vstack([own, others]), len(own)
        sds = np.repeat([_EFFECT_SD, _NUISANCE_SD], [count, len(others)]) * pace(window.disease)
        covariance = np.linalg.inv(columns @ columns.T + np.diag(sds**-2))
        return (covariance @ (columns @ errors))[:count], covariance[:count, :count]

    def estimates(designs: list[np.ndarray]) -> list[tuple]:
        levels = np.vstack([design[:n_days].swapaxes(0, 1) for design in designs])
        columns = whitened(levels - has_common * levels.mean(2, keepdims=True))
        ends = np.cumsum([design.shape[1] for design in designs])
        return list(map(estimate, np.split(columns, ends[:-1])))

    return estimates


@cached_jit(1, unoptimised=True)
def _fitted(problem: Problem, constants: Named, laplace: Laplace) -> tuple:
    """The pooled effects' part of growth, feedback's floor, and the residuals, at the mode."""
    params, policies = constants | constrained(*problem, laplace.mode)[0], problem.policies
    pooled = params | {"effect_deviations": 0 * params[LEVELS][0]}
    none = pooled | {effect_name(name): 0.0 for name in policies}
    none[growth.CHANGES] = 0 * params[growth.CHANGES]
    on, off = (
        growth.explained(policies, Values(some), 7 * (len(constants["linked"]) - 1))
        for some in (pooled, none)
    )
    errors = mean_field(problem, laplace.approximation, params, jnp.zeros(len(laplace.shift)))[1]
    return on - off, params["feedback_floor"], errors


@cached_jit(1)
def _whitened(problem: Problem, constants: Named, laplace: Laplace, columns: Number) -> Number:
    """Covariates of growth, as (column, day, region), less all that the trends can explain.

    The results' inner products are those of generalised least squares.
    """
    params, approximation = (
        constants | constrained(*problem, laplace.mode)[0],
        laplace.approximation,
    )
    linear, origin = approximation.linear, jnp.zeros(len(laplace.shift))

    def errors(normals: Number, values: Number) -> Number:
        moved = linear._replace(counts=linear.counts._replace(values=values))
        return mean_field(problem, approximation._replace(linear=moved), params, normals)[1]

    push = jax.linearize(errors, origin, linear.counts.values)[1]
    by_shared = partial(lambda values, normals: push(normals, values), 0 * linear.counts.values)
    pull = jax.linear_transpose(jax.linearize(by_shared, origin)[1], origin)

    def one(daily: Number) -> Number:
        values = linear.counts.expected(0.0, weekly_sums(daily, Values(params)))
        score = pull(push(origin, values))[0]
        return push(-cg(lambda z: pull(by_shared(z))[0], score, tol=2e-3, maxiter=100)[0], values)

    return jax.vmap(one)(columns)
