"""Lists the tasks of a backtest. A task is one series, in one region and week, from one cut-off.

A cut-off is the last date that a forecast may see. A table of tasks has the `COLUMNS` below, and
the number of quantile `levels` to score. WIS is the weighted interval score.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_reopen._arguments import days
from bayes_reopen.data.counts import Counts
from bayes_reopen.errors import InputError
from bayes_reopen.forecasting.forecast import LEVELS
from bayes_reopen.observation.diseases import EVENTS, SIGNALS

# A task's columns, each with its header in a file of other models' scores.
COLUMNS = {
    "series": "target",
    "cutoff": "forecast_date",
    "region": "location",
    "horizon": "horizon",
    "week_ending": "target_end_date",
    "observed": "truth",
}
# Before another model's name, this names the column of its scores.
OTHERS = "wis of "
# The US COVID-19 Forecast Hub scored cases on these levels only.
_CASE_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
LEVELS_BY_COUNT = {len(LEVELS): LEVELS, len(_CASE_LEVELS): _CASE_LEVELS}
_SCORED_SERIES = (*EVENTS, "hospitalized", *SIGNALS)


def own_tasks(regions: Sequence[Counts], cutoffs: list[dt.date], weeks: int) -> pd.DataFrame:
    """Return a task for each reported week after each cut-off. The truth is the report as it is."""
    rows: list[tuple] = []
    for counts, cutoff in product(regions, cutoffs):
        rows += _tasks_after(counts, cutoff, weeks)
    return pd.DataFrame(rows, columns=list(COLUMNS)).assign(levels=len(LEVELS))


def _tasks_after(counts: Counts, cutoff: dt.date, weeks: int) -> Iterator[tuple]:
    # Weekly reports fall on one weekday, which need not be the cut-off's.
    last_reports = counts.reported.loc[str(cutoff - days(6)) : str(cutoff)].index
    is_weekly = len(last_reports) == 1
    ends = pd.date_range(last_reports[0] if is_weekly else cutoff, periods=weeks + 1, freq="7D")
    for series in _SCORED_SERIES:
        if series not in counts.reported:
            continue
        values = counts.reported[series].reindex(ends)
        if series in EVENTS:
            values = values.diff()
        for horizon in range(1, weeks + 1):
            observed = values.iloc[horizon]
            if np.isfinite(observed):
                yield series, cutoff, counts.region, horizon, ends[horizon].date(), observed


def read_tasks(file: Path) -> pd.DataFrame:
    """Read other models' scores, and return the tasks that all models of a series were scored on.

    Each model's scores are a column. That of a model named as a baseline is `baseline_wis`.
    """
    headers = list(COLUMNS.values())
    try:
        scores = _read_scores(file)
        tables = [
            rows.pivot_table("wis", index=[*headers, "levels"], columns="model").dropna()
            for _, rows in scores.groupby("target")
        ]
        tasks = pd.concat(tables)
    except (OSError, ValueError, EOFError, KeyError, AttributeError) as error:
        raise InputError(
            f"{file} is not a table of scores ({error}). Give a CSV file with the columns "
            f"{', '.join(headers)}, model and wis, and dates as YYYY-MM-DD."
        ) from None

    new_names = {model: f"{OTHERS}{model}" for model in tasks.columns}
    baselines = [model for model in tasks.columns if "baseline" in str(model).lower()]
    if baselines:
        new_names[baselines[0]] = "baseline_wis"
    return tasks.rename(columns=new_names).rename_axis([*COLUMNS, "levels"]).reset_index()


def _read_scores(file: Path) -> pd.DataFrame:
    scores = pd.read_csv(file, dtype={"location": str})
    if "levels" not in scores:
        is_covid_hub = scores["model"].str.startswith("COVIDhub").any()
        has_case_levels = is_covid_hub & (scores["target"] == "cases")
        scores["levels"] = np.where(has_case_levels, len(_CASE_LEVELS), len(LEVELS))
    if not scores["levels"].isin(LEVELS_BY_COUNT).all():
        raise ValueError("`levels` must be 7 or 23")
    for column in ("forecast_date", "target_end_date"):
        scores[column] = pd.to_datetime(scores[column], format="ISO8601").dt.date
    return scores.astype({"wis": float, "truth": float, "horizon": int})
