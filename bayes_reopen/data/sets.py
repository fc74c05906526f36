"""Sets of regions, by what a person would type."""

import dataclasses
import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from bayes_reopen._words import in_words
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.names import normalised
from bayes_reopen.data.notices import warn
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.data.regions import counties_of, find_region
from bayes_reopen.data.sources import cusp, europe
from bayes_reopen.data.sources.public import load_public
from bayes_reopen.data.states import STATE_FIPS
from bayes_reopen.errors import InputError, option

US_STATES = "the US states"
_STUDIES = {"brauner": europe.brauner, "sharma": europe.sharma}
_LAST_STATE_FIPS = "56"  # territories come after it
# Before April, growth in the counts is mostly growth in testing.
_US_START = dt.date(2020, 4, 1)
_MOST_NAMED = 3


def means_all_states(names: Sequence[str]) -> bool:
    """Return whether the names are the set `us-states`."""
    return normalised(" ".join(names)) == "us states"


def public_set(names: Sequence[str], source: str | None) -> RegionSet:
    """Return a study's regions, all the states, a state's counties, or the regions listed."""
    query = normalised(" ".join(names))
    if query in _STUDIES:
        return _STUDIES[query]()
    if means_all_states(names):
        states = [name for name, fips in STATE_FIPS.items() if fips <= _LAST_STATE_FIPS]
        return set_of([load_public(state, source or "jhu") for state in states], US_STATES)
    if match := re.fullmatch(r"counties (?:of )?(.+)|(.+) counties", query):
        counties = counties_of(match[1] or match[2])
        regions = []
        for county in counties:
            with suppress(InputError):  # JHU files some counties under a wider area
                regions.append(load_public(county.key, source))
        return set_of(regions, f"the counties of {counties[0].state}")
    queries = [query for text in names for query in _split_list(text)]
    return set_of([load_public(query, source or "jhu") for query in queries])


def _split_list(text: str) -> list[str]:
    """Return the names in a list that came as one text. A county's name has a comma of its own."""
    with suppress(InputError):
        return [find_region(text).key]
    names = text.split(";" if ";" in text else ",")
    return [name for name in names if name.strip()] or [text]


def set_of(regions: Sequence[Counts], name: str | None = None) -> RegionSet:
    """Make a set of these regions. Public US states and counties get their state's policies."""
    labels = [counts.region for counts in regions]
    if not labels:
        raise InputError(
            f"There are no regions. Name a set, such as us-states, or give {option('data')}."
        )
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"{repeated[0]} is listed twice. List each region once.")
    if name is None:
        name = in_words(labels) if len(labels) <= _MOST_NAMED else f"the {len(labels)} regions"
    # The longest credit is the one that names any second publisher too.
    source = max((counts.source for counts in regions), key=len)
    states = [counts.key and find_region(counts.key).state for counts in regions]
    if not all(states):
        return RegionSet(name, tuple(regions), source)
    spells = tuple(
        spell._replace(region=label)
        for spell in cusp.state_policies()
        for label, state in zip(labels, states, strict=True)
        if spell.region == state
    )
    # The counties of one state share its dates, which then say nothing.
    dates_can_differ = len(set(states)) > 1 or len(labels) == 1
    return RegionSet(
        name=name,
        regions=tuple(regions),
        source=f"{source}; policies from {cusp.CREDIT}",
        policies=spells,
        usual=cusp.POLICIES[:1] if dates_can_differ else (),
        start=_US_START,
    )


def placed(regions: list[Counts]) -> list[Counts]:
    """If all regions are US states, fill in their populations and locations from public files."""
    # Only the public files say which disease they count.
    is_public = all(counts.disease for counts in regions)
    # On its own, a user's Georgia may be the country.
    are_states = all(k.region in STATE_FIPS for k in regions) and (len(regions) > 1 or is_public)
    if not are_states or all(counts.population and counts.location for counts in regions):
        return regions
    try:
        states = [find_region(counts.region) for counts in regions]
    except InputError as error:
        warn(f"The states' populations and locations could not be looked up. {error}")
        return regions
    return [
        dataclasses.replace(
            counts,
            population=counts.population or state.population,
            location=counts.location or state.location,
        )
        for counts, state in zip(regions, states, strict=True)
    ]
