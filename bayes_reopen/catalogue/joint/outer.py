"""The few numbers outside the trends, as one unconstrained vector: scales, effects and noise."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions.transforms import biject_to

from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.priors import resolve
from bayes_reopen.modelling.reporting import weights

RATIOS = "cases_noise_ratios"


def _priors(model: Model) -> dict[str, Any]:
    free = {name: resolve(model.priors[name]) for name in model.free}
    return free | {RATIOS: weights(model.main, 0, len(model.network.labels))[RATIOS]}


def constrained(model: Model, outer: Number) -> tuple[Named, Number]:
    """The parameters, fixed ones too, and the log prior density of the vector."""
    params, log_density = {name: resolve(prior) for name, prior in model.priors.items()}, 0.0
    for index, (name, prior) in enumerate(_priors(model).items()):
        free, transform = (
            outer[index:] if name == RATIOS else outer[index],
            biject_to(prior.support),
        )
        params[name] = transform(free)
        log_density += prior.log_prob(params[name]) + jnp.sum(
            transform.log_abs_det_jacobian(free, params[name])
        )
    return params, log_density


def prior_moments(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """About the vector's centre and spread before any data."""
    columns = [
        biject_to(prior.support).inv(prior.sample(jax.random.key(0), (1001,)))
        for prior in _priors(model).values()
    ]
    low, middle, high = np.quantile(np.column_stack(columns), [0.16, 0.5, 0.84], axis=0)
    return middle, (high - low) / 2
