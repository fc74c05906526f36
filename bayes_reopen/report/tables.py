"""Tables of estimates, with the headings that a reader sees."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_reopen._intervals import band_keys, band_probabilities, percent
from bayes_reopen._words import unindexed
from bayes_reopen.answers.labels import about_effects, about_of, with_baseline
from bayes_reopen.catalogue.lookup import is_built_in
from bayes_reopen.modelling.about import About
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, quoted

_MOST_PRINTED = 10
_SAME_IN_PRINT = 1e-3  # a relative difference that three digits hardly show
_AVERTED = ("_averted", "_averted_pct")


def band_headings(level: float) -> dict[str, str]:
    """Return the headings of the median and of the interval's ends, by their keys, in order."""
    low_key, median_key, high_key = band_keys(level)
    low, _, high = band_probabilities(level)
    return {median_key: "Median", low_key: percent(low), high_key: percent(high)}


def band_table(estimates: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return the columns "Median", "5%" and "95%", or those of another level."""
    headings = band_headings(level)
    return estimates[list(headings)].rename(columns=headings)


def estimate_table(estimates: pd.DataFrame, about: About, level: float) -> pd.DataFrame:
    """Return the same with the estimates' labels, and without intervals that have no width."""
    table = band_table(estimates, level)
    _, low, high = table.columns
    table.loc[table[low] == table[high], [low, high]] = np.nan
    return table.rename(index=about.label).rename_axis(None)


def effect_table(
    estimates: pd.DataFrame, about: About, level: float, truth: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """Return the same for a scenario's effects, with any values that a simulation planted.

    A negative number averted is easily misread, so it is given as a number of extra events.
    """
    table = estimate_table(estimates, about, level)
    _, low, high = table.columns
    if truth:
        table["Simulated truth"] = [truth.get(name, np.nan) for name in estimates.index]
    is_extra = estimates.index.str.endswith(_AVERTED) & (estimates["q50"] < 0).to_numpy()
    # Negating an interval swaps its ends. Subtracting from 0 avoids a negative zero.
    negated = 0 - table.rename(columns={low: high, high: low})[table.columns]
    table.loc[is_extra] = negated.loc[is_extra].to_numpy()
    labels = [
        _as_extra(label) if extra else label
        for label, extra in zip(table.index, is_extra, strict=True)
    ]
    return table.set_axis(labels)


def _as_extra(label: str) -> str:
    """Turn "Cases averted, %" into "Extra cases, %"."""
    series, averted, rest = label.partition(" averted")
    return f"Extra {series.lower()}{rest}" if averted else f"{label}, with its sign reversed"


def counterfactual_table(result: Counterfactual) -> pd.DataFrame:
    """Return a counterfactual's effects, each labelled with its scenario and baseline."""
    scenario = with_baseline(result.label, result.baseline)
    about = dataclasses.replace(about_of(result.fit), scenario=scenario)
    return effect_table(result.estimates, about, result.fit.interval)


def headline_table(fit: Fit) -> pd.DataFrame:
    """Return the derived estimates, with the one that the answer leads with first."""
    return _derived_table(fit, _headline_names(fit))


def _headline_names(fit: Fit) -> list[str]:
    summary = fit.summary
    draws = draws_in(fit)
    names = summary["derived"]
    if draws.window.is_panel:
        # Names with a [policy] come first. The share attributable repeats the share averted.
        names = sorted(names, key=lambda name: name == unindexed(name))
        names = [name for name in names if name != ATTRIBUTABLE]
    return list(dict.fromkeys([quoted(draws.model, summary["derived"]), *names]))


def _derived_table(fit: Fit, names: list[str]) -> pd.DataFrame:
    estimates = fit.estimates.loc[names]
    return effect_table(estimates, about_effects(fit), fit.interval, fit.summary.get("truth"))


def _without_repeats(estimates: pd.DataFrame) -> list[str]:
    """Return the estimates' names, with only the first of two that give the same effect.

    A model may report a number averted again under a name of its own, with either sign: as the
    cases prevented by a policy that never ended, or as the extra deaths from a relaxation.
    """
    sizes = {str(name): np.sort(row.abs()) for name, row in estimates.iterrows()}

    def are_same(name: str, other: str) -> bool:
        just_one_is_averted = name.endswith(_AVERTED) != other.endswith(_AVERTED)
        return just_one_is_averted and np.allclose(sizes[name], sizes[other], rtol=_SAME_IN_PRINT)

    kept: list[str] = []
    for name in sizes:
        if not any(are_same(name, earlier) for earlier in kept):
            kept.append(name)
    return kept


def printed_table(fit: Fit) -> pd.DataFrame:
    """Return the first derived estimates and, for a user's own model, its parameters."""
    model = draws_in(fit).model
    names = _without_repeats(band_table(fit.estimates.loc[_headline_names(fit)], fit.interval))
    table = _derived_table(fit, names[:_MOST_PRINTED])
    if is_built_in(model.name):
        return table
    parameters = fit.estimates[[unindexed(name) in model.free for name in fit.estimates.index]]
    by_name = estimate_table(parameters, About(), fit.interval).set_axis(parameters.index)
    return pd.concat([table, by_name])
