"""Turns a scenario's changes to dated policies into new daily levels of those policies.

A spell is one stretch of time in which a policy is in force. A lever is a rate that reopening
changes, in a model that has one.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_reopen._words import counted, in_words
from bayes_reopen.data.names import choose
from bayes_reopen.data.policies import REOPENING, Spell, find_policy
from bayes_reopen.data.states import state_aliases
from bayes_reopen.dynamics.interventions import Rewrite
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.constants import DAYS_AHEAD, LEVELS, policy_levels
from bayes_reopen.modelling.scenario import Scenario, Step
from bayes_reopen.modelling.window import Window, padded

_MOST_NAMED = 3  # policies in a label, beyond which they are only counted
_MOST_DAYS_MOVED = 3650


class _PolicyChanges(NamedTuple):
    """For each policy that changes, the factor on its level and the days by which it moves."""

    factors: dict[str, float]
    moves: dict[str, float]


def policy_steps(
    scenario: Scenario, window: Window, has_lever: bool
) -> tuple[list[Step], Scenario]:
    """Return a scenario's changes to dated policies, and the remainder of the scenario.

    A model's lever goes by the policy name `reopening`. Without a lever, `delay` and `share` apply
    to all policies. Where two options change one policy, its moves add up and its factors multiply.
    """
    changes = _named_changes(scenario, window, has_lever)
    remainder = dataclasses.replace(scenario, drop=None, move=None, resize=None, region=None)
    if has_lever:
        changes, remainder = _hand_reopening_to_lever(changes, remainder)
    else:
        changes = _with_changes_to_all(changes, scenario, window.policy_names)
        remainder = dataclasses.replace(remainder, share=None, delay=None)

    if not (changes.factors or changes.moves):
        if scenario.region:
            raise InputError(
                f"{option('region')} only says where a policy changes. Add {option('drop')}, "
                f"{option('move')} or {option('resize')}."
            )
        return [], remainder

    _require_valid(changes)
    regions = _chosen_regions(scenario, window)
    label = _label(changes)
    if regions:
        label += f" in {in_words(regions)}"
    spells = [_changed_spell(spell, changes, regions) for spell in window.policies]
    return [(label, [_rewritten_levels(window, spells)])], remainder


def _named_changes(scenario: Scenario, window: Window, has_lever: bool) -> _PolicyChanges:
    """Return the changes that `drop`, `resize` and `move` make, under the policies' full names."""
    policies = list(window.policy_names)
    if has_lever:
        policies.append(REOPENING)
    factors = {find_policy(name, policies): 0.0 for name in scenario.drop or ()}
    for name, factor in (scenario.resize or {}).items():
        factors[find_policy(name, policies)] = factor
    moves = {find_policy(name, policies): days for name, days in (scenario.move or {}).items()}
    return _PolicyChanges(factors, moves)


def _hand_reopening_to_lever(
    changes: _PolicyChanges, scenario: Scenario
) -> tuple[_PolicyChanges, Scenario]:
    """Take the reopening out of the changes, and put it into the scenario's `share` and `delay`."""
    factors = dict(changes.factors)
    moves = dict(changes.moves)
    if REOPENING in factors:
        share = 1 if scenario.share is None else scenario.share
        scenario = dataclasses.replace(scenario, share=share * factors.pop(REOPENING))
    if REOPENING in moves:
        delay = scenario.delay or 0
        scenario = dataclasses.replace(scenario, delay=delay + moves.pop(REOPENING))
    return _PolicyChanges(factors, moves), scenario


def _with_changes_to_all(
    changes: _PolicyChanges, scenario: Scenario, policies: Sequence[str]
) -> _PolicyChanges:
    """Apply `share` and `delay` to every policy. A `region` alone drops every policy there."""
    factors, moves = changes
    if scenario.given == {"region"}:
        factors = dict.fromkeys(policies, 0.0)
    if scenario.share is not None:
        factors = {name: scenario.share * factors.get(name, 1) for name in policies}
    if scenario.delay is not None:
        moves = {name: scenario.delay + moves.get(name, 0) for name in policies}
    return _PolicyChanges(factors, moves)


def _require_valid(changes: _PolicyChanges) -> None:
    for name, factor in changes.factors.items():
        if not (math.isfinite(factor) and factor >= 0):
            raise InputError(
                f"The policy {name!r} cannot be resized by {factor:g}. Give a factor of 0 or more."
            )
    for name, days in changes.moves.items():
        if not (abs(days) <= _MOST_DAYS_MOVED and float(days).is_integer()):
            raise InputError(
                f"The policy {name!r} cannot be moved by {days:g} days. Give whole days, at most "
                f"{_MOST_DAYS_MOVED:,} in either direction."
            )


def _chosen_regions(scenario: Scenario, window: Window) -> list[str]:
    """Return the fit's names of the scenario's regions, which may be given by a short name."""
    aliases = {name: [*state_aliases(name), name.partition(",")[0]] for name in window.regions}
    return [choose(name, [aliases], "in this fit") for name in scenario.region or ()]


def _changed_spell(spell: Spell, changes: _PolicyChanges, regions: Sequence[str]) -> Spell:
    if regions and spell.region not in regions:
        return spell
    moved = spell.moved(changes.moves.get(spell.policy, 0))
    return moved._replace(value=spell.value * changes.factors.get(spell.policy, 1))


def _rewritten_levels(window: Window, spells: Sequence[Spell]) -> Rewrite:
    """Return the intervention that replaces the real policies' daily levels by these spells'."""
    n_days = padded(len(window.table)) + DAYS_AHEAD
    real_levels = policy_levels(window, window.policies, n_days)
    new_levels = policy_levels(window, spells, n_days)
    differs = (real_levels != new_levels).reshape(n_days, -1).any(1)
    last_day_alike = max(int(differs.argmax()) - 1, 0)  # also day 0 if they never differ
    return Rewrite(LEVELS, float(last_day_alike), new_levels, np.asarray(real_levels))


def _label(changes: _PolicyChanges) -> str:
    """Describe the changes, such as "no curfew and masks 7 days earlier"."""
    policies_by_phrase: dict[str, list[str]] = {}
    for name, factor in changes.factors.items():
        phrase = f"{{}} at {100 * factor:g}%" if factor else "no {}"
        policies_by_phrase.setdefault(phrase, []).append(name)
    for name, days in changes.moves.items():
        direction = "earlier" if days < 0 else "later"
        phrase = f"{{}} {counted(abs(days), 'day')} {direction}"
        policies_by_phrase.setdefault(phrase, []).append(name)

    parts = []
    for phrase, policies in policies_by_phrase.items():
        if len(policies) > _MOST_NAMED:
            plural_phrase = phrase.replace("no {}", "none of {}")
            parts.append(plural_phrase.format(f"the {len(policies)} policies"))
        else:
            parts += [phrase.format(name.replace("_", " ")) for name in policies]
    return in_words(parts)
