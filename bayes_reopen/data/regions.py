"""The regions of the public files, found by what a person would type."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import pandas as pd

from bayes_reopen.data.download import public_file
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
_STATES = (
    "01 AL Alabama,02 AK Alaska,04 AZ Arizona,05 AR Arkansas,06 CA California,08 CO Colorado,"
    "09 CT Connecticut,10 DE Delaware,11 DC District of Columbia,12 FL Florida,13 GA Georgia,"
    "15 HI Hawaii,16 ID Idaho,17 IL Illinois,18 IN Indiana,19 IA Iowa,20 KS Kansas,21 KY Kentucky,"
    "22 LA Louisiana,23 ME Maine,24 MD Maryland,25 MA Massachusetts,26 MI Michigan,"
    "27 MN Minnesota,28 MS Mississippi,29 MO Missouri,30 MT Montana,31 NE Nebraska,32 NV Nevada,"
    "33 NH New Hampshire,34 NJ New Jersey,35 NM New Mexico,36 NY New York,37 NC North Carolina,"
    "38 ND North Dakota,39 OH Ohio,40 OK Oklahoma,41 OR Oregon,42 PA Pennsylvania,"
    "44 RI Rhode Island,45 SC South Carolina,46 SD South Dakota,47 TN Tennessee,48 TX Texas,"
    "49 UT Utah,50 VT Vermont,51 VA Virginia,53 WA Washington,54 WV West Virginia,55 WI Wisconsin,"
    "56 WY Wyoming,60 AS American Samoa,66 GU Guam,69 MP Northern Mariana Islands,"
    "72 PR Puerto Rico,78 VI Virgin Islands"
)
STATE_NAMES = {item[3:5]: item[6:] for item in _STATES.split(",")}
STATE_FIPS = {item[6:]: item[:2] for item in _STATES.split(",")}
STATE_CODES = {name: code for code, name in STATE_NAMES.items()}
_BOROUGHS = (84036005, 84036047, 84036061, 84036081, 84036085)  # New York City's UIDs
_COUNTRY_ALIASES = {
    "US": ("United States", "United States of America"),
    "United Kingdom": ("UK", "Great Britain"),
    "Korea, South": ("South Korea",),
    "Czechia": ("Czech Republic",),
    "Burma": ("Myanmar",),
    "Cote d'Ivoire": ("Ivory Coast",),
}
_COUNTY_WORDS = ("", "county", "parish", "borough")
_MOST_LISTED = 8


def what_is_apart(name: str) -> str:
    if name in FILED_UNDER:
        return f"{name} is reported only within {FILED_UNDER[name]}, whose counts these are"
    return f"{CITY_APART[name]} is listed apart, so these counts leave out its share of {name}"


@dataclass(frozen=True)
class Region:
    """`rows` are its UIDs in JHU's US files, for a county."""

    kind: str
    name: str
    code: str
    population: float | None
    aliases: tuple[str, ...]
    state: str | None = None
    rows: tuple[int, ...] = ()
    location: tuple[float, float] | None = None

    @property
    def key(self) -> str:
        return f"{self.kind}:{self.code if self.kind == 'county' else self.name}"


@lru_cache(maxsize=2**17)
def normalised(text: str) -> str:
    """The text without case, accents, punctuation, or a code's leading zeros."""
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    if code := re.fullmatch(r"\s*0*(\d+?)(\.0+)?\s*", text):
        return code[1]
    words = re.sub(r"[\W_]+", " ", re.sub(r"['’]", "", text.casefold())).split()
    return " ".join("st" if word == "saint" else word for word in words) or text.strip()


def state_aliases(state: str) -> list[str]:
    """Both the name and the postal code, given either."""
    name = _by_alias().get(normalised(state))
    return [name, STATE_CODES[name]] if name else [state]


@cache
def _by_alias() -> dict[str, str]:
    return {normalised(text): name for code, name in STATE_NAMES.items() for text in (code, name)}


def are_american(names: Sequence[str]) -> bool:
    """Whether most are US states, or counties with their state."""
    return 2 * sum(name.rpartition(", ")[2] in STATE_CODES for name in names) > len(names)


def county_aliases(county: str, state: str) -> list[str]:
    names = [f"{county} {word}".strip() for word in _COUNTY_WORDS]
    pairs = [(name, where) for name in names for where in state_aliases(state)]
    return names + [
        f"{a} {b}{end}" for pair in pairs for a, b in (pair, pair[::-1]) for end in ("", " US")
    ]


