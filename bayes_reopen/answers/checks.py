"""The findings of a fit's checks, in words."""

import dataclasses

import pandas as pd

from bayes_reopen._words import people
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.designs.design import Design
from bayes_reopen.answers.phrases import about_of
from bayes_reopen.answers.verdict import robust_finding
from bayes_reopen.checks.calibration import calibration_summary
from bayes_reopen.checks.priors import Checks
from bayes_reopen.results.fit import draws_in

_SENSITIVE = 0.05  # Kallioinen et al. (2024)


def with_findings(checks: Checks, date_error: int) -> Checks:
    draws = draws_in(checks.fit)
    series = draws.window.called(draws.model.main.series)
    findings = {
        "prior_predictive": _predictive_finding(checks.prior_predictive, series),
        "prior_sensitivity": robust_finding(checks.fit, date_error)[1] + _power_scaling(checks),
    }
    if not checks.date_sensitivity.empty:
        design = design_of(draws.window)
        findings["date_sensitivity"] = _date_finding(checks.date_sensitivity["q50"], design)
    if not checks.ranks.empty:
        findings["calibration"] = _calibration_finding(checks.ranks)
    return dataclasses.replace(checks, findings=findings)


def _power_scaling(checks: Checks) -> str:
    """A sentence that names the priors which power-scaling finds to matter, if there are any."""
    found, label = checks.prior_sensitivity.drop("all priors"), about_of(checks.fit).label
    if not (names := [label(name) for name in found.index[found > _SENSITIVE]]):
        return ""
    headline = label(checks.fit.summary["derived"][0])
    return f" By power-scaling, “{headline}” leans on the prior for: {'; '.join(names)}."


def _predictive_finding(table: pd.DataFrame, series: str) -> str:
    rows = table.dropna().iloc[1:]
    inside = rows["reported"].between(rows["q05"], rows["q95"]).mean()
    verdict = (
        "The priors allow an outbreak like this one"
        if inside >= 0.8
        else "This outbreak surprises the priors, which may pull on the fit"
    )
    low, high = (people(table[q].iloc[-1]) for q in ("q05", "q95"))
    return (
        f"{verdict}: before seeing the data they expect {low} to {high} {series} at the end, and "
        f"their 90% band holds {inside:.0%} of the reports."
    )


def _date_finding(medians: pd.Series, design: Design) -> str:
    low, high = (
        design.number_format.format(value).replace("-", "−")
        for value in medians.agg(["min", "max"])
    )
    days = abs(medians.index).max()
    return (
        f"With the date off by as much as {days} days, the {design.noun} runs from {low} to {high}."
    )


def _calibration_finding(ranks: pd.DataFrame) -> str:
    summary = calibration_summary(ranks)
    uneven = ", ".join(summary.index[~summary["uniform"]])
    verdict = (
        f"Ranks are not uniform for: {uneven}."
        if uneven
        else "All ranks are consistent with uniform."
    )
    return (
        f"In {len(ranks)} simulated data sets, the 90% interval of {summary.index[0]} held the "
        f"truth in {summary['covered_90'].iloc[0]:.0%}. {verdict}"
    )
