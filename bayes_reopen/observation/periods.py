"""Groups reports into counts over periods of days, which also bridges gaps in reporting."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayes_reopen.dynamics.values import Array, SameArray

# A column of the data, with NaN on the days that have no report.
_Reports = Float[np.ndarray, "day *group"]
PerPeriod = Float[Array, "*group period"]


class Periods(NamedTuple):
    """Counts over the days `(start, end]`, padded to a fixed number of periods.

    Attributes:
        start: The day before the period's first.
        end: The period's last day.
        count: The reports in the period.
        used: False for padding, and for a period that is left out.
        tested: The size of a survey.
        of_day: The period that each day counts towards, or -1.
    """

    start: Int[np.ndarray, "*group period"]
    end: Int[np.ndarray, "*group period"]
    count: Float[np.ndarray, "*group period"]  # type: ignore[assignment]  # hides tuple.count
    used: Bool[np.ndarray, "*group period"]
    tested: Float[np.ndarray, "*group period"]
    of_day: Int[np.ndarray, "*group day"]

    def real(self) -> "Periods":
        """Return only the periods that at least one group uses."""
        is_kept = self.used.reshape(-1, self.used.shape[-1]).any(0)
        return self._replace(
            start=self.start[..., is_kept],
            end=self.end[..., is_kept],
            count=self.count[..., is_kept],
            used=self.used[..., is_kept],
            tested=self.tested[..., is_kept],
        )

    def sums(self, daily: SameArray) -> SameArray:
        """Sum over each period. The last axis is of days, and any axis of groups is before it."""
        if isinstance(daily, np.ndarray):
            return cast(SameArray, self._sums(daily))
        return cast(SameArray, _traced_sums(self, daily))

    def _sums(self, daily: Float[Array, "... day"]) -> Float[Array, "... period"]:
        totals = daily.cumsum(-1)
        return (_take(totals, self.end) - _take(totals, self.start)) * self.used


def _take(values: Float[Array, "... n"], index: Int[Array, "*group m"]) -> Float[Array, "... m"]:
    """Index the last axis. With groups, each has its own row of `index`."""
    if index.ndim == 1:
        return values[..., index]
    groups = np.arange(len(index))[:, None]
    return values[..., groups, index]


# The automatic gradient is a scatter, which stops XLA from compiling the sampler as one function.
# This one is a gather: each day takes the gradient of its own period.
_traced_sums = jax.custom_vjp(Periods._sums)
_traced_sums.defvjp(
    lambda periods, daily: (periods._sums(daily), periods.of_day),
    lambda of_day, gradient: (None, jnp.where(of_day >= 0, _take(gradient, of_day), 0.0)),
)


def periods_of(
    values: _Reports, n_days: int, period: int, cumulative: bool, tested: _Reports | None = None
) -> Periods:
    """Group the reported days into periods of at least `period` days.

    A `cumulative` series gives its increase over each period. Any other gives its value on the
    period's last day. The result is padded to a length that depends only on `n_days` and `period`.
    """
    if values.ndim > 1:
        return _stacked([periods_of(column, n_days, period, cumulative) for column in values.T])
    is_missing = np.isnan(values if tested is None else values + tested)
    boundaries = _boundaries(np.flatnonzero(~is_missing), period, cumulative)
    if cumulative:
        start = boundaries[:-1]
        end = boundaries[1:]
        count = np.diff(values[boundaries])
    else:
        end = boundaries[boundaries > 0]
        start = end - 1
        count = values[end]
    n_tested = np.ones(len(end)) if tested is None else tested[end]

    # Padding is a one-day period of one person tested, so that its likelihood is finite.
    padding = (0, n_days // period + 1 - len(end))
    return Periods(
        start=np.pad(start, padding, constant_values=0),
        end=np.pad(end, padding, constant_values=1),
        count=np.pad(count, padding, constant_values=0),
        used=np.pad(end > 0, padding, constant_values=False),
        tested=np.pad(n_tested, padding, constant_values=1),
        of_day=_period_of_day(start, end, n_days),
    )


def _boundaries(
    reported_days: Int[np.ndarray, " report"], period: int, cumulative: bool
) -> Int[np.ndarray, " boundary"]:
    """Choose days at least `period` apart, from the last backwards so the latest period is whole.

    A running total also keeps its first report, so that no count is lost.
    """
    chosen: list[int] = []
    for day in reported_days[::-1]:
        if not chosen or chosen[-1] - day >= period:
            chosen.append(day)
    if cumulative and chosen and chosen[-1] != reported_days[0]:
        chosen.append(reported_days[0])
    return np.array(chosen[::-1], int)


def period_means(values: _Reports, n_days: int, period: int) -> Periods:
    """Average a signal that is not a count over each period.

    A zero means "below the limit of detection", and becomes half the lowest positive value.
    """
    if values.ndim > 1:
        return _stacked([period_means(column, n_days, period) for column in values.T])
    # `initial` is never below a positive value, so it counts only where there is none.
    lowest_detected = np.min(values[values > 0], initial=np.nanmax([*values, 1e-9]))
    values = np.where(values == 0, lowest_detected / 2, values)
    means = pd.Series(values).rolling(period, min_periods=1).mean().to_numpy()
    means = np.where(np.isnan(values), np.nan, means)
    periods = periods_of(means, n_days, period, cumulative=False)
    start = np.where(periods.used, np.maximum(periods.end - period, 0), periods.start)
    of_day = _period_of_day(start[periods.used], periods.end, n_days)
    return periods._replace(start=start, of_day=of_day)


def without_missing(periods: Periods, totals: _Reports, ends: _Reports) -> Periods:
    """Leave out each period in which over a third of the days have no count.

    `ends` is 1 at each report that ends a stretch of days with no count.
    """
    # Each day takes the mark of the next report.
    marks = pd.DataFrame(np.where(np.isnan(totals), np.nan, ends)).bfill().fillna(0)
    is_missing = marks.to_numpy().reshape(totals.shape)
    days_missing = periods.sums(is_missing.T)
    used = periods.used & (3 * days_missing <= periods.end - periods.start)
    is_day_used = np.take_along_axis(used, periods.of_day, -1)
    of_day = np.where(is_day_used, periods.of_day, -1)
    return periods._replace(used=used, count=periods.count * used, of_day=of_day)


def _stacked(by_group: list[Periods]) -> Periods:
    return Periods._make(np.stack(rows) for rows in zip(*by_group, strict=True))


def _period_of_day(
    start: Int[np.ndarray, " period"], end: Int[np.ndarray, " period"], n_days: int
) -> Int[np.ndarray, " day"]:
    """Return the index of the period that holds each day, or -1."""
    of_day = np.full(n_days, -1)
    for index, (day_before, last_day) in enumerate(zip(start, end, strict=False)):
        of_day[day_before + 1 : last_day + 1] = index
    return of_day


def filled(values: _Reports) -> _Reports:
    """Fill the gaps between days by linear interpolation, and hold the ends constant."""
    table = pd.DataFrame(values).interpolate(limit_direction="both")
    return table.to_numpy().reshape(values.shape)
