"""Which regions a row belongs to, and which rows add up to a region without counting any twice.

A place is a row's own combination of country, state, county and so on. A region is anything that
the user can ask for, so a state is a region made of the places of its counties.
"""

import re
from collections import defaultdict
from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

from bayes_reopen.data.names import normalised
from bayes_reopen.data.states import are_american, county_aliases, is_state, state_aliases

_TOTAL = re.compile(
    r"(grand |sub ?)?totals?|totale|totaal|all( (ages|areas|regions|states|counties))?|alle|todos"
    r"|tous|gesamt|insgesamt|national|nationwide|statewide|overall"
)
_UNITED_STATES = {"us", "usa", "united states", "united states of america"}
_GROUP_OF_STATES = re.compile(r"(hhs |census )?(region|division) ?\d+", re.IGNORECASE)
# A file that names no country is American if this share of its two-letter codes are states'.
_LEAST_SHARE_OF_US_CODES = 0.8


class Place(NamedTuple):
    """A row's cells under the roles that say where it is. Those that it lacks are empty."""

    region: str
    country: str
    state: str
    county: str
    code: str


class Rank(IntEnum):
    """The kinds of region, from the widest to the narrowest."""

    COUNTRY = 0
    STATE = 1
    COUNTY = 2
    OTHER = 3


class NamedRegion(NamedTuple):
    """A region that a place lies in, with the other names by which it may be asked for."""

    rank: Rank
    name: str
    aliases: list[str]


def is_total(label: str) -> bool:
    """Return whether a label, such as "All ages", marks the total of the other rows."""
    return bool(_TOTAL.fullmatch(normalised(label)))


def without_totals(names: list[str]) -> list[str]:
    """Drop the totals and, among US states, the nation and the health department's regions."""
    names = [name for name in names if not is_total(name)]
    if not are_american([state_aliases(name)[0] for name in names]):
        return names
    return [
        name
        for name in names
        if normalised(name) not in _UNITED_STATES and not _GROUP_OF_STATES.match(name)
    ]


def spelt_out(places: list[Place]) -> list[Place]:
    """In a US file, name the states in full, and put New York City within its state."""
    codes = {place.state for place in places if len(place.state) == 2}
    codes_are_american = sum(map(is_state, codes)) >= _LEAST_SHARE_OF_US_CODES * len(codes)
    the_city = {place for place in places if normalised(place.state) in ("nyc", "new york city")}

    def spell(place: Place) -> Place:
        is_american = (
            normalised(place.country) in _UNITED_STATES if place.country else codes_are_american
        )
        if not is_american:
            return place
        state = state_aliases(place.state)[0]
        if place in the_city and not place.county:
            return place._replace(state="New York", county="New York City")
        # Where the city has rows of its own, the state's rows leave it out.
        if the_city and state == "New York" and not place.county:
            return place._replace(state=state, county="Rest of the state")
        return place._replace(state=state)

    return [spell(place) for place in places]


def regions_of(place: Place) -> list[NamedRegion]:
    """Return the regions that a place is part of, from the widest to the narrowest."""
    region, country, state, county, code = place
    # A total belongs to the next wider region, if there is one.
    if country and is_total(state):
        state = ""
    if (country or state) and is_total(county):
        county = ""
    if (country or state or county) and is_total(region):
        region = ""

    regions = []
    if country:
        regions.append(NamedRegion(Rank.COUNTRY, country, []))
    if state:
        # A code that was not spelt out is not a US state's.
        aliases = state_aliases(state) if len(state) > 2 else []
        regions.append(NamedRegion(Rank.STATE, state, aliases))
    if county:
        name = f"{county}, {state}" if state else county
        regions.append(NamedRegion(Rank.COUNTY, name, county_aliases(county, state)))
    if region:
        name = ", ".join(part for part in (region, county, state) if part)
        regions.append(NamedRegion(Rank.OTHER, name, [region, *state_aliases(region)]))
    if code:
        regions = regions or [NamedRegion(Rank.OTHER, code, [])]
        regions[-1].aliases.append(code)
    return regions


def parts_of(places: Collection[Place], *, is_wide: bool) -> dict[str, list[Place]]:
    """Group the places by name, leaving out those that a wider one includes.

    In JHU's wide files a country's own row leaves out its territories, and so is only a part.
    """
    names = {place: [region.name for region in regions_of(place)] for place in places}
    # A path is a place's names from the widest to the narrowest, such as ("us", "ohio"). A place is
    # included in any whole whose path begins its own.
    paths = {place: tuple(dict.fromkeys(map(normalised, names[place]))) for place in places}
    wholes = {paths[place] for place in places if not is_wide or any(map(is_total, place))}
    parts: dict[str, list[Place]] = defaultdict(list)
    spellings: dict[tuple[str, ...], str] = {}
    for place, path in sorted(paths.items()):
        is_included = any(path[:length] in wholes for length in range(1, len(path)))
        if not is_included:
            name = spellings.setdefault(path, names[place][-1] if path else "")
            parts[name].append(place)
    return parts
