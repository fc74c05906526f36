"""Gives the hubverse's target data, which have a row for each target, the plain layout's roles.

The hubverse is the common format of forecast hubs, and a target is a quantity that is forecast,
such as "wk inc flu hosp". A role is what a column is read as, such as `new_cases`. A signal is a
series that is no count, such as a rate.
"""

import numpy as np

from bayes_reopen.data.files.cells import (
    constant_column,
    converted,
    distinct_cells,
    plain,
    stacked,
)
from bayes_reopen.data.files.table import Table
from bayes_reopen.data.names import listed
from bayes_reopen.data.states import STATE_FIPS
from bayes_reopen.errors import InputError, option
from bayes_reopen.observation.diseases import SIGNALS

_VALUE_HEADERS = ("observation", "oraclevalue", "value")
# Words in a target's name, and what they show it to be.
_SIGNAL_WORDS = {
    "prop": "visit_share",
    "pct": "visit_share",
    "perc": "visit_share",
    "rate": "incidence_rate",
}
# These mark a target that is derived from a series, such as the week of its peak.
_SUMMARY_WORDS = ("peak", "change")
_EVENT_WORDS = {
    "case": "cases",
    "hosp": "admissions",
    "admi": "admissions",
    "flusight": "admissions",
    "death": "deaths",
}
_STATE_OF_FIPS = {code: name for name, code in STATE_FIPS.items()}


def give_hub_roles(table: Table) -> None:
    """Turn a hub's targets into columns with roles. Any other table is left as it is.

    The main target also stays under the name of the column of values.
    """
    keys = {plain(header): key for key, header in table.headers.items()}
    value_key = next((keys[header] for header in _VALUE_HEADERS if header in keys), None)
    has_cases = "cases" in table.cells or "new_cases" in table.cells
    if value_key is None or "location" not in keys or has_cases:
        return
    if "outputtype" in keys:
        table.leave_out(table.cells[keys["outputtype"]].isin(["pmf", "cdf"]), "not counts")
    targets = table.labels(keys["target"]) if "target" in keys else constant_column("", len(table))
    roles = _roles_of_targets(table, distinct_cells(targets[table.live]), value_key)
    table.leave_out(table.live & ~targets.isin(list(roles)), "of the hub's other targets")
    table.series = targets

    main_target = list(roles)[-1]
    # Each role's column has the values in its target's rows, and the blank (at -1) in all others.
    values_then_blank = stacked([table.cells[value_key], constant_column("", 1)])
    for target, key in [*roles.items(), (main_target, value_key)]:
        table.cells[key] = values_then_blank[np.where(targets == target, np.arange(len(table)), -1)]
        table.headers[key] = table.headers[value_key]
    _name_regions(table, keys)

    series = roles[main_target]
    table.measurements = [value_key]
    if "agegroup" in keys:
        table.measurements.append(keys["agegroup"])
    if series in SIGNALS:
        table.measurements.append(series)
    else:
        name = (main_target or table.label).lower()
        series = next((event for word, event in _EVENT_WORDS.items() if word in name), "cases")
        table.cases_are = None if series == "cases" else series
    shown = main_target or table.headers[value_key]
    table.notes.append(f"The hub's {shown!r} is read as {series}.")


def _name_regions(table: Table, keys: dict[str, str]) -> None:
    codes = table.labels(keys["location"])
    table.cells["code"] = codes
    if "locationname" in keys:
        table.cells["region"] = table.cells[keys["locationname"]]
        table.headers["code"] = table.headers[keys["location"]]
        table.headers["region"] = table.headers.pop(keys["locationname"])
    elif set(distinct_cells(codes[table.live])) <= {*_STATE_OF_FIPS, "US"}:
        table.cells["region"] = converted(codes, lambda code: _STATE_OF_FIPS.get(code, code))


def _signal_of(target: str) -> str | None:
    return next((role for word, role in _SIGNAL_WORDS.items() if word in target.lower()), None)


def _roles_of_targets(table: Table, targets: list[str], value_key: str) -> dict[str, str]:
    """Return the role of each target that is read, with the main one last.

    Without cases, another count of events takes their role.
    """
    weekly = sorted(
        target for target in targets if not any(word in target.lower() for word in _SUMMARY_WORDS)
    )
    if len(weekly) == 1 and (signal := _signal_of(weekly[0])):
        return {weekly[0]: signal}
    counts = [target for target in weekly if not _signal_of(target)]
    deaths = [target for target in counts if "death" in target.lower()]
    cases = [target for target in counts if "case" in target.lower()]
    cases = _preferring_increments(cases or [k for k in counts if k not in deaths] or deaths)
    deaths = _preferring_increments(deaths)
    if not weekly:
        raise InputError(
            f"{table.label} has no target that is a count or a rate, among: {listed(targets)}. To "
            f"read its values as counts, add "
            f"{option('columns', {'new_cases': table.headers[value_key]})}."
        )
    if len(cases) != 1:
        raise InputError(
            f"{table.label} has several targets that could be fitted: {listed(weekly)}. Pick one, "
            f"as with {option('where', {'target': (cases or weekly)[0]})}."
        )
    series = {deaths[0]: "deaths"} if len(deaths) == 1 else {}
    series[cases[0]] = "cases"
    return {target: name if "cum" in target else f"new_{name}" for target, name in series.items()}


def _preferring_increments(targets: list[str]) -> list[str]:
    return [target for target in targets if "cum" not in target] or targets
