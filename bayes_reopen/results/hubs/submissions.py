"""A forecast as one hub's tasks.json wants it: quantiles, and sample trajectories.

A hub collects many teams' forecasts, in a round for each date of submission. A task id is a column
that says what a row forecasts, such as its location. A target is the hub's name for a series.
"""

import datetime as dt
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen.data.names import listed
from bayes_reopen.data.notices import OF_THE_FILE
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.series import is_count
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import COVID, PRESETS, preset_name
from bayes_reopen.results.hubs.hub_tasks import Limits, Round, Target, Task, TaskId, next_round

# What a hub's targets call each series, and each disease.
_SERIES_WORDS = {
    "cases": "case",
    "deaths": "death",
    "admissions": "hosp",
    "visit_share": "prop ed visits",
}
_DISEASE_WORDS = {"influenza": "flu|influenza", COVID: "covid(19)?|sars"}
_UNITS_OF_SIGNALS = ("proportion", "rate", "percent")  # a signal is a series that is no count
_END_DATE_COLUMNS = ("target_end_date", "target_date")
_EVERYONE = ("all", "overall", "total", "0-130")


class _Forecasted(NamedTuple):
    """One combination of task ids, with the forecast's series and its draws."""

    ids: dict[str, Any]
    series: str
    draws: Float[np.ndarray, " path"]


def submission(
    draws: pd.DataFrame, window: Window, file: Path, targets: Mapping[str, str]
) -> tuple[str, pd.DataFrame]:
    """Return the id and the rows of the hub's first round that was open when the data ended.

    Args:
        draws: A row for each location, series and week's end, and a column for each path.
        window: The data that were fitted.
        file: The hub's tasks.json.
        targets: The target of each series, where the user named one.
    """
    # Release 0.2 called a hub's admissions cases, and either name means them.
    names = {key: window.called(key).replace(" ", "_") for key in draws.index.unique("series")}
    targets = {
        names.get(key, window.main if key == "cases" else key): target
        for key, target in targets.items()
    }
    if unknown := sorted(set(targets) - set(names.values())):
        raise InputError(
            f"The target of {unknown[0]!r} is named, and the forecast has only "
            f"{', '.join(names.values())}."
        )
    hub_round = next_round(file, window.end)
    tasks = [task for task in hub_round.tasks if task.quantiles or task.samples]
    chosen = _chosen_targets(tasks, names, targets, window)

    rows: list[dict[str, Any]] = []
    for task in tasks:
        forecasts = list(_forecasts_for(task, hub_round, draws, chosen))
        if forecasts:
            _require_complete(task, forecasts)
            _require_possible(task, forecasts, window)
            rows += _quantile_rows(task, forecasts)
            rows += _sample_rows(task, forecasts, first_number=len(rows) + 1)
    if not rows:
        offered = [target.name for task in tasks for target in task.targets]
        raise InputError(
            f"No task of the round of {hub_round.date} is for these series and locations. Name the "
            f"target of the series, from: {listed(offered)}. Or give the region's code with "
            f"{option('location')}."
        )
    if hub_round.deadline < dt.date.today():
        warnings.warn(
            f"The round of {hub_round.date} closed on {hub_round.deadline}. The data end on "
            f"{window.end}: for the current round, fit again after the hub's next release.",
            stacklevel=3,
        )
    return str(hub_round.date), pd.DataFrame(rows)


def _chosen_targets(
    tasks: list[Task], names: Mapping[str, str], named: Mapping[str, str], window: Window
) -> dict[str, list[str]]:
    """Return the targets of each series: those that the user named, or else those that fit."""
    offered = [target for task in tasks for target in task.targets]
    chosen = {}
    for key, series in names.items():
        if named:
            matches = [target for target in offered if target.name == named.get(series)]
            for target in matches:
                if cause := _why_unsuited(target, series):
                    raise InputError(f"The target {target.name!r} {cause}. Name another.")
        else:
            matches = [target for target in offered if _is_named_for(target, series)]
        chosen[key] = _of_the_fitted_disease([target.name for target in matches], window)
    return chosen


def _is_named_for(target: Target, series: str) -> bool:
    # "inc" marks a target of incidence, which hospital occupancy is not.
    has_the_words = _SERIES_WORDS.get(series, series) in target.name and "inc" in target.name
    return has_the_words and series != "hospitalized" and not _why_unsuited(target, series)


def _why_unsuited(target: Target, series: str) -> str | None:
    if not target.is_weekly:
        return "is not a value for each week ahead, which is all that a forecast gives"
    if is_count(series) and any(word in target.units for word in _UNITS_OF_SIGNALS):
        return f"is a {target.units}, and {series} are counts"
    if not is_count(series) and target.units == "count":
        return f"is a count, and {series} is not"
    return None


def _disease_named_in(text: str) -> str | None:
    words = re.sub(r"[\W_]+", " ", text.lower())
    for disease in PRESETS:
        if re.search(rf"\b({_DISEASE_WORDS.get(disease, disease)})\b", words):
            return disease
    return None


def _disease_of_data(window: Window) -> str | None:
    """Return the disease that the user named or, failing that, the one in the file's own target."""
    if window.assumed:  # nobody named it
        notes = [note.what for note in window.adjustments if note.series == OF_THE_FILE]
        return _disease_named_in(" ".join(note for note in notes if "hub's" in note))
    name = window.disease.like or window.disease.name
    return _disease_named_in(window.disease.name) or preset_name(name) or name


