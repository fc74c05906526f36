"""The joint model as a user specifies it: its series, its policies and its priors.

Feedback is the response of growth to recent reports. A policy's build-up is how far its effect
grows or fades over time, and a spell is one stretch in which it is in force.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from operator import attrgetter
from typing import ClassVar, NamedTuple, Self

import numpy as np

from bayes_reopen._priors import Prior, as_text, check_prior, is_fixed, resolve
from bayes_reopen.errors import InputError
from bayes_reopen.modelling import series as reported
from bayes_reopen.modelling.about import About, Paper
from bayes_reopen.modelling.constants import build_up_name, effect_name, policy_levels
from bayes_reopen.modelling.growth import NOISE_PRIOR, SHARE_PRIOR, WEEKS_PRIOR
from bayes_reopen.modelling.model import INFECTIONS
from bayes_reopen.modelling.questions import Questions
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import CUMULATIVE, Disease, pace

NAME = "joint"
# The trends in growth: of all regions, of neighbours, of each region, and of each cluster.
PROCESSES = ("national", "neighbour", "own", "cluster")
MOST_WEEKS_UNCUT = 60  # a longer history is cut into blocks
_EFFECT_WEEKS = 4  # in which an effect has half built up, or half faded

ABOUT = About(
    title="Joint model",
    labels={
        "incidence_ratio": "Incidence ratio while in force",
        **{f"{name}_prevented": f"{name.capitalize()} prevented" for name in CUMULATIVE},
        **{
            f"{name}_prevented_per_100k": f"{name.capitalize()} prevented per 100,000 people"
            for name in CUMULATIVE
        },
        "growth_effect": "Change in daily growth",
        "r_change_pct": "Change in R, %",
        "attributable_pct": "Cases attributable to the policies, %",
        "last_r": "Mean R(t) at the end",
    },
    shown_rates=("reproduction_number",),
    caveats=(
        "Each series' share of infections may drift. A drift that all series share cannot be "
        "distinguished from a change in transmission, and neither can that of a single series. "
        "No infection crosses a border.",
    ),
)


class ReportedSeries(NamedTuple):
    """One kind of report, and the gamma distribution of its delay from infection, in days."""

    series: str
    delay_mean: float
    delay_sd: float
    follows_tests: bool

    @property
    def cumulative(self) -> bool:
        """Whether it counts events, which the data hold as a running total."""
        return self.series in CUMULATIVE

    @property
    def is_count(self) -> bool:
        """Whether it counts events or people. Otherwise it is a signal, such as a rate."""
        return reported.is_count(self.series)

    @property
    def by_group(self) -> bool:
        """Whether each region has its own reports. Every series here does."""
        return True

    @property
    def out_of(self) -> None:
        """The column of a survey's sizes. No series here is a survey."""

    @property
    def of_flows(self) -> bool:
        """Whether it follows new infections, and not a compartment. Every series here does."""
        return True

    @property
    def longest_delay(self) -> int:
        """The number of days after which the delay distribution is cut off."""
        return int(self.delay_mean + 6 * self.delay_sd) + 1


