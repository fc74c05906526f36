"""The joint model as one NumPyro program: growth, infections, ascertainment and reports.

    growth         = baseline + trends + yearly term + covariates + policies
                     − feedback·log(recent reports)
    log infections = seed + cumulative growth + lead·growth
    reports        ~ HeavyTailedCounts(ascertainment · delay ∗ infections)

A block is one stretch of a long history, and a period is a week's report. `found` is the share of
infections that a series reports.

The functions below the program take either NumPy or JAX as `xp`, so the Laplace approximation and
the simulations use the very equations that the sampler does.
"""

from functools import partial
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float, Int

from bayes_reopen._priors import sample_all
from bayes_reopen.joint.arrays import Array, SiteValues
from bayes_reopen.joint.data.covariates import HARMONICS, Covariates, Exposure
from bayes_reopen.joint.data.panel import Panel, Reports
from bayes_reopen.joint.noise import HeavyTailedCounts
from bayes_reopen.joint.parameters import (
    NOISE_RATIO_SD,
    Coefficients,
    Noise,
    PolicyParameters,
    SeriesParameters,
    coefficients_of,
    noise_of,
    standard_normal_sites,
)
from bayes_reopen.joint.random_effects import RandomEffects, layout_of, packed_effects, terms_of
from bayes_reopen.joint.specification import JointModel, ReportedSeries
from bayes_reopen.modelling.growth import innovation
from bayes_reopen.observation.reporting import gamma_pmf

LEAST_MEAN = 0.01  # keeps a stray report possible where the model expects none
_LARGEST_LOG = 50.0  # of a day's infections, so that a wild proposal cannot overflow


def program(model: JointModel, panel: Panel, condition: bool = True) -> None:
    """Sample the parameters, and then observe the reports unless `condition` is false."""
    values = sample_sites(model, panel)
    layout = layout_of(model, panel)
    coefficients = coefficients_of(model, values, jnp)
    terms = terms_of(model, panel, layout, values, jnp)
    effects = layout.unpack(packed_effects(terms, values, layout, jnp))

    growth = daily_growth(coefficients, effects, panel.covariates, jnp)
    infections = daily_infections(model, panel, coefficients, effects, growth, jnp)
    for index, (stream, reports) in enumerate(zip(model.observed, panel.reports, strict=True)):
        delayed = delayed_infections(model, panel, coefficients, infections, index, jnp)
        ascertainment = jnp.exp(log_ascertainment(reports, coefficients, effects, index, jnp))
        mean = ascertainment * delayed + LEAST_MEAN

        noise = noise_of(values, stream.series)
        counts = HeavyTailedCounts(mean, relative_variance(reports, noise, mean), noise.outliers)
        observed = reports.count if condition else None
        numpyro.sample(stream.series, counts.mask(reports.observed), obs=observed)


def sample_sites(model: JointModel, panel: Panel) -> SiteValues:
    """Sample the named parameters, each region's noise, and the random effects' innovations."""
    values = dict(sample_all(model.priors))

    def sample(name: str, prior: dist.Distribution, shape: tuple[int, ...]) -> None:
        values[name] = numpyro.sample(name, prior.expand(shape).to_event())

    for name, shape in standard_normal_sites(model, panel).items():
        sample(name, dist.Normal(), shape)
    for stream in model.observed:
        ratio = dist.LogNormal(0.0, NOISE_RATIO_SD)
        sample(f"{stream.series}_noise_ratios", ratio, (len(model.labels),))
    for term in terms_of(model, panel, layout_of(model, panel), values, jnp):
        prior = innovation() if term.has_heavy_tails else dist.Normal()
        sample(term.name, prior, term.shape(panel))
    return values


def daily_growth(
    coefficients: Coefficients, effects: RandomEffects, covariates: Covariates, xp: ModuleType = np
) -> Float[Array, "block region day"]:
    """Return the growth rate of infections. It is zero until a region's infections are modelled."""
    growth = coefficients.baseline_growth + effects.baseline + effects.trend @ covariates.knot_basis
    growth = growth + feedback_response(coefficients, covariates.recent, xp)

    if covariates.seasons.shape[1]:
        # The south's seasons are half a year later, which changes the sign of the odd harmonics.
        half_a_year_later = np.tile((-1.0) ** HARMONICS, 2)
        north = coefficients.yearly @ covariates.seasons
        south = (coefficients.yearly * half_a_year_later) @ covariates.seasons
        growth = growth + xp.where(covariates.is_southern[:, None], south[:, None], north[:, None])

    if len(coefficients.slopes):
        growth = growth + coefficients.slopes @ covariates.measured

    policies = coefficients.policies
    if len(policies.effect):
        growth = growth + policy_growth(policies, effects.policy, covariates.exposure)
        # Mundlak's device: a wave that came to all regions as they acted is not the effect.
        level_slope, build_up_slope = policies.mean_level_slopes
        common = policies._replace(effect=level_slope, change=build_up_slope)
        no_deviations = np.zeros((1, 1, 1))
        growth = growth + policy_growth(common, no_deviations, covariates.mean_exposure)
    return growth * (covariates.days_until_start == 0)


def policy_growth(
    policies: PolicyParameters, deviations: Float[Array, "block region policy"], exposure: Exposure
) -> Float[Array, "block region day"]:
    """Return the policies' part of growth: each region's effects, and their common build-up."""
    build_up = exposure.build_up
    if exposure.build_up_slope is not None:
        build_up = build_up + policies.log_weeks_ratio * exposure.build_up_slope
    regional_effect = policies.effect + deviations
    return (regional_effect[..., None, :] @ exposure.level)[..., 0, :] + policies.change @ build_up


