"""The scenarios and derived quantities of SIR-SD-L."""

import dataclasses

import pandas as pd

from bayes_reopen._dates import spoken
from bayes_reopen.catalogue.sirsdl.two_phase import TwoPhaseRule, two_phase_rule
from bayes_reopen.dynamics.interventions import Spread
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.families import Family, Lines
from bayes_reopen.modelling.forward import Arms
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.priors import resolve
from bayes_reopen.modelling.questions import Questions
from bayes_reopen.modelling.scenario import Scenario, Step, standard_steps
from bayes_reopen.modelling.window import Window

HEADLINE_DELAY = 30


def steps(model: Model, scenario: Scenario, window: Window) -> list[Step]:
    steps: list[Step] = []
    if scenario.slower is not None:
        lag = resolve(model.priors["release_lag"])
        start = window.reopen_day + (lag if isinstance(lag, float) else 0.5) - 0.5
        label = f"a release that takes {scenario.slower:g} times as long"
        steps.append((label, [Spread("release", start, scenario.slower)]))
    if not scenario.two_phase_rule:
        return steps + standard_steps(scenario, window, model.levers)
    rule = _rule(window)
    if scenario.delay is not None:
        raise InputError("--two-phase-rule and --delay both set the date. Give one of them.")
    if rule.reopen is None:
        raise InputError(f"{rule} For no reopening at all, use --share 0.")
    delayed = dataclasses.replace(scenario, delay=window.day(rule.reopen) - window.reopen_day)
    return [
        *steps,
        *standard_steps(delayed, window, model.levers),
        (f"so on the two-phase rule's date, {spoken(rule.reopen)}", []),
    ]


def families(draws: Draws) -> dict[str, Family]:
    window = draws.window
    dates = {f"{days} days later": Scenario(delay=days) for days in (7, HEADLINE_DELAY)}
    if reopen := _rule(window).reopen:
        dates[f"Two-phase rule ({spoken(reopen)})"] = Scenario(two_phase_rule=True)
    paces = {
        "Half as fast": Scenario(slower=2),
        "Half the people": Scenario(share=0.5),
        "No reopening": Scenario(share=0),
    }
    return {
        "dates": Lines("Reopening on another date", dates, window.end, ("cases", "deaths")),
        "paces": Lines(
            "Releasing more slowly, or fewer people", paces, window.end, ("cases", "deaths")
        ),
    }


def estimates(draws: Draws, arms: Arms, seed: int) -> Arrays:
    day, (factual, changed) = draws.window.reopen_day, arms
    new, state = draws.daily["cases"], draws.path.state
    before = factual["cases"][:, day]
    return {
        # One case more on each side keeps the ratio defined if the outbreak has died out.
        "delay_ratio": (changed["cases"][:, -1] - before + 1)
        / (factual["cases"][:, -1] - before + 1),
        "pir": new[:, day + 1 :].max(1) / new[:, : day + 1].max(1),
        "par": state["infectious"][:, day] / state["infectious"][:, : day + 1].max(1),
        "slr": state["susceptible"][:, day] / state["susceptible"][:, 0],
        "hsr": draws.params["hsr"],
        "active_on_reopening": state["infectious"][:, day],
        "susceptible_on_reopening": state["susceptible"][:, day],
    }


def _rule(window: Window) -> TwoPhaseRule:
    return two_phase_rule(pd.Series(window.filled("cases"), window.table.index))


QUESTIONS = Questions(
    headline=lambda window, shift: Scenario(delay=HEADLINE_DELAY + shift),
    options=frozenset({"slower", "two_phase_rule"}),
    steps=steps,
    families=families,
    estimates=estimates,
    lead="delay_ratio",
)
