"""A policy's effect on growth by the time since each region began it, and just before."""

import datetime as dt
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from bayes_reopen.data.policies import Spell
from bayes_reopen.joint.refits import Estimator, estimator_of
from bayes_reopen.modelling.constants import build_up_name, effect_name, policy_levels
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.window import Window
from bayes_reopen.scenarios.estimands import summarise

# The first day of each bin of days since the start. Earlier days are the reference.
_EDGES = (-28, -14, 0, 14, 28, 42, 56, 84, 112)


def event_study(draws: Posterior, policy: str) -> pd.DataFrame:
    """Refit with one effect for each bin of weeks since the policy began. A row a bin."""
    estimator = estimator_of(draws)
    return estimator.remembered(("event study", policy), partial(_refit, estimator, policy))


def _refit(estimator: Estimator, policy: str) -> pd.DataFrame:
    """From the start on, each coefficient is the step from the bin before.

    Independent priors on the bins themselves would shrink a lasting effect once a bin, and feign a
    dip before it.
    """
    window = estimator.data.window
    levels = policy_levels(window, window.policies, len(window.table))
    level = levels[:, window.policy_names.index(policy)]
    began = (level != 0).argmax(axis=0)
    since = np.arange(len(level))[:, None] - began
    has_start = began > 0

    columns = {}
    for first, last in zip(_EDGES, [*_EDGES[1:], np.inf], strict=True):
        in_bin = has_start & (first <= since) & (since < last)
        column = in_bin * 1.0 if first < 0 else level * has_start * (first <= since)
        if (column * in_bin).any():
            columns[first] = column
    if not columns:
        return pd.DataFrame()
    names = {first: f"{policy} in bin {_EDGES.index(first)}" for first in columns}

    # Where the policy was in force from the first day, it has no start to count from.
    spells = [spell for spell in window.policies if spell.policy != policy]
    spells += _spells(window, policy, level * ~has_start)
    for first, column in columns.items():
        spells += _spells(window, names[first], column)
    priors = {build_up_name(name): 0.0 for name in names.values()}
    refit = estimator.with_policies(spells, priors)
    if refit.approximation.problems:
        return pd.DataFrame()

    sites = refit.draw_coefficients()
    rows = {}
    so_far = 0.0
    for first, name in names.items():
        step = sites[effect_name(name)]
        if first >= 0:
            so_far = so_far + step
        rows[first // 7] = summarise(so_far if first >= 0 else step)
    return pd.DataFrame(rows).T.rename_axis("weeks_since")


def _spells(window: Window, name: str, levels: np.ndarray) -> Iterator[Spell]:
    """Turn daily levels (day, region) back into spells. A change takes the day of its date."""
    for region, level in zip(window.regions, levels.T, strict=True):
        changes = np.flatnonzero(np.diff(level, prepend=0.0)).tolist()
        ends: list[dt.date | None] = [*(window.date(day - 1) for day in changes[1:]), None]
        for day, end in zip(changes, ends, strict=False):
            if level[day]:
                yield Spell(region, name, window.date(day - 1), end, float(level[day]))
