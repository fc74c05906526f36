"""The hubverse's target data, which have a row a target, in the plain layout's roles."""

import numpy as np
import pandas as pd

from bayes_reopen.data.files.layouts import plain
from bayes_reopen.data.files.table import Table, mapped
from bayes_reopen.data.regions import STATE_FIPS
from bayes_reopen.errors import InputError, flag

_VALUES = ("observation", "oraclevalue", "value")
_NOT_COUNTS = ("prop", "rate", "pct", "perc", "peak", "change")
_NAMES = {"case": "cases", "hosp": "admissions", "admi": "admissions", "flusight": "admissions"}
_NAMES |= {"death": "deaths"}
_STATES = {code: name for name, code in STATE_FIPS.items()}


def give_roles(table: Table) -> None:
    """Any other table is left as it is. The value also stays under its own name."""
    keys = {plain(header): key for key, header in table.headers.items()}
    value, cells = next((keys[name] for name in _VALUES if name in keys), None), table.cells
    if not (value and "location" in keys) or {"cases", "new_cases"} & set(cells):
        return
    if "outputtype" in keys:
        table.leave_out(cells[keys["outputtype"]].isin(["pmf", "cdf"]).to_numpy(), "not counts")
    targets = cells[keys["target"]] if "target" in keys else pd.Series("", cells.index, "category")
    roles = _roles(table.label, set(targets[table.live]))
    table.leave_out(~targets.isin(roles).to_numpy() & table.live, "of the hub's other targets")
    table.rows["series"], main, written = targets, list(roles)[-1], cells[value]
    for target, role in [*roles.items(), (main, value)]:
        cells[role] = pd.Categorical(np.where(targets == target, written, ""))
        table.headers[role] = table.headers[value]
    codes = cells["code"] = cells[keys["location"]]
    if "locationname" in keys:
        cells["region"] = cells[keys["locationname"]]
    elif set(codes[table.live]) <= {*_STATES, "US"}:
        cells["region"] = pd.Categorical(mapped(codes, lambda code: _STATES.get(code, code)))
    table.others = [k for k in (value, keys.get("agegroup")) if k] + [*roles.values()] * (
        roles[main] == "visit_share"
    )
    words = (main or table.label).lower()
    series = next((name for word, name in _NAMES.items() if word in words), "cases")
    series = series if roles[main].endswith("cases") else roles[main]
    table.cases_are = series if series in ("admissions", "deaths") else None
    table.notes.append(f"the hub's {main or table.headers[value]!r} is read as {series}")


def _roles(file: str, targets: set[str]) -> dict[str, str]:
    """The main one is last. Without cases, another count of events takes their place."""
    if len(targets) == 1 and "prop" in min(targets).lower():
        return {min(targets): "visit_share"}
    counts = sorted(name for name in targets if not any(k in name.lower() for k in _NOT_COUNTS))
    deaths = [name for name in counts if "death" in name.lower()]
    cases = [name for name in counts if "case" in name.lower()]
    cases = cases or [name for name in counts if name not in deaths] or deaths
    cases, deaths = ([k for k in some if "cum" not in k] or some for some in (cases, deaths))
    if len(cases) != 1:
        raise InputError(
            f"{file} has {len(cases)} targets that could be cases, among: "
            f"{'; '.join(sorted(targets))}. Pick one that counts events with {flag.where} "
            "target=NAME."
        )
    found = {deaths[0]: "deaths"} if len(deaths) == 1 else {}
    found[cases[0]] = "cases"
    return {name: role if "cum" in name else f"new_{role}" for name, role in found.items()}
