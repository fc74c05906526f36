"""A panel's placebos: its dates permuted, policies invented by rules, and the weeks before.

A spell is one stretch of days in which a region has a policy. A cluster is the regions that were
assigned a policy together, which by default is one region.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import cycle, product

import numpy as np
import pandas as pd

from bayes_reopen._arguments import days
from bayes_reopen.checks.event_study import lead_spells
from bayes_reopen.checks.placebos import (
    BEFORE,
    BY_RULE,
    CLEAR_DAYS,
    DATES,
    PERMUTED,
    Estimates,
    Trial,
    rates_of_regions,
    starts_by_rule,
)
from bayes_reopen.data.policies import Spell
from bayes_reopen.errors import InputError
from bayes_reopen.joint.refits import Estimator, estimator_of
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import CUMULATIVE

LEAST_CLUSTERS_TO_PERMUTE = 5
INVENTED = "invented by rule"
_LEAD_DAYS = (14, 28)  # the lengths of the placebos that come just before a real start
_OFFSETS = np.arange(-70, 71, 7)  # in days, for a panel that is too small to permute
# The days of data that a moved date needs on each side.
_DAYS_BEFORE = 35
_DAYS_AFTER = 21


def panel_placebos(draws: Posterior, count: int, seed: int) -> list[Trial]:
    """Return the refits to run, at most `count` of each kind. A larger count adds to the list."""
    estimator = estimator_of(draws)
    window = draws.window
    refit = partial(_refit, estimator, seed)
    trials = []
    if len(window.clusters) < LEAST_CLUSTERS_TO_PERMUTE:
        for offset, spells in _moved(window, count, seed):
            trials.append(Trial(DATES, f"{offset:+d} days", partial(refit, spells, ())))
    else:
        for index in range(count):
            spells = permuted(window, np.random.default_rng([seed, index]))
            trials.append(Trial(PERMUTED, f"deal {index + 1}", partial(refit, spells, ())))

    # The rest are fitted beside the real policies, so that they do not take up their effects.
    for (kind, rule), index in product(BY_RULE.items(), range(count)):
        if invented := invented_by_rule(window, rule, np.random.default_rng([seed, index])):
            run = partial(refit, [*window.policies, *invented], (INVENTED,))
            trials.append(Trial(kind, f"draw {index + 1}", run))
    for lead in _LEAD_DAYS:
        early = [spell for name in window.policy_names for spell in lead_spells(window, name, lead)]
        if early:
            names = tuple(dict.fromkeys(spell.policy for spell in early))
            run = partial(refit, [*window.policies, *early], names)
            trials.append(Trial(BEFORE, f"the {lead} days before", run))
    return trials


def permuted(window: Window, rng: np.random.Generator) -> list[Spell]:
    """Return the policies with each cluster's dates given to another cluster.

    A region takes the dates of the region in the same position there, counting round again if that
    cluster is smaller.
    """
    spells_of: dict[str, list[Spell]] = {region: [] for region in window.regions}
    for spell in window.policies:
        spells_of[spell.region].append(spell)
    clusters = list(window.clusters.values())
    spells = []
    for givers, index in zip(clusters, rng.permutation(len(clusters)), strict=True):
        for taker, giver in zip(clusters[index], cycle(givers)):
            spells += [spell._replace(region=taker) for spell in spells_of[giver]]
    return spells


def invented_by_rule(window: Window, rule: str, rng: np.random.Generator) -> list[Spell]:
    """Return a policy that does nothing, which each cluster starts when a rule fires."""
    if window.main not in CUMULATIVE or len(window.regions) < 2:
        return []
    rates = rates_of_regions(window, window.main)
    clusters = window.clusters
    mean_rates = {name: rates[regions].mean(axis=1) for name, regions in clusters.items()}
    starts = starts_by_rule(pd.DataFrame(mean_rates), rule, rng)
    return [
        Spell(region, INVENTED, date) for name, date in starts.items() for region in clusters[name]
    ]


def _moved(window: Window, count: int, seed: int) -> Iterator[tuple[int, list[Spell]]]:
    """Yield the policies moved by whole weeks, clear of their real dates and of the data's ends."""
    earliest = window.date(_DAYS_BEFORE)
    latest = window.end - days(_DAYS_AFTER)
    for offset in np.random.default_rng(seed).permutation(_OFFSETS)[:count].tolist():
        spells = [spell.moved(offset) for spell in window.policies]
        is_inside = any(earliest < spell.start < latest for spell in spells)
        if abs(offset) >= 2 * CLEAR_DAYS and is_inside:
            yield offset, spells


def _refit(estimator: Estimator, seed: int, spells: list[Spell], names: Sequence[str]) -> Estimates:
    """Return the summed effect of `names`, or of all the policies."""
    refit = estimator.with_policies(spells)
    if problems := refit.approximation.problems:
        raise InputError(f"It failed its checks: {problems[0]}.")
    return {"growth_effect": refit.growth_effect(names, seed)}
