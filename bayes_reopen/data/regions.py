"""The regions of the public files, found by what a person would type."""

from dataclasses import dataclass
from functools import cache

import pandas as pd

from bayes_reopen.data.download import public_file
from bayes_reopen.data.names import choose, normalised
from bayes_reopen.data.states import STATE_CODES, county_aliases
from bayes_reopen.errors import InputError

# Health districts for which JHU has counts, and the counties in them, for which it has none.
_TOGETHER = {
    "Bear River, Utah": "Box Elder, Cache, Rich",
    "Central Utah, Utah": "Juab, Millard, Piute, Sanpete, Sevier, Wayne",
    "Southeast Utah, Utah": "Carbon, Emery, Grand",
    "Southwest Utah, Utah": "Beaver, Garfield, Iron, Kane, Washington",
    "TriCounty, Utah": "Daggett, Duchesne, Uintah",
    "Weber-Morgan, Utah": "Morgan, Weber",
    "Dukes and Nantucket, Massachusetts": "Dukes, Nantucket",
}
# The district of each of those counties.
FILED_UNDER = {
    f"{county}, {area.rpartition(', ')[2]}": area
    for area, counties in _TOGETHER.items()
    for county in counties.split(", ")
}
# Counties whose share of a city is listed under that city.
CITY_APART = {
    f"{county}, Missouri": "Kansas City, Missouri"
    for county in ("Cass", "Clay", "Jackson", "Platte")
}
_BOROUGHS = (84036005, 84036047, 84036061, 84036081, 84036085)  # New York City's IDs at JHU
_COUNTRY_ALIASES = {
    "US": ("United States", "United States of America"),
    "United Kingdom": ("UK", "Great Britain"),
    "Korea, South": ("South Korea",),
    "Czechia": ("Czech Republic",),
    "Burma": ("Myanmar",),
    "Cote d'Ivoire": ("Ivory Coast",),
}
_MANHATTAN = 84036061
# In the order in which they win when a name is shared.
_KINDS = ("state", "country", "county")


@dataclass(frozen=True)
class Region:
    """A state, country or county of the public files.

    Attributes:
        kind: "state", "country" or "county".
        name: What it is called in results.
        code: A state's postal code, a county's FIPS code, or JHU's name for a country.
        population: The number of people, if JHU has it.
        other_names: Its other names and codes.
        state: The US state that it is or lies in.
        rows: For a county, its UIDs in JHU's US files.
        location: Its latitude and longitude.
    """

    kind: str
    name: str
    code: str
    population: float | None
    other_names: tuple[str, ...]
    state: str | None = None
    rows: tuple[int, ...] = ()
    location: tuple[float, float] | None = None

    @property
    def aliases(self) -> tuple[str, ...]:
        """The other ways in which it may be typed. A county has dozens, so they are not stored."""
        if self.kind != "county" or self.state is None:
            return self.other_names
        county = self.name.removesuffix(f", {self.state}")
        return (*county_aliases(county, self.state), *self.other_names)

    @property
    def key(self) -> str:
        """What identifies the region in saved fits."""
        return f"{self.kind}:{self.code if self.kind == 'county' else self.name}"


def what_is_apart(name: str) -> str:
    """Explain why JHU's counts for a county in `FILED_UNDER` or `CITY_APART` are not its own."""
    if name in FILED_UNDER:
        return f"{name} is reported only within {FILED_UNDER[name]}, whose counts these are"
    return f"{CITY_APART[name]} is listed apart, so these counts leave out its share of {name}"


@cache
def all_regions() -> tuple[Region, ...]:
    """Return the states, then the countries, then the counties."""
    lookup = pd.read_csv(
        public_file("UID_ISO_FIPS_LookUp_Table.csv"), keep_default_na=False, dtype=str
    )
    columns = lookup.columns.tolist()
    rows = [dict(zip(columns, cells, strict=True)) for cells in lookup.to_numpy()]
    regions = [region for row in rows if (region := _region_in(row))]
    regions.append(_new_york_city(regions))
    return tuple(sorted(regions, key=lambda region: _KINDS.index(region.kind)))


def _region_in(row: dict[str, str]) -> Region | None:
    """Return the region of a row of JHU's lookup table, unless it is of a kind that is not used."""
    country = row["Country_Region"]
    state = row["Province_State"]
    county = row["Admin2"]
    population = float(row["Population"] or 0) or None
    location = (float(row["Lat"]), float(row["Long_"])) if row["Lat"] else None
    if not state:
        name = country.rstrip("*")
        aliases = (name, f"{name} country", row["iso3"], *_COUNTRY_ALIASES.get(country, ()))
        shown = f"{name} (country)" if name in STATE_CODES else name
        aliases = tuple(filter(None, aliases))
        return Region("country", shown, country, population, aliases, location=location)
    if country != "US" or state not in STATE_CODES or county.startswith(("Out of", "Unassigned")):
        return None
    if not county:
        code = STATE_CODES[state]
        aliases = (code, f"{state} state", f"{state} US", row["FIPS"])
        return Region("state", state, code, population, aliases, state, location=location)
    code = row["FIPS"].zfill(5) if row["FIPS"] else row["UID"]
    uids = (int(row["UID"]),)
    return Region("county", f"{county}, {state}", code, population, (code,), state, uids, location)


def _new_york_city(regions: list[Region]) -> Region:
    """Return the five boroughs together, as JHU filed them until August 2020."""
    by_uid = {region.rows[0]: region for region in regions if region.rows}
    return Region(
        kind="county",
        name="New York City",
        code="NYC",
        population=sum(by_uid[uid].population or 0 for uid in _BOROUGHS),
        other_names=("NYC", "NY NYC"),
        state="New York",
        rows=_BOROUGHS,
        location=by_uid[_MANHATTAN].location,
    )


@cache
def _by_name_or_key() -> dict[str, Region]:
    return {text: region for region in all_regions() for text in (region.name, region.key)}


def find_region(query: str) -> Region:
    """Return the region. A state wins over a country of its name, and a country over a county."""
    regions = _by_name_or_key()
    if query in regions:
        return regions[query]
    ranked = [
        {region.name: region.aliases for region in all_regions() if region.kind == kind}
        for kind in _KINDS
    ]
    return regions[choose(query, ranked, "in the public files")]


def search_regions(query: str = "") -> pd.DataFrame:
    """Return the regions that have every word of `query` in their name, kind or code."""
    words = normalised(query).split()
    rows = []
    for region in all_regions():
        other_name = region.other_names[-1]
        description = normalised(f"{region.name} {region.kind} {region.code} {other_name}")
        if all(word in description for word in words):
            rows.append((region.name, region.kind, region.code, region.population))
    table = pd.DataFrame(rows, columns=["region", "kind", "code", "population"])
    return table.astype({"population": "Int64"})


def counties_of(query: str) -> list[Region]:
    """Return a state's counties, less New York City and those that JHU files within an area."""
    state = find_region(query)
    if state.kind != "state":
        raise InputError(f"Only US states have counties here, and {state.name} is not one.")
    return [
        region
        for region in all_regions()
        if region.state == state.name and len(region.rows) == 1 and region.name not in FILED_UNDER
    ]
