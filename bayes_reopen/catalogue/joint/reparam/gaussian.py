"""A linear-Gaussian approximation of the joint model, and its latent field given the rest.

Log counts are nearly linear in the integral of growth. Given the hyperparameters, the shared terms
are drawn in a cosine basis, where their posterior is nearly independent (Whittle's approximation).
Given those too, each region's own trend comes from a Kalman smoother.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen.catalogue.joint import growth
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.growth import LogCounts, Smoothed, smooth
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.periods import Periods

_LEAST_SCALE = 1e-7  # so that a term which is switched off still has a density


class Shared(NamedTuple):
    """What the smoother is given: `trends` (week, term), and `regional` (1 + policy, region), which
    has each region's offset and its deviations from the pooled effects.
    """

    trends: Number
    regional: Number


class Linearised(NamedTuple):
    """The counts, each at the last week whose growth it depends on, around one path.

    `periods` and `mean` are (region, week), like the likelihood's. `working` is a GLM's working
    response, in logs. `slopes` are in the observation model's parameters, which were `at`.
    """

    periods: Periods
    mean: Number
    working: Number
    counts: LogCounts
    slopes: Named
    at: Named


class Mixing(NamedTuple):
    """Heavy tails as Gaussians: each innovation's variance, and each count's chance of being an
    outlier.
    """

    shared: Number
    own: Number
    outlier: Number


class Spectral(NamedTuple):
    """The cosine `basis` (frequency, week), and what the counts say at each of its `frequencies`.

    `information` (quantile, frequency, region) is the precision that counts of typical sizes give
    to growth. `power` (1 + policy, frequency, region) is that of each regional term's covariate.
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

    `log_jacobian` is that of the map from the standard normals to the innovations.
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
    return jax.linear_transpose(growth.by_day, knots)(daily * running)[0]


def noise_variances(model: Model, linear: Linearised, p: Values) -> tuple[Number, Number]:
    """Of a log count, and of an outlier's, as (week, region)."""
    sizes = model.main.sizes(linear.mean, linear.periods, p)
    usual, outlier = ((1 / linear.mean + 1 / size).T for size in sizes)
    return usual, outlier


def noise_precision(model: Model, approximation: Approximation, p: Values) -> Number:
    linear, chance = approximation.linear, approximation.mixing.outlier
    usual, outlier = noise_variances(model, linear, p)
    return linear.periods.used.T * ((1 - chance) / usual + chance / outlier)


def data_precision(spectral: Spectral, p: Values) -> Shared:
    """With the regions' own trends integrated out."""
    own = growth.own_process(p).spectrum(spectral.frequencies)
    each = (spectral.information / (1 + spectral.information * own)).mean(0)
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
    own_normals: tuple[Number, Number],
) -> Field:
    """Standard normals give about a draw from the field's conditional posterior."""
    (linear, mixing, spectral, score, fixed), p = approximation, Values(params)
    (process, scales), prior = _scales(policies, p), prior_precision(policies, spectral, p)
    precision = jax.tree.map(jnp.add, prior, data_precision(spectral, p))
    noise = jax.tree.map(lambda z, value: z / jnp.sqrt(value), shared_normals, precision)

    regional = score.regional / (prior.regional + fixed.regional) + noise.regional
    deviations = regional[1:] / scales[1:]
    daily = growth.explained(
        policies, Values(params | {"effect_deviations": deviations}), 7 * (len(p.linked) - 1)
    )
    steps = weekly_sums(daily, p)
    # Where the data are strong, the common term must undo whatever the covariates add to all.
    undone = fixed.trends[:, 0] * (spectral.basis @ steps.mean(1)) / 7
    pulled = score.trends - undone[:, None] * (np.arange(p.loadings.shape[1]) == 0)
    trends = spectral.basis.T @ (pulled / (prior.trends + fixed.trends) + noise.trends)
    lasting, shocks = process.innovations(p.linked, trends)

    counts, seeds = linear.counts, growth.prior_seeds(p)
    steps += counts.days * growth.mean_knots(p, regional[0], trends)
    values = counts.values - counts.expected(seeds, steps)
    values -= sum(slope * (params[k] - linear.at[k]) for k, slope in linear.slopes.items())
    counts = counts._replace(values=values, precision=noise_precision(model, approximation, p))
    own = smooth(growth.own_process(p), p.linked, counts, growth.SEED_SD, mixing.own, own_normals)

    log_jacobian = own.log_jacobian.sum() - sum(jnp.log(value).sum() for value in precision) / 2
    log_jacobian -= (
        jnp.log(process.coefficients(p.linked)[2]).sum() + len(seeds) * jnp.log(scales).sum()
    )
    latent = (
        seeds + own.first,
        regional[0],
        deviations,
        (lasting, trends),
        (own.trend, own.growth),
    )
    return Field(
        growth.latent_parameters(p, *latent) | {growth.EXPLAINED: daily},
        Shared(shocks, regional / scales),
        own,
        values - counts.expected(own.first, counts.days * own.growth),
        log_jacobian,
    )
