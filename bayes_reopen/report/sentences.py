"""Estimates as people say them."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._dates import spoken
from bayes_reopen._words import about, counted, in_words, number
from bayes_reopen.analysis.contrasts import weeks_compared
from bayes_reopen.analysis.counterfactual import Counterfactual
from bayes_reopen.modelling.about import About, Claim, Estimate, Estimates
from bayes_reopen.modelling.estimates import ATTRIBUTABLE, quoted
from bayes_reopen.modelling.experiments import is_about_policies
from bayes_reopen.modelling.model import INFECTIONS, Model
from bayes_reopen.modelling.scenario import Experiment
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling.result import Fit, draws_in, flagged

MOST_WORDS = 60
_QUANTILES = ("q05", "q50", "q95")
_MOST_NAMED, _MOST_WORDS_OF_NAMES, _WORDS_OF_THE_FLAG = 3, 6, 4


def fit_answer(model: Model, window: Window, estimates: Estimates, derived: list[str]) -> str:
    """The estimate to quote comes first. Later sentences are dropped if there is no room."""
    name = quoted(model, derived)
    if name == ATTRIBUTABLE:
        sentences = _attributable(model, window, estimates[name])
        sentences.append(_papers_question(model, window, estimates))
    elif name.startswith("r_change_pct"):
        sentences = _of_a_panel(model, window, estimates, name)
    elif name == f"{model.outcome}_averted_pct":
        sentences = [_papers_question(model, window, estimates)]
    else:
        first = "r0" in estimates
        sentences = [
            f"The {'' if first else 'mean '}reproduction number in {window.place} on "
            f"{spoken(window.start if first else window.end)} was "
            f"{with_interval(estimates['r0' if first else 'last_r'])}."
        ]
    last = [f"{window.disease.name} was assumed."] * window.assumed
    while len(sentences) > 1 and _words([*sentences, *last]) > MOST_WORDS - _WORDS_OF_THE_FLAG:
        sentences.pop()
    return " ".join([*sentences, *last])


def _words(sentences: Sequence[str]) -> int:
    return sum(len(text.split()) for text in sentences)


def _policies(window: Window) -> str:
    if window.reopen:
        return f"reopening on {spoken(window.reopen)}"
    names = [f"“{name.replace('_', ' ')}”" for name in window.policy_names]
    if len(names) == 1 or (len(names) <= _MOST_NAMED and _words(names) <= _MOST_WORDS_OF_NAMES):
        return in_words(names)
    return f"the {len(names)} policies"


def _attributable(model: Model, window: Window, estimate: Estimate) -> list[str]:
    series, policy = window.called(model.outcome), _policies(window)
    found = effect(series, None, estimate)
    if excludes_zero(estimate):
        horizon = spoken(model.questions.horizon(window))
        return [f"Without {policy}, {window.place} would have had {found} by {horizon}."]
    # The interval is about even in the log of the ratio of the two arms' totals.
    low, middle, high = (-math.log1p(-min(estimate[q], 99.9) / 100) for q in _QUANTILES)
    if window.reopen or middle >= 0:
        needed = f"cause {-100 * math.expm1(low - middle):.0f}%"
    else:
        needed = f"prevent {-100 * math.expm1(middle - high):.0f}%"
    return [
        f"No effect of {policy} can be told in {window.place}: it would have had to {needed} of "
        f"all {series}.",
        f"Without it: {found}.",
    ]


def _papers_question(model: Model, window: Window, estimates: Estimates) -> str:
    series = model.outcome
    claim = Claim() if is_about_policies(model, window) else model.about.claim
    percent = claim.percent(estimates) if claim.percent else estimates[f"{series}_averted_pct"]
    noun, is_second = claim.qualifier + window.called(series), ATTRIBUTABLE in estimates
    if is_second:
        found = effect(noun if claim.qualifier else "", None, percent, interval="")
    else:
        found = effect(noun, estimates[f"{series}_averted"], percent)
    return claim.text.format(
        region=window.place,
        effect=found,
        reopen=spoken(window.date(window.reopen_day)),
        horizon=spoken(model.questions.horizon(window)),
    )


def _of_a_panel(model: Model, window: Window, estimates: Estimates, name: str) -> list[str]:
    on_r, several = estimates[name], len(window.policy_names) > 1
    total = effect(window.called(model.outcome), None, estimates[f"{model.outcome}_averted_pct"])
    if excludes_zero(on_r):
        return [
            f"In {window.place}, {_policies(window)}{' together' * several} changed the "
            f"reproduction number by {signed(on_r, 0, '%')}.",
            f"Without {'them' if several else 'it'}: {total} by {spoken(window.end)}.",
            _compared(window),
        ]
    return [
        f"No effect of {_policies(window)} can be told in {window.place}: the reproduction number "
        f"would have had to change by {(on_r['q95'] - on_r['q05']) / 2:.0f}%.",
        f"The estimate is {signed(on_r, 0, '%')}.",
        _compared(window),
    ]


def _compared(window: Window) -> str:
    """For how long the effect rests on a comparison, and not on its assumed course."""
    weeks = [weeks_compared(window, name) for name in window.policy_names]
    if not max(weeks):
        return "There were no regions to compare with."
    span = f"{min(weeks)} to " * (min(weeks) < max(weeks)) + counted(max(weeks), "week")
    return f"There were regions to compare with for {span}."


def about_of(fit: Fit) -> About:
    """The model's labels, with the main series called by its name."""
    draws = draws_in(fit)
    return dataclasses.replace(draws.model.about, cases_are=draws.window.called(draws.window.main))


