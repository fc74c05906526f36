"""Forecast tasks, each a series in one region and week, their scores, and the flat baseline."""

import datetime as dt
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_reopen._arguments import days
from bayes_reopen.data.counts import Counts
from bayes_reopen.errors import InputError
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.forecasting.forecast import LEVELS
from bayes_reopen.modelling.draws import in_all
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.observation.diseases import EVENTS, SIGNALS
from bayes_reopen.observation.periods import filled
from bayes_reopen.results.hubs.hubverse import codes_of
from bayes_reopen.scenarios.predictive import PATHS

_BASELINE_PATHS = 20_000
OTHERS = "wis of "
_TASK = ["target", "forecast_date", "location", "horizon", "target_end_date", "truth"]
_NAMES = ["series", "cutoff", "region", "horizon", "week_ending", "observed"]
_SERIES = (*EVENTS, "hospitalized", *SIGNALS)


def weighted_interval_score(
    quantiles: np.ndarray, observed: float, levels: Sequence[float] = LEVELS
) -> float:
    """Twice the mean quantile loss (Bracher et al., 2021), over some of the 23 `LEVELS`."""
    losses = ((observed < quantiles) - np.array(LEVELS)) * (quantiles - observed)
    return float(2 * losses[np.isin(LEVELS, levels)].mean())


def scored(
    quantiles: np.ndarray, observed: float, prefix: str = "", levels: Sequence[float] = LEVELS
) -> dict[str, Any]:
    at = dict(zip(LEVELS, quantiles, strict=True))
    return {
        f"{prefix}median": at[0.5],
        f"{prefix}wis": weighted_interval_score(quantiles, observed, levels),
        f"{prefix}in_50": at[0.25] <= observed <= at[0.75],
        f"{prefix}in_90": at[0.05] <= observed <= at[0.95],
        f"{prefix}in_95": at[0.025] <= observed <= at[0.975],
    }


def flat_baseline(
    history: np.ndarray, weeks: int, rng: np.random.Generator, paths: int = _BASELINE_PATHS
) -> np.ndarray:
    """Quantiles by week: the last count, spread by past weekly changes and their negatives."""
    changes = np.diff(history)
    walks = rng.choice(np.concatenate([changes, -changes]), (paths, weeks)).cumsum(1)
    return np.maximum(history[-1] + np.quantile(np.vstack([walks, -walks]), LEVELS, axis=0).T, 0)


def by_horizon(scores: pd.DataFrame) -> pd.DataFrame:
    """Relative WIS is a total score over the baseline's; below 1 is better."""

    def summary(rows: pd.DataFrame) -> dict[str, float]:
        baseline = rows["baseline_wis"].sum()
        found = {"forecasts": len(rows), "relative_wis": rows["wis"].sum() / baseline}
        for name in (
            f"{p}in_{n}" for some in ((50, 90), (95,)) for p in ("", "baseline_") for n in some
        ):
            if name in rows:
                found[name.replace("in_", "coverage_")] = rows[name].mean()
        for name in rows.columns[rows.columns.str.startswith(OTHERS)]:
            found[f"relative_{name}"] = rows[name].sum(min_count=1) / baseline
        return found | ({"levels": rows["levels"].min()} if "levels" in rows else {})

    groups: dict[str, dict[str, float]] = {}
    for series, rows in scores.groupby("series") if "series" in scores else [("", scores)]:
        each = [*rows.groupby("horizon"), ("all", rows)]
        groups |= {f"{series} {horizon}".strip(): summary(some) for horizon, some in each}
    return pd.DataFrame.from_dict(groups, orient="index").rename_axis("horizon")


# By their number. The US COVID-19 Forecast Hub scored cases on seven.
_LEVEL_SETS = {len(LEVELS): LEVELS, 7: (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)}


def own_tasks(regions: Sequence[Counts], cutoffs: list[dt.date], weeks: int) -> pd.DataFrame:
    """The truth is the latest version, as reported."""
    rows = []
    for counts in regions:
        for cutoff in cutoffs:
            # Weekly reports fall on one weekday, which a cut-off need not.
            week_before = counts.reported.loc[str(cutoff - days(6)) : str(cutoff)].index
            start = week_before[-1] if len(week_before) == 1 else cutoff
            ends = pd.date_range(start, periods=weeks + 1, freq="7D")
            for series in (name for name in _SERIES if name in counts.reported):
                values = counts.reported[series].reindex(ends)
                values = values.diff() if series in EVENTS else values
                rows += [
                    (series, cutoff, counts.region, week, end.date(), value)
                    for week, (end, value) in enumerate(values.items())
                    if week and np.isfinite(value)
                ]
    return pd.DataFrame(rows, columns=_NAMES).assign(levels=len(LEVELS))


def read_tasks(file: Path) -> pd.DataFrame:
    """A row for each task that all models of its series have a score for."""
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


def scored_tasks(draws: Posterior, tasks: pd.DataFrame, seed: int) -> Iterator[dict[str, Any]]:
    window, ends, rng = draws.window, sorted(set(tasks["week_ending"])), np.random.default_rng(seed)
    main = draws.model.main.series
    if not ends:
        return
    paths = kind_of(draws.model).forecast(draws, np.array(list(map(window.day, ends))), seed)
    if not window.is_panel:
        paths = {main: in_all(paths[main])[..., None]}
        tasks = tasks[tasks["series"] == main]
    quantiles = {name: np.quantile(values, LEVELS, axis=0) for name, values in paths.items()}
    places = {k: index for index, pair in enumerate(codes_of(window).items()) for k in pair}
    for task in tasks.to_dict("records"):
        series, truth, place = task["series"], task["observed"], places.get(task["region"])
        series = "cases" if series == window.reporting.cases_are else series
        series = series if series in (*quantiles, "deaths", "hospitalized") else main
        if series not in quantiles or place is None:
            continue
        ours = quantiles[series][:, ends.index(task["week_ending"]), place]
        if np.isnan(ours).any():
            continue
        levels = _LEVEL_SETS[task["levels"]]
        row = task | scored(ours, truth, "", levels)
        if np.isnan(task.get("baseline_wis", np.nan)):
            past = filled(window.by_region(series).to_numpy(float)[:, place])[::-7][::-1]
            past = np.diff(past) if series in EVENTS else past
            flat = flat_baseline(past, task["horizon"], rng, PATHS)[-1]
            row |= scored(flat, truth, "baseline_", levels)
        yield row
