"""Backtests of many regions at once, from the data as they stood."""

import dataclasses
import datetime as dt
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_reopen.analysis.forecast import LEVELS
from bayes_reopen.analysis.hubverse import codes_of
from bayes_reopen.analysis.reports_ahead import PATHS, weekly_reports
from bayes_reopen.analysis.scoring import OTHERS, flat_baseline, scored
from bayes_reopen.data.counts import EVENTS, SIGNALS, Counts
from bayes_reopen.data.load import load_set, load_versions
from bayes_reopen.data.region_set import RegionSet
from bayes_reopen.data.sets import set_of
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.window import filled
from bayes_reopen.sampling.nuts import Progress

_TASK = ["target", "forecast_date", "location", "horizon", "target_end_date", "truth"]
_NAMES = ["series", "cutoff", "region", "horizon", "week_ending", "observed"]
# By their number. The US COVID-19 Forecast Hub scored cases on seven.
_LEVEL_SETS = {len(LEVELS): LEVELS, 7: (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)}
_SERIES = (*EVENTS, "hospitalized", *SIGNALS)


def scores_of_regions(
    posterior: Callable[[RegionSet, dt.date], Draws],
    data: Any,
    cutoffs: list[dt.date],
    scores: str | Path | None,
    weeks: int,
    seed: int,
    progress: Progress,
) -> pd.DataFrame:
    """A row a task. `posterior` fits the regions as they stood on a date."""
    on = _versions(data)
    tasks = _read_tasks(Path(scores)) if scores else _own_tasks(on(dt.date.max), cutoffs, weeks)
    tasks = tasks[(tasks["horizon"] <= weeks) & (tasks["cutoff"].isin(cutoffs) | (not cutoffs))]
    rows: list[dict[str, Any]] = []
    for done, (cutoff, some) in enumerate(by_date := tasks.groupby("cutoff")):
        progress("Backtesting", done, len(by_date))
        regions = dataclasses.replace(on(cutoff), policies=(), usual=())
        rows += _scored(posterior(regions, cutoff), some, seed)
    if not rows:
        raise InputError(
            "No task can be scored. Give cut-offs at least a week before the end of the data, on "
            "reporting days, or scores whose locations and dates are in the data."
        )
    return pd.DataFrame(rows)


def _versions(data: Any) -> Callable[[dt.date], RegionSet]:
    if callable(data):
        return data
    if isinstance(data, pd.DataFrame | Path) or (isinstance(data, str) and Path(data).suffix):
        return load_versions([], data)
    if isinstance(data, str):
        data = load_set(data)
    regions = (
        data
        if isinstance(data, RegionSet)
        else set_of([data] if isinstance(data, Counts) else list(data))
    )
    return lambda _: regions


def _own_tasks(regions: RegionSet, cutoffs: list[dt.date], weeks: int) -> pd.DataFrame:
    """The truth is the latest version, as reported."""
    rows = []
    for counts in regions.regions:
        for cutoff in cutoffs:
            ends = pd.date_range(cutoff, periods=weeks + 1, freq="7D")
            for series in (name for name in _SERIES if name in counts.reported):
                values = counts.reported[series].reindex(ends)
                values = values.diff() if series in EVENTS else values
                rows += [
                    (series, cutoff, counts.region, week, end.date(), value)
                    for week, (end, value) in enumerate(values.items())
                    if week and np.isfinite(value)
                ]
    return pd.DataFrame(rows, columns=_NAMES).assign(levels=len(LEVELS))


def _read_tasks(file: Path) -> pd.DataFrame:
    """Those that all models of a series have a score for."""
    try:
        table = pd.read_csv(file, dtype={"location": str})
        if "levels" not in table:
            is_hub = table["model"].str.startswith("COVIDhub").any()
            table["levels"] = np.where(is_hub & (table["target"] == "cases"), 7, len(LEVELS))
        if not table["levels"].isin(_LEVEL_SETS).all():
            raise ValueError("`levels` must be 7 or 23")
        table = table.astype({"wis": float, "truth": float, "horizon": int})
        for name in ("forecast_date", "target_end_date"):
            table[name] = pd.to_datetime(table[name], format="ISO8601").dt.date
        parts = [
            rows.pivot_table("wis", [*_TASK, "levels"], "model").dropna()
            for _, rows in table.groupby("target")
        ]
        tasks = pd.concat(parts)
    except (OSError, ValueError, EOFError, KeyError, AttributeError) as error:
        raise InputError(
            f"{file} is not a table of scores ({error}). Give a CSV file with the columns "
            f"{', '.join(_TASK)}, model and wis, and dates as YYYY-MM-DD."
        ) from None
    names = {name: OTHERS + str(name) for name in tasks.columns}
    if baseline := next((name for name in tasks if "baseline" in str(name).lower()), None):
        names[baseline] = "baseline_wis"
    return tasks.rename(columns=names).rename_axis([*_NAMES, "levels"]).reset_index()


def _scored(draws: Draws, tasks: pd.DataFrame, seed: int) -> Iterator[dict[str, Any]]:
    window, ends, rng = draws.window, sorted(set(tasks["week_ending"])), np.random.default_rng(seed)
    paths = weekly_reports(draws, np.array(list(map(window.day, ends))), seed)
    quantiles = {name: np.quantile(values, LEVELS, axis=0) for name, values in paths.items()}
    places = {k: index for index, pair in enumerate(codes_of(window).items()) for k in pair}
    for task in tasks.to_dict("records"):
        series, truth, place = task["series"], task["observed"], places.get(task["region"])
        series = "cases" if series == window.reporting.cases_are else series
        series = series if series in (*quantiles, "deaths", "hospitalized") else window.main
        if series not in quantiles or place is None:
            continue
        ours = quantiles[series][:, ends.index(task["week_ending"]), place]
        if np.isnan(ours).any():
            continue
        levels = _LEVEL_SETS[task["levels"]]
        row = task | scored(ours, truth, "", levels)
        if np.isnan(task.get("baseline_wis", np.nan)):
            past = filled(window.by_group[series].iloc[:, place].to_numpy())[::-7][::-1]
            past = np.diff(past) if series in EVENTS else past
            flat = flat_baseline(past, task["horizon"], rng, PATHS)[-1]
            row |= scored(flat, truth, "baseline_", levels)
        yield row