def excludes_zero(estimate: Estimate) -> bool:
    return estimate["q05"] > 0 or estimate["q95"] < 0


def signed(estimate: Estimate, places: int, unit: str = "") -> str:
    # An end that rounds to zero would hide which side of it the interval is on.
    places += any(0 < abs(estimate[q]) < 0.5 * 10**-places for q in ("q05", "q95"))
    low, middle, high = (f"{estimate[q]:+z,.{places}f}{unit}" for q in _QUANTILES)
    return f"{middle} (90% interval {low} to {high})".replace("-", "−")


def answered(
    fit: Fit, experiment: Experiment, estimates: Estimates, paths: xr.Dataset
) -> Counterfactual:
    window = draws_in(fit).window
    effects = [
        effect(
            window.called(name.removesuffix("_averted")), estimates[name], estimates[f"{name}_pct"]
        )
        for name in estimates
        if name.endswith("_averted")
        and (name != f"{INFECTIONS}_averted" or name == next(iter(estimates)))
    ]
    answer = (
        f"With {experiment.label}, {window.place} would have had "
        f"{' and '.join(effects)} by {spoken(experiment.until)}."
    )
    table = pd.DataFrame(estimates).T.rename_axis("estimate")
    if not np.isfinite(table.to_numpy()).all():
        answer = f"UNDEFINED: some paths cannot be simulated, so try a milder scenario. {answer}"
    return Counterfactual(experiment.label, flagged(answer, fit.converged), table, paths, fit)


def with_interval(estimate: Estimate) -> str:
    low, middle, high = (number(estimate[q]) for q in ("q05", "q50", "q95"))
    return f"{middle} (90% interval {low} to {high})"


def effect(
    noun: str, averted: Estimate | None, percent: Estimate, interval: str = "90% interval "
) -> str:
    """Such as "40% fewer cases (90% interval 20% to 55% fewer; about 50,000)"."""
    low, middle, high = (percent[q] for q in ("q05", "q50", "q95"))
    if not all(map(math.isfinite, (low, middle, high))):
        return f"an undefined number of {noun}"
    if low == high == 0:
        return f"exactly as many {noun}".strip()
    if middle < 0:
        low, high = high, low

    def size(value: float) -> str:
        return f"{abs(value):,.{0 if abs(value) >= 2 else 1}f}%"

    def way(value: float) -> str:
        return "more" if value < 0 else "fewer"

    first = size(low) if way(low) == way(high) else f"{size(low)} {way(low)}"
    count = "" if averted is None else f"; {about(abs(averted['q50']), noun)}"
    words = filter(
        None, [f"{size(middle)} {way(middle)}" if abs(middle) >= 0.05 else "as many", noun]
    )
    return f"{' '.join(words)} ({interval}{first} to {size(high)} {way(high)}{count})"
