"""Turns a scenario into interventions, and chooses the scenarios that a fit answers by default.

The headline is the scenario behind a fit's own answer, which for most models is no reopening. A
lever is a rate that reopening changes.
"""

import dataclasses
from typing import Any

from bayes_reopen.dynamics.interventions import Hold, Intervention
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.questions import Family, Lines
from bayes_reopen.modelling.scenario import (
    Experiment,
    Scenario,
    check_date,
    check_rate,
    standard_steps,
)
from bayes_reopen.modelling.validation.tracing import usage_in
from bayes_reopen.modelling.window import Window
from bayes_reopen.scenarios.policies import policy_steps

_OPTIONS_OF_ANY_MODEL = {"scale", "shift", "follow", "rate", "start", "changes"}
_OPTIONS_OF_POLICIES = {"delay", "share", "drop", "move", "resize"}


def allow(model: Model, scenario: Scenario, has_policies: bool = False) -> None:
    """Raise an error if the scenario has options that mean nothing for this model."""
    options = _OPTIONS_OF_ANY_MODEL | model.questions.options
    if model.levers or has_policies:
        options |= _OPTIONS_OF_POLICIES
    if model.many_regions:
        options.add("region")
    scenario.allow(model.name, options)
    # `follow` uses `rate` too, so beside it only `start` is left without a purpose.
    needs_a_size = {"start"} if "follow" in scenario.given else {"rate", "start"}
    if scenario.given & needs_a_size and not scenario.given & {"scale", "shift"}:
        raise InputError(
            f"{option('rate')} and {option('from_')} only say which rate changes, and when. Add "
            f"{option('scale')} to multiply it, or {option('shift')} to add to it."
        )


def experiment_of(draws: Draws, scenario: Scenario) -> Experiment:
    """Return a scenario as interventions. An empty scenario stands for the headline."""
    experiment = unchecked_experiment(draws.model, draws.window, scenario)
    varying_rates = draws.model.network.rates
    for change in experiment.changes:
        if change.rate not in varying_rates:
            # Any parameter that a flow reads may be changed too.
            changeable = {*usage_in(draws).rates, *varying_rates} - set(draws.constants)
            check_rate(change, sorted(changeable))
    return experiment


def unchecked_experiment(model: Any, window: Window, scenario: Scenario) -> Experiment:
    """Return the same for either kind of model, without checking that it has the rates named."""
    allow(model, scenario, bool(window.policies))
    scenario = or_else(scenario, headline(model, window))
    steps, remainder = policy_steps(scenario, window, uses_lever(model, window))
    if model.questions.steps:
        steps += model.questions.steps(model, remainder, window)
    else:
        steps += standard_steps(remainder, window, model.levers)
    if not steps:
        raise InputError(
            f"{model.name} has no reopening to undo. Describe a change to one of its rates, with "
            f"{option('scale')}, {option('rate')} and {option('from_')}."
        )

    labels = []
    changes: list[Intervention] = []
    for label, interventions in steps:
        labels.append(label)
        changes += [change.counted_from(window.start) for change in interventions]
    for change in changes:
        check_date(change, window)
    return Experiment(" and ".join(labels), tuple(changes), model.questions.horizon(window))


def or_else(scenario: Scenario, default: Scenario) -> Scenario:
    """Return the scenario, or if it names no change, the default under its convention."""
    if not scenario.is_empty:
        return scenario
    if scenario.paper_convention:
        return dataclasses.replace(default, paper_convention=True)
    return default


def uses_lever(model: Model, window: Window) -> bool:
    """Return whether `delay` and `share` act on the model's lever, and not on dated policies."""
    return bool(model.levers) and not is_about_policies(model, window)


def is_about_policies(model: Model, window: Window) -> bool:
    """Return whether the fit has dated policies and no reopening, so its headline drops them."""
    return bool(window.policies) and window.reopen is None


def headline(model: Model, window: Window, shift: int = 0) -> Scenario:
    """Return the scenario behind a fit's own answer, with its date moved by `shift` days."""
    if is_about_policies(model, window):
        return Scenario(drop=window.policy_names)
    if model.questions.headline:
        return model.questions.headline(window, shift)
    if shift:
        return Scenario(changes=[Hold(rate, window.reopen_day + shift) for rate in model.levers])
    return Scenario(share=0.0) if model.levers else Scenario()


def has_headline(model: Any, window: Window) -> bool:
    """Return whether the fit has a scenario to answer: a policy in its data, or its model's own."""
    if is_about_policies(model, window):
        return min(spell.start for spell in window.policies) < window.end
    if model.levers:
        return window.reopened
    return bool(headline(model, window).given)


def families_of(draws: Posterior) -> dict[str, Family]:
    """Return the model's standard sets of scenarios, by name."""
    model = draws.model
    window = draws.window
    if model.questions.families:
        return model.questions.families(draws)
    if not (model.levers or window.policies):
        return {}
    subject = "reopening" if uses_lever(model, window) else "policy"
    scenarios = {
        "14 days later": Scenario(delay=14),
        f"Half the {subject}": Scenario(share=0.5),
        f"No {subject}": Scenario(share=0),
    }
    title = f"{subject.capitalize()} later, less, or not at all"
    return {"reopening": Lines(title, scenarios, window.end, (model.outcome,))}
