"""A fit's answer."""

from bayes_reopen._words import spoken
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.phrases import with_interval
from bayes_reopen.modelling.about import Estimates
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window
from bayes_reopen.scenarios.estimands import quoted


def fit_answer(model: Model, window: Window, estimates: Estimates, derived: list[str]) -> str:
    """Return a few short sentences on the policy's effect or, with no policy, on transmission."""
    has_effect = f"{model.outcome}_averted_pct" in estimates
    if has_effect:
        leading_name = quoted(model, derived)
        sentences = design_of(window).sentences(model, window, estimates, leading_name)
    else:
        sentences = [_reproduction_number(window, estimates)]
    if window.assumed:  # nobody named the disease
        sentences.append(f"{window.disease.name} was assumed.")
    return " ".join(sentences)


def _reproduction_number(window: Window, estimates: Estimates) -> str:
    """Give R on the first day or, for separate regions, their mean R on the last."""
    if "r0" in estimates:
        subject = "The reproduction number"
        date = window.start
        estimate = estimates["r0"]
    else:
        subject = "The mean reproduction number"
        date = window.end
        estimate = estimates["last_r"]
    if window.is_panel and not window.assumed:
        subject += f" of {window.disease.name}"
    return f"{subject} in {window.place} on {spoken(date)} was {with_interval(estimate)}."
