"""Estimates as people say them."""

import dataclasses
import math

from bayes_reopen._words import about, in_words, number, spoken
from bayes_reopen.checks.identifiability import Dependence
from bayes_reopen.modelling.about import About, Estimate
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.modelling.window import Window
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.baselines import needs_a_baseline
from bayes_reopen.scenarios.changes import experiment_of, has_headline
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE

INTERVAL = ("q05", "q50", "q95")
BASELINE_SENTENCES = {
    "held": "This assumes that transmission would not have changed on its own (the held baseline).",
    "trend": "This allows for growth changing on its own, as it did before (the trend baseline).",
}
_MOST_NAMED = 3
_MOST_WORDS_OF_NAMES = 6


def policies_in_words(window: Window) -> str:
    if window.reopen:
        return f"reopening on {spoken(window.reopen)}"
    names = [f"“{name.replace('_', ' ')}”" for name in window.policy_names]
    words = " ".join(names).split()
    if len(names) == 1 or (len(names) <= _MOST_NAMED and len(words) <= _MOST_WORDS_OF_NAMES):
        return in_words(names)
    return f"the {len(names)} policies"


def about_of(fit: Fit) -> About:
    """The model's labels, with the main series called by its name."""
    draws = draws_in(fit)
    return dataclasses.replace(draws.model.about, cases_are=draws.window.called(draws.window.main))


def about_effects(fit: Fit) -> About:
    """Return the labels of a fit's estimates, with each effect's scenario and baseline."""
    draws = draws_in(fit)
    about = about_of(fit)
    if draws.window.is_panel or not has_headline(draws.model, draws.window):
        return about
    baseline = "held" if needs_a_baseline(draws, Scenario()) else None
    scenario = with_baseline(experiment_of(draws, Scenario()).label, baseline)
    cause = "reopening" if draws.window.reopen else "the policy"
    labels = {ATTRIBUTABLE: f"Cases attributable to {cause}, % (trend baseline)", **about.labels}
    return dataclasses.replace(about, labels=labels, scenario=scenario)


def with_baseline(scenario: str, baseline: str | None) -> str:
    """Return a scenario's name with its baseline, such as "no reopening, held baseline"."""
    return f"{scenario}, {baseline} baseline" if baseline else scenario


def rests_on_a_prior(fit: Fit, series: str, dependence: Dependence) -> str:
    """Return the warning for an effect on `series` that follows an uninformed parameter."""
    return (
        f"Warning: the effect on {draws_in(fit).window.called(series)} rests on the prior for "
        f"{dependence.parameter}, which these data do not inform (rank correlation "
        f"{abs(dependence.correlation):.2f})."
    )


def excludes_zero(estimate: Estimate) -> bool:
    return estimate["q05"] > 0 or estimate["q95"] < 0


def signed(estimate: Estimate, places: int, unit: str = "") -> str:
    """Such as "+4% (90% interval −1% to +8%)"."""
    # An end that rounds to zero would hide which side of it the interval is on.
    places += any(0 < abs(estimate[q]) < 0.5 * 10**-places for q in ("q05", "q95"))
    low, middle, high = (f"{estimate[q]:+z,.{places}f}{unit}" for q in INTERVAL)
    text = middle if low == high else f"{middle} (90% interval {low} to {high})"
    return text.replace("-", "−")


def with_interval(estimate: Estimate) -> str:
    low, middle, high = (number(estimate[q]) for q in ("q05", "q50", "q95"))
    return middle if low == high else f"{middle} (90% interval {low} to {high})"


def effect(
    noun: str, averted: Estimate | None, percent: Estimate, interval: str = "90% interval "
) -> str:
    """Such as "40% fewer cases (90% interval 20% to 55% fewer; about 50,000)"."""
    low, middle, high = (percent[q] for q in ("q05", "q50", "q95"))
    if not all(map(math.isfinite, (low, middle, high))):
        return f"an undefined number of {noun}"
    if low == high == 0:
        return f"exactly as many {noun}".strip()
    if middle < 0:
        low, high = high, low

    def size(value: float) -> str:
        return f"{abs(value):,.{0 if abs(value) >= 2 else 1}f}%"

    def way(value: float) -> str:
        return "more" if value < 0 else "fewer"

    first = size(low) if way(low) == way(high) else f"{size(low)} {way(low)}"
    details = []
    if (size(low), way(low)) != (size(high), way(high)):  # as they may not be for a point fit
        details.append(f"{interval}{first} to {size(high)} {way(high)}")
    if averted is not None:
        details.append(about(abs(averted["q50"]), noun))
    words = filter(
        None, [f"{size(middle)} {way(middle)}" if abs(middle) >= 0.05 else "as many", noun]
    )
    text = " ".join(words)
    return f"{text} ({'; '.join(details)})" if details else text
