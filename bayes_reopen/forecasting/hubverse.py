"""Quantiles in the hubverse's format: in general, or as one hub's tasks.json wants them."""

import datetime as dt
import json
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_reopen.data.regions import STATE_FIPS, find_region, listed
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.series import is_count
from bayes_reopen.modelling.window import Window

_TARGETS = {"cases": "wk inc case", "deaths": "wk inc death", "hospitalized": "in hospital"}
_TARGETS |= {"admissions": "wk inc hosp"}
# What a hub calls each series.
_WORDS = {"cases": "case", "deaths": "death", "admissions": "hosp", "visit_share": "prop ed visits"}
_NOT_COUNTS = ("proportion", "rate", "percent")
_COLUMNS = "reference_date target horizon location target_end_date output_type output_type_id value"
_END_DATES = ("target_end_date", "target_date")
_STATES_AND_DC = 51


def code_of(key: str | None, name: str) -> str:
    kind, _, code = (find_region(name).key if key == name else key or "").partition(":")
    return {"state": STATE_FIPS.get(code), "county": code}.get(kind) or name


def codes_of(window: Window) -> dict[str, str]:
    """Each region's FIPS code, or else its name. Alone, a user's Georgia may be the country."""
    if any(window.regions.values()):
        return {name: code_of(key, name) for name, key in window.regions.items()}
    names = list(window.regions)
    is_of_a_hub = window.reporting.cases_are or window.main == "admissions"
    states = all(name in STATE_FIPS for name in names) and (names != ["Georgia"] or is_of_a_hub)
    return {name: STATE_FIPS[name] if states else name for name in names}


def is_the_whole_us(window: Window) -> bool:
    return sum(name in STATE_FIPS for name in codes_of(window)) >= _STATES_AND_DC


def general(quantiles: pd.DataFrame, window: Window) -> pd.DataFrame:
    """`quantiles` are by location, series, horizon and the week's end."""
    rows = [
        (
            window.end,
            _TARGETS.get(series, f"wk inc {series}"),
            horizon,
            location,
            end,
            "quantile",
            repr(level),
            value,
        )
        for (location, series, horizon, end), values in zip(
            quantiles.index, quantiles.to_numpy(), strict=True
        )
        for level, value in zip(quantiles.columns, values, strict=True)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS.split())


def conforming(
    quantiles: pd.DataFrame, window: Window, file: Path, targets: Mapping[str, str]
) -> tuple[str, pd.DataFrame]:
    """The id and rows of the hub's first round that was still open when the data ended."""
    # Release 0.2 called a hub's admissions cases, and either name means them.
    called = {
        name: window.called(name).replace(" ", "_") for name in quantiles.index.unique("series")
    }
    quantiles = quantiles.rename(index=called, level="series")
    targets = {called.get(k, window.main if k == "cases" else k): v for k, v in targets.items()}
    try:
        rounds = json.loads(file.read_text("utf-8-sig"))["rounds"]
        date, found = _next_round(rounds, window.end, file)
        if unknown := sorted(set(targets) - set(series := quantiles.index.unique("series"))):
            raise InputError(
                f"{flag.target} names {unknown[0]!r}. The forecast has {', '.join(series)}."
            )
        tasks = [task for task in found["model_tasks"] if "quantile" in task["output_type"]]
        for task, (name, target) in product(tasks, targets.items()):
            if target in _target_names(task) and (cause := _unsuited(task, target, name)):
                raise InputError(f"The target {target!r} {cause}. Name another with {flag.target}.")
        variable = found["round_id"] if found["round_id_from_variable"] else ""
        rows = [
            row
            for task in tasks
            for row in _rows(task, {variable: str(date)}, date, quantiles, targets)
        ]
        names = [name for task in tasks for name in _target_names(task)]
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{file} is not a hub's tasks.json ({error!r}). Give hub-config/tasks.json."
        ) from None
    if not rows:
        raise InputError(
            f"No task of the round of {date} is for these series and locations. Name the target "
            f"with {flag.target} SERIES=NAME, from: {listed(names)}. Or give its code with "
            f"{flag.location}."
        )
    return str(date) if variable else found["round_id"], pd.DataFrame(rows)


def _allowed(values: Mapping[str, Any]) -> list:
    return [*(values.get("required") or ()), *(values.get("optional") or ())]


