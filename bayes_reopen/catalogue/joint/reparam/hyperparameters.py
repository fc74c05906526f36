"""Hyperparameters, pooled effects and other coefficients, as one unconstrained vector."""

from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import biject_to

from bayes_reopen._jax.compiled import TRACING
from bayes_reopen._priors import resolve
from bayes_reopen.catalogue.joint.growth import CHANGES, coefficient_priors
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.modelling.constants import build_up_name, effect_name
from bayes_reopen.modelling.model import Model
from bayes_reopen.observation.reporting import NOISE_RATIOS, noise_ratios

_CHANGE_SD = 0.2  # flat, near enough


def free_build_ups(model: Model, policies: tuple[str, ...]) -> dict[str, str]:
    """Their names, each with that of its effect."""
    names = {build_up_name(policy): effect_name(policy) for policy in policies}
    return {name: effect for name, effect in names.items() if name in model.free}


def hyperpriors(model: Model, policies: tuple[str, ...]) -> dict[str, Any]:
    """The priors in the vector's order. The regions' noise ratios come last.

    In the place of a build-up is its product with the effect, in which growth is linear.
    """
    free = {name: resolve(model.priors[name]) for name in model.free}
    free |= dict.fromkeys(free_build_ups(model, policies), dist.Normal(0.0, _CHANGE_SD))
    free |= coefficient_priors(policies, tuple(item.series for item in model.observed))
    for item in model.observed:
        free |= noise_ratios(item, len(model.network.labels))
    return free


def constrained(
    model: Model, policies: tuple[str, ...], vector: Number, build_ups: Named | None = None
) -> tuple[Named, Number]:
    """The parameters, fixed ones too, and their log prior. `build_ups` replace the products.

    The log prior is a term a region: that of its noise ratios, and an equal share of the rest.
    """
    params = {name: resolve(prior) for name, prior in model.priors.items()}
    log_density = jnp.zeros(model.network.shape)
    for name, prior in hyperpriors(model, policies).items():
        free, vector = jnp.split(vector, [int(np.prod(prior.shape()))])
        if name in (build_ups or {}):
            continue
        free, transform = free.reshape(prior.shape()), biject_to(prior.support)
        params[name] = transform(free)
        if name.endswith(NOISE_RATIOS):  # log-normal, and sampled in logs
            log_density += prior.base_dist.log_prob(params[name]) + free
        else:
            log_jacobian = jnp.sum(transform.log_abs_det_jacobian(free, params[name]))
            log_density += (prior.log_prob(params[name]) + log_jacobian) / len(log_density)
    if build_ups is not None:
        return params | build_ups, log_density
    changes = [
        params[name] * (1.0 if name in model.free else params[effect_name(policy)])
        for policy, name in zip(policies, map(build_up_name, policies), strict=True)
    ]
    return params | {CHANGES: jnp.array(changes, float)}, log_density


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
