"""Tables of estimates, with the headings that a reader sees."""

import numpy as np
import pandas as pd

from bayes_reopen._intervals import band_keys, band_probabilities, percent
from bayes_reopen._words import unindexed
from bayes_reopen.answers.labels import about_effects
from bayes_reopen.catalogue.lookup import is_built_in
from bayes_reopen.modelling.about import About
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.estimands import quoted

_MOST_PRINTED = 10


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


def headline_table(fit: Fit) -> pd.DataFrame:
    """Return the derived estimates, with the one that the answer leads with first."""
    summary = fit.summary
    leading = quoted(draws_in(fit).model, summary["derived"])
    names = list(dict.fromkeys([leading, *summary["derived"]]))
    table = estimate_table(fit.estimates.loc[names], about_effects(fit), fit.interval)
    if truth := summary.get("truth"):
        table["Simulated truth"] = [truth.get(name) for name in names]
    return table


def printed_table(fit: Fit) -> pd.DataFrame:
    """Return the first derived estimates and, for a user's own model, its parameters."""
    model = draws_in(fit).model
    table = headline_table(fit).head(_MOST_PRINTED)
    if is_built_in(model.name):
        return table
    parameters = fit.estimates[[unindexed(name) in model.free for name in fit.estimates.index]]
    by_name = estimate_table(parameters, About(), fit.interval).set_axis(parameters.index)
    return pd.concat([table, by_name])
