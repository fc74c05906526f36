"""A panel's main series as it was reported, week by week, beside the policies' days."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.data.periods import daily_rate
from bayes_reopen.joint.net_effects import region_weights, treated_days


class PanelWeeks(NamedTuple):
    """The reports, which no model has touched.

    Attributes:
        dates: The day on which each week ends.
        weekly: The reports a week, or a signal's value. It is NaN where there was no report.
        treated: The share of the week's days on which a policy was in force.
        weights: The weights with which the regions' reports are added up.
        per_100k: The factors that make the regions' reports comparable, or NaN if there are none.
        cluster: The number of each region's cluster.
    """

    dates: pd.DatetimeIndex
    weekly: Float[np.ndarray, "week region"]
    treated: Float[np.ndarray, "week region"]
    weights: Float[np.ndarray, " region"]
    per_100k: Float[np.ndarray, " region"]
    cluster: Int[np.ndarray, " region"]

    @property
    def is_ever_treated(self) -> Bool[np.ndarray, " region"]:
        """Whether a region had a policy in any week."""
        return self.treated.max(axis=0) > 0

    @property
    def first_treated_week(self) -> Int[np.ndarray, " region"]:
        """The first week with a policy, or the number of weeks for a region that had none."""
        first = (self.treated > 0).argmax(axis=0)
        return np.where(self.is_ever_treated, first, len(self.dates))


def panel_weeks(data: JointData, policies: Sequence[str] = ()) -> PanelWeeks:
    """Tabulate the main series, for some policies or by default for all."""
    window = data.window
    main = data.model.main
    periods = data.periods[main.series]
    weekly = daily_rate(periods, main) * (7 if main.cumulative else 1)
    days = treated_days(data, policies or data.model.policies)
    cluster_of = {
        region: number
        for number, members in enumerate(window.clusters.values())
        for region in members
    }
    has_reports = periods.observed.any(axis=1)
    week_ends = data.blocks.week_ends.ravel()[has_reports]
    return PanelWeeks(
        dates=pd.DatetimeIndex(window.table.index[week_ends]),
        weekly=np.where(periods.observed, weekly, np.nan)[has_reports],
        treated=(periods.mean_of(days) * periods.observed)[has_reports],
        weights=region_weights(data),
        per_100k=100_000 / data.populations if main.is_count else np.ones(days.shape[1]),
        cluster=np.array([cluster_of[region] for region in window.regions]),
    )
