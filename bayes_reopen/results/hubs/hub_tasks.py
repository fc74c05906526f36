"""A hub's tasks.json: its rounds, and what each task allows.

A hub collects many teams' forecasts, in a round for each date of submission. A task id is a column
that says what a row forecasts, such as its target, location or horizon.
"""

import datetime as dt
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_reopen.errors import InputError, option

_MOST_DAYS_TO_A_ROUND = 14
_USUAL_SAMPLES = 100


@dataclass(frozen=True)
class TaskId:
    """The values that one column of a submission must have, and all those that it may have."""

    required: tuple[Any, ...]
    allowed: tuple[Any, ...]


@dataclass(frozen=True)
class Target:
    """What a task forecasts. `is_weekly` is false for a summary such as a season's peak."""

    name: str
    units: str = ""
    is_weekly: bool = True


@dataclass(frozen=True)
class Limits:
    """What the hub accepts in the column `value`."""

    low: float
    high: float
    is_integer: bool


@dataclass(frozen=True)
class Quantiles:
    """The quantiles that a task takes."""

    levels: tuple[float, ...]
    limits: Limits


@dataclass(frozen=True)
class Samples:
    """The sample trajectories that a task takes.

    Rows that agree in the `compound_ids` are one trajectory's, and so share its number.
    """

    count: int
    compound_ids: tuple[str, ...]
    limits: Limits


@dataclass(frozen=True)
class Task:
    """One group of tasks in a round, with the kinds of output that it takes."""

    ids: Mapping[str, TaskId]
    targets: tuple[Target, ...]
    quantiles: Quantiles | None
    samples: Samples | None


@dataclass(frozen=True)
class Round:
    """One round. `date_column` is the task id that holds its date, if any does."""

    date: dt.date
    deadline: dt.date
    date_column: str | None
    tasks: tuple[Task, ...]


def next_round(file: Path, data_end: dt.date) -> Round:
    """Return the hub's first round that was still open when the data ended."""
    rounds = _read_rounds(file)
    open_rounds = [
        candidate
        for candidate in rounds
        if 0 <= (candidate.date - data_end).days <= _MOST_DAYS_TO_A_ROUND
        and candidate.deadline >= data_end
    ]
    if not open_rounds:
        dates = [candidate.date for candidate in rounds]
        raise InputError(
            f"The data end on {data_end}, and {file} has no open round in the two weeks from then: "
            f"its rounds run from {min(dates)} to {max(dates)}. Fit newer data, or use "
            f"{option('end')}."
        )
    # A round dated on the last day of the data is only a last resort.
    return min(open_rounds, key=lambda candidate: (candidate.date == data_end, candidate.date))


def _read_rounds(file: Path) -> list[Round]:
    try:
        entries = json.loads(file.read_text("utf-8-sig"))["rounds"]
        rounds = [one_round for entry in entries for one_round in _rounds_in(entry)]
        if not rounds:
            raise ValueError("it has no rounds")
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{file} is not a hub's tasks.json ({error!r}). Give hub-config/tasks.json."
        ) from None
    return rounds


def _rounds_in(entry: dict[str, Any]) -> list[Round]:
    """Return the rounds of one entry, which stands for many if its id is a task id's name."""
    tasks = tuple(_task(task) for task in entry["model_tasks"])
    date_column = entry["round_id"] if entry["round_id_from_variable"] else None
    iso_dates = [entry["round_id"]]
    if date_column:
        iso_dates = [text for task in tasks for text in task.ids[date_column].allowed]
    # The deadline is a date, or days from the round's. Without one, it closes on its own date.
    due = entry.get("submissions_due", {}).get("end", 0)
    rounds = []
    for date in map(dt.date.fromisoformat, dict.fromkeys(iso_dates)):
        deadline = dt.date.fromisoformat(due) if isinstance(due, str) else date + dt.timedelta(due)
        rounds.append(Round(date, deadline, date_column, tasks))
    return rounds


def _task(entry: dict[str, Any]) -> Task:
    ids = {name: _task_id(values) for name, values in entry["task_ids"].items()}
    described = {
        about["target_id"]: Target(
            name=about["target_id"],
            units=str(about.get("target_units", "")).lower(),
            is_weekly=about.get("is_step_ahead", True) and about.get("time_unit", "week") == "week",
        )
        for about in entry.get("target_metadata", ())
    }
    names = ids["target"].allowed if "target" in ids else ()
    targets = tuple(described.get(name, Target(name)) for name in names or described)

    quantiles = None
    if output := entry["output_type"].get("quantile"):
        levels = sorted(map(float, _task_id(output["output_type_id"]).allowed))
        quantiles = Quantiles(tuple(levels), _limits(output))
    samples = None
    if (output := entry["output_type"].get("sample")) and "output_type_id_params" in output:
        rules = output["output_type_id_params"]
        count = max(_USUAL_SAMPLES, rules.get("min_samples_per_task", 1))
        count = min(count, rules.get("max_samples_per_task", count))
        samples = Samples(count, tuple(rules.get("compound_taskid_set") or ()), _limits(output))
    return Task(ids, targets, quantiles, samples)


def _task_id(values: Mapping[str, Any]) -> TaskId:
    required = tuple(values.get("required") or ())
    return TaskId(required, (*required, *(values.get("optional") or ())))


def _limits(output: Mapping[str, Any]) -> Limits:
    value = output.get("value", {})
    return Limits(
        low=value.get("minimum", -math.inf),
        high=value.get("maximum", math.inf),
        is_integer=value.get("type") == "integer",
    )
