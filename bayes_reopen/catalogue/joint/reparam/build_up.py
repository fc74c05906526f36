"""The policies' build-ups, which the Laplace approximation must not take for Gaussian.

Growth is linear in an effect e and in its change b = c·e, where c is the build-up. In (e, c) the
posterior is curved and may have two modes. So the approximation is of (e, b), and is then
conditioned on b − c·e = 0.
"""

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions.transforms import biject_to

from bayes_reopen._jax.arrays import inverse_cholesky
from bayes_reopen._jax.compiled import TRACING
from bayes_reopen._priors import resolve
from bayes_reopen.catalogue.joint.reparam.hyperparameters import free_build_ups
from bayes_reopen.catalogue.joint.reparam.marginal import Laplace, Problem
from bayes_reopen.dynamics.values import Named, Number

_SWEEPS = 25


def linear_parts(problem: Problem, laplace: Laplace) -> np.ndarray:
    """(2, policy, 1 + normal): e and b at the mode, and their slopes in the standard normals."""
    model, rows = problem.model, []
    parts = np.column_stack([laplace.mode, laplace.root])
    for build_up, effect in free_build_ups(*problem).items():
        if isinstance(prior := resolve(model.priors[effect]), float):
            row = prior * np.eye(parts.shape[1])[0]
        else:
            row = parts[model.free.index(effect)]
            value, slope = jax.value_and_grad(biject_to(prior.support))(row[0])
            row = np.append(value, slope * row[1:])
        rows.append([row, parts[model.free.index(build_up)]])
    return np.reshape(rows, (-1, 2, parts.shape[1])).swapaxes(0, 1)


def conditioned(parts: Number, build_ups: Number, normals: Number) -> tuple[Number, Number]:
    """The normals, projected onto the constraint, and what to add to the log density.

    Their components across the constraint stay standard normal, as auxiliary variables.
    """
    gaps = parts[1] - build_ups[:, None] * parts[0]
    root = inverse_cholesky(gaps[:, 1:] @ gaps[:, 1:].T)
    offsets, directions = root @ gaps[:, 0], root @ gaps[:, 1:]
    across = directions @ normals
    log_factor = jnp.log(jnp.diag(root)).sum() - across @ across / 2
    return normals - (across + offsets) @ directions, log_factor


def draw_build_ups(
    problem: Problem, parts: np.ndarray, count: int, rng: np.random.Generator
) -> Named:
    """Unconstrained draws of their marginal posterior, by Metropolis within Gibbs."""
    names, key = list(free_build_ups(*problem)), jax.random.key(rng.integers(2**31))
    priors: list = [resolve(problem.model.priors[name]) for name in names]
    if not names:
        return {}
    with TRACING:
        pools = np.array([prior.sample(key, (4096,)) for prior in priors])
    means, covariance = parts[..., 0], np.einsum("ipn,jqn->ijpq", parts[..., 1:], parts[..., 1:])

    def log_marginal(c: np.ndarray) -> np.ndarray:
        factors = np.stack([-c, 1 + 0 * c])
        gaps = np.einsum("ip,inp->np", means, factors)
        matrix = np.einsum("inp,ijpq,jnq->npq", factors, covariance, factors)
        square = (gaps * np.linalg.solve(matrix, gaps[..., None])[..., 0]).sum(1)
        return -(square + np.linalg.slogdet(matrix)[1]) / 2

    current = rng.choice(pools.T, count)
    logs = log_marginal(current)
    for index in np.tile(np.arange(len(names)), _SWEEPS):
        proposed = current.copy()
        proposed[:, index] = rng.choice(pools[index], count)
        taken = (found := log_marginal(proposed)) - logs > -rng.exponential(size=count)
        current[taken], logs[taken] = proposed[taken], found[taken]
    columns = zip(names, priors, current.T, strict=True)
    return {name: np.asarray(biject_to(prior.support).inv(c)) for name, prior, c in columns}
