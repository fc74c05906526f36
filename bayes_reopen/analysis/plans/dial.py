"""Which dial a fit has: the model's own, its lever, or its policies."""

import numpy as np

from bayes_reopen._words import in_words
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.dials import Dial, LeverDial, PolicyDial
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.experiments import experiment_of, uses_lever
from bayes_reopen.modelling.forward import paired
from bayes_reopen.modelling.given import LEVELS, effect_name, policy_levels
from bayes_reopen.modelling.scenario import Scenario


def dial_of(draws: Draws, first_day: int, n_days: int) -> Dial:
    model, window = draws.model, draws.window
    if model.questions.dial:
        return model.questions.dial
    if uses_lever(model, window):
        meaning = "the share of the reopening, as with --share"
        now = float(first_day > window.reopen_day + 1)
        return LeverDial(meaning, now, float(window.reopened), 1.0, model.levers, window.reopen_day)
    if not window.policies:
        raise InputError(
            f"This fit of {model.name} has no lever and no policies, so there is nothing to "
            "schedule. Fit it with --policies, or use a model with a lever."
        )
    names, dated = window.policy_names, policy_levels(window, window.policies, n_days)
    opens = np.array([_raises_transmission(draws, name) for name in names])
    most = np.array([max(s.value for s in window.policies if s.policy == name) for name in names])
    closed, opened = (
        (most * side).reshape((-1,) + (1,) * (dated.ndim - 2)) for side in (~opens, opens)
    )
    parts = [
        f"{in_words(some)} {words}"
        for side, words in ((opens, "in force"), (~opens, "lifted"))
        if (some := [name for name, chosen in zip(names, side, strict=True) if chosen])
    ]
    now = float(np.mean((dated[first_day - 1] - closed) / (opened - closed + 1e-12)))
    meaning = f"how far to have {', and '.join(parts)}" + ", everywhere" * bool(model.for_regions)
    return PolicyDial(meaning, now, 1.0, 1.0, LEVELS, dated, closed, opened)


def _raises_transmission(draws: Draws, policy: str) -> bool:
    if (effect := effect_name(policy)) in draws.params:
        return bool(np.median(draws.params[effect]) > 0)
    # The model reads the policy itself, so only a simulation can tell.
    changes, outcome = experiment_of(draws, Scenario(drop=[policy])).changes, draws.model.outcome
    arms = paired(draws.take(draws.batch), changes, draws.window.last_day, "ode", 0)
    return bool(arms.factual[outcome][:, -1].sum() > arms.changed[outcome][:, -1].sum())
