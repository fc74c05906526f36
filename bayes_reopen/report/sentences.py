"""Estimates as people say them."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._dates import spoken
from bayes_reopen._words import about, number
from bayes_reopen.analysis.counterfactual import Counterfactual
from bayes_reopen.modelling.about import Estimate, Estimates
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.scenario import Plan
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling.result import Fit, draws_in, flagged


def fit_answer(model: Model, window: Window, estimates: Estimates) -> str:
    series, claim = model.questions.outcome, model.about.claim
    if f"{series}_averted" not in estimates:
        return (
            f"The reproduction number in {window.place} on {spoken(window.start)} was "
            f"{with_interval(estimates['r0'])}."
        )
    percent = claim.percent(estimates) if claim.percent else estimates[f"{series}_averted_pct"]
    return claim.text.format(
        region=window.place,
        effect=effect(claim.qualifier + series, estimates[f"{series}_averted"], percent),
        reopen=spoken(window.date(window.reopen_day)),
        end=spoken(window.end),
        horizon=spoken(model.questions.horizon(window)),
    )


def answered(fit: Fit, plan: Plan, estimates: Estimates, paths: xr.Dataset) -> Counterfactual:
    effects = [
        effect(name.removesuffix("_averted"), estimates[name], estimates[f"{name}_pct"])
        for name in estimates
        if name.endswith("_averted")
    ]
    answer = (
        f"With {plan.label}, {draws_in(fit).window.place} would have had "
        f"{' and '.join(effects)} by {spoken(plan.until)}."
    )
    table = pd.DataFrame(estimates).T.rename_axis("estimate")
    if not np.isfinite(table.to_numpy()).all():
        answer = f"UNDEFINED: some paths cannot be simulated, so try a milder scenario. {answer}"
    return Counterfactual(plan.label, flagged(answer, fit.converged), table, paths, fit)


def with_interval(estimate: Estimate) -> str:
    low, middle, high = (number(estimate[q]) for q in ("q05", "q50", "q95"))
    return f"{middle} (90% interval {low} to {high})"


def effect(noun: str, averted: Estimate, percent: Estimate) -> str:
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
    return (
        f"{size(middle)} {way(middle)} {noun} (90% interval {first} to {size(high)} {way(high)}; "
        f"{about(abs(averted['q50']), noun)})"
    )
