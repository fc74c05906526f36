"""The joint model: an SEIR outbreak in each region, with trends and policy effects in common."""

from functools import partial
from typing import NamedTuple

from bayes_reopen._priors import Prior
from bayes_reopen.joint.specification import ABOUT, NAME
from bayes_reopen.modelling import series
from bayes_reopen.modelling.constants import build_up_name, effect_name
from bayes_reopen.modelling.growth import NOISE_PRIOR, SHARE_PRIOR, WEEKS_PRIOR
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.questions import Questions
from bayes_reopen.modelling.spec import Spec
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import CUMULATIVE, Disease, find_disease, pace
from bayes_reopen.observation.observed import Observed
from bayes_reopen.results.migrations.joint_ode import (
    ascertainment,
    flows,
    future,
    growth,
    release_0_2,
    today,
)
from bayes_reopen.results.migrations.joint_ode.constants import constant_data

_QUESTIONS = Questions(
    estimator=today.estimator_of,
    future=future.future,
    feedback=future.feedback,
    shares_factual_arm=False,
)


class Series(NamedTuple):
    """One reported series, with its delay from infection in days, and its reports per infection."""

    name: str
    delay_mean: float
    delay_sd: float
    share_median: float
    share_log_sd: float


def _growth_priors(disease: Disease, policies: tuple[str, ...], n_regions: int) -> dict[str, Prior]:
    """Return the priors of growth. Scales and effects are in growth a day."""

    def paced(growth: float) -> float:
        """Scale to the disease's pace, so that 0.01 is about 5% of R."""
        return float(f"{growth * pace(disease):.3g}")

    priors: dict[str, Prior] = {}
    for term in ("national", "neighbour", "own"):
        priors[f"{term}_scale"] = f"LogNormal(log({paced(0.02)}), 0.7)"
        priors[f"{term}_weeks"] = WEEKS_PRIOR
        priors[f"{term}_lasting_share"] = SHARE_PRIOR
    priors |= {
        "level_scale": f"LogNormal(log({paced(0.007)}), 0.7)",
        "baseline_growth": f"Normal({paced(0.02)}, {paced(0.1)})",
        # One region cannot teach feedback, and a prior for it would bias the effects.
        "feedback": 0 if n_regions == 1 else f"Normal(0, {paced(0.05)})",
        "feedback_floor": 1 if n_regions == 1 else "LogNormal(log(0.3), 1)",
        "yearly_scale": paced(0.03),
        "generation_days": disease.generation[0],
    }
    if policies:
        priors |= {effect_name(name): f"Normal(0, {paced(0.04)})" for name in policies}
        priors |= {build_up_name(name): "Normal(0, 1)" for name in policies}
        priors["effect_spread"] = f"LogNormal(log({paced(0.007)}), 0.7)"
        priors["effect_weeks"] = 4
        priors["mean_level_scale"] = paced(0.1)
    return priors


def _observed(reported: Series, index: int) -> Observed:
    """Return how the series at `index` reports infections."""
    # Only differences between delays can be learnt, so the first series' is taken as known.
    delay: Prior | None = reported.delay_mean or None
    if index > 0:
        delay = f"LogNormal(log({reported.delay_mean}), 0.2)"
    share: Prior = reported.share_median
    if reported.share_log_sd:
        share = f"LogNormal(log({reported.share_median}), {reported.share_log_sd})"
    is_count = series.is_count(reported.name)
    return Observed(
        reported.name,
        "infection",
        noise="relative" if is_count else "gamma",
        delay=delay,
        delay_sd=reported.delay_sd or None,
        found=share,
        factor=partial(ascertainment.daily_factor, reported.name, index),
        by_group=True,
        clumping="LogNormal(0, 1.5)" if is_count else None,
        outliers="Beta(1, 30)",
        holidays="Normal(0, 0.1)" if reported.name in CUMULATIVE else None,
    )


def _series_priors(reported: Series, index: int, n_series: int) -> dict[str, Prior]:
    """Return the priors of the series at `index`, beyond those of its `Observed`."""
    priors: dict[str, Prior] = {}
    if reported.delay_mean:
        priors["earlier_growth"] = 0
    if series.is_count(reported.name):
        priors["dispersion"] = NOISE_PRIOR
    # The sd between regions of the log ascertainment, and of its change in a week.
    if n_series == 1:
        priors["spread"] = 0.5
    else:
        priors["spread"] = "LogNormal(log(0.4), 0.5)"
        priors["drift"] = "LogNormal(log(0.05), 0.7)"
    if index > 0:
        priors["common_drift"] = 0.1
    return {f"{reported.name}_{name}": prior for name, prior in priors.items()}


def _model(
    regions: tuple[str, ...],
    policies: tuple[str, ...],
    disease: Disease,
    all_series: tuple[Series, ...],
) -> Model:
    names = tuple(reported.name for reported in all_series)
    n_stages = flows.stage_count(disease.generation)
    priors = _growth_priors(disease, policies, len(regions))
    for index, reported in enumerate(all_series):
        priors |= _series_priors(reported, index, len(all_series))
    return Spec(
        name=NAME,
        network=flows.network(regions, n_stages),
        priors=priors,
        initial=partial(flows.initial, n_stages),
        observed=[_observed(reported, index) for index, reported in enumerate(all_series)],
        latent=partial(growth.sample_latent, policies, names),
        derived=partial(growth.derived, policies, names[0]),
        constants=constant_data,
        questions=_QUESTIONS,
        about=ABOUT,
        for_regions=_for_regions,
        for_series=_for_series,
        as_saved=partial(release_0_2.as_saved, policies),
    )


def _for_regions(regions: tuple[str, ...], policies: tuple[str, ...]) -> Model:
    """Return the model of these regions' COVID-19 cases."""
    covid = find_disease()
    cases = Series("cases", *covid.delays["cases"], *covid.shares["cases"])
    return _model(regions, policies, covid, (cases,))


def _for_series(model: Model, window: Window) -> Model:
    """Return the model of the window's disease and series."""
    all_series = tuple(
        Series(name, *series.delay(window, name), *series.share(window, name))
        for name in window.reporting.series
    )
    return _model(model.network.labels, window.policy_names, window.disease, all_series)


JOINT_ODE = _for_regions(("region",), ())
