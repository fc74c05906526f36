"""Scenarios that drop, move or resize dated policies."""

import dataclasses
import math

import numpy as np

from bayes_reopen._words import counted, in_words
from bayes_reopen.data.policies import REOPENING, Spell, find_policy
from bayes_reopen.data.regions import choose, state_aliases
from bayes_reopen.dynamics.interventions import Rewrite
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.given import DAYS_AHEAD, LEVELS, policy_levels
from bayes_reopen.modelling.scenario import Scenario, Step
from bayes_reopen.modelling.window import Window, padded

_MOST_NAMED, _MOST_DAYS_MOVED = 3, 3650


def policy_steps(
    scenario: Scenario, window: Window, has_lever: bool
) -> tuple[list[Step], Scenario]:
    """The changes to policies, and the rest of the scenario.

    A model's lever goes by the name `reopening`. Without one, --delay and --share are of all.
    """
    names = [*window.policy_names, *[REOPENING] * has_lever]
    factors = {find_policy(name, names): 0.0 for name in scenario.drop or ()}
    factors |= {find_policy(name, names): v for name, v in (scenario.resize or {}).items()}
    moves = {find_policy(name, names): v for name, v in (scenario.move or {}).items()}
    rest = dataclasses.replace(scenario, drop=None, move=None, resize=None, region=None)
    if has_lever:
        share, delay = factors.pop(REOPENING, rest.share), moves.pop(REOPENING, rest.delay)
        rest = dataclasses.replace(rest, share=share, delay=delay)
    else:
        if scenario.given == {"region"}:
            factors = dict.fromkeys(names, 0.0)
        factors = ({} if rest.share is None else dict.fromkeys(names, rest.share)) | factors
        moves = ({} if rest.delay is None else dict.fromkeys(names, rest.delay)) | moves
        rest = dataclasses.replace(rest, share=None, delay=None)
    if not (factors or moves):
        if scenario.region:
            raise InputError(
                "--region says where a policy changes. Add --drop, --move or --resize."
            )
        return [], rest
    if not all(math.isfinite(v) and v >= 0 for v in factors.values()) or not all(
        abs(v) <= _MOST_DAYS_MOVED and float(v).is_integer() for v in moves.values()
    ):
        raise InputError("Resize a policy by a factor of 0 or more, and move it by whole days.")
    regions = _regions(scenario, window)
    spells = [
        _changed(spell, factors.get(spell.policy, 1), moves.get(spell.policy, 0))
        if not regions or spell.region in regions
        else spell
        for spell in window.policies
    ]
    n_days = padded(len(window.table)) + DAYS_AHEAD
    before, after = (policy_levels(window, some, n_days) for some in (window.policies, spells))
    differs = (before != after).reshape(n_days, -1).any(1)
    start = max(int(differs.argmax()) - 1, 0) if differs.any() else 0
    label = _label(factors, moves) + (f" in {in_words(regions)}" if regions else "")
    return [(label, [Rewrite(LEVELS, float(start), after, np.asarray(before))])], rest


def _changed(spell: Spell, factor: float, move: float) -> Spell:
    return spell.moved(move)._replace(value=spell.value * factor)


def _regions(scenario: Scenario, window: Window) -> list[str]:
    places = [] if window.places is None else window.places.index
    aliases = {name: [*state_aliases(name), name.partition(",")[0]] for name in places}
    return [choose(name, [aliases], "in this fit") for name in scenario.region or ()]


def _label(factors: dict[str, float], moves: dict[str, float]) -> str:
    changes = [(name, f"{{}} at {100 * v:g}%" if v else "no {}") for name, v in factors.items()]
    changes += [
        (name, f"{{}} {counted(abs(move), 'day')} {'earlier' if move < 0 else 'later'}")
        for name, move in moves.items()
    ]
    parts: list[str] = []
    for form in dict.fromkeys(form for _, form in changes):
        names = [name.replace("_", " ") for name, other in changes if other == form]
        if len(names) > _MOST_NAMED:
            names, form = [f"the {len(names)} policies"], form.replace("no {}", "none of {}")
        parts += map(form.format, names)
    return in_words(parts)
