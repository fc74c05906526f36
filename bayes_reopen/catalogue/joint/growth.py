"""A region's growth rate: a trend common to all, one shared with neighbours, its own, and policies.

The trends have a knot each week. `knots` is their sum, by week and region.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bayes_reopen.catalogue.joint import flows
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.given import effect_name

_SEED_SD = 2.5
_NATIONAL_WEEKS = 3.0


def fading(weeks: Number, p: Values) -> Number:
    """The correlation between knots of a term that forgets in so many weeks."""
    knots = np.arange(p.knot_basis.shape[1])
    return jnp.exp(-np.abs(knots[:, None] - knots) / weeks)


def shared_terms(p: Values) -> tuple[tuple[Number, Number], ...]:
    """The scale and correlation of the common trend, and of each of the neighbours' patterns."""
    return (p.national_scale, fading(_NATIONAL_WEEKS, p)), (
        p.neighbour_scale,
        fading(p.neighbour_weeks, p),
    )


def own_prior(p: Values) -> tuple[Number, Number]:
    """Each region's mean log seeds and knots, less the shared terms, and their one covariance."""
    count = p.knot_basis.shape[1]
    lasting = p.own_lasting_share * fading(p.own_weeks, p)
    knots = p.level_scale**2 + p.own_scale**2 * (
        lasting + (1 - p.own_lasting_share) * np.eye(count)
    )
    covariance = (
        jnp.pad(knots + 1e-10 * np.eye(count), (1, 0)) + np.diag(np.eye(count + 1)[0]) * _SEED_SD**2
    )
    seeds = jnp.log(p.first_incidence / p.cases_found)[:, None]
    return jnp.hstack([seeds, jnp.full((len(seeds), count), p.baseline_growth)]), covariance


def with_shared(mean: Number, shared: Number, loadings: Number) -> Number:
    return mean + jnp.pad(loadings @ shared, [(0, 0), (1, 0)])


def latent_parameters(own: Number, shared: Number, deviations: Number) -> Named:
    found = {"log_seeds": own[:, 0], "knots": own[:, 1:].T, "shared": shared}
    found |= {"effect_deviations": deviations} if deviations.size else {}
    return {name: numpyro.deterministic(name, value) for name, value in found.items()}


def sample_latent(policies: tuple[str, ...], p: Values) -> Named:
    def normals(name: str, *shape: int) -> Number:
        return (
            numpyro.sample(name, dist.Normal().expand(shape).to_event())
            if all(shape)
            else np.zeros(shape)
        )

    (mean, covariance), (n_regions, n_terms) = own_prior(p), p.loadings.shape
    standard = normals("shared_standard", n_terms, p.knot_basis.shape[1])
    parts = zip(shared_terms(p), (standard[:1], standard[1:]), strict=True)
    shared = jnp.vstack(
        [scale * rows @ jnp.linalg.cholesky(correlation).T for (scale, correlation), rows in parts]
    )
    own = normals("own_standard", *mean.shape) @ jnp.linalg.cholesky(covariance).T
    deviations = normals("deviations_standard", len(policies), n_regions)
    return latent_parameters(with_shared(mean + own, shared, p.loadings), shared, deviations)


def pooled_effects(policies: tuple[str, ...], p: Values) -> Number:
    return jnp.array([getattr(p, effect_name(name)) for name in policies], float)


def regional_effects(pooled: Number, spread: Number, deviations: Number) -> Number:
    """By policy and region. The deviations are centred, so that the pooled effect is their mean."""
    return pooled[..., None] + spread * (deviations - deviations.mean(-1, keepdims=True))


def daily_growth(policies: tuple[str, ...], p: Values) -> Number:
    growth = p.knot_basis @ p.knots
    if not policies:
        return growth
    effects = regional_effects(pooled_effects(policies, p), p.effect_spread, p.effect_deviations)
    # A scenario's policies run on past the data, where the trends stay as they were.
    growth = jnp.pad(growth, [(0, len(p.policy_levels) - len(growth)), (0, 0)], "edge")
    return growth + (p.policy_levels * effects).sum(1)


def derived(policies: tuple[str, ...], p: Values) -> Named:
    return {
        "daily_potential": flows.reproduction(daily_growth(policies, p), p),
        "people": flows.people(p),
    }
