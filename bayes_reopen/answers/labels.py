"""What a fit's estimates and scenarios are called in tables and figures.

A fit's effects are those of its default scenario (its headline), which an empty `Scenario()` stands
for. A baseline is what transmission does without the policy: it stays as it was ("held"), or goes
on changing by chance ("trend").
"""

import dataclasses

from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.modelling.window import Window
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.baselines import needs_a_baseline
from bayes_reopen.scenarios.changes import experiment_of, has_headline
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE


def about_of(fit: Fit) -> About:
    """Return the model's labels, with the main series called by its name in the data.

    These name no scenario. For the effects that the fit itself estimates, see `about_effects`.
    """
    draws = draws_in(fit)
    return dataclasses.replace(draws.model.about, cases_are=draws.window.called(draws.window.main))


def about_effects(fit: Fit) -> About:
    """Return the labels of `about_of`, with each effect's scenario and baseline added."""
    draws = draws_in(fit)
    about = about_of(fit)
    if not has_headline(draws.model, draws.window):
        return about
    if draws.window.is_panel:
        policies = "policy" if len(draws.window.policy_names) == 1 else "policies"
        return dataclasses.replace(about, scenario=f"without the {policies}")
    # Numbers averted use the held baseline. Only the attributable share uses the trend baseline.
    baseline = "held" if needs_a_baseline(draws, Scenario()) else None
    scenario = with_baseline(experiment_of(draws, Scenario()).label, baseline)
    cause = "reopening" if draws.window.reopen else "the policy"
    default = {ATTRIBUTABLE: f"Cases attributable to {cause}, % (trend baseline)"}
    labels = default | dict(about.labels)  # a model's own label wins
    return dataclasses.replace(about, labels=labels, scenario=scenario)


def series_in_words(window: Window, series: str) -> str:
    """Return a series' name as a noun, which "hospitalized" is not."""
    return "hospital occupancy" if series == "hospitalized" else window.called(series)


def with_baseline(scenario: str, baseline: str | None) -> str:
    """Return a scenario's name with its baseline, such as "no reopening, held baseline"."""
    return f"{scenario}, {baseline} baseline" if baseline else scenario
