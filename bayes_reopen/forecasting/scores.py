"""Scores forecasts by the weighted interval score (WIS) and coverage, beside a flat baseline.

A task is one forecast to score: one series, in one region and week. A level is the probability of a
quantile.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.forecasting.forecast import LEVELS
from bayes_reopen.forecasting.tasks import LEVELS_BY_COUNT, OTHERS
from bayes_reopen.modelling.draws import in_all
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import EVENTS
from bayes_reopen.observation.periods import filled
from bayes_reopen.results.hubs.hubverse import codes_of
from bayes_reopen.scenarios.predictive import PATHS

_BASELINE_PATHS = 20_000
# The columns that say whether the truth was inside an interval, in the order of the summary.
_COVERED = ("in_50", "in_90", "baseline_in_50", "baseline_in_90", "in_95", "baseline_in_95")

_Quantiles = Float[np.ndarray, " level"]


def weighted_interval_score(
    quantiles: _Quantiles, observed: float, levels: Sequence[float] = LEVELS
) -> float:
    """Return twice the mean quantile loss over `levels` (Bracher et al., 2021).

    `quantiles` has a value for each of the 23 `LEVELS`, of which `levels` may be only some.
    """
    losses = ((observed < quantiles) - np.array(LEVELS)) * (quantiles - observed)
    return float(2 * losses[np.isin(LEVELS, levels)].mean())


def _scores(quantiles: _Quantiles, observed: float, levels: Sequence[float]) -> dict[str, Any]:
    quantile_at = dict(zip(LEVELS, quantiles, strict=True))
    return {
        "median": quantile_at[0.5],
        "wis": weighted_interval_score(quantiles, observed, levels),
        "in_50": quantile_at[0.25] <= observed <= quantile_at[0.75],
        "in_90": quantile_at[0.05] <= observed <= quantile_at[0.95],
        "in_95": quantile_at[0.025] <= observed <= quantile_at[0.975],
    }


def flat_baseline(
    history: Float[np.ndarray, " past_week"],
    weeks: int,
    rng: np.random.Generator,
    paths: int = _BASELINE_PATHS,
) -> Float[np.ndarray, "week level"]:
    """Return the quantiles of a random walk from the last count, which never fall below zero.

    Its steps are the past weekly changes and their negatives, so its median stays flat.
    """
    changes = np.diff(history)
    walks = rng.choice(np.concatenate([changes, -changes]), (paths, weeks)).cumsum(1)
    symmetric_walks = np.vstack([walks, -walks])
    return np.maximum(history[-1] + np.quantile(symmetric_walks, LEVELS, axis=0).T, 0)


def scored_tasks(draws: Posterior, tasks: pd.DataFrame, seed: int) -> Iterator[dict[str, Any]]:
    """Forecast from some draws, and yield each task that they can answer, with its scores.

    A task that comes without a baseline's score is given the flat baseline's.
    """
    window = draws.window
    main = draws.model.main.series
    end_dates = sorted(set(tasks["week_ending"]))
    if not end_dates:
        return
    end_days = np.array([window.day(date) for date in end_dates])
    paths = kind_of(draws.model).forecast(draws, end_days, seed)
    if not window.is_panel:
        paths = {main: in_all(paths[main])[..., None]}
        tasks = tasks[tasks["series"] == main]
    quantiles = {series: np.quantile(values, LEVELS, axis=0) for series, values in paths.items()}

    region_index = {}  # a task may give a region's name or its code
    for index, (name, code) in enumerate(codes_of(window).items()):
        region_index[name] = index
        region_index[code] = index

    rng = np.random.default_rng(seed)
    for task in tasks.to_dict("records"):
        series = _fitted_name(task["series"], window, main, quantiles)
        region = region_index.get(task["region"])
        if series not in quantiles or region is None:
            continue
        forecast = quantiles[series][:, end_dates.index(task["week_ending"]), region]
        if np.isnan(forecast).any():
            continue
        levels = LEVELS_BY_COUNT[task["levels"]]
        row = task | _scores(forecast, task["observed"], levels)
        if np.isnan(task.get("baseline_wis", np.nan)):
            history = _weekly_history(window, series, region)
            baseline = flat_baseline(history, task["horizon"], rng, PATHS)[-1]
            for name, score in _scores(baseline, task["observed"], levels).items():
                row[f"baseline_{name}"] = score
        yield row


def _fitted_name(target: str, window: Window, main: str, fitted: Collection[str]) -> str:
    """Return the fit's name for a task's series.

    A target that the fit lacks is taken for the main series, unless it is deaths or occupancy.
    """
    series = "cases" if target == window.reporting.cases_are else target
    return series if series in (*fitted, "deaths", "hospitalized") else main


def _weekly_history(window: Window, series: str, region: int) -> Float[np.ndarray, " week"]:
    """Return a region's past reports, in weeks that are counted back from the data's last day."""
    daily = filled(window.by_region(series).to_numpy(float)[:, region])
    at_week_ends = daily[::-7][::-1]  # every seventh day back from the last, the oldest first
    return np.diff(at_week_ends) if series in EVENTS else at_week_ends


def by_horizon(scores: pd.DataFrame) -> pd.DataFrame:
    """Summarise the scores for each horizon and for all, within each series if they name one.

    Relative WIS is a total score over the baseline's, so below 1 is better than the baseline.
    """
    by_series = scores.groupby("series") if "series" in scores else [("", scores)]
    summaries = {}
    for series, series_scores in by_series:
        for horizon, rows in [*series_scores.groupby("horizon"), ("all", series_scores)]:
            summaries[f"{series} {horizon}".strip()] = _summary(rows)
    return pd.DataFrame.from_dict(summaries, orient="index").rename_axis("horizon")


def _summary(scores: pd.DataFrame) -> dict[str, float]:
    baseline_total = scores["baseline_wis"].sum()
    summary = {"forecasts": len(scores), "relative_wis": scores["wis"].sum() / baseline_total}
    for column in _COVERED:
        if column in scores:
            summary[column.replace("in_", "coverage_")] = scores[column].mean()
    for column in scores.columns:
        if column.startswith(OTHERS):
            summary[f"relative_{column}"] = scores[column].sum(min_count=1) / baseline_total
    if "levels" in scores:
        summary["levels"] = scores["levels"].min()
    return summary
