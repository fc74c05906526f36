"""Finds the weeks in which most regions peak together, which are therefore not backlogs."""

import dataclasses
import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_reopen.data.counts import Counts
from bayes_reopen.data.faults import NEARBY_REPORTS
from bayes_reopen.observation.diseases import CUMULATIVE

_PEAK_TIMES_USUAL = 2.0


def with_shared_peaks(regions: Sequence[Counts]) -> list[Counts]:
    """Tell each region's counts when the others peak. Only running totals can have backlogs."""
    if len(regions) < 2:
        return list(regions)
    peaks = {
        series: _peak_dates(
            [counts.reported[series] for counts in regions if series in counts.reported]
        )
        for series in CUMULATIVE
        if series in regions[0].reported and series not in regions[0].increments
    }
    return [dataclasses.replace(counts, shared_peaks=peaks) for counts in regions]


def _peak_dates(totals: list[pd.Series]) -> frozenset[dt.date]:
    """Return the dates on which most regions report far more than in the weeks around."""
    steps = np.diff(totals[0].dropna().index) / np.timedelta64(1, "D")
    if not len(steps) or np.median(steps) < 7:  # no outbreak peaks within one day
        return frozenset()
    votes = []
    for series in totals:
        reports = series.dropna()
        rates = reports.diff() / reports.index.to_series().diff().dt.days
        usual = rates.rolling(2 * NEARBY_REPORTS + 1, center=True, min_periods=1).mean()
        votes.append(rates > _PEAK_TIMES_USUAL * usual)
    n_peaking = pd.concat(votes).groupby(level=0).sum()
    return frozenset(n_peaking.index[n_peaking > max(len(totals) / 2, 1)].date)
