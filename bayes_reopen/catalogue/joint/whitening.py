"""Coordinates in which the joint posterior is nearly a standard normal.

The outer numbers come first, then the shared terms given those, then each region's seeds and knots
given both. Each step is the stand-in's conditional Gaussian, in a fixed basis where its precision
is nearly diagonal. The prior and the ODE likelihood still apply to the parameters themselves.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bayes_reopen.catalogue.joint import growth, stand_in
from bayes_reopen.catalogue.joint.guide import make_guide
from bayes_reopen.catalogue.joint.outer import RATIOS, constrained
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Coordinates, Model


def _flat(name: str, like: Number) -> Number:
    """A site with no density of its own."""
    if not like.size:
        return jnp.zeros(like.shape)
    return numpyro.sample(name, dist.Normal().expand(like.shape).to_event().mask(False))


def sample(model: Model, setting: Named, guide: Named) -> Named:
    g, policies = Values(guide), stand_in.policies_of(model)
    moved = g.outer_root @ _flat("outer", g.outer)
    params, log_density = constrained(model, g.outer + moved)
    p = Values(setting | params)
    deviations = g.deviations + g.deviations_sd * _flat("deviations", g.deviations)
    spread = params.get("effect_spread", 0.0)
    effects = growth.regional_effects(growth.pooled_effects(policies, p), spread, deviations)

    first, last = stand_in.active_terms(model, p.loadings)
    loadings, (mean, covariance) = p.loadings[:, first:last], growth.own_prior(p)
    own_precision, own_volume = stand_in.precision(covariance)
    shared_precisions, shared_volume = stand_in.shared_precisions(model, p)
    weights = g.periods.used / stand_in.noise_variance(model, g.linear, g.periods, p)
    slopes, residual = g.linear.by_own, stand_in.residual_at(g.linear, effects, p)
    # Knots must undo most of a change in an effect. So long a step needs the exact, fixed gain.
    undoing = jnp.einsum("ro,ron->rn", residual - g.linear.residual, g.own_gain)
    start = g.linear.own + jnp.einsum("rmn,rn->rm", g.own_bases, undoing)
    residual -= jnp.einsum("ron,rn->ro", slopes, undoing)
    from_data = jnp.einsum("ro,ron->rn", weights * residual, slopes)
    curvature = jnp.einsum("ro,ron->rn", weights, slopes**2)
    curvature += (g.own_rows @ own_precision * g.own_rows).sum(-1)

    def own_given(shared: Number, normals: Number) -> tuple[Number, Number]:
        """Seeds and knots, and how far they are from their prior mean."""
        centre = growth.with_shared(mean, shared, loadings)
        from_prior = jnp.einsum("rm,rmn->rn", (centre - start) @ own_precision, g.own_bases)
        step = (from_data + from_prior) / curvature + normals / jnp.sqrt(curvature)
        own = start + jnp.einsum("rmn,rn->rm", g.own_bases, step)
        return own, own - centre

    shared = g.shared + (g.shared_shifts @ moved).reshape(g.shared.shape)
    score = loadings.T @ (own_given(shared, 0.0)[1] @ own_precision)[:, 1:]
    score -= jnp.einsum("kwv,kv->kw", shared_precisions, shared)
    log_scales = -g.shared_slopes @ moved[: g.shared_slopes.shape[1]] / 2
    step = score.ravel() @ g.shared_basis * jnp.exp(log_scales) + _flat(
        "shared_whitened", log_scales
    )
    shared += (g.shared_basis @ (step * jnp.exp(log_scales))).reshape(shared.shape)
    own, gaps = own_given(shared, _flat("own_whitened", mean))

    log_density -= ((gaps @ own_precision) * gaps).sum() / 2 + len(own) * own_volume
    log_density -= jnp.einsum("kw,kwv,kv->", shared, shared_precisions, shared) / 2 + shared_volume
    log_jacobian = log_scales.sum() - jnp.log(curvature).sum() / 2
    numpyro.factor("whitening", log_density - (deviations**2).sum() / 2 + log_jacobian)
    shared = jnp.pad(shared, np.array([(first, p.loadings.shape[1] - last), (0, 0)]))
    params |= {name: numpyro.deterministic(name, params[name]) for name in (*model.free, RATIOS)}
    return params | growth.latent_parameters(own, shared, deviations)


WHITENED = Coordinates(make_guide, sample, standard=True)
