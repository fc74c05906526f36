"""The checks of a fit, in plain words."""

import dataclasses

import pandas as pd

from bayes_reopen._words import people
from bayes_reopen.analysis.calibration import calibration_summary
from bayes_reopen.analysis.checks import Checks
from bayes_reopen.modelling.model import Model
from bayes_reopen.sampling.result import draws_in

_SENSITIVE = 0.05  # the threshold of Kallioinen et al. (2024)


def with_findings(checks: Checks) -> Checks:
    model = draws_in(checks.fit).model
    findings = {
        "prior_predictive": _predictive_finding(checks.prior_predictive),
        "prior_sensitivity": _power_finding(checks.prior_sensitivity, model),
    }
    if not checks.date_sensitivity.empty:
        findings["date_sensitivity"] = _date_finding(
            checks.date_sensitivity, model.questions.outcome
        )
    if not checks.ranks.empty:
        findings["calibration"] = _calibration_finding(checks.ranks)
    return dataclasses.replace(checks, findings=findings)


def _predictive_finding(table: pd.DataFrame) -> str:
    rows = table.dropna().iloc[1:]
    inside = rows["reported"].between(rows["q05"], rows["q95"]).mean()
    verdict = (
        "The priors allow an outbreak like this one"
        if inside >= 0.8
        else "This outbreak surprises the priors, which may pull on the fit"
    )
    low, high = (people(table[q].iloc[-1]) for q in ("q05", "q95"))
    return (
        f"{verdict}: before seeing the data they expect {low} to {high} cases in all, and their "
        f"90% band holds {inside:.0%} of the reported totals."
    )


def _power_finding(powers: pd.Series, model: Model) -> str:
    total, single = powers.iloc[0], powers.iloc[1:]
    strongest = model.about.label(str(single.idxmax()))
    if total < _SENSITIVE:
        return (
            "Firmer or looser priors hardly move the answer (power-scaling sensitivity "
            f"{total:.3f}; {_SENSITIVE} would matter)."
        )
    return (
        f"The priors do move the answer (power-scaling sensitivity {total:.3f}, above "
        f"{_SENSITIVE}). The most influential is: {strongest}. Check that you believe it."
    )


def _date_finding(table: pd.DataFrame, series: str) -> str:
    medians = table["q50"]
    inside = medians.between(table["q05"][0], table["q95"][0]).all()
    verdict = "stays within" if inside else "goes outside"
    ending = "the exact date matters little" if inside else "the answer depends on the date"
    return (
        f"Moving the date by up to two weeks puts the median share of all {series} averted between "
        f"{medians.min():z.0f}% and {medians.max():z.0f}%. That {verdict} the 90% interval at the "
        f"given date, so {ending}."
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
