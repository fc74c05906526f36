"""What transmission would have done without a policy: stay as it was, or change on its own.

The "held" baseline is the papers': it credits the policy with every change after its date. Under
the "trend" baseline, growth goes on varying as it did in the weeks before that date.

A lever is a rate that reopening changes. The headline is the scenario that a fit answers by
default, and an empty `Scenario()` stands for it. A panel is a fit of several regions.
"""

import dataclasses
import datetime as dt
from typing import Literal, get_args

import numpy as np
from jaxtyping import Float

from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.scenarios.changes import experiment_of, has_headline, headline, is_about_policies
from bayes_reopen.scenarios.extrapolation import LEAST_FACTOR, transmission_factors
from bayes_reopen.scenarios.forward import branching_day

Baseline = Literal["held", "trend"]
BASELINES = get_args(Baseline)
_CHANGES_A_POLICY = {"share", "delay", "two_phase_rule", "slower", "drop", "move", "resize"}


def needs_a_baseline(draws: Posterior, scenario: Scenario) -> bool:
    """Return whether the scenario's effect depends on what would have happened without a policy.

    Scaling or shifting a rate starts from its fitted course, and a panel has its own trends.
    """
    if draws.window.is_panel:
        return False
    if scenario.is_empty:
        return bool(draws.model.levers) or is_about_policies(draws.model, draws.window)
    return bool(scenario.given & _CHANGES_A_POLICY)


def without_policy(draws: Draws) -> Scenario:
    """Return the scenario behind a fit's own answer: no reopening, or none of the policies."""
    scenario = headline(draws.model, draws.window)
    if scenario.delay:  # a model whose headline only delays the reopening
        return dataclasses.replace(scenario, delay=None, share=0.0)
    return scenario


def check_baseline(
    draws: Posterior, scenario: Scenario, baseline: Baseline, until: dt.date | None
) -> None:
    """Raise an error unless a baseline exists and is defined for this scenario."""
    if baseline not in BASELINES:
        raise InputError(
            f"{option('baseline')} is {baseline!r}. Choose from {', '.join(BASELINES)}."
        )
    if baseline == "trend":
        _require_trend(draws, scenario, draws.window.day(until or draws.window.end))


def _require_trend(draws: Posterior, scenario: Scenario, last_day: int) -> None:
    """Raise an error unless the trend baseline is defined for this scenario and last day."""
    if not needs_a_baseline(draws, Scenario()) or not has_headline(draws.model, draws.window):
        raise InputError(
            "The trend baseline is for one region with a reopening or a policy within its data. "
            f"Leave out {option('baseline')}."
        )
    if scenario.given - {"share", "delay", "paper_convention"}:
        raise InputError(
            f"The trend baseline applies only to {option('share')} and {option('delay')}. Leave "
            f"out {option('baseline')}, or the other options."
        )
    if last_day > draws.window.last_day:
        raise InputError(
            f"The trend baseline ends with the data, on {draws.window.end}. Leave out "
            f"{option('until')} or {option('baseline')}."
        )


def trend_factors(
    draws: Draws, scenario: Scenario, last_day: int, seed: int
) -> Float[np.ndarray, "draw day"]:
    """Return the factors on transmission that move a scenario from the held baseline to the trend.

    Let c(t) be the trend's change since the policy date. The policy's effect is what is left of the
    fitted change after c. A scenario that keeps a share s of that effect and delays it by d days
    must therefore add c(t) − s·c(t − d), which is zero when the scenario changes nothing.
    """
    if scenario.delay is None and scenario.share is None:
        share = 0.0  # all of the policies are dropped
    else:
        share = 1.0 if scenario.share is None else scenario.share
    delay = round(scenario.delay or 0)

    policy_day = branching_day(draws, experiment_of(draws, without_policy(draws)).changes)
    change = transmission_factors(draws, policy_day, last_day + max(-delay, 0), seed) - 1
    days = np.arange(last_day + 1)
    delayed_change = change[:, np.maximum(days - delay, 0)]
    return np.maximum(1 + (change[:, days] - share * delayed_change), LEAST_FACTOR)
