"""The CDC's two-phase reopening rule, as Zhang and Kapoor read it."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import make_smoothing_spline

from bayes_reopen.data.counts import Counts
from bayes_reopen.errors import InputError

_RUN_DAYS, _GRACE_DAYS, _MEAN_DAYS = 14, 3, 14
# The paper's smoothing coefficient p = 0.1, as SciPy's penalty (1 − p) / p.
_PENALTY = 9.0


class TwoPhaseRule(NamedTuple):
    """The first and last day of each downward run. `reopen` is None if the rule is never met."""

    runs: tuple[tuple[dt.date, dt.date], ...]
    reopen: dt.date | None

    def __str__(self) -> str:
        runs = " and ".join(f"{first} to {last}" for first, last in self.runs)
        if self.reopen:
            return f"The two-phase rule is met on {self.reopen}, after downward runs from {runs}."
        return "The two-phase rule is never met: " + (
            f"the only downward run is {runs}." if runs else "there is no 14-day downward run."
        )


def two_phase_rule(cases: Counts | pd.Series) -> TwoPhaseRule:
    """Two 14-day falls, one after the other, in a spline through the 14-day mean of new cases.

    `cases` is a region's counts, or cumulative cases indexed by date. Each run begins with a fall,
    ends lower than it began, and has at most three days that do not fall.
    """
    series = cases.table["cases"] if isinstance(cases, Counts) else cases
    if not isinstance(series.index, pd.DatetimeIndex) or series.index.has_duplicates:
        raise InputError(
            "The two-phase rule needs cumulative cases with one row a date. Use load()."
        )
    mean = (
        series.sort_index().asfreq("D").interpolate(limit_area="inside").diff(_MEAN_DAYS).dropna()
        / _MEAN_DAYS
    )
    if len(mean) <= _RUN_DAYS:
        return TwoPhaseRule((), None)
    x = np.arange(len(mean), dtype=float)
    smooth = make_smoothing_spline(x, mean.to_numpy(), lam=_PENALTY)(x)
    # The spline ripples around a flat series; a fall must be more than that.
    falls = np.diff(smooth) < -1e-6 * max(mean.max(), 1.0)
    runs: list[tuple[dt.date, dt.date]] = []
    day = 0
    while day + _RUN_DAYS < len(smooth) and len(runs) < 2:
        steps = falls[day : day + _RUN_DAYS]
        if steps[0] and (~steps).sum() <= _GRACE_DAYS and smooth[day + _RUN_DAYS] < smooth[day]:
            runs.append((mean.index[day + 1].date(), mean.index[day + _RUN_DAYS].date()))
            day += _RUN_DAYS
        else:
            day += 1
    return TwoPhaseRule(tuple(runs), runs[1][1] + dt.timedelta(1) if len(runs) == 2 else None)
