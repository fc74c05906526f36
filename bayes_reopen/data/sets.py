"""Sets of regions by what a person would type."""

import datetime as dt
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from bayes_reopen._words import in_words
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.data.regions import STATE_FIPS, counties_of, find_region, normalised
from bayes_reopen.data.sources import cusp, europe
from bayes_reopen.data.sources.hubs import hub_states
from bayes_reopen.data.sources.public import load_public
from bayes_reopen.errors import InputError, flag

_STUDIES = {"brauner": europe.brauner, "sharma": europe.sharma}
_LAST_STATE_FIPS = "56"
# Before April, growth in the counts is mostly growth in testing.
_US_START = dt.date(2020, 4, 1)
_MOST_NAMED = 3


def public_set(names: Sequence[str], source: str | None) -> RegionSet:
    query = normalised(" ".join(names))
    if query in _STUDIES:
        return _STUDIES[query]()
    if query == "us states":
        states = [name for name, code in STATE_FIPS.items() if code <= _LAST_STATE_FIPS]
        return set_of([load_public(name, source or "jhu") for name in states], "the US states")
    if match := re.fullmatch(r"counties (?:of )?(.+)|(.+) counties", query):
        counties = counties_of(match[1] or match[2])
        found = []
        for county in counties:
            with suppress(InputError):  # JHU files some counties under a wider area
                found.append(load_public(county.key, source))
        return set_of(found, f"the counties of {counties[0].state}")
    return set_of([load_public(part, source or "jhu") for name in names for part in _parts(name)])


def hub_set(names: Sequence[str], disease: str) -> RegionSet:
    if normalised(" ".join(names)) == "us states":
        return set_of(hub_states(disease, []), "the US states")
    return set_of(hub_states(disease, [part for name in names for part in name.split(",")]))


def _parts(text: str) -> list[str]:
    """The names in a list that came as one text. A county's name has a comma of its own."""
    with suppress(InputError):
        return [find_region(text).key]
    return [part for part in text.split(";" if ";" in text else ",") if part.strip()] or [text]


def set_of(regions: Sequence[Counts], name: str | None = None) -> RegionSet:
    """US states and counties come with their state's policies."""
    labels = [item.region for item in regions]
    if not labels:
        raise InputError(
            f"There are no regions. Name a set, such as us-states, or give {flag.data}."
        )
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"{repeated[0]} is listed twice. List each region once.")
    short = in_words(labels) if len(labels) <= _MOST_NAMED else f"the {len(labels)} regions"
    source = max((item.source for item in regions), key=len)
    states = [item.key and find_region(item.key).state for item in regions]
    if not all(states):
        return RegionSet(name or short, tuple(regions), source)
    spells = tuple(
        spell._replace(region=label)
        for spell in cusp.state_policies()
        for label, state in zip(labels, states, strict=True)
        if spell.region == state
    )
    # The counties of one state share its dates, which then say nothing.
    usual = cusp.POLICIES[:1] if len(set(states)) > 1 or len(labels) == 1 else ()
    source = f"{source}; policies from {cusp.CREDIT}"
    return RegionSet(name or short, tuple(regions), source, spells, usual, _US_START)


def placed(regions: list[Counts]) -> list[Counts]:
    """If all are US states, what they lack of population and place comes from the public files."""
    is_public = all(item.disease for item in regions)  # alone, a user's Georgia may be the country
    if not (len(regions) > 1 or is_public) or not all(k.region in STATE_FIPS for k in regions):
        return regions
    if all(item.population and item.location for item in regions):
        return regions
    try:
        states = [find_region(item.region) for item in regions]
    except InputError as error:
        warnings.warn(f"The states get no populations or places. {error}", stacklevel=2)
        return regions
    return [
        replace(
            item,
            population=item.population or state.population,
            location=item.location or state.location,
        )
        for item, state in zip(regions, states, strict=True)
    ]
