"""A panel's main series as it was reported, week by week, beside the policies' days."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.data.periods import daily_rate
from bayes_reopen.joint.net_effects import region_weights, treated_days

_MOST_CLUSTERS_DRAWN = 4


class PanelWeeks(NamedTuple):
    """The reports, which no model has touched.

    Attributes:
        dates: The day on which each week ends.
        weekly: The reports a week or, for a series that is no count, such as wastewater, its
            value. It is NaN where there was no report.
        treated: The share of the week's days on which a policy was in force.
        weights: The weights with which the regions' reports are added up.
        per_100k: The factors that make the regions' reports comparable, or NaN if there are none.
        cluster: The number of each region's cluster, the unit that was assigned the policy.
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


class ReportedGroups(NamedTuple):
    """The weekly reports of a few groups of regions, a column each, and when each group began."""

    title: str
    table: pd.DataFrame
    starts: dict[str, dt.date]
    sizes: dict[str, int]  # in regions


def groups_as_reported(data: JointData) -> ReportedGroups | None:
    """Return the mean reports of treated and control regions, or None if all regions are alike."""
    if not data.model.policies:
        return None
    weeks = panel_weeks(data)
    groups = _groups(weeks, list(data.window.clusters))
    if len(groups) < 2:
        return None
    called = data.window.called(data.window.main).capitalize()
    has_rates = not np.isnan(weeks.per_100k).any()
    scale = weeks.per_100k if has_rates else np.ones(len(weeks.weights))
    title = f"{called} a week" if data.model.main.cumulative else called
    if data.model.main.is_count:
        title += " per 100,000 people" if has_rates else " per region"

    rates = np.ma.masked_invalid(weeks.weekly * scale)
    weights = weeks.weights / scale  # so that a group's rate is its total over its population
    table = pd.DataFrame(index=weeks.dates)
    starts = {}
    for name, members in groups.items():
        mean_rate = np.ma.average(rates[:, members], axis=1, weights=weights[members])
        table[name] = np.ma.filled(mean_rate, np.nan)
        median_start = int(np.median(weeks.first_treated_week[members]))
        if median_start < len(weeks.dates):
            week_end = weeks.dates[median_start].date()
            starts[name] = week_end - dt.timedelta(days=6)
    sizes = {name: int(members.sum()) for name, members in groups.items()}
    return ReportedGroups(title, table, starts, sizes)


def _groups(weeks: PanelWeeks, clusters: list[str]) -> dict[str, Bool[np.ndarray, " region"]]:
    """Split the regions by treatment or, if all were treated, by cluster or by date of adoption."""
    is_treated = weeks.is_ever_treated
    if not is_treated.all():
        groups = {"Had the policy": is_treated, "Never had it": ~is_treated}
    elif len(clusters) <= _MOST_CLUSTERS_DRAWN:
        groups = {name: weeks.cluster == number for number, name in enumerate(clusters)}
    else:
        is_early = weeks.first_treated_week <= np.median(weeks.first_treated_week)
        groups = {"Adopted it earlier": is_early, "Adopted it later": ~is_early}
    return {name: members for name, members in groups.items() if members.any()}
