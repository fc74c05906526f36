"""A linear-Gaussian approximation of the joint model, and its latent field given the rest.

Log counts are nearly linear in the integral of growth. Given the hyperparameters, the shared terms
are drawn in a cosine basis, where their posterior is nearly independent (Whittle's approximation).
Given those too, each region's own trend and ascertainment come from a Kalman smoother.
Arrays of counts are (week, series, region).
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen.catalogue.joint import ascertainment, flows, growth
from bayes_reopen.catalogue.joint.constants import by_day
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.growth import LogCounts, Smoothed, smooth
from bayes_reopen.modelling.model import Model
from bayes_reopen.observation.periods import Periods

_LEAST_SCALE = 1e-7  # so that a term which is switched off still has a density


class Shared(NamedTuple):
    """What the smoother is given: `trends` (week, term), and `regional` (1 + policy, region), which
    has each region's offset and its deviations from the pooled effects.
    """

    trends: Number
    regional: Number


def growth_lost(infections: Number, log_seeds: Number, people: Number, p: Values) -> Number:
    """Growth a day that the ODE loses at each knot, from weekly `infections` (week, region).

    It makes up for N/S a day late, and only down to the least susceptible share.
    """
    attack_rates = jnp.pad(infections[:-1], [(1, 0), (0, 0)]) / people
    left = 1 - jnp.exp(log_seeds) * p.generation_days / people - attack_rates.cumsum(0)
    late = attack_rates / 7 / (left + attack_rates / 2).clip(flows.LEAST_SUSCEPTIBLE)
    factor = (left / flows.LEAST_SUSCEPTIBLE).clip(0.2, 1) ** (-1 / p.n_stages)
    return (late / p.n_stages + factor - 1) / flows.stage_days(p)


class Depletion(NamedTuple):
    """One path's `infections`, `levels` of log incidence and growth `lost`, each (week, region)."""

    infections: Number
    levels: Number
    lost: Number

    def made_up(self, log_seeds: Number, steps: Number, people: Number, p: Values) -> Number:
        """What to add to the knots of another path, for the growth that it loses too.

        Each knot's part depends on earlier weeks alone, so the Jacobian is 1.
        """
        change = (log_seeds + steps.cumsum(0) - self.levels).clip(max=3)
        lost = growth_lost(self.infections * jnp.exp(change), log_seeds, people, p)
        return (lost - self.lost) * p.linked


class Linearised(NamedTuple):
    """The counts, each at the last week whose growth it depends on, around one path.

    `periods` has a series' (region, week), like the likelihood's. `working` is a GLM's working
    response, in logs. `slopes` are in the observation model's `linear_terms`, which were `at`.
    """

    periods: tuple[Periods, ...]
    mean: Number
    working: Number
    counts: LogCounts
    slopes: Named
    at: Named
    depletion: Depletion

    @property
    def used(self) -> Number:
        return by_week([periods.used for periods in self.periods])


def by_week(each: Sequence[Number]) -> Number:
    """(week, series, region), from each series' (region, week)."""
    return jnp.stack([values.T for values in each], 1)


def names_of(model: Model) -> tuple[str, ...]:
    return tuple(item.series for item in model.observed)


def linear_terms(model: Model, params: Named) -> Named:
    """The free parameters of the reports' means, with ascertainment in logs."""
    found = {}
    for item in model.observed:
        noise = {f"{item.series}_{name}" for name in ("dispersion", "clumping", "outliers")}
        for name in (name for name in model.free if name in item.priors.keys() - noise):
            found[name] = jnp.log(params[name]) if name == f"{item.series}_found" else params[name]
    return found


class Mixing(NamedTuple):
    """Heavy tails as Gaussians: each innovation's variance, and each count's chance of being an
    outlier.
    """

    shared: Number
    own: Number
    outlier: Number


class Spectral(NamedTuple):
    """The cosine `basis` (frequency, week), and what the counts say at each of its `frequencies`.

    `information` (quantile, frequency, series, region) is the precision that counts of typical
    sizes give to growth. `power` (1 + policy, frequency, region) is that of each regional term's
    covariate.
    """

    basis: Number
    frequencies: Number
    information: Number
    power: Number


class Approximation(NamedTuple):
    """The shared terms' conditional mean is `score` / (`precision` + the prior's precision)."""

    linear: Linearised
    mixing: Mixing
    spectral: Spectral
    score: Shared
    precision: Shared


class Field(NamedTuple):
    """The latent field. `standard` is `shared` as innovations, and `residuals` are in log counts.

    `log_jacobian` (region,) is that of the map from the standard normals to the innovations, with
    the shared terms' part in equal shares.
    """

    params: Named
    standard: Shared
    own: Smoothed
    residuals: Number
    log_jacobian: Number


def weekly_sums(daily: Number, p: Values) -> Number:
    """Each knot's share of a daily growth rate's integral, from the region's first day."""
    running = (np.arange(len(daily))[:, None] - p.first_days + 0.5).clip(0, 1)
    knots = jax.ShapeDtypeStruct((len(p.linked), len(p.first_days)), float)
    return jax.linear_transpose(by_day, knots)(daily * running)[0]


