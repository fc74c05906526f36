"""Estimates as people say them."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._dates import spoken
from bayes_reopen._words import about, counted, in_words, number
from bayes_reopen.analysis.contrasts import weeks_compared
from bayes_reopen.analysis.counterfactual import Counterfactual
from bayes_reopen.modelling.about import Claim, Estimate, Estimates
from bayes_reopen.modelling.estimates import ATTRIBUTABLE
from bayes_reopen.modelling.experiments import is_about_policies
from bayes_reopen.modelling.given import ALL_POLICIES
from bayes_reopen.modelling.model import INFECTIONS, Model
from bayes_reopen.modelling.scenario import Experiment
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling.result import Fit, draws_in, flagged

_MOST_NAMED = 3


def fit_answer(model: Model, window: Window, estimates: Estimates) -> str:
    series, claim = model.outcome, model.about.claim
    if f"{series}_averted" not in estimates:
        first = "r0" in estimates
        return (
            f"The {'' if first else 'mean '}reproduction number in {window.place} on "
            f"{spoken(window.start if first else window.end)} was "
            f"{with_interval(estimates['r0' if first else 'last_r'])}."
        )
    percent = claim.percent(estimates) if claim.percent else estimates[f"{series}_averted_pct"]
    text = claim.text
    if is_about_policies(model, window):
        percent, claim = estimates[f"{series}_averted_pct"], Claim()
        text = "Without {policies}, {region} would have had {effect} by {horizon}."
    sentences = [
        text.format(
            region=window.place,
            policies=_policies(window),
            effect=effect(claim.qualifier + series, estimates[f"{series}_averted"], percent),
            reopen=spoken(window.date(window.reopen_day)),
            end=spoken(window.end),
            horizon=spoken(model.questions.horizon(window)),
        )
    ]
    if series != "deaths" and "deaths_averted" in estimates:
        deaths = effect("deaths", estimates["deaths_averted"], estimates["deaths_averted_pct"])
        sentences.append(f"That is {deaths}.")
    if model.for_regions:
        sentences.insert(0, _on_growth(window, estimates))
    elif ATTRIBUTABLE in estimates:
        sentences.append(_attributable(series, window, estimates[ATTRIBUTABLE]))
    return " ".join(sentences)


def _policies(window: Window) -> str:
    names = [name.replace("_", " ") for name in window.policy_names]
    quoted = in_words([f"“{name}”" for name in names])
    return quoted if len(names) <= _MOST_NAMED else f"the {len(names)} policies"


def _on_growth(window: Window, estimates: Estimates) -> str:
    several = len(window.policy_names) > 1
    name = ALL_POLICIES if several else window.policy_names[0]
    return (
        f"In {window.place}, {_policies(window)}{' together' * several} changed daily growth by "
        f"{signed(estimates[f'growth_effect[{name}]'], 3)}, and R by "
        f"{signed(estimates[f'r_change_pct[{name}]'], 0, '%')}.{_compared(window)}"
    )


def _compared(window: Window) -> str:
    """For how long the effect rests on a comparison, and not on its assumed course."""
    weeks = [weeks_compared(window, name) for name in window.policy_names]
    if not max(weeks):
        return " There were no regions to compare with."
    span = f"{min(weeks)} to " * (min(weeks) < max(weeks)) + counted(max(weeks), "week")
    return f" There were regions to compare with for {span}."


def _attributable(series: str, window: Window, estimate: Estimate) -> str:
    without = "no reopening" if window.reopen else "no policy"
    text = (
        "This credits the policy with all that followed, but growth also changes by itself. "
        f"Allowing for that, {without} means {effect(series, None, estimate)}"
    )
    if excludes_zero(estimate):
        return f"{text}."
    return (
        f"{text}, so one region's data cannot tell the effect from chance. A joint fit with "
        "regions that acted on other dates may."
    )


def excludes_zero(estimate: Estimate) -> bool:
    return estimate["q05"] > 0 or estimate["q95"] < 0


def signed(estimate: Estimate, places: int, unit: str = "") -> str:
    low, middle, high = (f"{estimate[q]:+z,.{places}f}{unit}" for q in ("q05", "q50", "q95"))
    return f"{middle} (90% interval {low} to {high})".replace("-", "−")


def answered(
    fit: Fit, experiment: Experiment, estimates: Estimates, paths: xr.Dataset
) -> Counterfactual:
    effects = [
        effect(name.removesuffix("_averted"), estimates[name], estimates[f"{name}_pct"])
        for name in estimates
        if name.endswith("_averted")
        and (name != f"{INFECTIONS}_averted" or name == next(iter(estimates)))
    ]
    answer = (
        f"With {experiment.label}, {draws_in(fit).window.place} would have had "
        f"{' and '.join(effects)} by {spoken(experiment.until)}."
    )
    table = pd.DataFrame(estimates).T.rename_axis("estimate")
    if not np.isfinite(table.to_numpy()).all():
        answer = f"UNDEFINED: some paths cannot be simulated, so try a milder scenario. {answer}"
    return Counterfactual(experiment.label, flagged(answer, fit.converged), table, paths, fit)


def with_interval(estimate: Estimate) -> str:
    low, middle, high = (number(estimate[q]) for q in ("q05", "q50", "q95"))
    return f"{middle} (90% interval {low} to {high})"


def effect(noun: str, averted: Estimate | None, percent: Estimate) -> str:
    """Such as "40% fewer cases (90% interval 20% to 55% fewer; about 50,000)"."""
    low, middle, high = (percent[q] for q in ("q05", "q50", "q95"))
    if not all(map(math.isfinite, (low, middle, high))):
        return f"an undefined number of {noun}"
    if low == high == 0:
        return f"exactly as many {noun}"
    if middle < 0:
        low, high = high, low

    def size(value: float) -> str:
        return f"{abs(value):,.{0 if abs(value) >= 2 else 1}f}%"

    def way(value: float) -> str:
        return "more" if value < 0 else "fewer"

    first = size(low) if way(low) == way(high) else f"{size(low)} {way(low)}"
    count = "" if averted is None else f"; {about(abs(averted['q50']), noun)}"
    interval = f"90% interval {first} to {size(high)} {way(high)}{count}"
    return f"{size(middle)} {way(middle)} {noun} ({interval})"