def _of_the_fitted_disease(targets: list[str], window: Window) -> list[str]:
    """Drop the targets of other diseases. It is an error if none is left."""
    disease = _disease_of_data(window)
    is_in_doubt = disease is None
    disease = disease or COVID
    kept = [target for target in targets if _disease_named_in(target) in (None, disease)]
    if kept or not targets:
        return kept
    wanted = _disease_named_in(targets[0])
    remedy = f"If the data are of {wanted}, fit them with {option('disease', wanted)}."
    if is_in_doubt and len(targets) == 1:
        warnings.warn(
            f"The target is {targets[0]!r}, and the fit assumed {disease}. {remedy}", stacklevel=5
        )
        return targets
    raise InputError(
        f"The hub's target is {targets[0]!r}, and this forecast is of {disease}. Give the "
        f"tasks.json of that disease's hub. {remedy}"
    )


def _forecasts_for(
    task: Task, hub_round: Round, draws: pd.DataFrame, chosen: Mapping[str, list[str]]
) -> Iterator[_Forecasted]:
    """Yield the forecasts whose task ids are all ones that the task allows."""
    for (location, series, week_ending), values in zip(draws.index, draws.to_numpy(), strict=True):
        for target in (target.name for target in task.targets if target.name in chosen[series]):
            known: dict[str | None, Any] = {
                "target": target,
                "location": location,
                # A week's horizon is 0 if it ends on the round's date.
                "horizon": -((hub_round.date - week_ending).days // 7),
                **dict.fromkeys(_END_DATE_COLUMNS, str(week_ending)),
                hub_round.date_column: str(hub_round.date),
            }
            ids = {}
            for name, task_id in task.ids.items():
                value = known[name] if name in known else _value_for_everyone(name, task_id)
                ids[name] = (
                    value if task_id.allowed else None
                )  # a column that the task leaves empty
            if all(ids[name] in (task.ids[name].allowed or [None]) for name in ids):
                yield _Forecasted(ids, series, values)


def _value_for_everyone(name: str, task_id: TaskId) -> Any:
    """Return the value of a task id that a forecast knows nothing of, such as an age group."""
    everyone = [value for value in task_id.allowed if str(value).lower() in _EVERYONE]
    if len(task_id.allowed) > 1 and not everyone:
        raise InputError(
            f"The hub's tasks are by {name}, which a forecast is not. Use forecast-hubverse.csv."
        )
    return next(iter(everyone or task_id.allowed), None)


def _require_complete(task: Task, forecasts: list[_Forecasted]) -> None:
    for name, task_id in task.ids.items():
        present = {forecast.ids[name] for forecast in forecasts}
        if lacking := [str(value) for value in task_id.required if value not in present]:
            raise InputError(
                f"The hub requires {name} {listed(lacking)}, which this forecast lacks. Change the "
                f"regions, the target, {option('weeks')} or {option('end')} to cover it."
            )


def _require_possible(task: Task, forecasts: list[_Forecasted], window: Window) -> None:
    """Refuse data or medians beyond the hub's limits, which show that the units differ."""
    output = task.quantiles or task.samples
    assert output is not None
    is_proportion = any(target.units == "proportion" for target in task.targets)
    high = min(output.limits.high, 1.0) if is_proportion else output.limits.high
    for series in {forecast.series for forecast in forecasts if not is_count(forecast.series)}:
        highest = np.nanmax(window.by_region(series).to_numpy(float))
        if highest > high:
            raise InputError(
                f"The hub allows values up to {high:g}, and {series} reaches {highest:g} in the "
                "data. If those are percentages, divide them by 100 and fit again."
            )
    for forecast in forecasts:
        median = np.median(forecast.draws)
        if not output.limits.low <= median <= high:
            raise InputError(
                f"The hub allows values from {output.limits.low:g} to {high:g}, and the forecast "
                f"has {median:g}. Check the series' units, and its target."
            )


def _as_allowed(
    values: Float[np.ndarray, " value"], series: str, limits: Limits
) -> list[int] | list[float]:
    values = values.clip(limits.low, limits.high)
    if limits.is_integer or is_count(series):
        return [round(value) for value in values.tolist()]
    return [float(f"{value:.6g}") for value in values.tolist()]


def _quantile_rows(task: Task, forecasts: list[_Forecasted]) -> list[dict[str, Any]]:
    if task.quantiles is None:
        return []
    levels = task.quantiles.levels
    rows = []
    for forecast in forecasts:
        values = np.quantile(forecast.draws, levels)
        allowed = _as_allowed(values, forecast.series, task.quantiles.limits)
        rows += [
            forecast.ids
            | {"output_type": "quantile", "output_type_id": repr(level), "value": value}
            for level, value in zip(levels, allowed, strict=True)
        ]
    return rows


def _sample_rows(
    task: Task, forecasts: list[_Forecasted], first_number: int
) -> list[dict[str, Any]]:
    """Return the same paths for every week and place, numbered apart for each compound task.

    A compound task is the rows that the hub reads as one trajectory, such as one location's weeks.
    """
    if task.samples is None:
        return []
    count = task.samples.count
    n_paths = len(forecasts[0].draws)
    if count > n_paths:
        raise InputError(f"The hub wants {count:,} samples, and a forecast has {n_paths:,}.")
    paths = np.linspace(0, n_paths - 1, count).astype(int)
    first_numbers: dict[tuple[Any, ...], int] = {}
    rows = []
    for forecast in forecasts:
        compound_task = tuple(forecast.ids.get(name) for name in task.samples.compound_ids)
        first = first_numbers.setdefault(compound_task, first_number + count * len(first_numbers))
        allowed = _as_allowed(forecast.draws[paths], forecast.series, task.samples.limits)
        rows += [
            forecast.ids | {"output_type": "sample", "output_type_id": str(number), "value": value}
            for number, value in enumerate(allowed, first)
        ]
    return rows
