"""What a reader should know about one region's answer, once its fit is complete.

The answer is that of the model's default scenario (its headline), such as no reopening.
"""

import numpy as np
import pandas as pd

from bayes_reopen._words import people, spoken
from bayes_reopen.checks.identifiability import Dependence, uninformed_dependence
from bayes_reopen.modelling.draws import in_all
from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.results.record import flattened, variable
from bayes_reopen.scenarios.changes import has_headline
from bayes_reopen.scenarios.estimands import headline_arms, quoted


def answer_notes(fit: Fit) -> list[str]:
    """Return any warning about the answer's priors, and how a projection compares with reports."""
    draws = draws_in(fit)
    if draws.window.is_panel or not has_headline(draws.model, draws.window):
        return []
    return [*_uninformed_parameter(fit), *_projection_against_reports(fit)]


def rests_on_a_prior(fit: Fit, series: str, dependence: Dependence) -> str:
    """Return the warning for an effect on `series` that follows an uninformed parameter."""
    return (
        f"Warning: the effect on {draws_in(fit).window.called(series)} rests on the prior for "
        f"{dependence.parameter}, which these data do not inform (rank correlation "
        f"{abs(dependence.correlation):.2f})."
    )


def _uninformed_parameter(fit: Fit) -> list[str]:
    draws = draws_in(fit)
    name = quoted(draws.model, fit.summary["derived"])
    answer = flattened(tree_in(fit)["posterior"][variable(name)])
    dependence = uninformed_dependence(fit, draws, answer)
    return [rests_on_a_prior(fit, draws.model.outcome, dependence)] if dependence else []


def _projection_against_reports(fit: Fit) -> list[str]:
    """Compare the projected total with the reported one, if the data go on past the fit."""
    draws = draws_in(fit).some  # as many as fit in memory
    window = draws.window
    series = draws.model.outcome
    horizon = draws.model.questions.horizon(window)
    reports_after_fit = window.later.get(series, pd.Series())
    reported = reports_after_fit.get(pd.Timestamp(horizon))
    if pd.isna(reported):
        return []
    arms = headline_arms(draws, fit.summary["settings"]["seed"])
    projected = float(np.median(in_all(arms.factual[series])[:, -1]))
    return [
        f"With no change in policy, the model projects {people(projected)} "
        f"{window.called(series)} by {spoken(horizon)}. The data, which were fitted only up to "
        f"{spoken(window.end)}, report {reported:,.0f}."
    ]
