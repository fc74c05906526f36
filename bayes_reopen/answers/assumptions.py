"""What a fit's answer assumes."""

from bayes_reopen._words import in_words
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.labels import series_in_words
from bayes_reopen.errors import option
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.series import delay
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE


def assumptions_of(fit: Fit) -> list[str]:
    """Return the assumptions about the disease, the study design, reporting and the model."""
    draws = draws_in(fit)
    design = design_of(draws.window)
    has_effect = ATTRIBUTABLE in fit.summary["estimates"]
    return [
        _disease(draws),
        *(design.assumptions if has_effect else ()),
        *design.reporting_assumptions(draws, has_effect),
        *draws.model.about.caveats,
        "The intervals do not allow for any of these assumptions being wrong.",
    ]


def _disease(draws: Posterior) -> str:
    window = draws.window
    disease = window.disease
    sentences = [f"The disease is {disease.name}."]
    if "generation_days" in draws.model.priors:  # other models have rates of their own
        mean, sd = disease.generation
        sentences.append(f"Its generation interval is {mean:.1f} days (SD {sd:.1f}).")

    # A delay is a pair (mean, SD). Secondary series are those fitted after the model's own.
    delays = {series: disease.delays[series][0] for series in window.reporting.secondary}
    if window.is_panel:
        for series in window.reporting.series:
            delays[series] = delay(window, series)[0]
    if delays:
        phrases = [
            f"{days:.0f} days for {series_in_words(window, name)}" for name, days in delays.items()
        ]
        sentences.append(f"The mean delay from infection to report is {in_words(phrases)}.")
    if window.assumed:  # nobody named the disease
        sentences.append(f"This disease is the default. To change it, set {option('disease')}.")
    return " ".join(sentences)
