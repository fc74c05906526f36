"""Dated policies, and the regions that they belong to.

A spell is one stretch of time in which one policy is in force in one region.
"""

import datetime as dt
import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from pathlib import PurePath
from typing import NamedTuple

from bayes_reopen._arguments import days
from bayes_reopen._words import counted, identifier
from bayes_reopen.data.counts import UNNAMED, Counts
from bayes_reopen.data.names import choose, listed, normalised
from bayes_reopen.data.notices import Account, warn
from bayes_reopen.data.regions import find_region
from bayes_reopen.data.states import is_state, state_aliases
from bayes_reopen.errors import InputError, option

REOPENING = "reopening"


class Spell(NamedTuple):
    """A policy in force from `start` until it is lifted on `end`.

    An empty `region` means every one. `value` is the policy's level, with 1 for fully in force.
    """

    region: str
    policy: str
    start: dt.date
    end: dt.date | None = None
    value: float = 1.0

    def moved(self, count: float) -> "Spell":
        """Return the spell this many days later."""
        end = self.end and self.end + days(count)
        return self._replace(start=self.start + days(count), end=end)


class PolicyFault(NamedTuple):
    """Why one region's policy could not be read. An empty region or policy means any."""

    region: str
    policy: str
    message: str


@dataclass(frozen=True)
class PolicyFile:
    """What was read from a file of policies.

    Attributes:
        spells: The spells, under the file's names for the regions.
        regions: All the regions that it lists, including those that never have a policy.
        faults: What could not be read. A fault stops only a fit that would use those rows.
        account: What became of each row and column.
        warnings: Everything that was warned of while reading.
    """

    spells: tuple[Spell, ...]
    regions: tuple[str, ...] = ()
    faults: tuple[PolicyFault, ...] = ()
    account: Account | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class RegionSet:
    """Many regions' counts, as `load_set` returns them.

    Attributes:
        name: What results call the set.
        regions: The counts of each region.
        source: The file's name, or the credit for the public files.
        policies: The spells that come with a public set.
        usual: The policies among those that a fit takes by default.
        start: The day on which a fit begins by default.
        as_it_stood: If the data have versions, a function from a date to the set as it was then.
    """

    name: str
    regions: tuple[Counts, ...]
    source: str
    policies: tuple[Spell, ...] = ()
    usual: tuple[str, ...] = ()
    start: dt.date | None = None
    as_it_stood: Callable[[dt.date], "RegionSet"] | None = None

    def __repr__(self) -> str:
        """Show the set's name, its number of regions and its policies."""
        policies = ", ".join(policy_names(self.policies)) or "no policies"
        return f"<{self.name}: {counted(len(self.regions), 'region')}; {policies}>"


def policy_names(spells: Iterable[Spell | PolicyFault]) -> tuple[str, ...]:
    """Return the distinct policies, in the order in which they first appear."""
    return tuple(dict.fromkeys(spell.policy for spell in spells if spell.policy))


def find_policy(query: str, names: Sequence[str]) -> str:
    """Return the policy of this name in any case, or else the only one whose name begins so."""
    wanted = identifier(query)
    matches = [name for name in names if identifier(name) == wanted]
    matches = matches or [name for name in names if identifier(name).startswith(wanted)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"Several policies match {query!r}. Choose from {', '.join(matches)}.")
    remedy = (
        f"Choose from {', '.join(names)}." if names else f"Give a file as {option('policies')}."
    )
    raise InputError(f"There is no policy {query!r}. {remedy}")


