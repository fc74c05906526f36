"""The growth rate of each region, by day:

    growth = baseline + offset + common + neighbours' + own      the trends, with a knot a week
           + yearly + Σ effect·level + Σ slope·mean level − feedback·log(recent reports a head)

Arrays are (day, region) or (week, region). A policy's levels are (day, policy, region).
`p.loadings` (region, term) maps the common term and the neighbours' patterns to regions, and
`p.linked` (week, 1) is 1 for the knots after the first, up to the end of the data.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bayes_reopen.dynamics.rates import to_length
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.constants import build_up_name, effect_name
from bayes_reopen.modelling.growth import Process, innovation
from bayes_reopen.results.migrations.joint_ode import ascertainment, flows
from bayes_reopen.results.migrations.joint_ode.constants import by_day

_HARMONICS = np.arange(1, 7)


def own_process(p: Values) -> Process:
    return Process(p.own_scale, p.own_weeks, p.own_lasting_share)


def shared_process(p: Values) -> Process:
    """A series for each column of the loadings: the common term, then the neighbours' patterns."""
    is_common = np.arange(p.loadings.shape[1]) == 0
    common = p.national_scale, p.national_weeks, p.national_lasting_share
    neighbours = p.neighbour_scale, p.neighbour_weeks, p.neighbour_lasting_share
    return Process._make(
        a * is_common + b * ~is_common for a, b in zip(common, neighbours, strict=True)
    )


def coefficient_priors(
    policies: tuple[str, ...], series: tuple[str, ...]
) -> dict[str, dist.Distribution]:
    """Standard normals, for the yearly term, the policies' mean levels and common ascertainment."""
    shapes = {"yearly_terms": (2, len(_HARMONICS)), "mean_level_slopes": (2, len(policies))}
    found = {k: dist.Normal().expand(shape).to_event() for k, shape in shapes.items() if all(shape)}
    return found | ascertainment.common_priors(series)


def prior_seeds(main: str, p: Values) -> Number:
    """The prior mean of each region's log infections on its first day."""
    return jnp.log(p.first_incidence / getattr(p, f"{main}_found"))


def sample_latent(policies: tuple[str, ...], series: tuple[str, ...], p: Values) -> Named:
    def sample(name: str, each: dist.Distribution, *shape: int) -> Number:
        return numpyro.sample(name, each.expand(shape).to_event())

    n_weeks, (n_regions, n_terms) = len(p.linked), p.loadings.shape
    shared = shared_process(p).run(p.linked, sample("shared_u", innovation(), n_weeks, n_terms))
    own = own_process(p).run(p.linked, sample("own_u", innovation(), n_weeks, n_regions))
    standard = sample("regions_standard", dist.Normal(), 2 + len(policies), n_regions)
    seeds = prior_seeds(series[0], p) + p.seed_sd * standard[0]
    steps = sample("ascertainment_steps", dist.Normal(), *ascertainment.shape(series, p))
    coefficients = {
        k: numpyro.sample(k, v) for k, v in coefficient_priors(policies, series).items()
    }
    regional = p.level_scale * standard[1], standard[2:]
    logs = ascertainment.walks(series, steps, p)
    logs += ascertainment.common_walks(series, coefficients, p)
    return coefficients | latent_parameters(p, seeds, *regional, shared, own, logs)


def mean_knots(p: Values, offsets: Number, shared: Number) -> Number:
    """All the trends but the region's own."""
    return p.baseline_growth + offsets - offsets.mean() + shared @ p.loadings.T


