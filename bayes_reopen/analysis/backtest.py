"""Refit at rolling cut-offs, and score the forecasts against a flat baseline."""

import dataclasses
import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayes_reopen._arguments import checked_types, require_list
from bayes_reopen._dates import DateLike, as_date, days
from bayes_reopen.analysis.backtest_regions import scores_of_regions
from bayes_reopen.analysis.forecast import LEVELS, MOST_WEEKS, require_weeks
from bayes_reopen.analysis.reports_ahead import DISTINCT_DRAWS, weekly_reports
from bayes_reopen.analysis.scoring import by_horizon, flat_baseline, scored
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.data.counts import EVENTS, Counts
from bayes_reopen.data.files.reading import Data
from bayes_reopen.data.region_set import RegionSet
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.adapting import specified
from bayes_reopen.modelling.draws import Draws, in_all
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.priors import Prior
from bayes_reopen.modelling.window import Request, WindowOptions, request_of
from bayes_reopen.sampling.fitting import laplace_draws, run
from bayes_reopen.sampling.methods import Settings
from bayes_reopen.sampling.nuts import Progress, silent

_LEAST_DAYS = 15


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
    if len(window.table) < _LEAST_DAYS:
        raise InputError(
            f"By {cutoff}, {counts.region} has {len(window.table)} days to fit, and the baseline "
            f"needs {_LEAST_DAYS}. Choose a later cut-off, or an earlier --start."
        )
    if model.levers and not window.reopened:
        window = dataclasses.replace(window, reopen=None)
    outcome = run(model, window, settings)
    return outcome.quantities.draws, outcome.diagnostics.get("max_rhat")


def score(draws: Draws, counts: Counts, weeks: int, seed: int) -> list[dict[str, object]]:
    """A row for each week whose count was reported later."""
    window, series = draws.window, draws.model.main.series
    history = np.diff(window.filled(series)[::-1][::7][::-1])
    simulated = in_all(
        weekly_reports(draws, window.last_day + 7 * np.arange(1, weeks + 1), seed)[series]
    )
    forecasts = {
        "": np.quantile(simulated, LEVELS, axis=0).T,
        "baseline_": flat_baseline(history, weeks, np.random.default_rng(seed)),
    }
    ends = pd.date_range(window.end, periods=weeks + 1, freq="7D")
    observed = counts.reported[series].reindex(ends).diff().to_numpy()[1:]
    rows = []
    for week in np.flatnonzero(~np.isnan(observed)):
        row = {
            "horizon": week + 1,
            "week_ending": window.end + days(7 * int(week) + 7),
            "observed": observed[week],
        }
        for prefix, by_week in forecasts.items():
            row |= scored(by_week[week], observed[week], prefix)
        rows.append(row)
    return rows


@checked_types
def backtest(
    model: Model | str,
    data: Counts | Sequence[Counts] | RegionSet | Data | Callable[[dt.date], RegionSet],
    cutoffs: Sequence[DateLike] = (),
    *,
    weeks: int = MOST_WEEKS,
    method: str | None = None,
    draws: int | None = 100,
    seed: int = 0,
    priors: Mapping[str, Prior] | None = None,
    progress: Progress = silent,
    solver: str = "auto",
    scores: str | Path | None = None,
    **window: Unpack[WindowOptions],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Scores of weekly cases: a summary by horizon, and a row for each forecast.

    Chains are short by default, and each row has its R-hat; `draws=None` runs them to convergence.

    `joint` scores every series, by its Laplace approximation unless a `method` is given. It also
    takes a set, or a file that may have versions of the data, and the tasks of a file of others'
    `scores`. See docs/forecasts.md.
    """
    require_weeks(weeks)
    if method == "point":
        raise InputError("A point fit cannot forecast. Use --method nuts or svi.")
    found, settings = (
        find_model(model),
        Settings(method or "nuts", seed, draws=draws, solver=solver),
    )
    method = None if method == "laplace" and found.for_regions else method
    dates = [as_date(cutoff, "The cut-off") for cutoff in cutoffs]
    if not (dates or scores):
        raise InputError(
            "Say when to forecast from: give --cutoff DATE, or for joint --scores FILE."
        )
    if found.for_regions:

        def posterior(regions: RegionSet, cutoff: dt.date) -> Draws:
            request = dataclasses.replace(request_of(window), end=cutoff)
            fitted = specified(found, regions, request, priors)
            if method:
                return run(*fitted, settings).quantities.draws
            return laplace_draws(*fitted, seed, DISTINCT_DRAWS)

        table = scores_of_regions(posterior, data, dates, scores, weeks, seed, progress)
        return by_horizon(table), table
    if found.main.series not in EVENTS or scores:
        raise InputError(
            f"A backtest of {found.name} scores its cases against the flat baseline. Use joint "
            "for --scores, and a model that observes cases."
        )
    regions: Any = [data] if isinstance(data, Counts) else data
    require_list("backtest", "data", regions, Counts, "counts from load(), or a list of them")
    jobs = [(counts, cutoff) for counts in regions for cutoff in dates]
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
