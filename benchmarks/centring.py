"""Centred coordinates for a rival on the joint model: each week's count pins a trend down."""

import jax.numpy as jnp
import numpy as np

from bayes_reopen.catalogue.joint import growth
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.sampling.target import Target

_SITE = "own_u"


def centred(target: Target, positions: np.ndarray, params: Named) -> np.ndarray:
    """The regions' knots take the place of their own innovations."""
    if (part := _part(target)) is None:
        return positions
    positions = positions.copy()
    positions[:, part] = params["knots"]
    return positions


def uncentred(target: Target, position: Number) -> tuple[Number, Number]:
    """The way back, with its log Jacobian."""
    if (part := _part(target)) is None:
        return position, 0.0
    p = Values(target.inputs.constants | target.density.parameters(position, target.inputs))
    own = position[part] - growth.mean_knots(p, p.region_offsets, p.shared.T)
    process = growth.own_process(p)
    log_jacobian = -part.shape[1] * jnp.log(process.coefficients(p.linked)[2]).sum()
    return position.at[part].set(process.innovations(p.linked, own)[1]), log_jacobian


def _part(target: Target) -> np.ndarray | None:
    return target.density.unflatten(np.arange(target.density.size)).get(_SITE)