def latent_parameters(
    p: Values,
    seeds: Number,
    offsets: Number,
    deviations: Number,
    shared: tuple[Number, Number],
    own: tuple[Number, Number],
    log_ascertainment: Number,
) -> Named:
    """What is saved: all that the path needs, and the state from which the trends go on.

    `shared` and `own` each have the process's trend and its growth.
    """
    last = p.linked.sum().astype(int)
    # A lone series cannot tell its ascertainment from the size of the outbreak.
    is_alone = log_ascertainment.shape[1] == 1
    found = {
        "log_seeds": seeds - is_alone * log_ascertainment[0, 0],
        "log_ascertainment": log_ascertainment,
        "knots": mean_knots(p, offsets, shared[1]) + own[1],
        "shared": shared[1].T,
        "region_offsets": offsets - offsets.mean(),
        "last_own_trend": own[0][last],
        "last_shared_trend": shared[0][last],
    }
    found |= {"effect_deviations": deviations} if deviations.size else {}
    return {name: numpyro.deterministic(name, value) for name, value in found.items()}


def regional_effects(pooled: Number, spread: Number, deviations: Number) -> Number:
    """Effects (policy, region). The deviations are centred, so the pooled effect is their mean."""
    return pooled[..., None] + spread * (deviations - deviations.mean(-1, keepdims=True))


def build_up(levels: Number, weeks: Number) -> Number:
    """What a build-up of 1 adds to the levels: −1 as a policy starts, 0 after `weeks`, and then +1.

    It is a distributed lag, twice the levels' exponential moving average less the levels.
    """
    kept = 0.5 ** (1 / (7 * weeks))

    def step(average: Number, level: Number) -> tuple[Number, Number]:
        return kept * average + (1 - kept) * level, average

    return 2 * jax.lax.scan(step, levels[0], levels)[1] - levels


def response(recent: Number, p: Values) -> Number:
    """The change in growth with recent reports, over the usual. It is linear below the floor."""
    floor = p.feedback_floor
    return -p.feedback * (1 + floor) * jnp.log((recent + floor) / (1 + floor))


def yearly(n_days: int, p: Values) -> Number:
    """A Fourier series, half a year later in the south."""
    angles = 2 * np.pi / 365.25 * (p.day_of_year + np.arange(n_days))[:, None] * _HARMONICS
    waves = (p.yearly_terms[0] * jnp.cos(angles) + p.yearly_terms[1] * jnp.sin(angles)) / _HARMONICS
    north, south = waves.sum(1), waves @ (-1.0) ** _HARMONICS
    return (
        p.yearly_scale * (p.last_day > 365) * jnp.where(p.southern, south[:, None], north[:, None])
    )


def explained(policies: tuple[str, ...], p: Values, n_days: int) -> Number:
    """All of growth but the trends."""
    growth = yearly(n_days, p) + response(to_length(p.recent_reports, n_days), p)
    if not policies:
        return growth
    pooled, build_ups = (
        jnp.array([getattr(p, name(policy)) for policy in policies], float)
        for name in (effect_name, build_up_name)
    )
    levels, means = to_length(p.policy_levels, n_days), to_length(p.mean_levels, n_days)
    growth += (levels * regional_effects(pooled, p.effect_spread, p.effect_deviations)).sum(1)
    changes = pooled * build_ups
    growth += (build_up(levels, p.effect_weeks) * changes[:, None]).sum(1)
    # Mundlak's device: a wave that came to all as they acted goes here, and not to the effect.
    slopes = p.mean_level_scale * p.mean_level_slopes * (p.national_scale > 0)
    common = means @ slopes[0] + build_up(means, p.effect_weeks) @ slopes[1]
    return growth + common[:, None] * p.loadings[:, 0]


def people(main: str, log_ascertainment: Number, p: Values) -> Number:
    """The populations, or more, since ascertainment is assumed and people are reinfected."""
    found = getattr(p, f"{main}_found") * jnp.exp(log_ascertainment[:, 0].mean(0))
    return jnp.maximum(p.populations, 3 * p.total_cases / found)


def derived(policies: tuple[str, ...], main: str, p: Values) -> Named:
    trends = by_day(p.knots)
    growth = trends + explained(policies, p, len(trends))
    return {
        "daily_growth": growth,
        "daily_reproduction": flows.reproduction(growth, p),
        "people": people(main, p.log_ascertainment, p),
    }
