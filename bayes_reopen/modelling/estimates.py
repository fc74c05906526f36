"""The quantities that are derived from some draws, a value a draw."""

import numpy as np

from bayes_reopen.modelling.draws import REPRODUCTION, Arrays, Draws
from bayes_reopen.modelling.forward import Arms, paired
from bayes_reopen.modelling.planning import has_headline, plan_of
from bayes_reopen.modelling.scenario import Scenario


def summarise(values: np.ndarray) -> dict[str, float]:
    q05, q50, q95 = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
    return {"mean": float(np.mean(values)), "q05": q05, "q50": q50, "q95": q95}


def averted(arms: Arms, series: str) -> Arrays:
    """On the last day, as a percentage of the factual total and as a count."""
    total = arms.factual[series][:, -1]
    count = total - arms.changed[series][:, -1]
    return {f"{series}_averted_pct": 100 * count / np.maximum(total, 1), f"{series}_averted": count}


def estimates_of(draws: Draws, seed: int) -> Arrays:
    """The headline comes first."""
    model, window, questions = draws.model, draws.window, draws.model.questions
    found: Arrays = {}
    if has_headline(model, window):
        plan = plan_of(draws, Scenario())
        arms = paired(draws, plan.changes, window.day(plan.until), "sde", seed)
        found = averted(arms, questions.outcome)
        if questions.estimates:
            found |= questions.estimates(draws, arms, seed)
    found.setdefault("r0", draws.curves[REPRODUCTION][:, 0])
    return {questions.lead: found[questions.lead]} | found if questions.lead in found else found


def curves_of(draws: Draws) -> Arrays:
    """The quantities with a value a day."""
    own = draws.model.questions.curves
    return draws.curves | (own(draws) if own else {})
