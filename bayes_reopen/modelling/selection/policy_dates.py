"""Which policies a fit takes, and whether their dates suit its window."""

import dataclasses
from collections.abc import Sequence
from pathlib import PurePath

from bayes_reopen._arguments import days
from bayes_reopen._words import identifier
from bayes_reopen.data.counts import UNNAMED, Counts
from bayes_reopen.data.policies import REOPENING, Spell, assigned, find_policy, policy_names
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.window import Request, Window

LEAST_DAYS_AROUND_REOPENING = 7


def chosen_spells(
    regions: Sequence[Counts],
    request: Request,
    own: Sequence[Spell] = (),
    usual: Sequence[str] = (),
) -> list[Spell]:
    """The policies' spells, from the user's file if there is one, and else the regions' `own`."""
    if request.policies is not None:
        first = regions[0]
        unnamed = len(regions) == 1 and first.region in (UNNAMED, PurePath(first.source).stem)
        own = assigned(request.policies, regions, unnamed=unnamed)
        usual = policy_names(own)
    if request.policy:
        usual = [find_policy(name, policy_names(own)) for name in request.policy]
    return [spell for name in dict.fromkeys(usual) for spell in own if spell.policy == name]


def with_reopening_apart(spells: Sequence[Spell], request: Request) -> tuple[list[Spell], Request]:
    """The other spells, and the request dated by a policy called reopening, the model's own."""
    others = [spell for spell in spells if identifier(spell.policy) != REOPENING]
    reopenings = [spell for spell in spells if spell not in others]
    if not reopenings:
        return others, request
    first = reopenings[0]
    if (
        len(reopenings) > 1
        or first.end
        or first.value != 1
        or request.reopen not in (None, first.start)
    ):
        raise InputError(
            "The policy `reopening` is this model's own, and has one date, with no end or value. "
            f"Give it once, in the file or with {flag.reopen}, and call other changes by other "
            "names."
        )
    return others, dataclasses.replace(request, reopen=first.start)


def require_reopening(window: Window, is_learnt: bool) -> None:
    """A lever that `is_learnt` needs a week before the date, to have a value to be held at."""
    earliest = window.date(LEAST_DAYS_AROUND_REOPENING if is_learnt else 1)
    latest = window.end - days(LEAST_DAYS_AROUND_REOPENING)
    if window.reopen is None and window.policies:
        return
    if window.reopen is None:
        raise InputError(
            f"No reopening date is known for {window.region}. Give one with {flag.reopen}, from "
            f"{earliest} to {latest}."
        )
    if not earliest <= window.reopen <= latest:
        raise InputError(
            f"The reopening date {window.reopen} is outside the usable data of {window.region}, "
            f"{window.start} to {window.end}, or too near an end. Choose {flag.reopen} from "
            f"{earliest} to {latest}, or move {flag.start} or {flag.end}."
        )


def require_in_force(window: Window) -> None:
    for name in window.policy_names:
        spells = [spell for spell in window.policies if spell.policy == name]
        if all(spell.end and spell.end < window.start for spell in spells) or (
            window.is_panel and all(spell.start >= window.end for spell in spells)
        ):
            raise InputError(
                f"{name} is never in force from {window.start} to {window.end}. Check its dates, "
                f"move {flag.start} or {flag.end}, or name the policies to fit with {flag.policy}."
            )
