"""Chooses what a plan's levels open and close: the model's own control, its lever, or policies.

A plan has a level for each period, from 0 for closed upwards. A lever is a rate that reopening
changes.
"""

from typing import Any

import numpy as np

from bayes_reopen._priors import typical
from bayes_reopen._words import in_words
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.constants import LEVELS, effect_name, policy_levels
from bayes_reopen.modelling.controls import Control, LeverControl, PolicyControl
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.scenarios.changes import experiment_of, uses_lever
from bayes_reopen.scenarios.forward import paired


def control_of(draws: Posterior, first_day: int, n_days: int) -> Control:
    """Return the control of a plan that begins on `first_day`, for `n_days` from day 0."""
    model = draws.model
    window = draws.window
    if model.questions.control:
        return model.questions.control
    if uses_lever(model, window):
        return LeverControl(
            meaning=f"the share of the reopening, as with {option('share')}",
            now=float(first_day > window.reopen_day + 1),
            seen=float(window.reopened),
            rates=model.levers,
            reopen_day=window.reopen_day,
        )
    if not window.policies:
        raise InputError(
            f"This fit of {model.name} has no lever and no policies, so there is nothing to "
            f"schedule. Fit it with {option('policies')}, or use a model with a lever."
        )
    return _policy_control(draws, first_day, n_days)


def _policy_control(draws: Posterior, first_day: int, n_days: int) -> PolicyControl:
    """Return a control that opens by lifting restrictions, and by putting reopenings in force."""
    window = draws.window
    reopenings = []
    restrictions = []
    closed_levels = []
    open_levels = []
    for policy in window.policy_names:
        strongest = max(spell.value for spell in window.policies if spell.policy == policy)
        if _raises_transmission(draws, policy):
            reopenings.append(policy)
            closed_levels.append(0.0)
            open_levels.append(strongest)
        else:
            restrictions.append(policy)
            closed_levels.append(strongest)
            open_levels.append(0.0)

    dated = policy_levels(window, window.policies, n_days)
    by_policy = (-1,) + (1,) * (dated.ndim - 2)  # this shape broadcasts over any regions
    closed = np.reshape(closed_levels, by_policy)
    opened = np.reshape(open_levels, by_policy)
    # The level on the eve of the plan is how far from closed to open the policies are on average.
    now = float(np.mean((dated[first_day - 1] - closed) / (opened - closed + 1e-12)))

    parts = []
    if reopenings:
        parts.append(f"{in_words(reopenings)} in force")
    if restrictions:
        parts.append(f"{in_words(restrictions)} lifted")
    meaning = f"how far to have {', and '.join(parts)}"
    if draws.model.many_regions:
        meaning += ", everywhere"
    return PolicyControl(
        meaning, now, seen=1.0, series=LEVELS, dated=dated, closed=closed, opened=opened
    )


def _raises_transmission(draws: Any, policy: str) -> bool:
    effect = effect_name(policy)
    if effect in draws.params:
        return bool(np.median(draws.params[effect]) > 0)
    if effect in draws.model.priors:
        return typical(draws.model.priors[effect]) > 0
    # The model reads the policy's level itself, so only a simulation can tell.
    changes = experiment_of(draws, Scenario(drop=[policy])).changes
    arms = paired(draws.take(draws.batch), changes, draws.window.last_day, "ode", 0)
    outcome = draws.model.outcome
    return bool(arms.factual[outcome][:, -1].sum() > arms.changed[outcome][:, -1].sum())