def _next_round(rounds: list[dict], end: dt.date, file: Path) -> tuple[dt.date, dict]:
    dates = {
        dt.date.fromisoformat(text): found
        for found in rounds
        for task in found["model_tasks"]
        for text in (
            _allowed(task["task_ids"][found["round_id"]])
            if found["round_id_from_variable"]
            else [found["round_id"]]
        )
    }
    # A round with no deadline is taken to close on its date.
    soon = [
        date
        for date, found in dates.items()
        if date >= end and (date - end).days <= 14 and _deadline(found, date) >= end
    ]
    if not soon:
        raise InputError(
            f"The data end on {end}, and {file} has no open round in the two weeks from then: its "
            f"rounds run from {min(dates)} to {max(dates)}. Fit newer data, or use {flag.end}."
        )
    date = min(soon, key=lambda date: (date == end, date))
    return date, dates[date]


def _deadline(found: dict, date: dt.date) -> dt.date:
    last = found.get("submissions_due", {}).get("end", 0)
    return dt.date.fromisoformat(last) if isinstance(last, str) else date + dt.timedelta(last)


def _unsuited(task: dict, target: str, series: str) -> str | None:
    """Why weekly values of this series are not that target."""
    about: dict = next((k for k in task.get("target_metadata", ()) if k["target_id"] == target), {})
    if not about.get("is_step_ahead", True) or about.get("time_unit", "week") != "week":
        return "is not a value for each week ahead, which is all that a forecast gives"
    units = str(about.get("target_units", "")).lower()
    if is_count(series) and any(word in units for word in _NOT_COUNTS):
        return f"is a {units}, and {series} are counts"
    if not is_count(series) and units == "count":
        return f"is a count, and {series} is not"
    return None


def _target_names(task: dict) -> list[str]:
    named = _allowed(task["task_ids"].get("target", {}))
    return named or [item["target_id"] for item in task["target_metadata"]]


def _rows(
    task: dict,
    fixed: dict[str, str],
    date: dt.date,
    quantiles: pd.DataFrame,
    targets: Mapping[str, str],
) -> Iterator[dict[str, Any]]:
    ids, rows = task["task_ids"], []
    levels = sorted(map(float, _allowed(task["output_type"]["quantile"]["output_type_id"])))
    for (location, series, _, end), values in zip(
        quantiles.index, quantiles.to_numpy(), strict=True
    ):
        for target in [k for k in _target_names(task) if _is_for(task, k, series, targets)]:
            # A week's horizon is 0 if it ends on the round's date.
            ours = fixed | {
                "target": target,
                "location": location,
                "horizon": -((date - end).days // 7),
            }
            ours |= dict.fromkeys(_END_DATES, str(end))
            row = {name: ours[name] if name in ours else _only(name, ids[name]) for name in ids}
            if all(value in (_allowed(ids[name]) or [value]) for name, value in row.items()):
                rows.append(({k: v if _allowed(ids[k]) else None for k, v in row.items()}, values))
    if rows and not quantiles.columns[0] <= levels[0] <= levels[-1] <= quantiles.columns[-1]:
        raise InputError(
            "The hub wants quantiles beyond 1% and 99%, which a forecast does not have."
        )
    for name, values in ids.items() if rows else ():
        if lacking := [
            v for v in values.get("required") or () if all(row[name] != v for row, _ in rows)
        ]:
            raise InputError(
                f"The hub requires {name} {listed(list(map(str, lacking)))}, which this forecast "
                f"lacks. Change the regions, {flag.weeks}, {flag.end} or {flag.target} to cover "
                "it."
            )
    limits = task["output_type"]["quantile"].get("value", {})
    low, high = limits.get("minimum", -np.inf), limits.get("maximum", np.inf)
    for row, values in rows:
        if not low <= np.median(values) <= high:
            raise InputError(
                f"The hub allows values from {low:g} to {high:g}, and the forecast has "
                f"{np.median(values):g}. Check the series' units, and {flag.target}."
            )
        whole = limits.get("type") == "integer" or not (values % 1).any()
        found = np.interp(levels, quantiles.columns, values).clip(low, high)
        for level, value in zip(levels, found.tolist(), strict=True):
            value = round(value) if whole else float(f"{value:.6g}")
            yield row | {"output_type": "quantile", "output_type_id": repr(level), "value": value}


def _is_for(task: dict, target: str, series: str, targets: Mapping[str, str]) -> bool:
    if targets:
        return targets.get(series) == target
    is_named = _WORDS.get(series, series) in target and "inc" in target
    return is_named and series != "hospitalized" and not _unsuited(task, target, series)


def _only(name: str, values: Mapping[str, Any]) -> Any:
    """Of a task id that a forecast knows nothing of, such as an age group."""
    allowed = _allowed(values)
    whole = [
        value for value in allowed if str(value).lower() in ("all", "overall", "total", "0-130")
    ]
    if len(allowed) > 1 and not whole:
        raise InputError(
            f"The hub's tasks are by {name}, which a forecast is not. Use forecast-hubverse.csv."
        )
    return next(iter(whole or allowed), None)
