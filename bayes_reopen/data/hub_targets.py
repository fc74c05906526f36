"""The hubverse's target data, which have a row a target, as the plain layout."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

from bayes_reopen.data.layouts import HEADER_WITHIN_ROWS, plain
from bayes_reopen.data.regions import STATE_FIPS
from bayes_reopen.data.sheets import Sheet, tidy
from bayes_reopen.errors import InputError

_VALUES, _DATES = ("observation", "oraclevalue", "value"), ("targetenddate", "date")
_NOT_COUNTS = ("prop", "rate", "pct", "perc", "peak", "change")
_NAMES = {"case": "cases", "hosp": "admissions", "admi": "admissions", "flusight": "admissions"}
_NAMES |= {"death": "deaths"}
_STATES = {code: name for name, code in STATE_FIPS.items()}


def as_plain(sheet: Sheet, head: list[list[str]]) -> tuple[Sheet, list[list[str]]]:
    """Any other sheet is returned as it is. The value also stays under its own name."""
    names = [plain(cell) for cell in head[0]] if head else []
    value, date = (next((k for k in some if k in names), None) for some in (_VALUES, _DATES))
    if not (value and date and "location" in names) or {"cases", "newcases"} & set(names):
        return sheet, head
    rows = [dict(zip(names, map(tidy, row), strict=False)) for row in chain(head[1:], sheet.rows)]
    rows = [
        row for row in rows if row.get(date) and row.get("outputtype", "") not in ("pmf", "cdf")
    ]
    roles = _roles(sheet.name, {row.get("target", "") for row in rows})
    main = next(target for target, role in roles.items() if role.endswith("cases"))
    places = {row.get("location", "") for row in rows}
    spelt = _STATES if places <= {*_STATES, "US"} else {}
    kept = [name for name in ("asof", "agegroup", "population") if name in names]

    def plain_rows() -> Iterator[list[str]]:
        yield ["date", "region", "code", *kept, value, *roles.values()]
        for row in rows:
            code, target, count = row.get("location", ""), row.get("target", ""), row.get(value, "")
            if target in roles:
                where = [row[date], row.get("locationname") or spelt.get(code, code), code]
                counts = [count * (target == other) for other in (main, *roles)]
                yield [*where, *(row.get(name, "") for name in kept), *counts]

    words = (main or sheet.name).lower()
    series = next((name for word, name in _NAMES.items() if word in words), "cases")
    note = f"the hub's {main or value!r} is read as {series}"
    cases_are = None if series == "cases" else series
    converted = sheet._replace(rows=plain_rows(), guess=note, cases_are=cases_are)
    return converted, list(islice(converted.rows, HEADER_WITHIN_ROWS))


def _roles(file: str, targets: Iterable[str]) -> dict[str, str]:
    """Where no target is cases, another count of events, such as admissions, takes their place."""
    counts = sorted(name for name in targets if not any(k in name.lower() for k in _NOT_COUNTS))
    deaths = [name for name in counts if "death" in name.lower()]
    cases = [name for name in counts if "case" in name.lower()]
    cases = cases or [name for name in counts if name not in deaths] or deaths
    cases, deaths = ([k for k in some if "cum" not in k] or some for some in (cases, deaths))
    if len(cases) != 1:
        raise InputError(
            f"{file} has {len(cases)} targets that could be cases, among: "
            f"{'; '.join(sorted(targets))}. Keep the rows of one that counts events."
        )
    found = {deaths[0]: "deaths"} if len(deaths) == 1 else {}
    found[cases[0]] = "cases"
    return {name: role if "cum" in name else f"new_{role}" for name, role in found.items()}
