"""Reported counts for the weeks after the data, from the posterior forward by SDE."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reopen._arguments import checked_types
from bayes_reopen._dates import days
from bayes_reopen.data.regions import STATE_FIPS
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.forward import forward
from bayes_reopen.modelling.periods import periods_of
from bayes_reopen.modelling.predictive import count_distribution
from bayes_reopen.sampling.result import Fit, draws_in, one_region, warning

# Literals, since the hubs compare these as text.
LEVELS = (
    *(0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5),
    *(0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99),
)
MOST_WEEKS = 4
_TARGETS = {"cases": "wk inc case", "deaths": "wk inc death"}
_PATHS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """`quantiles` has a row for each series and horizon, and a column for each of the 23 levels."""

    quantiles: pd.DataFrame
    fit: Fit

    @property
    def table(self) -> pd.DataFrame:
        """New counts each week: the median, and the 50% and 90% intervals."""
        names = {0.05: "q05", 0.25: "q25", 0.5: "q50", 0.75: "q75", 0.95: "q95"}
        return self.quantiles[list(names)].rename(columns=names).reset_index()

    def hubverse(self, location: str | None = None) -> pd.DataFrame:
        """The hubverse quantile format. `location` defaults to the FIPS code, or else the name."""
        window = draws_in(self.fit).window
        kind, _, code = (window.key or "").partition(":")
        fips = {"state": STATE_FIPS.get(code), "county": code}.get(kind)
        rows = [
            (
                window.end,
                _TARGETS.get(series, f"wk inc {series}"),
                horizon,
                location or fips or window.region,
                end,
                "quantile",
                repr(level),
                value,
            )
            for (series, horizon, end), values in zip(
                self.quantiles.index, self.quantiles.to_numpy(), strict=True
            )
            for level, value in zip(LEVELS, values, strict=True)
        ]
        columns = (
            "reference_date target horizon location target_end_date output_type output_type_id "
            "value"
        )
        return pd.DataFrame(rows, columns=columns.split())

    def __repr__(self) -> str:
        return "\n".join([*warning(self.fit), self.table.to_string(index=False)])


@checked_types
def forecast(fit: Fit, weeks: int = MOST_WEEKS, *, seed: int = 0) -> Forecast:
    """Weekly totals of the events that the model observes, from the last day of the data."""
    require_weeks(weeks)
    if fit.summary["method"] == "point":
        raise InputError(
            "A point fit has no reporting noise to forecast with. Fit with --method nuts or svi."
        )
    draws = one_region(fit, "A forecast")
    rows = {
        (series, week + 1, draws.window.end + days(7 * week + 7)): np.quantile(
            counts[:, week], LEVELS
        )
        .round()
        .astype(int)
        for series, counts in weekly_counts(draws, weeks, seed).items()
        for week in range(weeks)
    }
    index = pd.MultiIndex.from_tuples(list(rows), names=["series", "horizon", "week_ending"])
    return Forecast(pd.DataFrame(list(rows.values()), index, list(LEVELS)), fit)


def require_weeks(weeks: int) -> None:
    if not 1 <= weeks <= MOST_WEEKS:
        raise InputError(
            f"--weeks is {weeks}. Give 1 to {MOST_WEEKS}; the models are not tested further out."
        )


def weekly_counts(draws: Draws, weeks: int, seed: int) -> Arrays:
    """Simulated reports by path and week."""
    draws, last, rng = draws.take(_PATHS), draws.window.last_day, np.random.default_rng(seed)
    curves = forward(draws, [()], last, last + 7 * weeks, "sde", seed)[0]
    week_ends = np.where(np.arange(7 * weeks + 1) % 7 == 0, 0.0, np.nan)
    counts = {}
    for item in draws.model.observed:
        if item.cumulative and item.series in draws.window.table:
            totals = curves[item.series][:, last:]
            daily = np.diff(totals, axis=1, prepend=totals[:, :1])
            ends = week_ends[:, None] + 0 * daily[0] if item.by_group else week_ends
            periods = periods_of(ends, len(ends), 7, cumulative=True).real()
            reports = count_distribution(draws, item, daily, periods).rvs(random_state=rng)
            counts[item.series] = reports.sum(1) if item.by_group else reports
    if not counts:
        raise InputError(
            f"{draws.model.name} counts no events, so it has no weekly totals. For the course "
            "ahead, use `counterfactual` with --until."
        )
    return counts