def noise_variances(model: Model, linear: Linearised, p: Values) -> tuple[Number, Number]:
    """The variance of a log count, and of an outlier's, each (week, series, region)."""
    each = [
        [item.is_count / mean + 1 / size for size in item.sizes(mean, periods, p)]
        for item, periods, mean in zip(
            model.observed, linear.periods, linear.mean.transpose(1, 2, 0), strict=True
        )
    ]
    return by_week([usual for usual, _ in each]), by_week([outlier for _, outlier in each])


def noise_precision(model: Model, approximation: Approximation, p: Values) -> Number:
    linear, chance = approximation.linear, approximation.mixing.outlier
    usual, outlier = noise_variances(model, linear, p)
    return linear.used * ((1 - chance) / usual + chance / outlier)


def data_precision(model: Model, spectral: Spectral, p: Values) -> Shared:
    """What the counts say of the shared terms, with the regions' own terms integrated out."""
    information, own = spectral.information, growth.own_process(p).spectrum(spectral.frequencies)
    if len(model.observed) > 1:  # a random walk in the level is white noise in growth
        drifts = ascertainment.step_sds(names_of(model), p)[-1, :, None] / 7
        information = information / (1 + information * drifts**2)
    information = information.sum(2)
    each = (information / (1 + information * own)).mean(0)
    return Shared(each @ p.loadings**2, (spectral.power * each).sum(1))


def _scales(policies: tuple[str, ...], p: Values) -> tuple:
    """The shared terms' process, and the standard deviations of the regional terms."""
    process = growth.shared_process(p)
    regional = jnp.array([p.level_scale, *(p.effect_spread for _ in policies)])[:, None]
    return process._replace(scale=process.scale + _LEAST_SCALE), regional + _LEAST_SCALE


def prior_precision(policies: tuple[str, ...], spectral: Spectral, p: Values) -> Shared:
    process, regional = _scales(policies, p)
    is_padding = (1 - p.linked) * (np.arange(len(p.linked)) > 0)[:, None]
    spectrum = jnp.where(is_padding, process.scale**2, process.spectrum(spectral.frequencies))
    return Shared(1 / spectrum, regional**-2)


def field(
    model: Model,
    policies: tuple[str, ...],
    approximation: Approximation,
    params: Named,
    shared_normals: Shared,
    own_normals: tuple[Number, ...],
    is_linear: bool = True,
) -> Field:
    """Standard normals give about a draw from the field's conditional posterior.

    Unless it `is_linear` in them, the regions' own trends also make up for depletion.
    """
    (linear, mixing, spectral, score, fixed), p = approximation, Values(params)
    (process, scales), prior = _scales(policies, p), prior_precision(policies, spectral, p)
    precision = jax.tree.map(jnp.add, prior, data_precision(model, spectral, p))
    noise = jax.tree.map(lambda z, value: z / jnp.sqrt(value), shared_normals, precision)

    regional = score.regional / (prior.regional + fixed.regional) + noise.regional
    deviations = regional[1:] / scales[1:]
    daily = growth.explained(
        policies, Values(params | {"effect_deviations": deviations}), 7 * (len(p.linked) - 1)
    )
    steps = weekly_sums(daily, p)
    # Where the data are strong, the common term must undo what the baseline and covariates add.
    undone = fixed.trends[:, 0] * (spectral.basis @ (steps.mean(1) / 7 + p.baseline_growth))
    pulled = score.trends - undone[:, None] * (np.arange(p.loadings.shape[1]) == 0)
    trends = spectral.basis.T @ (pulled / (prior.trends + fixed.trends) + noise.trends)
    lasting, shocks = process.innovations(p.linked, trends)

    series, counts = names_of(model), linear.counts
    seeds = growth.prior_seeds(series[0], p)
    steps += counts.days * growth.mean_knots(p, regional[0], trends)
    values, terms = counts.values - counts.expected(seeds, steps), linear_terms(model, params)
    values -= sum(slope * (terms[k] - linear.at[k]) for k, slope in linear.slopes.items())
    values -= (common := ascertainment.common_walks(series, params, p))
    counts = counts._replace(values=values, precision=noise_precision(model, approximation, p))
    drifts = len(series) > 1
    sds = ascertainment.step_sds(series, p) if drifts else None
    own = smooth(growth.own_process(p), p.linked, counts, p.seed_sd, mixing.own, own_normals, sds)
    own = own if drifts else own._replace(walk_steps=own_normals[2])
    logs = ascertainment.walks(series, own.walk_steps, p)
    if not is_linear:
        first = seeds + own.first - (not drifts) * logs[0, 0]
        steps, people = steps + counts.days * own.growth, growth.people(series[0], logs, p)
        moved = own.growth + linear.depletion.made_up(first, steps, people, p)
        trend, innovations = growth.own_process(p).innovations(p.linked, moved)
        own = own._replace(growth=moved, trend=trend, shocks=innovations)
    shared = sum(jnp.log(value).sum() for value in precision) / 2
    shared += jnp.log(process.coefficients(p.linked)[2]).sum()
    log_jacobian = own.log_jacobian - jnp.log(scales).sum() - shared / len(seeds)
    latent = (
        seeds + own.first,
        regional[0],
        deviations,
        (lasting, trends),
        (own.trend, own.growth),
        logs + common,
    )
    return Field(
        growth.latent_parameters(p, *latent) | {growth.EXPLAINED: daily},
        Shared(shocks, regional / scales),
        own,
        values - counts.expected(own.first, counts.days * own.growth) - drifts * logs,
        log_jacobian,
    )
