"""The verdict: four questions on whether to trust a fit. Each "no" says what to do about it."""

from functools import partial

import numpy as np

from bayes_reopen._words import counted, in_words, number
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.designs.design import Finding
from bayes_reopen.answers.labels import about_of, series_in_words
from bayes_reopen.checks.residuals import adequacy
from bayes_reopen.checks.robustness import GROWTH_PRIORS, robustness
from bayes_reopen.errors import option
from bayes_reopen.fitting.methods import DATE_ERROR
from bayes_reopen.modelling.constants import build_up_name, effect_name
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window
from bayes_reopen.results.convergence import convergence_evidence
from bayes_reopen.results.fit import Fit, draws_in, is_optimised
from bayes_reopen.results.summary import LARGE_ERROR_PCT, Question
from bayes_reopen.scenarios.changes import has_headline
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, quoted

_LEAST_COVERAGE = 0.8  # of the reports, by their 90% predictive intervals
_COVERAGE_SD = 0.3  # of whether one report lies in its 90% interval: √(0.9 × 0.1)
_MOST_AUTOCORRELATION = 0.4
_ONE_SIDED_5_PCT = 1.645  # standard errors
_REFIT = "Look at the residuals in the report, then fit a shorter period or a more flexible model."


def verdict_of(fit: Fit) -> dict[str, Question]:
    """Return the verdict that a fit has saved, or else work it out."""
    summary = fit.summary
    if "verdict" in summary:
        return summary["verdict"]
    converged = Finding(fit.converged, convergence_evidence(summary))
    return {
        "converged": _question(f"Did the {_algorithm(fit)} converge?", converged),
        "follows_data": _question("Does the model fit the data?", _fits_the_data(fit)),
        "robust": _question("Is the answer robust to other assumptions?", _robust(fit)),
        "beyond_chance": chance_question(fit),
    }


def chance_question(fit: Fit) -> Question:
    """Return the last question, which alone depends on the level of the fit's intervals."""
    summary = fit.summary
    draws = draws_in(fit)
    if ATTRIBUTABLE in summary["estimates"]:
        name = quoted(draws.model, summary["derived"])
        finding = design_of(draws.window).beyond_chance(draws, name, summary["estimates"][name])
    elif _is_projection(draws.model, draws.window):
        text = "This is a projection of a change after the data end, so there is nothing to test."
        finding = Finding(passed=None, text=text)
    else:
        finding = Finding(passed=None, text="This fit has no policy within its data to test.")
    return _question("Is the effect larger than chance variation?", finding)


def _is_projection(model: Model, window: Window) -> bool:
    """Return whether the fit's answer is about a reopening that comes after its data."""
    return window.reopen is not None and not window.reopened and has_headline(model, window)


def _question(question: str, finding: Finding) -> Question:
    return {"question": question, "passed": finding.passed, "text": finding.text}


def _algorithm(fit: Fit) -> str:
    if fit.summary["method"] == "laplace":
        return "approximation"
    return "optimiser" if is_optimised(fit) else "sampler"


def _fits_the_data(fit: Fit) -> Finding:
    """Test the error of the fitted curve and then, if the fit has a noise model, its residuals."""
    draws = draws_in(fit)
    error = fit.summary["fit_error"]["mape_pct"]
    is_total = draws.model.main.cumulative
    curve = "running total" if is_total else "curve"
    text = f"The fitted {curve} differs from the reported one by {error:.0f}% on average."
    # One region's daily values are noisy even about a perfect curve, so only residuals test them.
    if (is_total or draws.window.is_panel) and error > LARGE_ERROR_PCT:
        return Finding(passed=False, text=f"{text} {_REFIT}")
    if is_optimised(fit):
        return Finding(passed=True, text=text)
    return _residuals_finding(fit)


