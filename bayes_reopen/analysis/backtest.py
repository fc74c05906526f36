"""Refit at rolling cut-offs, and score the forecasts against a flat baseline."""

import dataclasses
import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from bayes_reopen._arguments import checked_types
from bayes_reopen._dates import DateLike, as_date, days
from bayes_reopen.analysis.forecast import LEVELS, MOST_WEEKS, require_weeks, weekly_counts
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.data.counts import Counts
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.adapting import specified
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.priors import Prior
from bayes_reopen.modelling.window import Request, WindowOptions, request_of
from bayes_reopen.sampling.fitting import run
from bayes_reopen.sampling.methods import Settings
from bayes_reopen.sampling.nuts import Progress, silent

_BASELINE_PATHS = 20_000


def weighted_interval_score(quantiles: np.ndarray, observed: float) -> float:
    """At the 23 `LEVELS`, this is twice the mean quantile loss (Bracher et al., 2021)."""
    return float(2 * np.mean(((observed < quantiles) - np.array(LEVELS)) * (quantiles - observed)))


def flat_baseline(history: np.ndarray, weeks: int, rng: np.random.Generator) -> np.ndarray:
    """Quantiles by week: the last count, spread by past weekly changes and their negatives."""
    changes = np.diff(history)
    walks = rng.choice(np.concatenate([changes, -changes]), (_BASELINE_PATHS, weeks)).cumsum(1)
    return np.maximum(history[-1] + np.quantile(np.vstack([walks, -walks]), LEVELS, axis=0).T, 0)


def fit_until(
    model: Model,
    counts: Counts,
    cutoff: dt.date,
    request: Request,
    settings: Settings,
    priors: Mapping[str, Prior] | None = None,
) -> tuple[Draws, float | None]:
    """Draws that know nothing after the cut-off, not even a later reopening, and their R-hat."""
    known = counts.until(cutoff)
    if known.reported.empty:
        raise InputError(f"{counts.region} has no data by {cutoff}. Choose a later cut-off.")
    last = known.reported.index[-1].date()
    request = dataclasses.replace(request, end=last)
    model, window = specified(model, known, request, priors, need_reopening=False)
    if model.levers and not window.reopened:
        window = dataclasses.replace(window, reopen=None)
    outcome = run(model, window, settings)
    return outcome.quantities.draws, outcome.diagnostics.get("max_rhat")


def score(draws: Draws, counts: Counts, weeks: int, seed: int) -> list[dict[str, object]]:
    """A row for each week whose count was reported later."""
    window = draws.window
    history = np.diff(window.filled("cases")[::-1][::7][::-1])
    simulated = weekly_counts(draws, weeks, seed)["cases"]
    forecasts = {
        "": np.quantile(simulated, LEVELS, axis=0).T,
        "baseline_": flat_baseline(history, weeks, np.random.default_rng(seed)),
    }
    ends = pd.date_range(window.end, periods=weeks + 1, freq="7D")
    observed = counts.reported["cases"].reindex(ends).diff().to_numpy()[1:]
    rows = []
    for week in np.flatnonzero(~np.isnan(observed)):
        row = {
            "horizon": week + 1,
            "week_ending": window.end + days(7 * int(week) + 7),
            "observed": observed[week],
        }
        for prefix, by_week in forecasts.items():
            at = dict(zip(LEVELS, by_week[week], strict=True))
            row |= {
                f"{prefix}median": at[0.5],
                f"{prefix}wis": weighted_interval_score(by_week[week], observed[week]),
                f"{prefix}in_50": at[0.25] <= observed[week] <= at[0.75],
                f"{prefix}in_90": at[0.05] <= observed[week] <= at[0.95],
            }
        rows.append(row)
    return rows


def by_horizon(scores: pd.DataFrame) -> pd.DataFrame:
    """Relative WIS is the model's total score over the baseline's; below 1 is better."""

    def summary(rows: pd.DataFrame) -> dict[str, float]:
        coverage = {
            f"{p}coverage_{n}": rows[f"{p}in_{n}"].mean()
            for p in ("", "baseline_")
            for n in (50, 90)
        }
        return {
            "forecasts": len(rows),
            "relative_wis": rows["wis"].sum() / rows["baseline_wis"].sum(),
        } | coverage

    groups = {str(horizon): summary(rows) for horizon, rows in scores.groupby("horizon")}
    return pd.DataFrame.from_dict(groups | {"all": summary(scores)}, orient="index").rename_axis(
        "horizon"
    )


@checked_types
def backtest(
    model: Model | str,
    data: Counts | Sequence[Counts],
    cutoffs: Sequence[DateLike],
    *,
    weeks: int = MOST_WEEKS,
    method: str = "nuts",
    draws: int | None = 100,
    seed: int = 0,
    priors: Mapping[str, Prior] | None = None,
    progress: Progress = silent,
    solver: str = "auto",
    **window: Unpack[WindowOptions],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Scores of weekly cases: a summary by horizon, and a row for each forecast.

    Chains are short by default, and each row has its R-hat; `draws=None` runs them to convergence.
    """
    require_weeks(weeks)
    if method == "point":
        raise InputError("A point fit cannot forecast. Use --method nuts or svi.")
    found, settings = (
        find_model(model),
        Settings(method, seed, draws=draws, solver=solver),
    )
    if found.for_regions or found.main.series != "cases":
        raise InputError(f"A backtest scores one region's cases, which {found.name} does not give.")
    regions = [data] if isinstance(data, Counts) else list(data)
    jobs = [(counts, as_date(cutoff, "The cut-off")) for counts in regions for cutoff in cutoffs]
    for counts, cutoff in jobs:
        if cutoff + days(7) > (last := counts.reported.index[-1].date()):
            raise InputError(
                f"The data of {counts.region} end on {last}, so the week after {cutoff} cannot be "
                "scored. Choose an earlier cut-off, or longer data."
            )
    rows = []
    for done, (counts, cutoff) in enumerate(jobs):
        progress("Backtesting", done, len(jobs))
        fitted, rhat = fit_until(found, counts, cutoff, request_of(window), settings, priors)
        labels = {"region": counts.region, "cutoff": cutoff, "max_rhat": rhat}
        rows += [labels | row for row in score(fitted, counts, weeks, seed)]
    if not rows:
        raise InputError(
            "No week after a cut-off has reports at both ends. Give --cutoff dates on reporting "
            "days."
        )
    return by_horizon(pd.DataFrame(rows)), pd.DataFrame(rows)
