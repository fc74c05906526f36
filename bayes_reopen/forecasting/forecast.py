"""Forecasts the reports of the weeks after the data."""

import datetime as dt
from collections.abc import Sequence, Set

import numpy as np
import pandas as pd

from bayes_reopen._arguments import checked_types, require_seed
from bayes_reopen.errors import InputError, option
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.modelling.draws import Arrays, in_all
from bayes_reopen.results.fit import Fit, draws_in, require_posterior
from bayes_reopen.results.forecast import Forecast
from bayes_reopen.results.hubs.trajectories import over_regions

# The forecast hubs' 23 quantile levels. They are literals, since the hubs compare them as text.
LEVELS = (
    *(0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5),
    *(0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99),
)
MOST_WEEKS = 4
SATURDAY = 5  # as `date.weekday` numbers it


@checked_types
def forecast(
    fit: Fit, weeks: int = MOST_WEEKS, *, seed: int = 0, saturdays: bool = False
) -> Forecast:
    """Forecast each series' weekly reports, by drawing from their posterior predictive.

    Args:
        fit: A fit with a posterior.
        weeks: How many weeks to forecast, from 1 to 4.
        seed: The seed of the random numbers.
        saturdays: Whether weeks end on Saturdays, as in the forecast hubs. The first week then
            includes what has already been reported of it. Otherwise it follows the data's last day.

    Returns:
        The quantiles and the draws of each week's reports, for each region if there are several.

    Example:
        >>> br.forecast(fit, weeks=2).table
    """
    require_weeks(weeks)
    require_seed(seed)
    require_posterior(fit, "reporting noise to forecast with")
    draws = draws_in(fit)
    draws = draws.model.questions.for_forecast(draws, seed)
    window = draws.window

    days_already_reported = (window.end.weekday() - SATURDAY) % 7 if saturdays else 0
    end_days = window.last_day - days_already_reported + 7 * np.arange(1, weeks + 1)
    end_dates = [window.date(int(day)) for day in end_days]
    paths = kind_of(draws.model).forecast(draws, end_days, seed)
    signals = {observed.series for observed in draws.model.observed if not observed.is_count}

    if not window.is_panel:
        totals = {series: in_all(values) for series, values in paths.items()}
        as_one_region = {series: values[..., None] for series, values in totals.items()}
        return Forecast(_quantiles(totals, end_dates, signals), fit, paths=as_one_region)

    # A series is NaN in a region that has stopped reporting it.
    by_region = {}
    for index, region in enumerate(draws.model.labels):
        regional = {series: values[..., index] for series, values in paths.items()}
        if any(np.isfinite(values[0, 0]) for values in regional.values()):
            by_region[region] = _quantiles(regional, end_dates, signals)
    totals = {}
    for series, values in paths.items():
        if np.isfinite(values).any():
            totals[series] = over_regions(values, series, window)
    regions = pd.concat(by_region, names=["region"])
    return Forecast(_quantiles(totals, end_dates, signals), fit, regions, paths)


def _quantiles(paths: Arrays, end_dates: Sequence[dt.date], signals: Set[str]) -> pd.DataFrame:
    """Return a row of quantiles for each series and week. All but `signals` are whole counts."""
    rows = {}
    for series, by_week in paths.items():
        for week, end_date in enumerate(end_dates):
            values = by_week[:, week]
            if not np.isfinite(values).all():
                continue
            quantiles = np.quantile(values, LEVELS)
            if series not in signals:
                quantiles = quantiles.round().astype(int)
            rows[series, week + 1, end_date] = quantiles
    index = pd.MultiIndex.from_tuples(list(rows), names=["series", "horizon", "week_ending"])
    return pd.DataFrame(list(rows.values()), index, list(LEVELS))


def require_weeks(weeks: int) -> None:
    """Raise an error unless forecasts this many weeks ahead are offered."""
    if not 1 <= weeks <= MOST_WEEKS:
        raise InputError(
            f"{option('weeks')} is {weeks}. Give 1 to {MOST_WEEKS}: the models have not been "
            "tested further ahead."
        )
