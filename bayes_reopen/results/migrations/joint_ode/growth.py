"""The growth rate of each region, by day.

    growth = baseline + offset + common + neighbours' + own      the trends, with a knot a week
           + yearly + Σ effect·level + Σ slope·mean level − feedback·log(recent reports a head)

`p.loadings` (region, term) maps the common term and the neighbours' patterns to regions, and
`p.linked` (week, 1) is 1 for the knots after the first, up to the end of the data.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float

from bayes_reopen.dynamics.rates import to_length
from bayes_reopen.dynamics.values import Named, PerGroup, Scalar, Values
from bayes_reopen.modelling.constants import build_up_name, effect_name
from bayes_reopen.modelling.growth import Process, innovation
from bayes_reopen.results.migrations.joint_ode import ascertainment, flows
from bayes_reopen.results.migrations.joint_ode.constants import by_day

_DailyGrowth = Float[Array, "day region"]
_Levels = Float[Array, "day policy *region"]

_HARMONICS = np.arange(1, 7)


def regional_process(p: Values) -> Process:
    """Return the process of each region's own trend."""
    return Process(p.own_scale, p.own_weeks, p.own_lasting_share)


def shared_process(p: Values) -> Process:
    """Return the process of the common term, followed by those of the neighbours' patterns."""
    is_common = np.arange(p.loadings.shape[1]) == 0

    def by_term(setting: str) -> Float[Array, "*draw term"]:
        # This is arithmetic, and not `where`, so that NumPy's arrays stay NumPy's.
        common = getattr(p, f"national_{setting}")
        neighbours = getattr(p, f"neighbour_{setting}")
        return common * is_common + neighbours * ~is_common

    return Process(by_term("scale"), by_term("weeks"), by_term("lasting_share"))


def _sample_array(name: str, element: dist.Distribution, *shape: int) -> Array:
    return numpyro.sample(name, element.expand(shape).to_event())


def _sample_coefficients(policies: tuple[str, ...], series: tuple[str, ...]) -> Named:
    """Sample the standard normals of the yearly term, the mean levels and common ascertainment."""
    shapes = {"yearly_terms": (2, len(_HARMONICS))}
    if policies:
        shapes["mean_level_slopes"] = (2, len(policies))
    values = {name: _sample_array(name, dist.Normal(), *shape) for name, shape in shapes.items()}
    for name, prior in ascertainment.common_priors(series).items():
        values[name] = numpyro.sample(name, prior)
    return values


def sample_latent(policies: tuple[str, ...], series: tuple[str, ...], p: Values) -> Named:
    """Sample the trends, the regions' differences and the ascertainment.

    The result is what a fit saved: all that the path needs, and the state from which the trends
    go on.
    """
    n_weeks = len(p.linked)
    n_regions, n_terms = p.loadings.shape
    shared_steps = _sample_array("shared_u", innovation(), n_weeks, n_terms)
    shared_trend, shared_growth = shared_process(p).run(p.linked, shared_steps)
    regional_steps = _sample_array("own_u", innovation(), n_weeks, n_regions)
    regional_trend, regional_growth = regional_process(p).run(p.linked, regional_steps)

    # The rows are for the first infections, for the level of growth, and for each policy's effect.
    standard = _sample_array("regions_standard", dist.Normal(), 2 + len(policies), n_regions)
    main_share = getattr(p, f"{series[0]}_found")
    log_seeds = jnp.log(p.first_incidence / main_share) + p.seed_sd * standard[0]
    offsets = p.level_scale * standard[1]

    shape = ascertainment.steps_shape(series, p)
    steps = _sample_array("ascertainment_steps", dist.Normal(), *shape)
    coefficients = _sample_coefficients(policies, series)
    log_ascertainment = ascertainment.regional_walks(series, steps, p)
    log_ascertainment += ascertainment.common_walks(series, coefficients, p)
    if len(series) == 1:
        # A lone series cannot tell its ascertainment from the size of the outbreak.
        log_seeds -= log_ascertainment[0, 0]

    mean_knots = p.baseline_growth + offsets - offsets.mean() + shared_growth @ p.loadings.T
    last_week = p.linked.sum().astype(int)
    saved = {
        "log_seeds": log_seeds,
        "log_ascertainment": log_ascertainment,
        "knots": mean_knots + regional_growth,
        "shared": shared_growth.T,
        "region_offsets": offsets - offsets.mean(),
        "last_own_trend": regional_trend[last_week],
        "last_shared_trend": shared_trend[last_week],
    }
    if policies:
        saved["effect_deviations"] = standard[2:]
    return coefficients | {name: numpyro.deterministic(name, saved[name]) for name in saved}


