"""The joint model's parameters as typed records, made from the values of its sample sites."""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_reopen.joint.arrays import Array, SiteValues
from bayes_reopen.joint.data.panel import Panel
from bayes_reopen.joint.scalar_priors import typical_value
from bayes_reopen.joint.specification import JointModel, slope_name
from bayes_reopen.modelling.constants import build_up_name, effect_name

NOISE_RATIO_SD = 0.5  # of the log of a region's noise over the series' usual noise


class Noise(NamedTuple):
    """A count with mean m has the relative variance ratio²·(dispersion² + clumping / m) + 1 / m."""

    dispersion: Array
    clumping: Array
    outliers: Array
    ratios: Float[Array, " region"]


class SeriesParameters(NamedTuple):
    """How one series follows infections.

    Attributes:
        found: The share of infections that it reports.
        delay: The mean days from infection to report.
        earlier_growth: The daily growth of infections before they are modelled.
        tests_power: The power of the number of tests that reports follow.
        holidays: The change in log reports during a holiday, and the rebound after it.
        truncation: The error, in sds, in how complete the last reports are taken to be.
    """

    found: Array
    delay: Array
    earlier_growth: Array
    tests_power: Array
    holidays: Float[Array, " 2"]
    truncation: Array


class PolicyParameters(NamedTuple):
    """The policies' pooled effects on daily growth, and the `change` in each as it builds up.

    `mean_level_slopes` multiply the regions' mean level and mean build-up. `log_weeks_ratio` is the
    log of `effect_weeks` over its prior median.
    """

    effect: Float[Array, " policy"]
    change: Float[Array, " policy"]
    mean_level_slopes: Float[Array, "2 policy"]
    log_weeks_ratio: Array


class Coefficients(NamedTuple):
    """The parameters of the mean that all regions and blocks share."""

    baseline_growth: Array
    feedback: Array
    feedback_floor: Array
    generation_days: Array
    yearly: Float[Array, " wave"]
    slopes: Float[Array, " covariate"]
    policies: PolicyParameters
    series: tuple[SeriesParameters, ...]


def standard_normal_sites(model: JointModel, panel: Panel) -> dict[str, tuple[int, ...]]:
    """Return the shapes of the coefficients that have no prior for a user to set."""
    shapes: dict[str, tuple[int, ...]] = {}
    if n_waves := panel.covariates.seasons.shape[1]:
        shapes["yearly_terms"] = (2, n_waves // 2)
    if model.policies and has_common_trend(model):
        shapes["mean_level_slopes"] = (2, len(model.policies))
    for stream, reports in zip(model.observed, panel.reports, strict=True):
        if reports.truncation_sd is not None:
            shapes[f"{stream.series}_truncation"] = ()
    return shapes


def has_common_trend(model: JointModel) -> bool:
    """Return whether the regions share a trend. One region has only its own."""
    return len(model.labels) > 1 and not model.is_switched_off("national_scale")


def coefficients_of(model: JointModel, values: SiteValues, xp: ModuleType = np) -> Coefficients:
    """Gather the coefficients. A part that the model lacks gets a value that has no effect."""
    series = tuple(
        SeriesParameters(
            found=values[f"{name}_found"],
            delay=values.get(f"{name}_delay", 0.0),
            earlier_growth=values.get(f"{name}_earlier_growth", 0.0),
            tests_power=values.get(f"{name}_tests_power", 0.0),
            holidays=xp.array(
                [values.get(f"{name}_holiday_{part}", 0.0) for part in ("change", "rebound")]
            ),
            truncation=values.get(f"{name}_truncation", 0.0),
        )
        for name in (stream.series for stream in model.observed)
    )
    return Coefficients(
        baseline_growth=values["baseline_growth"],
        feedback=values["feedback"],
        feedback_floor=values["feedback_floor"],
        generation_days=values["generation_days"],
        yearly=values["yearly_scale"] * values.get("yearly_terms", np.zeros(0)).ravel(),
        slopes=xp.array([values[slope_name(name)] for name in model.covariates], float),
        policies=_policy_parameters(model, values, xp),
        series=series,
    )


def _policy_parameters(model: JointModel, values: SiteValues, xp: ModuleType) -> PolicyParameters:
    effect = xp.array([values[effect_name(name)] for name in model.policies], float)
    build_up = xp.array([values[build_up_name(name)] for name in model.policies], float)
    slopes = np.zeros((2, len(model.policies)))
    if "mean_level_slopes" in values:
        slopes = values["mean_level_scale"] * values["mean_level_slopes"]
    log_weeks_ratio = 0.0
    if model.policies and "effect_weeks" not in model.fixed:
        median_weeks = typical_value(model.priors["effect_weeks"])
        log_weeks_ratio = xp.log(values["effect_weeks"] / median_weeks)
    return PolicyParameters(effect, effect * build_up, slopes, log_weeks_ratio)


def noise_of(values: SiteValues, series: str) -> Noise:
    """Gather the parameters of one series' noise."""
    return Noise(
        dispersion=values[f"{series}_dispersion"],
        clumping=values[f"{series}_clumping"],
        outliers=values[f"{series}_outliers"],
        ratios=values[f"{series}_noise_ratios"],
    )
