"""Which policies a fit takes, and whether their dates suit its window.

A spell is a stretch of dates in which one policy was in force in a region. In a request, `policies`
are the user's spells, and `policy` names the policies to fit. A panel is a window of several
regions.
"""

import dataclasses
from collections.abc import Sequence

from bayes_reopen._arguments import days
from bayes_reopen._words import identifier
from bayes_reopen.data.counts import Counts, region_in_errors
from bayes_reopen.data.policies import (
    REOPENING,
    PolicyFile,
    Spell,
    assigned,
    find_policy,
    policy_names,
)
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.window import Request, Window

LEAST_DAYS_AROUND_REOPENING = 7


def chosen_spells(
    regions: Sequence[Counts],
    request: Request,
    public_spells: Sequence[Spell] = (),
    usual_policies: Sequence[str] = (),
) -> list[Spell]:
    """Return the spells to fit: the user's if they gave any, and otherwise a public set's own."""
    if request.policies is not None:
        # The request may have spells beyond the file's, such as a reopening.
        file = request.policy_file or PolicyFile(spells=())
        file = dataclasses.replace(file, spells=tuple(request.policies))
        return assigned(file, regions, request.policy or ())
    available = policy_names(public_spells)
    requested = [find_policy(query, available) for query in request.policy or ()]
    names = requested or usual_policies
    return [
        spell
        for policy in dict.fromkeys(names)  # in order, without repeats
        for spell in public_spells
        if spell.policy == policy
    ]


def with_reopening_apart(spells: Sequence[Spell], request: Request) -> tuple[list[Spell], Request]:
    """Move a policy called `reopening`, the model's own, from the spells to the request."""
    others = [spell for spell in spells if identifier(spell.policy) != REOPENING]
    reopenings = [spell for spell in spells if identifier(spell.policy) == REOPENING]
    if not reopenings:
        return others, request
    reopening = reopenings[0]
    is_one_date = len(reopenings) == 1 and reopening.end is None and reopening.value == 1
    if not is_one_date or request.reopen not in (None, reopening.start):
        raise InputError(
            "The policy `reopening` is this model's own, and has one date, with no end or value. "
            f"Give it once, in the file or with {option('reopen')}, and call other changes by "
            "other names."
        )
    return others, dataclasses.replace(request, reopen=reopening.start)


def require_start_before_end(request: Request) -> None:
    """Refuse a window whose dates are in the wrong order."""
    if request.start and request.end and request.start >= request.end:
        raise InputError(
            f"{option('start', str(request.start))} is not before "
            f"{option('end', str(request.end))}. Swap the two dates."
        )


def require_reopening(window: Window, needs_week_before: bool) -> None:
    """Refuse a reopening date that is unknown or too near an end of the window.

    A rate whose course is estimated from the data, as in the papers' models or by a neural network,
    `needs_week_before` the date, so that a scenario has a value to hold it at.
    """
    earliest = window.date(LEAST_DAYS_AROUND_REOPENING if needs_week_before else 1)
    latest = window.end - days(LEAST_DAYS_AROUND_REOPENING)
    if window.reopen is None and window.policies:
        return  # the fit is then about the policies, which have dates of their own
    if window.reopen is None:
        region = region_in_errors(window.region, window.source)
        raise InputError(
            f"No reopening date is known for {region}. Give one with {option('reopen')}, "
            f"from {earliest} to {latest}."
        )
    if not earliest <= window.reopen <= latest:
        raise InputError(
            f"The reopening date {window.reopen} is outside the usable data of {window.region}, "
            f"{window.start} to {window.end}, or too near an end. Choose {option('reopen')} from "
            f"{earliest} to {latest}, or move {option('start')} or {option('end')}."
        )


def require_in_force(window: Window, request: Request) -> None:
    """Refuse a policy that ended before the window or, in a panel, starts only after it.

    The latter is allowed if the request `is_planned`, as for the power of a future study.
    """
    for policy in window.policy_names:
        spells = [spell for spell in window.policies if spell.policy == policy]
        is_over = all(spell.end and spell.end < window.start for spell in spells)
        is_yet_to_come = all(spell.start >= window.end for spell in spells)
        if is_over or (window.is_panel and is_yet_to_come and not request.is_planned):
            raise InputError(
                f"{policy} is never in force from {window.start} to {window.end}. Check its dates, "
                f"move {option('start')} or {option('end')}, or name the policies to fit with "
                f"{option('policy')}."
            )