def _residuals_finding(fit: Fit) -> Finding:
    draws = draws_in(fit)
    table = adequacy(fit).rename(index=partial(series_in_words, draws.window))
    coverage = table["inside"]
    # Both limits are looser for a short series, by what chance alone would give it.
    standard_error = 1 / np.sqrt(table["reports"])
    least_coverage = _LEAST_COVERAGE - _COVERAGE_SD * standard_error
    most_autocorrelation = np.maximum(_ONE_SIDED_5_PCT * standard_error, _MOST_AUTOCORRELATION)

    too_low = coverage[coverage < least_coverage]
    if len(too_low):
        return Finding(
            passed=False,
            text=f"The 90% predictive intervals contain only {too_low.iloc[0]:.0%} of the reports "
            f"of {too_low.index[0]}. {_REFIT}",
        )
    autocorrelated = list(table.index[table["autocorrelation"] > most_autocorrelation])
    if autocorrelated:
        return Finding(
            passed=False,
            text=f"The residuals of {in_words(autocorrelated)} are autocorrelated, so the "
            f"intervals are too narrow. {draws.model.about.misfit or _REFIT}",
        )
    overall = np.average(coverage, weights=table["reports"])
    return Finding(
        passed=True,
        text=f"The 90% predictive intervals contain {overall:.0%} of the reports, and the "
        "residuals show little autocorrelation.",
    )


def _robust(fit: Fit) -> Finding:
    if is_optimised(fit):
        return Finding(passed=None, text=f"A {fit.summary['method']} fit has no priors.")
    summary = fit.summary
    draws = draws_in(fit)
    name = quoted(draws.model, summary["derived"])
    findings = [
        *design_of(draws.window).further_checks(draws, name, summary["estimates"][name]),
        robust_finding(fit, summary["settings"].get("date_error", DATE_ERROR)),
    ]
    failures = [finding for finding in findings if not finding.passed]
    if failures:  # each of which has its own remedy, and its own line
        return Finding(passed=False, text="\n".join(failure.text for failure in failures))
    return Finding(passed=True, text=" ".join(finding.text for finding in findings))


def robust_finding(fit: Fit, date_error: int) -> Finding:
    """Return whether other priors, or a date that is `date_error` days off, change the answer."""
    design = design_of(draws_in(fit).window)
    changes = robustness(fit, design.moved_dates, date_error)
    by_prior = max(changes.by_prior, default=0.0)
    by_date = changes.by_date or 0.0

    def size(change: float) -> str:
        if "_pct" not in changes.name:
            return number(change, 2)
        return counted(round(change, 1), "percentage point")

    sentences = [f"Other priors change the estimate by up to {size(by_prior)}."]
    if changes.by_date is not None:
        days = counted(date_error, "day")
        sentences.append(f"Moving the date by {days} changes it by {size(by_date)}.")
    limit = size(changes.allowed)
    sentences.append(
        f"A change of more than {limit} fails this check (the limit is higher for a less certain "
        "estimate)."
    )
    if by_prior > changes.allowed:
        sentences.append(_remedy_for_prior(fit, str(changes.by_prior.idxmax())))
    if by_date > changes.allowed:
        sentences.append("Check the date, and fit again with the earliest and latest possible.")
    passed = bool(max(by_prior, by_date) <= changes.allowed)
    return Finding(passed, " ".join(sentences))


def _remedy_for_prior(fit: Fit, prior: str) -> str:
    if prior == GROWTH_PRIORS:
        subject = prior
        remedy = "Supply more weeks of data before the date, or fit several regions jointly."
    else:
        subject = f"{_parameter_in_words(fit, prior)} ({prior})"
        remedy = f"Set your own with {option('priors')}, or mention this with the estimate."
    return f"The estimate depends on the prior for {subject}. {remedy}"


def _parameter_in_words(fit: Fit, parameter: str) -> str:
    for policy in draws_in(fit).window.policy_names:
        its_effect = f"the effect of “{policy.replace('_', ' ')}”"
        if parameter == effect_name(policy):
            return its_effect
        if parameter == build_up_name(policy):
            return f"how much {its_effect} builds up or fades"
    return f"“{about_of(fit).label(parameter)}”"
