"""A policy's effect on growth by the time since each of its starts, and just before them.

A spell is one stretch of days in which a region has a policy, and a policy's level is its strength
on a day. The lead bins are those before a start.
"""

import datetime as dt
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bayes_reopen._intervals import DEFAULT_LEVEL, summarise
from bayes_reopen.data.policies import Spell
from bayes_reopen.joint.refits import Estimator, estimator_of
from bayes_reopen.joint.specification import brief_policies
from bayes_reopen.modelling.constants import build_up_name, effect_name, policy_levels
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.window import Window

# The first day of each bin of days since a start. Other days without the policy are the reference.
_EDGES = (-28, -14, 0, 14, 28, 42, 56, 84, 112)
_EDGES_OF_A_BRIEF_POLICY = (-14, -7, 0, 7, 14, 21)


class EventTime(NamedTuple):
    """A policy's level, and the days since its latest start and until its next.

    Both are infinite where there is no such start. The data's first day is not a start. `edges` has
    the first day of each bin.
    """

    level: Float[np.ndarray, "day region"]
    since: Float[np.ndarray, "day region"]
    until: Float[np.ndarray, "day region"]
    edges: tuple[int, ...]

    def before_start(self, first: int, last: int) -> Bool[np.ndarray, "day region"]:
        """Return the days without the policy from day `first` up to `last`, if a start is day 0."""
        return (self.level == 0) & (first <= -self.until) & (-self.until < last)


def event_time(window: Window, policy: str) -> EventTime:
    """Align a policy on each of its starts."""
    levels = policy_levels(window, window.policies, len(window.table))
    level = levels[:, window.policy_names.index(policy)]
    days = np.arange(len(level))[:, None]
    is_in_force = (level != 0).astype(int)
    is_start = np.diff(is_in_force, axis=0, prepend=1) == 1  # never the first day
    latest_start = np.maximum.accumulate(np.where(is_start, days, -np.inf), axis=0)
    next_start = np.minimum.accumulate(np.where(is_start, days, np.inf)[::-1], axis=0)[::-1]
    edges = _EDGES_OF_A_BRIEF_POLICY if policy in brief_policies(window) else _EDGES
    return EventTime(level, days - latest_start, next_start - days, edges)


def lead_spells(window: Window, policy: str, n_days: int | None = None) -> list[Spell]:
    """Return a placebo that is in force just before each start, by default for the lead bins."""
    time = event_time(window, policy)
    first_day = -n_days if n_days else time.edges[0]
    is_before = time.before_start(first_day, last=0)
    return list(_spells(window, f"before {policy}", is_before.astype(float)))


def event_study(draws: Posterior, policy: str, level: float = DEFAULT_LEVEL) -> pd.DataFrame:
    """Refit with an effect for each bin of weeks since the policy began, and return a row for each.

    Here, `level` is the probability of the intervals.
    """
    estimator = estimator_of(draws)
    effects = estimator.remembered(("event study", policy), partial(_refit, estimator, policy))
    rows = {week: summarise(effect, level) for week, effect in effects.items()}
    return pd.DataFrame(rows).T.rename_axis("weeks_since")


def _bin_columns(time: EventTime) -> Mapping[int, Float[np.ndarray, "day region"]]:
    """Return the regressor of each bin that occurs, by the bin's first day.

    From the start on, each is the step from the bin before. Independent priors on the bins
    themselves would shrink a lasting effect once a bin, and feign a dip before it.
    """
    columns = {}
    for first, last in zip(time.edges, [*time.edges[1:], np.inf], strict=True):
        if first < 0:
            column = time.before_start(first, int(last)).astype(float)
        else:
            column = time.level * ((first <= time.since) & (time.since < np.inf))
        if column.any():
            columns[first] = column
    return columns


def _refit(estimator: Estimator, policy: str) -> dict[int, Float[np.ndarray, " draw"]]:
    """Return the effect in each bin, by its first week. A refit that fails gives none."""
    window = estimator.data.window
    time = event_time(window, policy)
    columns = _bin_columns(time)
    if not columns:
        return {}
    names = {first: f"{policy} in bin {time.edges.index(first)}" for first in columns}

    spells = [spell for spell in window.policies if spell.policy != policy]
    # A spell that is in force on the first day has no start to count from, so it stays as it is.
    spells += _spells(window, policy, time.level * np.isinf(time.since))
    for first, column in columns.items():
        spells += _spells(window, names[first], column)
    priors = {build_up_name(name): 0.0 for name in names.values()}  # constant within a bin
    refit = estimator.with_policies(spells, priors)
    if refit.approximation.problems:
        return {}

    sites = refit.draw_coefficients()
    rows = {}
    sum_of_steps = np.zeros(1)
    for first, name in names.items():
        coefficient = sites[effect_name(name)]
        if first < 0:
            rows[first // 7] = coefficient
        else:
            sum_of_steps = sum_of_steps + coefficient
            rows[first // 7] = sum_of_steps
    return rows


def _spells(window: Window, name: str, levels: Float[np.ndarray, "day region"]) -> Iterator[Spell]:
    """Turn daily levels back into spells. A change is dated the day before its level shows."""
    for region, level in zip(window.regions, levels.T, strict=True):
        changes = np.flatnonzero(np.diff(level, prepend=0.0)).tolist()
        ends: list[dt.date | None] = [*(window.date(day - 1) for day in changes[1:]), None]
        for day, end in zip(changes, ends, strict=False):
            if level[day]:
                yield Spell(region, name, window.date(day - 1), end, float(level[day]))