@dataclass(frozen=True)
class JointModel:
    """The joint model of some regions, series and policies. Equal models compare equal.

    `labels` are the regions' names. The first of the `observed` series is the main one.
    `generation_spread` is the generation interval's standard deviation over its mean.
    """

    labels: tuple[str, ...]
    observed: tuple[ReportedSeries, ...]
    policies: tuple[str, ...]
    generation_spread: float
    prior_texts: tuple[tuple[str, str], ...]
    covariates: tuple[str, ...] = ()

    name: ClassVar[str] = NAME
    about: ClassVar[About] = ABOUT
    many_regions: ClassVar[bool] = True
    # It has no paper of its own, and no rate that a reopening changes: its scenarios move policies.
    paper: ClassVar[Paper] = Paper()
    levers: ClassVar[tuple[str, ...]] = ()
    questions: ClassVar[Questions] = Questions(estimator=attrgetter("estimator"))

    @cached_property
    def priors(self) -> Mapping[str, str]:
        """The text of each parameter's prior. A number fixes the parameter."""
        return dict(self.prior_texts)

    @cached_property
    def fixed(self) -> Mapping[str, float]:
        """The value of each parameter that is not estimated."""
        return {name: float(resolve(text)) for name, text in self.prior_texts if is_fixed(text)}

    @property
    def free(self) -> list[str]:
        """The names of the parameters that are estimated."""
        return [name for name in self.priors if name not in self.fixed]

    @property
    def groups(self) -> Mapping[str, tuple[str, ...]]:
        """The name of the dimension by which its curves are split, with its labels."""
        return {"region": self.labels}

    @property
    def main(self) -> ReportedSeries:
        """The series that sets the window, and that feedback reads."""
        return self.observed[0]

    @property
    def outcome(self) -> str:
        """The total that a policy is judged by."""
        return next((stream.series for stream in self.observed if stream.cumulative), INFECTIONS)

    def is_switched_off(self, name: str) -> bool:
        """Return whether a parameter is fixed at zero."""
        return self.fixed.get(name) == 0

    def with_priors(self, **priors: Prior) -> Self:
        """Return a copy with some priors replaced."""
        for name, prior in priors.items():
            if name not in self.priors:
                raise InputError(
                    f"{NAME} has no parameter {name!r}. Choose from {', '.join(self.priors)}."
                )
            check_prior(name, prior)
        texts = {**self.priors, **{name: as_text(prior) for name, prior in priors.items()}}
        return dataclasses.replace(self, prior_texts=tuple(texts.items()))


# The model before it has seen any data, which is what its name stands for.
JOINT = JointModel(labels=(), observed=(), policies=(), generation_spread=1.0, prior_texts=())


def joint_model(window: Window) -> JointModel:
    """Return the model of a window's regions, series and policies, with the default priors."""
    observed = tuple(
        ReportedSeries(
            name,
            *reported.delay(window, name),
            follows_tests=window.reporting.tests and name == window.main,
        )
        for name in window.reporting.series
    )
    priors = _growth_priors(window)
    priors |= _policy_priors(window)
    for stream in observed:
        priors |= _series_priors(stream, window)
    generation_mean, generation_sd = window.disease.generation
    return JointModel(
        labels=tuple(window.regions),
        observed=observed,
        policies=window.policy_names,
        generation_spread=generation_sd / generation_mean,
        prior_texts=tuple((name, as_text(prior)) for name, prior in priors.items()),
        covariates=tuple(window.covariates),
    )


def slope_name(covariate: str) -> str:
    """Return the name of the change in daily growth for one standard deviation of a covariate."""
    return f"{covariate}_slope"


def _per_day(growth: float, disease: Disease) -> float:
    """Rescale a growth rate of COVID-19, so that it implies the same R for another disease."""
    return float(f"{growth * pace(disease):.3g}")


def _growth_priors(window: Window) -> dict[str, Prior]:
    disease = window.disease
    priors: dict[str, Prior] = {}
    for process in PROCESSES:
        if process == "cluster" and len(window.clusters) == len(window.regions):
            continue  # each cluster is one region, which has its own trend already
        priors[f"{process}_scale"] = f"LogNormal(log({_per_day(0.02, disease)}), 0.7)"
        priors[f"{process}_weeks"] = WEEKS_PRIOR
        priors[f"{process}_lasting_share"] = SHARE_PRIOR
    priors |= {
        "take_off": "LogNormal(0, 1)" if _opens_with_take_off(window) else 0,
        "level_scale": f"LogNormal(log({_per_day(0.007, disease)}), 0.7)",
        "baseline_growth": f"Normal({_per_day(0.02, disease)}, {_per_day(0.1, disease)})",
        "feedback": f"Normal(0, {_per_day(0.05, disease)})",
        "feedback_floor": "LogNormal(log(0.3), 1)",
        "yearly_scale": _per_day(0.03, disease),
        "generation_days": disease.generation[0],
    }
    for covariate in window.covariates:
        priors[slope_name(covariate)] = f"Normal(0, {_per_day(0.04, disease)})"
    if len(window.regions) == 1:
        # One region cannot identify feedback, and a prior for it would bias the effects.
        priors |= {"feedback": 0, "feedback_floor": 1}
    return priors


