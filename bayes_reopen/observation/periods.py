"""Reports as counts over periods of days, which is how gaps in reporting are handled."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayes_reopen.dynamics.values import Number


class Periods(NamedTuple):
    """Counts over the days `(start, end]`, padded to a fixed length; `used` marks the real ones.

    `of_day` is the period that each day counts towards, or -1. `tested` is a survey's size. With
    groups, each has a row.
    """

    start: Number
    end: Number
    count: Number
    used: Number
    tested: Number
    of_day: Number

    def real(self) -> "Periods":
        kept = self.used.reshape(-1, self.used.shape[-1]).any(0)
        return Periods._make([*(column[..., kept] for column in self[:-1]), self.of_day])

    def sums(self, daily: Number) -> Number:
        """`daily` is a NumPy or JAX array that ends in an axis of days, or of groups and days."""
        return self._sums(daily) if isinstance(daily, np.ndarray) else _traced_sums(self, daily)

    def _sums(self, daily: Number) -> Number:
        total = daily.cumsum(-1)
        return (_at(total, self.end) - _at(total, self.start)) * self.used


def _at(values: Number, index: Number) -> Number:
    if index.ndim == 1:
        return values[..., index]
    return values[..., np.arange(len(index))[:, None], index]


# The automatic gradient is a scatter, which stops XLA from compiling the sampler as one function.
_traced_sums = jax.custom_vjp(Periods._sums)
_traced_sums.defvjp(
    lambda periods, daily: (periods._sums(daily), periods.of_day),
    lambda of_day, gradient: (None, jnp.where(of_day >= 0, _at(gradient, of_day), 0.0)),
)


def period_means(values: np.ndarray, n_days: int, period: int) -> Periods:
    """Periods of a signal that is not a count. A zero is put at half the least value detected."""
    if values.ndim > 1:
        return _stacked([period_means(column, n_days, period) for column in values.T])
    values = np.where(
        values == 0, np.min(values[values > 0], initial=np.nanmax([*values, 1e-9])) / 2, values
    )
    means = pd.Series(values).rolling(period, min_periods=1).mean().to_numpy()
    found = periods_of(np.where(np.isnan(values), np.nan, means), n_days, period, False)
    start = np.where(found.used, np.maximum(found.end - period, 0), found.start)
    return found._replace(start=start, of_day=_of_day(start[found.used], found.end, n_days))


def without_missing(periods: Periods, totals: np.ndarray, ends: np.ndarray) -> Periods:
    """Leaves out each period of which over a third has no count. `ends` marks the reports that end
    such a stretch, by day and any group.
    """
    flags = pd.DataFrame(np.where(np.isnan(totals), np.nan, ends)).bfill().fillna(0)
    missing = flags.to_numpy().reshape(totals.shape)
    used = periods.used & (3 * periods.sums(missing.T) <= periods.end - periods.start)
    of_day = np.where(np.take_along_axis(used, periods.of_day, -1), periods.of_day, -1)
    return periods._replace(used=used, count=periods.count * used, of_day=of_day)


def _stacked(each: list[Periods]) -> Periods:
    return Periods._make(map(np.stack, zip(*each, strict=True)))


def _of_day(start: np.ndarray, end: np.ndarray, n_days: int) -> np.ndarray:
    """(day,): the index of the period that holds each day, or -1."""
    of_day = np.full(n_days, -1)
    for index, (first, last) in enumerate(zip(start, end, strict=False)):
        of_day[first + 1 : last + 1] = index
    return of_day


def periods_of(
    values: np.ndarray, n_days: int, period: int, cumulative: bool, tested: np.ndarray | None = None
) -> Periods:
    """Group the reported days, from the last backwards so that the latest period is whole."""
    if values.ndim > 1:
        return _stacked([periods_of(column, n_days, period, cumulative) for column in values.T])
    chosen: list[int] = []
    reported = np.flatnonzero(~np.isnan(values if tested is None else values + tested))
    for day in reported[::-1]:
        if not chosen or chosen[-1] - day >= period:
            chosen.append(day)
    if cumulative and chosen and chosen[-1] != reported[0]:
        chosen.append(reported[0])
    days = np.array(chosen[::-1], int)
    if cumulative:
        start, end, count = days[:-1], days[1:], np.diff(values[days])
    else:
        end = days[days > 0]
        start, count = end - 1, values[end]
    of_day = _of_day(start, end, n_days)
    columns = (start, end, count, end > 0, np.ones(len(end)) if tested is None else tested[end])
    padding = (0, n_days // period + 1 - len(end))
    fills = zip(columns, (0, 1, 0, False, 1), strict=True)
    return Periods._make([*(np.pad(c, padding, constant_values=v) for c, v in fills), of_day])


def filled(values: np.ndarray) -> np.ndarray:
    """Gaps along the first axis filled by straight lines, and the ends held level."""
    table = pd.DataFrame(values).interpolate(limit_direction="both")
    return table.to_numpy().reshape(values.shape)
