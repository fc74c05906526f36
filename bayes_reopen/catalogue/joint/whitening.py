"""Coordinates in which the joint posterior is nearly a standard normal.

The outer numbers come first, then the shared terms given those, then each region's seeds and knots
given both. Each step is the stand-in's conditional Gaussian. The prior and the ODE likelihood still
apply to the parameters themselves.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular

from bayes_reopen.catalogue.joint import growth, stand_in
from bayes_reopen.catalogue.joint.guide import make_guide
from bayes_reopen.catalogue.joint.outer import RATIOS, constrained
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.cholesky import inverse_cholesky
from bayes_reopen.modelling.model import Coordinates, Model


class _Given(NamedTuple):
    """The stand-in at one value of the outer numbers and the regions' effects."""

    moved: Number  # the outer numbers, from their mode
    loadings: Number
    mean: Number
    own_precision: Number
    shared_precisions: Number
    weights: Number
    residual: Number


def _flat(name: str, *shape: int) -> Number:
    """A site with no density of its own."""
    if not all(shape):
        return jnp.zeros(shape)
    return numpyro.sample(name, dist.Normal().expand(shape).to_event().mask(False))


def sample(model: Model, setting: Named, guide: Named) -> Named:
    g, policies = Values(guide), stand_in.policies_of(model)
    moved = g.outer_root @ _flat("outer", len(g.outer))
    params, log_density = constrained(model, g.outer + moved)
    p = Values(setting | params)
    deviations = g.deviations + g.deviations_sd * _flat("deviations", *g.deviations.shape)
    spread = params.get("effect_spread", 0.0)
    effects = growth.regional_effects(growth.pooled_effects(policies, p), spread, deviations)

    first, last = stand_in.active_terms(model, p.loadings)
    loadings, (mean, covariance) = p.loadings[:, first:last], growth.own_prior(p)
    own_precision, own_volume = stand_in.precision(covariance)
    shared_precisions, shared_volume = stand_in.shared_precisions(model, p)
    weights = g.periods.used / stand_in.noise_variance(model, g.linear, g.periods, p)
    residual = stand_in.residual_at(g.linear, effects, p)
    given = _Given(moved, loadings, mean, own_precision, shared_precisions, weights, residual)
    normals = _flat("shared_whitened", g.shared.size), _flat("own_whitened", *mean.shape)
    own, shared, log_jacobian = (_nearly if "own_bases" in guide else _exactly)(g, given, *normals)

    gaps = own - growth.with_shared(mean, shared, loadings)
    log_density -= ((gaps @ own_precision) * gaps).sum() / 2 + len(own) * own_volume
    log_density -= jnp.einsum("kw,kwv,kv->", shared, shared_precisions, shared) / 2 + shared_volume
    numpyro.factor("whitening", log_density - (deviations**2).sum() / 2 + log_jacobian)
    shared = jnp.pad(shared, np.array([(first, p.loadings.shape[1] - last), (0, 0)]))
    params |= {name: numpyro.deterministic(name, params[name]) for name in (*model.free, RATIOS)}
    return params | growth.latent_parameters(own, shared, deviations)


def _exactly(
    g: Values, given: _Given, for_shared: Number, for_own: Number
) -> tuple[Number, Number, Number]:
    """For few regions, whose scales are too uncertain for any fixed basis."""
    slopes, prior = g.linear.by_own, given.own_precision
    roots = jax.vmap(inverse_cholesky)(prior + slopes.mT @ (slopes * given.weights[..., None]))
    from_data = jnp.einsum("ro,ron->rn", given.weights * given.residual, slopes)
    pull, offset = roots @ prior, given.mean - g.linear.own
    standard = jnp.einsum("rmn,rn->rm", roots, from_data + offset @ prior)

    score = given.loadings.T @ (jnp.einsum("rmn,rm->rn", pull, standard) - offset @ prior)[:, 1:]
    blocks = stand_in.shared_blocks(
        given.loadings, (prior - pull.mT @ pull)[:, 1:, 1:], given.shared_precisions
    )
    root = jnp.linalg.cholesky(blocks)
    shared = solve_triangular(
        root.T, solve_triangular(root, score.ravel(), lower=True) + for_shared
    )
    shared = shared.reshape(score.shape)

    standard += jnp.einsum("rmw,rw->rm", pull[..., 1:], given.loadings @ shared)
    own = g.linear.own + jnp.einsum("rmn,rm->rn", roots, standard + for_own)
    return own, shared, jnp.log(jnp.diagonal(roots, 0, 1, 2)).sum() - jnp.log(jnp.diag(root)).sum()


def _nearly(
    g: Values, given: _Given, for_shared: Number, for_own: Number
) -> tuple[Number, Number, Number]:
    """For many regions, in fixed bases where each precision stays nearly diagonal."""
    slopes, prior = g.own_slopes, given.own_precision
    # Knots must undo most of a change in an effect. So long a step needs the exact, fixed gain.
    undoing = jnp.einsum("ro,ron->rn", given.residual - g.linear.residual, g.own_gain)
    start = g.linear.own + jnp.einsum("rmn,rn->rm", g.own_bases, undoing)
    residual = given.residual - jnp.einsum("ron,rn->ro", slopes, undoing)
    from_data = jnp.einsum("ro,ron->rn", given.weights * residual, slopes)
    curvature = jnp.einsum("ro,ron->rn", given.weights, slopes**2)
    curvature += (g.own_rows @ prior * g.own_rows).sum(-1)

    def own_given(shared: Number, normals: Number) -> tuple[Number, Number]:
        """Seeds and knots, and how far they are from their prior mean."""
        centre = growth.with_shared(given.mean, shared, given.loadings)
        from_prior = jnp.einsum("rm,rmn->rn", (centre - start) @ prior, g.own_bases)
        step = (from_data + from_prior) / curvature + normals / jnp.sqrt(curvature)
        own = start + jnp.einsum("rmn,rn->rm", g.own_bases, step)
        return own, own - centre

    shared = g.shared + (g.shared_shifts @ given.moved).reshape(g.shared.shape)
    score = given.loadings.T @ (own_given(shared, 0.0)[1] @ prior)[:, 1:]
    score -= jnp.einsum("kwv,kv->kw", given.shared_precisions, shared)
    log_scales = -g.shared_slopes @ given.moved[: g.shared_slopes.shape[1]] / 2
    step = score.ravel() @ g.shared_basis * jnp.exp(log_scales) + for_shared
    shared += (g.shared_basis @ (step * jnp.exp(log_scales))).reshape(shared.shape)
    return own_given(shared, for_own)[0], shared, log_scales.sum() - jnp.log(curvature).sum() / 2


WHITENED = Coordinates(make_guide, sample, standard=True)
