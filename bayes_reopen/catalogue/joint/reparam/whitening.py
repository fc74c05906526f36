"""A reparameterisation in which the joint posterior is nearly a standard normal.

The hyperparameters come first, then the shared terms given those, then each region's own trend
given both. Each step is a conditional of the Laplace approximation. The prior and the ODE
likelihood still apply to the parameters themselves.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular

from bayes_reopen._priors import sample_all
from bayes_reopen.catalogue.joint import ascertainment
from bayes_reopen.catalogue.joint.reparam.build_up import conditioned, draw_build_ups, linear_parts
from bayes_reopen.catalogue.joint.reparam.gaussian import field, names_of
from bayes_reopen.catalogue.joint.reparam.hyperparameters import (
    constrained,
    free_build_ups,
    hyperpriors,
)
from bayes_reopen.catalogue.joint.reparam.laplace import Problem, fit_laplace, solved, unflattened
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.growth import innovation, innovation_variance
from bayes_reopen.modelling.model import Model, Reparameterisation
from bayes_reopen.modelling.window import Window

# They cost far more than the rest of a draw, so a draw's are shared, with either sign.
_SHARED_DRAWS = 64
# A log variance's prior is about that of sd·(exp(skew·z) − 1) / skew, for a standard normal z.
_VARIANCE_SD, _VARIANCE_SKEW = 0.66, 0.21


def whitened(policies: tuple[str, ...]) -> Reparameterisation:
    parts = (partial(part, policies) for part in (_preconditioner, _sample, _laplace_draws))
    return Reparameterisation(next(parts), next(parts), standard=True, approximate=next(parts))


def _preconditioner(
    policies: tuple[str, ...], model: Model, window: Window, constants: Named
) -> Named:
    laplace = fit_laplace(problem := Problem(model, policies), window, constants)
    return {"laplace": laplace, "effects": linear_parts(problem, laplace)}


def _flat(name: str, *shape: int) -> Number:
    """A site with no density of its own."""
    return numpyro.sample(name, dist.Normal().expand(shape).to_event().mask(False))


def _shape(model: Model, constants: Named) -> tuple[int, int, int]:
    return ascertainment.shape(names_of(model), Values(constants))


def _sample(policies: tuple[str, ...], model: Model, constants: Named, arrays: Named) -> Named:
    approximation, mode, root, shift, _ = arrays["laplace"]
    build_ups = sample_all({name: model.priors[name] for name in free_build_ups(model, policies)})
    normals, log_factor = _flat("hyper_whitened", len(mode)), 0.0
    if build_ups:
        normals, log_factor = conditioned(
            arrays["effects"], jnp.array([*build_ups.values()]), normals
        )
    # This does nothing, but a call to LAPACK stops XLA from compiling the sampler as one function,
    # which at this size would take minutes and run no faster.
    move = root @ solve_triangular(np.eye(1), normals[None])[0]
    params, log_prior = constrained(model, policies, mode + move, build_ups)
    shared = unflattened(approximation, shift @ move + _flat("shared_whitened", len(shift)))
    n_weeks, n_regions = approximation.mixing.own.shape
    own = (
        _flat("seeds_whitened", n_regions),
        _flat("own_whitened", n_weeks, n_regions),
        _flat("ascertainment_whitened", *_shape(model, constants)),
    )
    # The smoother is exact given the innovations' variances, so those are sampled before it.
    skewed = _VARIANCE_SKEW * _flat("variances", n_weeks, n_regions)
    logs = jnp.log(approximation.mixing.own) + _VARIANCE_SD / _VARIANCE_SKEW * jnp.expm1(skewed)
    mixing = approximation.mixing._replace(own=jnp.exp(logs))
    found = field(
        model, policies, approximation._replace(mixing=mixing), constants | params, shared, own
    )

    log_prior += (innovation_variance().log_prob(mixing.own) + logs + skewed).sum()
    log_prior -= (found.own.shocks**2 / mixing.own + logs).sum() / 2
    log_prior += innovation().log_prob(found.standard.trends).sum()
    standard = found.standard.regional, found.own.first / constants["seed_sd"], found.own.walk_steps
    log_prior -= sum((z**2).sum() for z in standard) / 2
    numpyro.factor("whitening", log_prior + log_factor + found.log_jacobian)
    names = [name for name in hyperpriors(model, policies) if name not in build_ups]
    free = {name: numpyro.deterministic(name, params[name]) for name in names}
    return params | free | found.params


def _laplace_draws(
    policies: tuple[str, ...],
    model: Model,
    constants: Named,
    arrays: Named,
    count: int,
    rng: np.random.Generator,
) -> Named:
    """The sites' values. The shared terms get their exact covariance, and not Whittle's."""
    laplace, distinct = arrays["laplace"], min(_SHARED_DRAWS, -(-count // 2))
    nothing, seeds = np.zeros((distinct, len(laplace.shift))), rng.integers(1, 2**31, distinct)
    shared = solved(Problem(model, policies), constants, laplace, nothing, seeds)
    n_weeks, n_regions = laplace.approximation.mixing.own.shape
    return draw_build_ups(Problem(model, policies), arrays["effects"], count, rng) | {
        "hyper_whitened": rng.standard_normal((count, len(laplace.mode))),
        "shared_whitened": np.resize(np.vstack([shared, -shared]), (count, shared.shape[1])),
        "seeds_whitened": rng.standard_normal((count, n_regions)),
        "own_whitened": rng.standard_normal((count, n_weeks, n_regions)),
        "ascertainment_whitened": rng.standard_normal((count, *_shape(model, constants))),
        "variances": np.zeros((count, n_weeks, n_regions)),
    }
