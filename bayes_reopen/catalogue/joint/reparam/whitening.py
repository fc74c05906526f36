"""A reparameterisation in which the joint posterior is nearly a standard normal.

The hyperparameters come first, then the shared terms given those, then each region's own trend
given both. Each step is a conditional of the Laplace approximation. The prior and the ODE
likelihood still apply to the parameters themselves.
"""

import math
from functools import partial

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bayes_reopen._priors import sample_all
from bayes_reopen.catalogue.joint import ascertainment
from bayes_reopen.catalogue.joint.reparam.build_up import conditioned, draw_build_ups, linear_parts
from bayes_reopen.catalogue.joint.reparam.gaussian import Approximation, by_week, field, names_of
from bayes_reopen.catalogue.joint.reparam.hyperparameters import (
    constrained,
    free_build_ups,
    hyperpriors,
)
from bayes_reopen.catalogue.joint.reparam.laplace import fit_laplace
from bayes_reopen.catalogue.joint.reparam.marginal import Problem, shared_root, unflattened
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.growth import innovation, innovation_variance
from bayes_reopen.modelling.model import NOISE_SITE, OUTLIERS, Model, Reparameterisation
from bayes_reopen.modelling.window import Window

# A log variance's prior is about that of median + sd·(exp(skew·z) − 1) / skew, for a normal z.
_LOG_VARIANCE, _VARIANCE_SD, _VARIANCE_SKEW = -0.37, 0.66, 0.21


def whitened(policies: tuple[str, ...]) -> Reparameterisation:
    return Reparameterisation(
        partial(_preconditioner, policies),
        partial(_sample, policies),
        standard=True,
        approximate=partial(_laplace_draws, policies),
    )


def _preconditioner(
    policies: tuple[str, ...], model: Model, window: Window, constants: Named
) -> Named:
    laplace = fit_laplace(problem := Problem(model, policies), window, constants)
    # In this root, a noise ratio's normal moves that ratio and nothing else.
    root, count = np.linalg.cholesky(laplace.root @ laplace.root.T), math.prod(_noise_shape(model))
    root[-count:, -count:] *= np.eye(count)
    laplace = laplace._replace(root=root)
    return {
        "laplace": laplace,
        "effects": linear_parts(problem, laplace),
        "shared_root": shared_root(problem, constants, laplace),
    }


def _noise_shape(model: Model) -> tuple[int, int]:
    return len(model.observed), len(model.network.labels)


def _flat(name: str, *shape: int) -> Number:
    """A site with no density of its own."""
    return numpyro.sample(name, dist.Normal().expand(shape).to_event().mask(False))


def _shape(model: Model, constants: Named) -> tuple[int, int, int]:
    return ascertainment.shape(names_of(model), Values(constants))


def _sample(policies: tuple[str, ...], model: Model, constants: Named, arrays: Named) -> Named:
    approximation, mode, root, shift, _ = arrays["laplace"]
    build_ups = sample_all({name: model.priors[name] for name in free_build_ups(model, policies)})
    noise = _flat(NOISE_SITE, *_noise_shape(model)).ravel()
    normals = jnp.append(_flat("hyper_whitened", len(mode) - len(noise)), noise)
    if build_ups:
        normals, log_factor = conditioned(
            arrays["effects"], jnp.array([*build_ups.values()]), normals
        )
        numpyro.factor("build_ups", log_factor)
    params, log_prior = constrained(model, policies, mode + root @ normals, build_ups)
    moved = shift @ (root @ normals) + arrays["shared_root"] @ _flat("shared_whitened", len(shift))
    n_weeks, n_regions = approximation.mixing.own.shape
    own = (
        _flat("seeds_whitened", n_regions),
        _flat("own_whitened", n_weeks, n_regions),
        _flat("ascertainment_whitened", *_shape(model, constants)),
    )
    # The smoother is exact given the innovations' variances, so those are sampled before it.
    skewed = _VARIANCE_SKEW * _flat("variances", n_weeks, n_regions)
    logs = _LOG_VARIANCE + _VARIANCE_SD / _VARIANCE_SKEW * jnp.expm1(skewed)
    outliers = _outliers_by_week(approximation, arrays.get(OUTLIERS))
    mixing = approximation.mixing._replace(own=jnp.exp(logs), outlier=outliers)
    approximation, shared = approximation._replace(mixing=mixing), unflattened(approximation, moved)
    found = field(model, policies, approximation, constants | params, shared, own, is_linear=False)

    log_prior += (innovation_variance().log_prob(mixing.own) + logs + skewed).sum(0)
    log_prior -= (found.own.shocks**2 / mixing.own + logs).sum(0) / 2
    standard = found.standard.regional, found.own.first / constants["seed_sd"], found.own.walk_steps
    log_prior -= sum((z**2).reshape(-1, n_regions).sum(0) for z in standard) / 2
    numpyro.factor("each_region", log_prior + found.log_jacobian)
    # Nothing reads the padding, which mixes faster with light tails.
    shocks, is_real = found.standard.trends, constants["linked"] + np.eye(n_weeks, 1)
    logs = jnp.where(is_real, innovation().log_prob(shocks), -(shocks**2) / 2)
    numpyro.factor("shared_trends", logs.sum())
    names = [name for name in hyperpriors(model, policies) if name not in build_ups]
    free = {name: numpyro.deterministic(name, params[name]) for name in names}
    return params | free | found.params


def _outliers_by_week(approximation: Approximation, indicators: list | None) -> Number:
    """(week, series, region), from each series' (region, period). Without any, their chances."""
    if indicators is None:
        return approximation.mixing.outlier
    take = partial(jnp.take_along_axis, axis=1)
    pairs = zip(indicators, approximation.linear.periods, strict=True)
    return by_week([take(each, take(periods.of_day, periods.end)) for each, periods in pairs])


def _laplace_draws(
    policies: tuple[str, ...],
    model: Model,
    constants: Named,
    arrays: Named,
    count: int,
    rng: np.random.Generator,
) -> Named:
    """The sites' values, with the innovations' variances at their mode."""
    laplace = arrays["laplace"]
    n_weeks, n_regions = laplace.approximation.mixing.own.shape
    noise = rng.standard_normal((count, *_noise_shape(model)))
    logs = np.log(laplace.approximation.mixing.own)
    skewed = (logs - _LOG_VARIANCE) * _VARIANCE_SKEW / _VARIANCE_SD
    return draw_build_ups(Problem(model, policies), arrays["effects"], count, rng) | {
        NOISE_SITE: noise,
        "hyper_whitened": rng.standard_normal((count, len(laplace.mode) - noise[0].size)),
        "shared_whitened": rng.standard_normal((count, len(laplace.shift))),
        "seeds_whitened": rng.standard_normal((count, n_regions)),
        "own_whitened": rng.standard_normal((count, n_weeks, n_regions)),
        "ascertainment_whitened": rng.standard_normal((count, *_shape(model, constants))),
        "variances": np.tile(np.log1p(skewed) / _VARIANCE_SKEW, (count, 1, 1)),
    }
