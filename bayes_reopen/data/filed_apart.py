"""US counties whose cases JHU files elsewhere, in whole or in part."""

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
CITY_APART = {
    f"{county}, Missouri": "Kansas City, Missouri"
    for county in ("Cass", "Clay", "Jackson", "Platte")
}


def what_is_apart(name: str) -> str:
    if name in FILED_UNDER:
        return f"{name} is reported only within {FILED_UNDER[name]}, whose counts these are"
    return f"{CITY_APART[name]} is listed apart, so these counts leave out its share of {name}"


APART = frozenset(map(what_is_apart, FILED_UNDER | CITY_APART))
