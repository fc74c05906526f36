"""Centred coordinates for a rival on the joint model: each week's count pins a trend down."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from bayes_reopen.catalogue.joint import growth
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.sampling.target import Target

_SITE = "own_standard"


def centred(target: Target, positions: np.ndarray, params: Named) -> np.ndarray:
    """The regions' seeds and knots take the place of their standard normals."""
    if (part := _part(target)) is None:
        return positions
    positions = positions.copy()
    positions[:, part] = np.dstack([params["log_seeds"], params["knots"].swapaxes(1, 2)])
    return positions


def uncentred(target: Target, position: Number) -> tuple[Number, Number]:
    """The way back, with its log Jacobian."""
    if (part := _part(target)) is None:
        return position, 0.0
    p = Values(target.inputs.setting | target.density.parameters(position, target.inputs))
    mean, covariance = growth.own_prior(p)
    root = jnp.linalg.cholesky(covariance)
    offsets = position[part] - growth.with_shared(mean, p.shared, p.loadings)
    standard = solve_triangular(root, offsets.T, lower=True).T
    return position.at[part].set(standard), -len(part) * jnp.log(root.diagonal()).sum()


def _part(target: Target) -> np.ndarray | None:
    return target.density.unflatten(np.arange(target.density.size)).get(_SITE)