def feedback_response(coefficients: Coefficients, recent: Array, xp: ModuleType = np) -> Array:
    """Return growth's response to recent reports: logarithmic, but linear well below the floor.

    At the usual reports, where `recent` is 1, it is 0 and has the slope −`feedback`.
    """
    floor = coefficients.feedback_floor
    return -coefficients.feedback * (1 + floor) * xp.log((recent + floor) / (1 + floor))


def lead_time(model: JointModel, generation_days: Array) -> Array:
    """Return the days' worth of a change in growth by which log infections jump at once.

    A change in transmission also changes the infections caused by those who are already
    infectious. In the linearised renewal equation that lasting jump is E[G²] / 2E[G] times the
    change in growth, where G is the generation interval.
    """
    return generation_days * (1 + model.generation_spread**2) / 2


def daily_infections(
    model: JointModel,
    panel: Panel,
    coefficients: Coefficients,
    effects: RandomEffects,
    growth: Float[Array, "block region day"],
    xp: ModuleType = np,
) -> Float[Array, "block region day"]:
    """Return the new infections on each day, by the linearised renewal equation."""
    log_seed = panel.seed_centre[..., None] - xp.log(coefficients.series[0].found) + effects.seed
    jump = lead_time(model, coefficients.generation_days) * growth
    log_infections = log_seed + growth.cumsum(axis=-1) + jump
    return xp.exp(xp.clip(log_infections, -_LARGEST_LOG, _LARGEST_LOG))


def delay_distribution(
    stream: ReportedSeries, parameters: SeriesParameters, xp: ModuleType = np
) -> Float[Array, "... lag"]:
    """Return the probability that an infection is reported 0, 1, 2, ... days later."""
    if not stream.delay_mean:
        return np.ones(1)
    mean = xp.maximum(parameters.delay, 0.01)
    return gamma_pmf(mean, stream.delay_sd, stream.longest_delay, xp)


def delayed_infections(
    model: JointModel,
    panel: Panel,
    coefficients: Coefficients,
    infections: Float[Array, "block region day"],
    index: int,
    xp: ModuleType = np,
) -> Float[Array, "block region period"]:
    """Return the infections whose report in one series, if they had one, falls in each period."""
    stream = model.observed[index]
    parameters = coefficients.series[index]
    reports = panel.reports[index]
    if stream.delay_mean and not model.is_switched_off(f"{stream.series}_earlier_growth"):
        # Before a region's first modelled day, its infections are taken to have grown at this rate.
        earlier = parameters.earlier_growth * panel.covariates.days_until_start
        infections = infections * xp.exp(earlier)

    # The chance of a report by each bound, for an infection on each day. The days before a block
    # have the infections of its first day, so their weights are added to that day's.
    delay = delay_distribution(stream, parameters, xp)
    reported_by = _chances_by_day(delay, reports.bounds, infections.shape[-1], xp)
    weights = reported_by[:, 1] - reported_by[:, 0]
    earlier_weight = weights[:, : len(delay)].sum(axis=1)
    by_period = infections @ weights[:, len(delay) :].T + infections[..., :1] * earlier_weight
    return xp.take_along_axis(by_period, reports.which, axis=-1)


def _chances_by_day(
    delay: Float[Array, " lag"], ends: Int[Array, "period 2"], n_days: int, xp: ModuleType
) -> Float[Array, "period 2 day"]:
    """Return the chance of a report by each end, for each day from `len(delay)` before the first.

    Every row is a window on one long vector, and JAX copies a window faster than its elements.
    """
    width = len(delay) + n_days
    by_falling_lag = xp.concatenate([xp.ones(width), delay.cumsum()[::-1], xp.zeros(width)])
    starts = xp.clip(width - 1 - ends, 0, width + len(delay))
    if xp is np:
        return np.lib.stride_tricks.sliding_window_view(by_falling_lag, width)[starts]
    window = partial(jax.lax.dynamic_slice_in_dim, by_falling_lag, slice_size=width)
    return jax.vmap(jax.vmap(window))(starts)


def log_ascertainment(
    reports: Reports,
    coefficients: Coefficients,
    effects: RandomEffects,
    index: int,
    xp: ModuleType = np,
) -> Float[Array, "block region period"]:
    """Return the log of the reports that an infection gives in one series."""
    parameters = coefficients.series[index]
    logs = reports.log_offset + xp.log(parameters.found) + effects.share[..., index, None]
    if effects.drift.shape[-1]:
        logs = logs + effects.drift[:, :, index]
    if reports.log_tests is not None:
        logs = logs + parameters.tests_power * reports.log_tests
    if reports.holidays is not None:
        logs = logs + reports.holidays @ parameters.holidays
    if reports.truncation_sd is not None:
        logs = logs + parameters.truncation * reports.truncation_sd
    return logs


def relative_variance(
    reports: Reports, noise: Noise, mean: Float[Array, "... block region period"]
) -> Float[Array, "... block region period"]:
    """Return a usual report's variance beyond Poisson's, over its squared mean."""
    usual = noise.dispersion**2 / reports.weeks + noise.clumping / mean
    return noise.ratios[:, None] ** 2 * usual + reports.own_truncation_variance


def log_expected_reports(
    model: JointModel, panel: Panel, coefficients: Coefficients, effects: RandomEffects
) -> Float[np.ndarray, "block region series period"]:
    """Return the log of every report's mean, without `LEAST_MEAN`, by the program's own steps."""
    growth = daily_growth(coefficients, effects, panel.covariates)
    infections = daily_infections(model, panel, coefficients, effects, growth)
    logs = [
        np.log(delayed_infections(model, panel, coefficients, infections, index))
        + log_ascertainment(reports, coefficients, effects, index)
        for index, reports in enumerate(panel.reports)
    ]
    return np.stack(logs, axis=2)
