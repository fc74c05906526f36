"""From a scenario to interventions on a model's rates and on the levels of its policies."""

import dataclasses
import math
from typing import Any

import numpy as np

from bayes_reopen._words import counted, in_words
from bayes_reopen.data.names import choose
from bayes_reopen.data.policies import REOPENING, Spell, find_policy
from bayes_reopen.data.states import state_aliases
from bayes_reopen.dynamics.interventions import Hold, Rewrite
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.constants import DAYS_AHEAD, LEVELS, policy_levels
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.questions import Family, Lines
from bayes_reopen.modelling.scenario import (
    Experiment,
    Scenario,
    Step,
    check_date,
    check_rate,
    standard_steps,
)
from bayes_reopen.modelling.validation.tracing import usage_in
from bayes_reopen.modelling.window import Window, padded

_MOST_NAMED, _MOST_DAYS_MOVED = 3, 3650


def allow(model: Model, scenario: Scenario, has_policies: bool = False) -> None:
    """Refuse options that this model has no meaning for."""
    options = {"scale", "shift", "rate", "start", "changes"} | model.questions.options
    if model.levers or has_policies:
        options |= {"delay", "share", "drop", "move", "resize"}
    scenario.allow(model.name, options | ({"region"} if model.many_regions else set()))
    if scenario.given & {"rate", "start"} and not scenario.given & {"scale", "shift"}:
        raise InputError(
            f"{flag.rate} and {flag.from_} say what to change, and when. Add {flag.scale} FACTOR "
            f"or {flag.shift} AMOUNT."
        )


def experiment_of(draws: Draws, scenario: Scenario) -> Experiment:
    """Return a scenario as interventions. An empty one is the question that `fit` answers."""
    rates = draws.model.network.rates
    experiment = unchecked_experiment(draws.model, draws.window, scenario)
    for change in (change for change in experiment.changes if change.rate not in rates):
        check_rate(change, sorted({*usage_in(draws).rates, *rates} - set(draws.constants)))
    return experiment


def unchecked_experiment(model: Any, window: Window, scenario: Scenario) -> Experiment:
    """Return the same for either kind of model, without checking that it has the rates named."""
    allow(model, scenario, bool(window.policies))
    scenario = or_else(scenario, headline(model, window))
    own = model.questions.steps
    steps, rest = policy_steps(scenario, window, uses_lever(model, window))
    steps += own(model, rest, window) if own else standard_steps(rest, window, model.levers)
    if not steps:
        raise InputError(
            f"{model.name} has no reopening to undo. Ask with {flag.scale} and {flag.from_}."
        )
    changes = [change.counted_from(window.start) for _, made in steps for change in made]
    for change in changes:
        check_date(change, window)
    label = " and ".join(label for label, _ in steps)
    return Experiment(label, tuple(changes), model.questions.horizon(window))


def or_else(scenario: Scenario, default: Scenario) -> Scenario:
    """Return the scenario, or if it names no change, the default under its convention."""
    if not scenario.is_empty:
        return scenario
    if scenario.paper_convention:
        return dataclasses.replace(default, paper_convention=True)
    return default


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


def families_of(draws: Posterior) -> dict[str, Family]:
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


def policy_steps(
    scenario: Scenario, window: Window, has_lever: bool
) -> tuple[list[Step], Scenario]:
    """The changes to policies, and the rest of the scenario.

    A model's lever goes by the name `reopening`. Without one, `delay` and `share` are of all.
    Where two options touch one policy, its moves add up and its factors multiply.
    """
    names = [*window.policy_names, *[REOPENING] * has_lever]
    factors = {find_policy(name, names): 0.0 for name in scenario.drop or ()}
    factors |= {find_policy(name, names): v for name, v in (scenario.resize or {}).items()}
    moves = {find_policy(name, names): v for name, v in (scenario.move or {}).items()}
    rest = dataclasses.replace(scenario, drop=None, move=None, resize=None, region=None)
    if has_lever:
        if REOPENING in factors:
            share = 1 if rest.share is None else rest.share
            rest = dataclasses.replace(rest, share=share * factors.pop(REOPENING))
        if REOPENING in moves:
            rest = dataclasses.replace(rest, delay=(rest.delay or 0) + moves.pop(REOPENING))
    else:
        if scenario.given == {"region"}:
            factors = dict.fromkeys(names, 0.0)
        if rest.share is not None:
            factors = {name: rest.share * factors.get(name, 1) for name in names}
        if rest.delay is not None:
            moves = {name: rest.delay + moves.get(name, 0) for name in names}
        rest = dataclasses.replace(rest, share=None, delay=None)
    if not (factors or moves):
        if scenario.region:
            raise InputError(
                f"{flag.region} says where a policy changes. Add {flag.drop}, {flag.move} or "
                f"{flag.resize}."
            )
        return [], rest
    if not all(math.isfinite(v) and v >= 0 for v in factors.values()) or not all(
        abs(v) <= _MOST_DAYS_MOVED and float(v).is_integer() for v in moves.values()
    ):
        raise InputError("Resize a policy by a factor of 0 or more, and move it by whole days.")
    regions = _chosen_regions(scenario, window)
    spells = [
        _changed_spell(spell, factors.get(spell.policy, 1), moves.get(spell.policy, 0))
        if not regions or spell.region in regions
        else spell
        for spell in window.policies
    ]
    n_days = padded(len(window.table)) + DAYS_AHEAD
    before, after = (policy_levels(window, some, n_days) for some in (window.policies, spells))
    differs = (before != after).reshape(n_days, -1).any(1)
    start = max(int(differs.argmax()) - 1, 0) if differs.any() else 0
    label = _policy_label(factors, moves) + (f" in {in_words(regions)}" if regions else "")
    return [(label, [Rewrite(LEVELS, float(start), after, np.asarray(before))])], rest


def _changed_spell(spell: Spell, factor: float, move: float) -> Spell:
    return spell.moved(move)._replace(value=spell.value * factor)


def _chosen_regions(scenario: Scenario, window: Window) -> list[str]:
    aliases = {name: [*state_aliases(name), name.partition(",")[0]] for name in window.regions}
    return [choose(name, [aliases], "in this fit") for name in scenario.region or ()]


def _policy_label(factors: dict[str, float], moves: dict[str, float]) -> str:
    changes = [(name, f"{{}} at {100 * v:g}%" if v else "no {}") for name, v in factors.items()]
    changes += [
        (name, f"{{}} {counted(abs(move), 'day')} {'earlier' if move < 0 else 'later'}")
        for name, move in moves.items()
    ]
    parts: list[str] = []
    for form in dict.fromkeys(form for _, form in changes):
        names = [name.replace("_", " ") for name, other in changes if other == form]
        if len(names) > _MOST_NAMED:
            names, form = [f"the {len(names)} policies"], form.replace("no {}", "none of {}")
        parts += map(form.format, names)
    return in_words(parts)
