"""Hyperparameters, pooled effects and other coefficients, as one unconstrained vector."""

from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions.transforms import biject_to

from bayes_reopen._compiled import TRACING
from bayes_reopen.catalogue.joint.growth import coefficient_priors
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.priors import resolve
from bayes_reopen.modelling.reporting import weights


def hyperpriors(model: Model, policies: tuple[str, ...]) -> dict[str, Any]:
    """In the vector's order. The regions' noise ratios come last."""
    free = {name: resolve(model.priors[name]) for name in model.free}
    return free | coefficient_priors(policies) | weights(model.main, 0, len(model.network.labels))


def constrained(model: Model, policies: tuple[str, ...], vector: Number) -> tuple[Named, Number]:
    """The parameters, fixed ones too, and the log prior density of the vector."""
    params, log_density = {name: resolve(prior) for name, prior in model.priors.items()}, 0.0
    for name, prior in hyperpriors(model, policies).items():
        free, vector = jnp.split(vector, [int(np.prod(prior.shape()))])
        free, transform = free.reshape(prior.shape()), biject_to(prior.support)
        params[name] = transform(free)
        log_density += prior.log_prob(params[name]) + jnp.sum(
            transform.log_abs_det_jacobian(free, params[name])
        )
    return params, log_density


@lru_cache(maxsize=8)
def prior_moments(model: Model, policies: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """About the vector's centre and spread before any data."""
    with TRACING:
        columns = [
            biject_to(prior.support).inv(prior.sample(jax.random.key(0), (1001,))).reshape(1001, -1)
            for prior in hyperpriors(model, policies).values()
        ]
    low, middle, high = np.quantile(np.hstack(columns), [0.16, 0.5, 0.84], axis=0)
    return middle, (high - low) / 2
