"""A panel's placebos: its dates permuted, policies invented by rules, and the weeks before."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from bayes_reopen._arguments import days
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
from bayes_reopen.scenarios.estimands import summarise

LEAST_REGIONS_TO_PERMUTE = 5
INVENTED = "invented by rule"
_LEADS = (14, 28)
_OFFSETS = np.arange(-70, 71, 7)


def panel_placebos(draws: Posterior, count: int, seed: int) -> list[Trial]:
    """Return the refits to run, at most `count` of each kind. A larger count adds to the list."""
    estimator = estimator_of(draws)
    window = draws.window
    refit = partial(_refit, estimator, seed)
    trials = []
    if len(window.regions) < LEAST_REGIONS_TO_PERMUTE:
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
    for lead in _LEADS:
        if early := _just_before(window, lead):
            names = tuple(dict.fromkeys(spell.policy for spell in early))
            run = partial(refit, [*window.policies, *early], names)
            trials.append(Trial(BEFORE, f"the {lead} days before", run))
    return trials


def permuted(window: Window, rng: np.random.Generator) -> list[Spell]:
    """Return the policies with each region's dates given to another region."""
    regions = list(window.regions)
    order = rng.permutation(len(regions))
    other = {region: regions[index] for region, index in zip(regions, order, strict=True)}
    return [spell._replace(region=other[spell.region]) for spell in window.policies]


def invented_by_rule(window: Window, rule: str, rng: np.random.Generator) -> list[Spell]:
    """Return a policy that does nothing, which each region starts when a rule fires."""
    if window.main not in CUMULATIVE or len(window.regions) < 2:
        return []
    starts = starts_by_rule(rates_of_regions(window, window.main), rule, rng)
    return [Spell(region, INVENTED, date) for region, date in starts.items()]


def _moved(window: Window, count: int, seed: int) -> Iterator[tuple[int, list[Spell]]]:
    """Yield the policies moved by whole weeks, clear of their real dates and of the data's ends."""
    for offset in np.random.default_rng(seed).permutation(_OFFSETS)[:count].tolist():
        spells = [spell.moved(offset) for spell in window.policies]
        is_inside = any(window.date(35) < spell.start < window.end - days(21) for spell in spells)
        if abs(offset) >= 2 * CLEAR_DAYS and is_inside:
            yield offset, spells


def _just_before(window: Window, lead: int) -> list[Spell]:
    """Return, for each policy, another that is in force for `lead` days before it first is."""
    latest_first = sorted(window.policies, key=lambda spell: spell.start, reverse=True)
    firsts = {(spell.region, spell.policy): spell for spell in latest_first}
    return [
        Spell(region, f"before {policy}", first.start - days(lead), first.start, first.value)
        for (region, policy), first in sorted(firsts.items())
        if window.start < first.start < window.end
    ]


def _refit(estimator: Estimator, seed: int, spells: list[Spell], names: Sequence[str]) -> Estimates:
    """Return the summed effect of `names`, or of all the policies."""
    refit = estimator.with_policies(spells)
    if problems := refit.approximation.problems:
        raise InputError(f"It failed its checks: {problems[0]}.")
    return {"growth_effect": summarise(refit.growth_effect(names, seed))}
