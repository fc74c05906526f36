"""The names and codes of the US states and territories."""

from collections.abc import Sequence

from bayes_reopen.data.names import normalised

# The FIPS code, the postal code and the name.
_STATES = (
    ("01", "AL", "Alabama"),
    ("02", "AK", "Alaska"),
    ("04", "AZ", "Arizona"),
    ("05", "AR", "Arkansas"),
    ("06", "CA", "California"),
    ("08", "CO", "Colorado"),
    ("09", "CT", "Connecticut"),
    ("10", "DE", "Delaware"),
    ("11", "DC", "District of Columbia"),
    ("12", "FL", "Florida"),
    ("13", "GA", "Georgia"),
    ("15", "HI", "Hawaii"),
    ("16", "ID", "Idaho"),
    ("17", "IL", "Illinois"),
    ("18", "IN", "Indiana"),
    ("19", "IA", "Iowa"),
    ("20", "KS", "Kansas"),
    ("21", "KY", "Kentucky"),
    ("22", "LA", "Louisiana"),
    ("23", "ME", "Maine"),
    ("24", "MD", "Maryland"),
    ("25", "MA", "Massachusetts"),
    ("26", "MI", "Michigan"),
    ("27", "MN", "Minnesota"),
    ("28", "MS", "Mississippi"),
    ("29", "MO", "Missouri"),
    ("30", "MT", "Montana"),
    ("31", "NE", "Nebraska"),
    ("32", "NV", "Nevada"),
    ("33", "NH", "New Hampshire"),
    ("34", "NJ", "New Jersey"),
    ("35", "NM", "New Mexico"),
    ("36", "NY", "New York"),
    ("37", "NC", "North Carolina"),
    ("38", "ND", "North Dakota"),
    ("39", "OH", "Ohio"),
    ("40", "OK", "Oklahoma"),
    ("41", "OR", "Oregon"),
    ("42", "PA", "Pennsylvania"),
    ("44", "RI", "Rhode Island"),
    ("45", "SC", "South Carolina"),
    ("46", "SD", "South Dakota"),
    ("47", "TN", "Tennessee"),
    ("48", "TX", "Texas"),
    ("49", "UT", "Utah"),
    ("50", "VT", "Vermont"),
    ("51", "VA", "Virginia"),
    ("53", "WA", "Washington"),
    ("54", "WV", "West Virginia"),
    ("55", "WI", "Wisconsin"),
    ("56", "WY", "Wyoming"),
    ("60", "AS", "American Samoa"),
    ("66", "GU", "Guam"),
    ("69", "MP", "Northern Mariana Islands"),
    ("72", "PR", "Puerto Rico"),
    ("78", "VI", "Virgin Islands"),
)
STATE_NAMES = {postal: name for _, postal, name in _STATES}
STATE_CODES = {name: postal for _, postal, name in _STATES}
STATE_FIPS = {name: fips for fips, _, name in _STATES}
_NAME_BY_SPELLING = {
    normalised(spelling): name for _, postal, name in _STATES for spelling in (postal, name)
}
_COUNTY_WORDS = ("", "county", "parish", "borough")


def is_state(text: str) -> bool:
    """Return whether the text is a state's name or postal code."""
    return normalised(text) in _NAME_BY_SPELLING


def state_aliases(text: str) -> list[str]:
    """Return a state's name and postal code, given either. Any other text is returned alone."""
    name = _NAME_BY_SPELLING.get(normalised(text))
    return [name, STATE_CODES[name]] if name else [text]


def are_american(names: Sequence[str]) -> bool:
    """Return whether most names are of US states, or of counties followed by their state."""
    return 2 * sum(name.rpartition(", ")[2] in STATE_CODES for name in names) > len(names)


def county_aliases(county: str, state: str) -> list[str]:
    """Return the ways to write a county, with or without its state before or after it."""
    names = [f"{county} {word}".strip() for word in _COUNTY_WORDS]
    with_state = [
        spelling
        for name in names
        for where in state_aliases(state)
        for spelling in (f"{name} {where}", f"{where} {name}")
    ]
    return names + with_state + [f"{spelling} US" for spelling in with_state]
