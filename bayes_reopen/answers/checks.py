"""The findings of a fit's checks, in words."""

import dataclasses

import pandas as pd

from bayes_reopen._intervals import band_keys, percent
from bayes_reopen._words import people
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.labels import about_of
from bayes_reopen.answers.phrases import with_minus_signs
from bayes_reopen.answers.verdict import robust_finding
from bayes_reopen.checks.calibration import calibration_summary
from bayes_reopen.checks.suite import Checks
from bayes_reopen.results.fit import draws_in

_SENSITIVE_ABOVE = 0.05  # the threshold of Kallioinen et al. (2024)
_LEAST_PRIOR_COVERAGE = 0.8


def with_findings(checks: Checks, date_error: int) -> Checks:
    """Return the checks with a sentence or two on each one that was run."""
    findings = {
        "prior_predictive": _prior_predictive(checks),
        "prior_sensitivity": robust_finding(checks.fit, date_error).text + _power_scaling(checks),
    }
    if not checks.date_sensitivity.empty:
        findings["date_sensitivity"] = _date_sensitivity(checks)
    if not checks.ranks.empty:
        findings["calibration"] = _calibration(checks.ranks)
    return dataclasses.replace(checks, findings=findings)


def _prior_predictive(checks: Checks) -> str:
    draws = draws_in(checks.fit)
    series = draws.window.called(draws.model.main.series)
    table = checks.prior_predictive
    reports = table.dropna().iloc[1:]  # a running total starts at its first report by construction
    coverage = reports["reported"].between(reports["q05"], reports["q95"]).mean()
    if coverage >= _LEAST_PRIOR_COVERAGE:
        finding = "The priors allow an outbreak like this one"
    else:
        finding = "This outbreak is unlikely under the priors, which may bias the fit"
    low, _, high = table[band_keys(checks.fit.interval)].iloc[-1]
    return (
        f"{finding}: their 90% band contains {coverage:.0%} of the reports. They predict "
        f"{people(low)} to {people(high)} {series} on the last day "
        f"({percent(checks.fit.interval)} interval)."
    )


def _power_scaling(checks: Checks) -> str:
    """Return a further sentence on the priors that power-scaling finds to matter, if any do."""
    sensitivity = checks.prior_sensitivity.drop("all priors")
    about = about_of(checks.fit)
    priors = [about.label(name) for name in sensitivity.index[sensitivity > _SENSITIVE_ABOVE]]
    if not priors:
        return ""
    tested_name, *_ = checks.fit.summary["derived"]  # power-scaling is of the first estimate
    estimate = about.label(tested_name)
    return f" By power-scaling, “{estimate}” is sensitive to the prior for: {'; '.join(priors)}."


def _date_sensitivity(checks: Checks) -> str:
    design = design_of(draws_in(checks.fit).window)
    medians = checks.date_sensitivity["q50"]
    least = with_minus_signs(design.number_format.format(medians.min()))
    most = with_minus_signs(design.number_format.format(medians.max()))
    days = abs(medians.index).max()
    return f"If the date is moved by up to {days} days, the {design.noun} is {least} to {most}."


def _calibration(ranks: pd.DataFrame) -> str:
    summary = calibration_summary(ranks)
    not_uniform = summary.index[~summary["uniform"]]
    if len(not_uniform):
        finding = f"The ranks are not uniform for: {', '.join(not_uniform)}."
    else:
        finding = "All ranks are consistent with a uniform distribution."
    main_estimate = summary.iloc[0]
    return (
        f"In {len(ranks)} simulated data sets, the 90% interval of {main_estimate.name} contained "
        f"the true value in {main_estimate['covered_90']:.0%}. {finding}"
    )