def _opens_with_take_off(window: Window) -> bool:
    """Return whether the reports grow tenfold from their first week to their fourth.

    A long history is left out, because all of its blocks would share the term for the take-off.
    """
    if (window.last_day - window.lead_days) // 7 >= MOST_WEEKS_UNCUT:
        return False
    by_region = reported.daily_reports(window.by_group[window.main], window.main)
    daily = np.nansum(by_region[window.lead_days + 1 :], axis=1)
    first_week = daily[:7].sum()
    fourth_week = daily[21:28].sum()
    return bool(fourth_week > 10 * first_week)


def brief_policies(window: Window) -> list[str]:
    """Return the policies of which most spells end before an effect would have half built up."""
    is_on = policy_levels(window, window.policies, len(window.table)) != 0
    days = np.arange(len(is_on))[:, None, None]
    # The days for which the present spell has lasted, or 0 outside one.
    days_on = days - np.maximum.accumulate(np.where(is_on, -1, days), axis=0)
    ends_soon = is_on[:-1] & ~is_on[1:] & (days_on[:-1] < 7 * _EFFECT_WEEKS)
    n_spells = (days_on == 1).sum(axis=(0, 2))
    is_brief = ends_soon.sum(axis=(0, 2)) > n_spells / 2
    return list(compress(window.policy_names, is_brief))


def _policy_priors(window: Window) -> dict[str, Prior]:
    """Return the policies' priors.

    A brief policy, such as a school holiday, has a constant effect. Its spells never reach the
    weeks that a build-up describes, so one could only be extrapolated.
    """
    disease = window.disease
    policies = window.policy_names
    if not policies:
        return {}
    brief = brief_policies(window)
    return {
        **{effect_name(name): f"Normal(0, {_per_day(0.04, disease)})" for name in policies},
        **{build_up_name(k): 0 if k in brief else "Normal(0, 1)" for k in policies},
        "effect_spread": f"LogNormal(log({_per_day(0.007, disease)}), 0.7)",
        "effect_weeks": _EFFECT_WEEKS,
        "mean_level_scale": _per_day(0.1, disease),
    }


def _series_priors(stream: ReportedSeries, window: Window) -> dict[str, Prior]:
    """Return one series' priors. The data identify only the differences between series.

    So the main series has a known delay and no drift that is common to all regions, and a single
    series has no drift at all.
    """
    median_share, share_log_sd = reported.share(window, stream.series)
    priors: dict[str, Prior] = {
        "found": f"LogNormal(log({median_share}), {share_log_sd})"
        if share_log_sd
        else median_share,
        "spread": 0.5,
        "dispersion": NOISE_PRIOR if stream.is_count else "LogNormal(log(0.25), 0.75)",
        "clumping": "LogNormal(0, 1.5)",
        "outliers": "Beta(1, 30)",
    }
    if stream.delay_mean:
        priors |= {"delay": stream.delay_mean, "earlier_growth": 0}
    if len(window.reporting.series) > 1:
        priors |= {"spread": "LogNormal(log(0.4), 0.5)", "drift": "LogNormal(log(0.05), 0.7)"}
    if stream.series != window.main:
        priors |= {"delay": f"LogNormal(log({stream.delay_mean}), 0.2)"}
        priors |= {"common_drift": "LogNormal(log(0.05), 0.7)"}
    if stream.cumulative:
        priors |= {"holiday_change": "Normal(0, 0.1)", "holiday_rebound": "Normal(0, 0.1)"}
    if stream.follows_tests:
        # Chiu and Ndeffo-Mbah (2021). Cases also cause tests, so a free power would explain all.
        priors |= {"tests_power": "Normal(0.46, 0.055)"}
    return {f"{stream.series}_{name}": prior for name, prior in priors.items()}
