"""Which regions a row belongs to, and which rows add up to a region without counting any twice."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator

from bayes_reopen.data.files.sheets import tidy
from bayes_reopen.data.regions import are_american, county_aliases, normalised, state_aliases

# A row's region, country, state, county and code, as written.
Place = tuple[str, ...]

_TOTAL = re.compile(
    r"(grand |sub ?)?totals?|totale|totaal|all( (ages|areas|regions|states|counties))?|alle|todos"
    r"|tous|gesamt|insgesamt|national|nationwide|statewide|overall"
)
_UNITED_STATES = {"us", "usa", "united states", "united states of america"}
_US_GROUP = re.compile(r"(hhs |census )?(region|division) ?\d+", re.IGNORECASE)
_LEAST_US_SHARE = 0.8


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(normalised(text)))


def without_totals(names: list[str]) -> list[str]:
    """Among US states, also without the nation and the health department's regions."""
    american = are_american([state_aliases(name)[0] for name in names])
    return [
        name
        for name in names
        if not is_total(name)
        and not (american and (normalised(name) in _UNITED_STATES or _US_GROUP.match(name)))
    ]


def spelt_out(places: Collection[Place]) -> dict[Place, Place]:
    """In a US file, states by name, and New York City within its state if it is listed apart."""
    codes = {tidy(place[2]) for place in places if len(tidy(place[2])) == 2}
    american = sum(len(state_aliases(code)) > 1 for code in codes) >= _LEAST_US_SHARE * len(codes)
    apart = {place for place in places if normalised(place[2]) in ("nyc", "new york city")}
    found: dict[Place, Place] = {}
    for place in places:
        region, country, state, county, code = map(tidy, place)
        if normalised(country) in _UNITED_STATES if country else american:
            state = state_aliases(state)[0]
            if apart and not county and (place in apart or state == "New York"):
                state, county = (
                    "New York",
                    "New York City" if place in apart else "Rest of the state",
                )
        found[place] = (region, country, state, county, code)
    return found


def _aliases(name: str) -> list[str]:
    return state_aliases(name) if len(name) > 2 else []


def regions_of(place: Place) -> Iterator[tuple[int, str, list[str]]]:
    """The regions that a row is part of, as (rank, name, aliases). Rank 0 is the widest."""
    region, country, state, county, code = place
    # A total belongs to the next wider region, if there is one.
    state = "" if country and is_total(state) else state
    county = "" if (country or state) and is_total(county) else county
    region = "" if (country or state or county) and is_total(region) else region
    levels: list[tuple[int, str, list[str]]] = []
    if country:
        levels.append((0, country, []))
    if state:
        levels.append((1, state, _aliases(state)))
    if county:
        levels.append((2, f"{county}, {state}" if state else county, county_aliases(county, state)))
    if region:
        within = ", ".join(part for part in (region, county, state) if part)
        levels.append((3, within, [region, *state_aliases(region)]))
    if code:
        levels = levels or [(3, code, [])]
        levels[-1][2].append(code)
    yield from levels


def parts_of(places: Collection[Place], *, wide: bool) -> dict[str, list[Place]]:
    """By name, less those that a wider one includes.

    In JHU's wide files a country's own row leaves out its territories, and so is only a part.
    """
    names = {place: [name for _, name, _ in regions_of(place)] for place in places}
    chains = {place: tuple(dict.fromkeys(map(normalised, names[place]))) for place in places}
    whole = {chains[place] for place in places if not wide or any(map(is_total, place))}
    parts: dict[str, list[Place]] = defaultdict(list)
    spellings: dict[tuple[str, ...], str] = {}
    for place, chain in sorted(chains.items()):
        if not any(chain[:length] in whole for length in range(1, len(chain))):
            parts[spellings.setdefault(chain, names[place][-1] if chain else "")].append(place)
    return parts
