"""Reported counts for the weeks after the data."""

import datetime as dt

import numpy as np
import pandas as pd

from bayes_reopen._arguments import checked_types
from bayes_reopen.errors import InputError, flag
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.modelling.draws import Arrays, in_all
from bayes_reopen.results.fit import Fit, draws_in, require_posterior
from bayes_reopen.results.forecast import Forecast
from bayes_reopen.results.hubs.trajectories import over_regions

# Literals, since the hubs compare these as text.
LEVELS = (
    *(0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5),
    *(0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99),
)
MOST_WEEKS = 4
SATURDAY = 5


@checked_types
def forecast(
    fit: Fit, weeks: int = MOST_WEEKS, *, seed: int = 0, saturdays: bool = False
) -> Forecast:
    """The posterior predictive of weekly totals, from the last day of the data.

    With `saturdays`, weeks end on those, and the first includes what has been reported of it.
    """
    require_weeks(weeks)
    require_posterior(fit, "reporting noise to forecast with")
    draws = draws_in(fit)
    draws = draws.model.questions.for_forecast(draws, seed)
    window = draws.window
    gone = (window.end.weekday() - SATURDAY) % 7 if saturdays else 0
    days = window.last_day - gone + 7 * np.arange(1, weeks + 1)
    ends = [window.date(int(day)) for day in days]
    signals = {item.series for item in draws.model.observed if not item.is_count}
    paths = kind_of(draws.model).forecast(draws, days, seed)
    if not window.is_panel:
        paths = {name: in_all(values) for name, values in paths.items()}
        of_one_region = {name: values[..., None] for name, values in paths.items()}
        return Forecast(_quantiles(paths, ends, signals), fit, paths=of_one_region)
    regions = {
        name: _quantiles({k: v[..., index] for k, v in paths.items()}, ends, signals)
        for index, name in enumerate(draws.model.labels)
        if any(np.isfinite(v[0, 0, index]) for v in paths.values())
    }
    sums = {
        name: over_regions(values, name, window)
        for name, values in paths.items()
        if np.isfinite(values).any()
    }
    by_region = pd.concat(regions, names=["region"])
    return Forecast(_quantiles(sums, ends, signals), fit, by_region, paths)


def _quantiles(paths: Arrays, ends: list[dt.date], signals: set[str]) -> pd.DataFrame:
    rows = {
        (series, week + 1, end): np.quantile(counts[:, week], LEVELS)
        for series, counts in paths.items()
        for week, end in enumerate(ends)
        if np.isfinite(counts[:, week]).all()
    }
    index = pd.MultiIndex.from_tuples(list(rows), names=["series", "horizon", "week_ending"])
    values = [v if key[0] in signals else v.round().astype(int) for key, v in rows.items()]
    return pd.DataFrame(values, index, list(LEVELS))


def require_weeks(weeks: int) -> None:
    if not 1 <= weeks <= MOST_WEEKS:
        raise InputError(
            f"{flag.weeks} is {weeks}. Give 1 to {MOST_WEEKS}; the models are not tested further "
            "out."
        )
