"""Compares two scenarios of one fit path by path, and puts the difference into words.

A scenario's paths have two arms: the factual one, simulated as fitted, and the counterfactual.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen._intervals import summarise
from bayes_reopen._words import spoken
from bayes_reopen.answers.phrases import BASELINE_SENTENCES, effect
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import Arrays, in_all
from bayes_reopen.results.contrast import Contrast
from bayes_reopen.results.convergence import flagged
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import draws_in

_PerPath = Float[np.ndarray, " path"]


def contrast_of(a: Counterfactual, b: Counterfactual) -> Contrast:
    """Return the totals under `a` minus those under `b`, after checking that they are paired."""
    averted = [name for name in a.estimates.index if name.endswith("_averted")]
    totals = [name.removesuffix("_averted") for name in averted]
    outcome = totals[0]  # the series by which a policy is judged
    _require_paired(a, b, outcome)

    differences = {}
    for series in totals:
        under_b = _final_total(b, "counterfactual", series)
        difference = _final_total(a, "counterfactual", series) - under_b
        differences[f"{series}_difference"] = difference
        differences[f"{series}_difference_pct"] = 100 * difference / np.maximum(under_b, 1)

    rows = {}
    for name, values in differences.items():
        if not np.isfinite(values).all():
            raise InputError("Some paths could not be simulated. Compare milder scenarios.")
        rows[name] = summarise(values, a.fit.interval) | {"probability_fewer": np.mean(values < 0)}
    estimates = pd.DataFrame(rows).T.rename_axis("estimate")
    answer = flagged(_answer(a, b, outcome, differences), a.fit.converged)
    return Contrast(answer, estimates, a, b, differences)


def _final_total(scenario: Counterfactual, arm: str, series: str) -> _PerPath:
    return in_all(scenario.paths[series].sel(arm=arm).to_numpy())[:, -1]


def _require_paired(a: Counterfactual, b: Counterfactual, outcome: str) -> None:
    """Raise an error unless two scenarios have the same draws and the same factual arm."""
    if a.fit.summary != b.fit.summary:
        raise InputError(
            "The scenarios are from different fits, so their draws cannot be paired. Give two "
            "counterfactuals of one fit, or set their `estimates` side by side."
        )
    ends = [scenario.paths.indexes["date"][-1].date() for scenario in (a, b)]
    if ends[0] != ends[1]:
        raise InputError(
            f"The scenarios end on {ends[0]} and on {ends[1]}. Simulate both with the same `until`."
        )
    if a.paths.sizes["path"] != b.paths.sizes["path"]:
        raise InputError(
            f"The scenarios have {a.paths.sizes['path']:,} and {b.paths.sizes['path']:,} paths. "
            "Simulate both with the same `paths` and `engine`."
        )
    factual_totals = [_final_total(scenario, "factual", outcome) for scenario in (a, b)]
    if not np.allclose(factual_totals[0], factual_totals[1], rtol=1e-6, equal_nan=True):
        raise InputError(
            "The scenarios have different factual arms, so their paths cannot be paired. Simulate "
            "both with the same `seed` and `engine`. If they already have those, docs/scenarios.md "
            "lists the scenarios that need a factual arm of their own."
        )


def _answer(a: Counterfactual, b: Counterfactual, outcome: str, differences: Arrays) -> str:
    window = draws_in(a.fit).window
    noun = window.called(outcome)
    count = differences[f"{outcome}_difference"]
    percent = differences[f"{outcome}_difference_pct"]
    # `effect` takes what is averted, which is positive if there are fewer.
    change = effect(noun, summarise(-count, a.fit.interval), summarise(-percent, a.fit.interval))
    until = a.paths.indexes["date"][-1].date()
    verb = "would be projected to have" if until > window.end else "would have had"
    name_a, name_b = _names(a, b)
    sentences = [
        f"With {name_a} instead of {name_b}, {window.place} {verb} {change} by {spoken(until)}."
    ]
    if count.any():
        direction = "more" if np.median(count) > 0 else "fewer"
        probability = float(np.mean(count > 0 if direction == "more" else count < 0))
        sentences.append(f"The probability of {direction} {noun} is {_in_percent(probability)}.")
    baselines = {a.baseline, b.baseline} - {None}
    if len(baselines) == 1:  # two different ones are already in the scenarios' names
        sentences.append(BASELINE_SENTENCES[str(baselines.pop())])
    return " ".join(sentences)


def _names(a: Counterfactual, b: Counterfactual) -> list[str]:
    """Return a name for each scenario that tells it from the other."""
    if a.baseline and b.baseline and a.baseline != b.baseline:
        return [f"{scenario.label} ({scenario.baseline} baseline)" for scenario in (a, b)]
    if a.label == b.label:
        return ["the first scenario", "the second"]
    return [a.label, b.label]


def _in_percent(probability: float) -> str:
    """Write a probability. A finite number of paths cannot show that it is 100%."""
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"