def pooled_effects(policies: tuple[str, ...], p: Values) -> Float[Array, " policy"]:
    """Return each policy's mean effect on growth a day."""
    return jnp.array([getattr(p, effect_name(name)) for name in policies], float)


def regional_effects(policies: tuple[str, ...], p: Values) -> Float[Array, "policy region"]:
    """Return each region's effects. Their deviations are centred, so their mean is the pooled."""
    deviations = p.effect_deviations - p.effect_deviations.mean(axis=-1, keepdims=True)
    return pooled_effects(policies, p)[..., None] + p.effect_spread * deviations


def _build_up(levels: _Levels, weeks: Scalar) -> _Levels:
    """Return what a build-up of 1 adds to the levels: −1 at the start, 0 after `weeks`, then +1.

    It is a distributed lag, twice the levels' exponential moving average less the levels.
    """
    kept = 0.5 ** (1 / (7 * weeks))  # each day, for a half-life of `weeks`

    def step(average: Array, level: Array) -> tuple[Array, Array]:
        return kept * average + (1 - kept) * level, average

    _, averages = jax.lax.scan(step, levels[0], levels)
    return 2 * averages - levels


def response(recent_reports: PerGroup, p: Values) -> PerGroup:
    """Return the change in growth with recent reports over the usual, linear below the floor."""
    floor = p.feedback_floor
    return -p.feedback * (1 + floor) * jnp.log((recent_reports + floor) / (1 + floor))


def _yearly_term(n_days: int, p: Values) -> _DailyGrowth:
    """Return a Fourier series, half a year later in the south. It needs over a year of data."""
    angles = 2 * np.pi / 365.25 * (p.day_of_year + np.arange(n_days))[:, None] * _HARMONICS
    cosines, sines = p.yearly_terms
    waves = (cosines * jnp.cos(angles) + sines * jnp.sin(angles)) / _HARMONICS
    north = waves.sum(axis=1)
    south = waves @ (-1.0) ** _HARMONICS  # half a year turns the sign of each odd harmonic
    scale = jnp.where(p.last_day > 365, p.yearly_scale, 0.0)
    return scale * jnp.where(p.southern, south[:, None], north[:, None])


def _growth_beyond_trends(policies: tuple[str, ...], p: Values, n_days: int) -> _DailyGrowth:
    """Return the part of growth that is due to the season, to feedback and to the policies."""
    growth = _yearly_term(n_days, p) + response(to_length(p.recent_reports, n_days), p)
    if not policies:
        return growth
    levels = to_length(p.policy_levels, n_days)
    growth += (levels * regional_effects(policies, p)).sum(axis=1)

    build_ups = jnp.array([getattr(p, build_up_name(name)) for name in policies], float)
    changes = pooled_effects(policies, p) * build_ups
    growth += (_build_up(jnp.asarray(levels), p.effect_weeks) * changes[:, None]).sum(axis=1)

    # Mundlak's device: a wave that came to all as they acted goes here, and not to the effect.
    mean_levels = jnp.asarray(to_length(p.mean_levels, n_days))
    slope_scale = jnp.where(p.national_scale > 0, p.mean_level_scale, 0.0)
    level_slopes, build_up_slopes = slope_scale * p.mean_level_slopes
    common = mean_levels @ level_slopes + _build_up(mean_levels, p.effect_weeks) @ build_up_slopes
    return growth + common[:, None] * p.loadings[:, 0]


def _people(main: str, p: Values) -> PerGroup:
    """Return the populations, or more, since ascertainment is assumed and people are reinfected."""
    share = getattr(p, f"{main}_found") * jnp.exp(p.log_ascertainment[:, 0].mean(axis=0))
    return jnp.maximum(p.populations, 3 * p.total_cases / share)


def derived(policies: tuple[str, ...], main: str, p: Values) -> Named:
    """Return the daily growth and reproduction number, and the people in each region."""
    trends = by_day(p.knots)
    growth = trends + _growth_beyond_trends(policies, p, len(trends))
    return {
        "daily_growth": growth,
        "daily_reproduction": flows.reproduction(growth, p),
        "people": _people(main, p),
    }
