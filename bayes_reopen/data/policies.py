"""Dated policies, the regions that they belong to, and a set of regions with its policies."""

import datetime as dt
import difflib
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

from bayes_reopen._arguments import days
from bayes_reopen._words import counted, identifier
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.regions import choose, find_region, listed, normalised, state_aliases
from bayes_reopen.errors import InputError, flag

REOPENING = "reopening"


class Spell(NamedTuple):
    """A policy in force from `start` until it is lifted on `end`. No region means every one."""

    region: str
    policy: str
    start: dt.date
    end: dt.date | None = None
    value: float = 1.0

    def moved(self, count: float) -> "Spell":
        return self._replace(
            start=self.start + days(count), end=self.end and self.end + days(count)
        )


def policy_names(spells: Iterable[Spell]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(spell.policy for spell in spells))


def find_policy(query: str, names: Sequence[str]) -> str:
    """The policy of this name in any case, or the only one whose name begins so."""
    begun = [name for name in names if identifier(name).startswith(identifier(query))]
    found = [name for name in begun if identifier(name) == identifier(query)] or begun
    if len(found) != 1:
        choices = (
            f"Choose from {', '.join(found or names)}." if names else f"Give {flag.policies} FILE."
        )
        raise InputError(f"{'Several are' if found else 'There is no policy'} {query!r}. {choices}")
    return found[0]


def assigned(spells: Sequence[Spell], regions: Sequence[Counts], *, unnamed: bool) -> list[Spell]:
    """The spells of these regions, under their names. An `unnamed` region takes the only one."""
    written = list(dict.fromkeys(spell.region for spell in spells if spell.region))
    meant = {text: _meant(text, regions) for text in written}
    if unnamed and len(written) == 1:
        meant[written[0]] = regions[0].region
    # A slip would silently turn a region into one that never had the policy.
    unlisted = {normalised(item.region): item.region for item in regions}
    unlisted = {key: name for key, name in unlisted.items() if name not in meant.values()}
    for text in (text for text, name in meant.items() if name is None):
        close = difflib.get_close_matches(normalised(text), unlisted, 1, 0.8)
        if close and len(state_aliases(text)) == 1 and not _numbered(normalised(text), close[0]):
            raise InputError(
                f"The policies name {text!r}, which the counts lack. Did you mean "
                f"{unlisted[close[0]]!r}? If not, remove that row."
            )
    if written and not any(meant.values()):
        raise InputError(
            f"The policies are of {listed(written)}, and the counts of "
            f"{listed([item.region for item in regions])}. Use the same names in both."
        )
    found = [
        spell._replace(region=item.region)
        for spell in spells
        for item in regions
        if not spell.region or meant[spell.region] == item.region
    ]
    _require_apart(found := list(dict.fromkeys(found)))
    return found


def strangers(spells: Sequence[Spell], regions: Sequence[Counts]) -> list[str]:
    """The regions that the policies name and the counts lack."""
    written = dict.fromkeys(spell.region for spell in spells if spell.region)
    return [text for text in written if _meant(text, regions) is None]


def _numbered(first: str, second: str) -> bool:
    return re.sub(r"\d", "", first) == re.sub(r"\d", "", second)


def _meant(text: str, regions: Sequence[Counts]) -> str | None:
    with suppress(InputError):
        return choose(text, [{item.region: state_aliases(item.region) for item in regions}], "")
    with suppress(InputError):
        key = regions[0].key and find_region(text).key
        return next((item.region for item in regions if key and item.key == key), None)
    return None


def _require_apart(spells: Sequence[Spell]) -> None:
    alike: dict[tuple[str, str], list[Spell]] = {}
    for spell in sorted(spells, key=lambda spell: spell.start):
        alike.setdefault((spell.region, spell.policy), []).append(spell)
    for first, second in (pair for some in alike.values() for pair in combinations(some, 2)):
        # A later row may change the level of one that has no end.
        if first.start == second.start or (first.end and second.start < first.end):
            raise InputError(
                f"{first.policy} has two rows for {first.region} that both cover {second.start}. "
                "End one before the other starts."
            )


@dataclass(frozen=True, eq=False)
class RegionSet:
    """Made by `load_set`. By default a fit takes the `usual` policies, and begins on `start`."""

    name: str
    regions: tuple[Counts, ...]
    source: str
    policies: tuple[Spell, ...] = ()
    usual: tuple[str, ...] = ()
    start: dt.date | None = None

    def __repr__(self) -> str:
        policies = ", ".join(policy_names(self.policies)) or "no policies"
        return f"<{self.name}: {counted(len(self.regions), 'region')}; {policies}>"
