"""The joint model: an SEIR outbreak in each region, with trends and policy effects in common."""

from functools import lru_cache, partial
from typing import NamedTuple

from bayes_reopen._priors import Prior
from bayes_reopen.joint.specification import ABOUT
from bayes_reopen.modelling import series
from bayes_reopen.modelling.constants import build_up_name, effect_name
from bayes_reopen.modelling.growth import NOISE_PRIOR, SHARE_PRIOR, WEEKS_PRIOR
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import CUMULATIVE, Disease, find_disease, pace
from bayes_reopen.observation.observed import Observed
from bayes_reopen.results.migrations.joint_ode import ascertainment, flows, growth, release_0_2
from bayes_reopen.results.migrations.joint_ode.constants import constant_data
from bayes_reopen.results.migrations.joint_ode.questions import QUESTIONS


class Series(NamedTuple):
    """Its delay is (mean, sd) in days, and its share (median, sd of the log)."""

    name: str
    delay: tuple[float, float]
    share: tuple[float, float]


def growth_priors(disease: Disease, policies: tuple[str, ...], alone: bool) -> dict[str, Prior]:
    """Scales and effects are in growth a day, of which `a_day(0.01)` is about 5% of R."""

    def a_day(growth: float) -> float:
        return float(f"{growth * pace(disease):.3g}")

    priors: dict[str, Prior] = {}
    for term in ("national", "neighbour", "own"):
        priors[f"{term}_scale"] = f"LogNormal(log({a_day(0.02)}), 0.7)"
        priors |= {f"{term}_weeks": WEEKS_PRIOR, f"{term}_lasting_share": SHARE_PRIOR}
    priors |= {
        "level_scale": f"LogNormal(log({a_day(0.007)}), 0.7)",
        "baseline_growth": f"Normal({a_day(0.02)}, {a_day(0.1)})",
        # One region cannot teach feedback, and a prior for it would bias the effects.
        "feedback": 0 if alone else f"Normal(0, {a_day(0.05)})",
        "feedback_floor": 1 if alone else "LogNormal(log(0.3), 1)",
        "yearly_scale": a_day(0.03),
        "generation_days": disease.generation[0],
    }
    if policies:
        priors |= {effect_name(name): f"Normal(0, {a_day(0.04)})" for name in policies}
        priors |= {build_up_name(name): "Normal(0, 1)" for name in policies}
        priors["effect_spread"] = f"LogNormal(log({a_day(0.007)}), 0.7)"
        priors |= {"effect_weeks": 4, "mean_level_scale": a_day(0.1)}
    return priors


def observed(item: Series, index: int) -> Observed:
    """Only differences between delays can be learnt, so the first series' is taken as known."""
    (mean, sd), (median, log_sd), is_count = item.delay, item.share, series.is_count(item.name)
    return Observed(
        item.name,
        "infection",
        noise="relative" if is_count else "gamma",
        delay=f"LogNormal(log({mean}), 0.2)" if index else mean or None,
        delay_sd=sd or None,
        found=f"LogNormal(log({median}), {log_sd})" if log_sd else median,
        factor=partial(ascertainment.daily_factor, item.name, index),
        by_group=True,
        clumping="LogNormal(0, 1.5)" if is_count else None,
        outliers="Beta(1, 30)",
        holidays="Normal(0, 0.1)" if item.name in CUMULATIVE else None,
    )


def series_priors(item: Series, index: int, alone: bool) -> dict[str, Prior]:
    priors: dict[str, Prior] = {"earlier_growth": 0} if item.delay[0] else {}
    priors |= {"dispersion": NOISE_PRIOR} if series.is_count(item.name) else {}
    # The sd between regions of the log ascertainment, and of its change in a week.
    priors |= {"spread": 0.5 if alone else "LogNormal(log(0.4), 0.5)"}
    priors |= {} if alone else {"drift": "LogNormal(log(0.05), 0.7)"}
    priors |= {"common_drift": 0.1} if index else {}
    return {f"{item.name}_{name}": prior for name, prior in priors.items()}


@lru_cache(maxsize=16)
def joint(
    regions: tuple[str, ...], policies: tuple[str, ...], disease: Disease, each: tuple[Series, ...]
) -> Model:
    names, n_stages = tuple(item.name for item in each), flows.stage_count(disease.generation)
    priors = growth_priors(disease, policies, len(regions) == 1)
    for index, item in enumerate(each):
        priors |= series_priors(item, index, len(each) == 1)
    return Model(
        name="joint",
        network=flows.network(regions, n_stages),
        priors=priors,
        initial=partial(flows.initial, n_stages),
        observed=[observed(item, index) for index, item in enumerate(each)],
        latent=partial(growth.sample_latent, policies, names),
        derived=partial(growth.derived, policies, names[0]),
        constants=constant_data,
        questions=QUESTIONS,
        about=ABOUT,
        for_regions=for_regions,
        for_series=for_series,
        as_saved=partial(release_0_2.as_saved, policies),
    )


def for_regions(regions: tuple[str, ...], policies: tuple[str, ...]) -> Model:
    covid = find_disease()
    cases = Series("cases", covid.delays["cases"], covid.shares["cases"])  # type: ignore[arg-type]
    return joint(regions, policies, covid, (cases,))


def for_series(model: Model, window: Window) -> Model:
    each = tuple(
        Series(name, series.delay(window, name), series.share(window, name))  # type: ignore[arg-type]
        for name in window.reporting.series
    )
    return joint(model.network.labels, window.policy_names, window.disease, each)


JOINT_ODE = for_regions(("region",), ())
