"""From a scenario to a model's interventions."""

from bayes_reopen.dynamics.interventions import Hold
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.families import Family, Lines
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.policy_changes import policy_steps
from bayes_reopen.modelling.scenario import (
    Experiment,
    Scenario,
    check_date,
    check_rate,
    standard_steps,
)
from bayes_reopen.modelling.window import Window


def allow(model: Model, scenario: Scenario, has_policies: bool = False) -> None:
    """Refuse options that this model has no meaning for."""
    options = {"scale", "rate", "start", "changes"} | model.questions.options
    if model.levers or has_policies:
        options |= {"delay", "share", "drop", "move", "resize"}
    scenario.allow(model.name, options | ({"region"} if model.for_regions else set()))
    if scenario.given & {"rate", "start"} and scenario.scale is None:
        raise InputError("--rate and --from say what to scale, and when. Add --scale FACTOR.")


def experiment_of(draws: Draws, scenario: Scenario) -> Experiment:
    """With an empty scenario, the headline's."""
    model, window = draws.model, draws.window
    allow(model, scenario, bool(window.policies))
    scenario, own = scenario if scenario.given else headline(model, window), model.questions.steps
    steps, rest = policy_steps(scenario, window, uses_lever(model, window))
    steps += own(model, rest, window) if own else standard_steps(rest, window, model.levers)
    if not steps:
        raise InputError(f"{model.name} has no reopening to undo. Ask with --scale and --from.")
    changes = [change.counted_from(window.start) for _, made in steps for change in made]
    for change in (change for change in changes if change.rate not in model.network.rates):
        check_rate(
            change, sorted({*draws.reading.rates, *model.network.rates} - set(draws.setting))
        )
    for change in changes:
        check_date(change, window)
    label = " and ".join(label for label, _ in steps)
    return Experiment(label, tuple(changes), model.questions.horizon(window))


def uses_lever(model: Model, window: Window) -> bool:
    return bool(model.levers) and (window.reopen is not None or not window.policies)


def is_about_policies(model: Model, window: Window) -> bool:
    """Whether the headline drops the policies, for want of a reopening."""
    return bool(window.policies) and window.reopen is None


def headline(model: Model, window: Window, shift: int = 0) -> Scenario:
    """The question that `fit` answers, with its date moved by `shift` days."""
    if is_about_policies(model, window):
        return Scenario(drop=window.policy_names)
    if model.questions.headline:
        return model.questions.headline(window, shift)
    if shift:
        return Scenario(changes=[Hold(rate, window.reopen_day + shift) for rate in model.levers])
    return Scenario(share=0.0) if model.levers else Scenario()


def has_headline(model: Model, window: Window) -> bool:
    if is_about_policies(model, window):
        return min(spell.start for spell in window.policies) < window.end
    return window.reopened if model.levers else bool(headline(model, window).given)


def families_of(draws: Draws) -> dict[str, Family]:
    """The scenarios worth seeing together."""
    if draws.model.questions.families:
        return draws.model.questions.families(draws)
    if not (draws.model.levers or draws.window.policies):
        return {}
    what = "reopening" if uses_lever(draws.model, draws.window) else "policy"
    scenarios = {
        "14 days later": Scenario(delay=14),
        f"Half the {what}": Scenario(share=0.5),
        f"No {what}": Scenario(share=0),
    }
    return {
        "reopening": Lines(
            f"{what.capitalize()} later, less, or not at all",
            scenarios,
            draws.window.end,
            (draws.model.outcome,),
        )
    }
