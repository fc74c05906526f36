"""The checks of a fit, in plain words."""

import dataclasses

import pandas as pd

from bayes_reopen._words import people
from bayes_reopen.analysis.calibration import calibration_summary
from bayes_reopen.analysis.checks import SENSITIVE, Checks
from bayes_reopen.modelling.model import Model
from bayes_reopen.sampling.result import draws_in


def with_findings(checks: Checks) -> Checks:
    model = draws_in(checks.fit).model
    findings = {
        "prior_predictive": _predictive_finding(checks.prior_predictive, model),
        "prior_sensitivity": _power_finding(checks.prior_sensitivity, model),
    }
    if not checks.date_sensitivity.empty:
        findings["date_sensitivity"] = _date_finding(checks.date_sensitivity, model)
    if not checks.ranks.empty:
        findings["calibration"] = _calibration_finding(checks.ranks)
    return dataclasses.replace(checks, findings=findings)


def _predictive_finding(table: pd.DataFrame, model: Model) -> str:
    rows = table.dropna().iloc[1:]
    inside = rows["reported"].between(rows["q05"], rows["q95"]).mean()
    verdict = (
        "The priors allow an outbreak like this one"
        if inside >= 0.8
        else "This outbreak surprises the priors, which may pull on the fit"
    )
    low, high = (people(table[q].iloc[-1]) for q in ("q05", "q95"))
    return (
        f"{verdict}: before seeing the data they expect {low} to {high} {model.main.series} "
        "at the end, and their "
        f"90% band holds {inside:.0%} of the reports."
    )


def _power_finding(powers: pd.Series, model: Model) -> str:
    total, single = powers.iloc[0], powers.iloc[1:]
    strongest = model.about.label(str(single.idxmax()))
    if total < SENSITIVE:
        return (
            "Firmer or looser priors hardly move the answer (power-scaling sensitivity "
            f"{total:.3f}; {SENSITIVE} would matter)."
        )
    return (
        f"The priors do move the answer (power-scaling sensitivity {total:.3f}, above "
        f"{SENSITIVE}). The most influential is: {strongest}. Check that you believe it."
    )


def with_dates_moved(table: pd.DataFrame, model: Model) -> tuple[bool, str]:
    """Whether the median stays in its interval. It is named, as the headline may be another."""
    medians = table["q50"]
    inside = bool(medians.between(table["q05"][0], table["q95"][0]).all())
    what, form = (f"share of all {model.outcome} averted", "{:z.0f}%")
    if model.for_regions:
        what, form = "change in daily growth", "{:+z.3f}"
    low, high = (form.format(value).replace("-", "−") for value in medians.agg(["min", "max"]))
    return inside, (
        f"With the date off by up to two weeks, the {what} runs from {low} to {high}, "
        f"{'within' if inside else 'beyond'} its interval."
    )


def _date_finding(table: pd.DataFrame, model: Model) -> str:
    inside, text = with_dates_moved(table, model)
    return f"{text} The {'exact date matters little' if inside else 'answer depends on the date'}."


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