def assigned(
    file: PolicyFile, regions: Sequence[Counts], chosen: Sequence[str] = ()
) -> list[Spell]:
    """Return the spells of these regions, under the names that their counts have.

    Args:
        file: The policies as they were read.
        regions: The regions of the fit.
        chosen: The policies that the user asked for. By default, all.
    """
    written = dict.fromkeys([*file.regions, *(spell.region for spell in file.spells)])
    meant = {text: _region_meant(text, regions) for text in written if text}
    # With one region on each side, counts that have no name of their own must be of that region.
    if _is_unnamed(regions) and len(meant) == 1:
        meant = dict.fromkeys(meant, regions[0].region)
    _require_matched(meant, regions)

    spells = [spell for spell in file.spells if not spell.region or meant[spell.region]]
    faults = [fault for fault in file.faults if not fault.region or meant.get(fault.region)]
    available = policy_names([*spells, *faults])
    policies = [find_policy(query, available) for query in chosen] or available
    for fault in faults:
        if not fault.policy or fault.policy in policies:
            raise InputError(fault.message)

    renamed = [
        spell._replace(region=counts.region)
        for policy in dict.fromkeys(policies)
        for spell in spells
        if spell.policy == policy
        for counts in regions
        if not spell.region or meant[spell.region] == counts.region
    ]
    if not renamed and file.account:
        raise InputError(
            f"No policy is ever in force in {listed([counts.region for counts in regions])}: its "
            "rows have no start, or a level of 0. Correct them, or fit other regions."
        )
    renamed = list(dict.fromkeys(renamed))
    _require_apart(renamed)
    return renamed


def _is_unnamed(regions: Sequence[Counts]) -> bool:
    """Return whether there is one region, which is called by a placeholder or after its file."""
    return len(regions) == 1 and regions[0].region in (UNNAMED, PurePath(regions[0].source).stem)


def _region_meant(text: str, regions: Sequence[Counts]) -> str | None:
    with suppress(InputError):
        return choose(
            text, [{counts.region: state_aliases(counts.region) for counts in regions}], ""
        )
    key = _public_key(text, regions)
    return next((counts.region for counts in regions if key and counts.key == key), None)


def _public_key(text: str, regions: Sequence[Counts]) -> str | None:
    """Return the key of the public region with this name, if the counts are public too."""
    with suppress(InputError):
        return find_region(text).key if regions[0].key else None
    return None


def _require_matched(meant: dict[str, str | None], regions: Sequence[Counts]) -> None:
    """Refuse names that may be misspelt, which would turn treated regions into controls.

    `meant` maps each name in the file of policies to its region among the counts, or to None.
    """
    unmatched = [text for text, name in meant.items() if name is None]
    unlisted = [counts.region for counts in regions if counts.region not in meant.values()]
    if not unmatched:
        return
    # A region that the counts' own source knows was simply not chosen for this fit.
    in_source = {normalised(name) for counts in regions[:1] for name in counts.regions_in_source}
    are_states = all(is_state(counts.region) for counts in regions)
    unknown = [
        text
        for text in unmatched
        if not in_source & set(map(normalised, state_aliases(text)))
        and not (are_states and is_state(text))
        and not (unlisted and _public_key(text, regions))
    ]
    if len(unmatched) == len(meant):
        raise InputError(
            f"The policies are of {listed(unmatched)}, and the counts are of {listed(unlisted)}. "
            f"Use the same names in both.{_suggestions(unknown, unlisted)}"
        )
    if unknown and unlisted:
        raise InputError(
            f"The policies name {listed([repr(text) for text in unknown])}, which the counts lack, "
            f"and they do not name {listed(unlisted)}.{_suggestions(unknown, unlisted)} Use the "
            "same names in both. If those regions really had no policy, give each a row whose "
            "start is `never`."
        )
    if unknown and len(regions) > 1:
        warn(f"The policies of {listed(unknown)} are not used: the counts have no such region.")


def _suggestions(unknown: Sequence[str], unlisted: Sequence[str]) -> str:
    names = {normalised(name): name for name in unlisted}
    guesses = []
    for text in unknown:
        close = difflib.get_close_matches(normalised(text), names, n=1, cutoff=0.7)
        # Region 7 is no slip for Region 8.
        if close and re.sub(r"\d", "", close[0]) != re.sub(r"\d", "", normalised(text)):
            guesses.append(f"{names[close[0]]!r} by {text!r}")
    return f" Did you mean {listed(guesses)}?" if guesses else ""


def _require_apart(spells: Sequence[Spell]) -> None:
    """Refuse overlapping spells. A later row may, however, change the level of one with no end."""
    histories: dict[tuple[str, str], list[Spell]] = defaultdict(list)
    for spell in sorted(spells, key=lambda spell: spell.start):
        histories[spell.region, spell.policy].append(spell)
    for history in histories.values():
        for first, second in combinations(history, 2):
            if first.start == second.start or (first.end and second.start < first.end):
                raise InputError(
                    f"{first.policy} has two rows for {first.region} that both cover "
                    f"{second.start}. End one before the other starts."
                )
