"""From a scenario to a model's interventions."""

from bayes_reopen.dynamics.interventions import Hold
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.families import Family, Lines
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.scenario import Plan, Scenario, check_change, standard_steps
from bayes_reopen.modelling.window import Window


def allow(model: Model, scenario: Scenario) -> None:
    """Refuse options that this model has no meaning for."""
    reopening = {"delay", "share"} if model.levers else set()
    scenario.allow(
        model.name, {"scale", "rate", "start", "changes"} | reopening | model.questions.options
    )
    if scenario.given & {"rate", "start"} and scenario.scale is None:
        raise InputError("--rate and --from say what to scale, and when. Add --scale FACTOR.")


def plan_of(draws: Draws, scenario: Scenario) -> Plan:
    """With an empty scenario, the headline's."""
    model, window = draws.model, draws.window
    allow(model, scenario)
    scenario, own = scenario if scenario.given else headline(model, window), model.questions.steps
    steps = own(model, scenario, window) if own else standard_steps(scenario, window, model.levers)
    if not steps:
        raise InputError(f"{model.name} has no reopening to undo. Ask with --scale and --from.")
    changes = [change.counted_from(window.start) for _, made in steps for change in made]
    for change in changes:
        check_change(change, window, sorted(draws.reading.rates - draws.setting.keys()))
    label = " and ".join(label for label, _ in steps)
    return Plan(label, tuple(changes), model.questions.horizon(window))


def headline(model: Model, window: Window, shift: int = 0) -> Scenario:
    """The question that `fit` answers, with its date moved by `shift` days."""
    if model.questions.headline:
        return model.questions.headline(window, shift)
    if shift:
        return Scenario(changes=[Hold(rate, window.reopen_day + shift) for rate in model.levers])
    return Scenario(share=0.0) if model.levers else Scenario()


def has_headline(model: Model, window: Window) -> bool:
    return window.reopened if model.levers else bool(headline(model, window).given)


def families_of(draws: Draws) -> dict[str, Family]:
    """The scenarios worth seeing together."""
    if draws.model.questions.families:
        return draws.model.questions.families(draws)
    if not draws.model.levers:
        return {}
    scenarios = {
        "14 days later": Scenario(delay=14),
        "Half the reopening": Scenario(share=0.5),
        "No reopening": Scenario(share=0),
    }
    return {"reopening": Lines("Reopening later, less, or not at all", scenarios, draws.window.end)}