def choose(query: str, ranked: Sequence[Mapping[str, Iterable[str]]], where: str) -> str:
    """The one name that has `query` as an alias, looking in each mapping in turn."""
    wanted = normalised(query)
    for aliases in ranked:
        if query in aliases:
            return query
        found = [
            name for name, texts in aliases.items() if wanted in map(normalised, (name, *texts))
        ]
        if len(found) > 1:
            raise InputError(f"{query!r} is ambiguous {where}. Choose one of: {listed(found)}.")
        if found:
            return found[0]
    names = {
        normalised(text): name
        for aliases in ranked[::-1]
        for name in aliases
        for text in (name, *list(aliases[name])[:1])
    }
    close = [names[text] for text in difflib.get_close_matches(wanted, names, 5, 0.7)]
    close += [name for text, name in names.items() if wanted in text]
    close = list(dict.fromkeys(close))
    everything = [name for aliases in ranked for name in aliases]
    hint = f"Did you mean: {listed(close)}?" if close else f"It has: {listed(everything)}."
    raise InputError(f"There is no region {query!r} {where}. {hint}")


def listed(names: Sequence[str]) -> str:
    more = f"; and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return "; ".join(names[:_MOST_LISTED]) + more


@cache
def all_regions() -> tuple[Region, ...]:
    """States, then countries, then counties."""
    table = pd.read_csv(
        public_file("UID_ISO_FIPS_LookUp_Table.csv"), keep_default_na=False, dtype=str
    )
    header = list(table)
    rows = [dict(zip(header, row, strict=True)) for row in table.to_numpy()]
    people, regions = {int(row["UID"]): float(row["Population"] or 0) for row in rows}, []
    for row in rows:
        uid, county, state, country = (
            int(row["UID"]),
            row["Admin2"],
            row["Province_State"],
            row["Country_Region"],
        )
        population = people[uid] or None
        location = (float(row["Lat"]), float(row["Long_"])) if row["Lat"] else None
        located = partial(Region, location=location)
        if not state:
            name = country.rstrip("*")
            aliases = (f"{name} country", row["iso3"], *_COUNTRY_ALIASES.get(country, ()))
            shown = f"{name} (country)" if name in STATE_CODES else name
            regions.append(
                located("country", shown, country, population, (name, *filter(None, aliases)))
            )
        elif country == "US" and state in STATE_CODES and not county:
            aliases = (STATE_CODES[state], f"{state} state", f"{state} US", row["FIPS"])
            regions.append(located("state", state, STATE_CODES[state], population, aliases, state))
        elif (
            country == "US"
            and state in STATE_CODES
            and not county.startswith(("Out of", "Unassigned"))
        ):
            code = row["FIPS"].zfill(5) if row["FIPS"] else str(uid)
            names = (*county_aliases(county, state), code)
            regions.append(
                located("county", f"{county}, {state}", code, population, names, state, (uid,))
            )
    # JHU filed the five boroughs as one until August 2020, so both readings are offered.
    city = (*county_aliases("New York City", "New York"), "NYC", "NY NYC")
    total = sum(people[uid] for uid in _BOROUGHS)
    centre = next(region.location for region in regions if region.rows == _BOROUGHS[2:3])
    regions.append(
        Region("county", "New York City", "NYC", total, city, "New York", _BOROUGHS, centre)
    )
    return tuple(
        sorted(regions, key=lambda region: ("state", "country", "county").index(region.kind))
    )


@cache
def _by_name() -> dict[str, Region]:
    return {text: region for region in all_regions() for text in (region.name, region.key)}


def find_region(query: str) -> Region:
    """A state wins over a country of the same name, and a country over a county."""
    if query in _by_name():
        return _by_name()[query]
    ranked = [
        {region.name: region.aliases for region in all_regions() if region.kind == kind}
        for kind in ("state", "country", "county")
    ]
    return _by_name()[choose(query, ranked, "in the public files")]


def search_regions(query: str = "") -> pd.DataFrame:
    """The regions with every word of `query` in their name, kind or code."""
    words = normalised(query).split()
    rows = [
        (region.name, region.kind, region.code, region.population)
        for region in all_regions()
        if all(
            word in normalised(f"{region.name} {region.kind} {region.code} {region.aliases[-1]}")
            for word in words
        )
    ]
    table = pd.DataFrame(rows, columns=["region", "kind", "code", "population"])
    return table.astype({"population": "Int64"})


def counties_of(state: str) -> list[Region]:
    if (found := find_region(state)).kind != "state":
        raise InputError(f"Only US states have counties here, and {found.name} is not one.")
    # New York City and the counties within a wider area would be counted twice.
    return [
        item
        for item in all_regions()
        if item.state == found.name and len(item.rows) == 1 and item.name not in FILED_UNDER
    ]
