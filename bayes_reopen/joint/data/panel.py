"""A window of data as the arrays that the joint model reads.

A block is one stretch of a long history, and most panels have just one. A period is a week's
report, and a knot is a week's value of a trend. A seed is a region's log infections at the start of
a block. A signal is a series that is no count, such as a rate. Feedback is the response of growth
to recent reports.
"""

import copy
import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bayes_reopen.joint.arrays import Array
from bayes_reopen.joint.data import reporting
from bayes_reopen.joint.data.blocks import Blocks, blocks_of, knot_basis
from bayes_reopen.joint.data.covariates import (
    Covariates,
    Exposure,
    exposure_of,
    recent_reports,
    seasonal_waves,
    standardised_covariates,
    usual_reports,
)
from bayes_reopen.joint.data.neighbours import cluster_patterns, neighbour_patterns
from bayes_reopen.joint.data.periods import (
    Periods,
    daily_rate,
    mean_daily_rate,
    resolution,
    weekly_periods,
)
from bayes_reopen.joint.specification import JointModel, ReportedSeries
from bayes_reopen.modelling.constants import policy_levels
from bayes_reopen.modelling.series import share
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import lead_days

_SEED_SD = 5.0  # of log infections: wide enough for a region whose first months are zeros
# Where no series is a count, infections have no scale of their own, and are given this one.
_NOMINAL_INCIDENCE = 1e-3
_NOMINAL_POPULATION = 1e6
# The cached properties of `JointData` that a copy with other policies can keep.
_INDEPENDENT_OF_POLICIES = ("periods", "recent", "first_days", "last_days", "is_modelled")


class Reports(NamedTuple):
    """One series, as a count for each region and week.

    `bounds` lists the distinct periods, as the days (start, end] of a block, and `which` says which
    of them each report covers. `log_offset` is the known part of the log ascertainment. `weeks` is
    the number of weeks that a count adds up, over which its noise averages out.
    Truncation is the share of a recent count that is not yet reported: `truncation_sd` is the part
    of its log's uncertainty that all regions share, and `own_truncation_variance` the rest.
    """

    count: Float[Array, "block region period"]
    observed: Bool[Array, "block region period"]
    bounds: Int[Array, "distinct 2"]
    which: Int[Array, "block region period"]
    weeks: Float[Array, "block region period"]
    log_offset: Float[Array, "block region period"]
    log_tests: Float[Array, "block region period"] | None
    holidays: Float[Array, "block region period 2"] | None
    truncation_sd: Float[Array, "block region period"] | None
    own_truncation_variance: Float[Array, "block region period"]


class Panel(NamedTuple):
    """All that the program reads. `seed_centre` and `seed_sd` give the prior of log infections."""

    covariates: Covariates
    reports: tuple[Reports, ...]
    patterns: Float[Array, "region pattern"]
    clusters: Float[Array, "region cluster"]
    seed_centre: Float[Array, "block region"]
    seed_sd: float


@dataclass(frozen=True, eq=False)
class JointData:
    """A model's view of a window: the program's `panel`, and what simulations need besides."""

    model: JointModel
    window: Window

    @cached_property
    def blocks(self) -> Blocks:
        """The time axis."""
        leads = [lead_days(stream.delay_mean, stream.delay_sd) for stream in self.model.observed]
        blocks = blocks_of(self.window.lead_days, self.window.last_day, self.window.lead_days)
        if blocks.n_blocks == 1:
            return blocks  # the window itself starts each series late enough
        return blocks_of(self.window.lead_days, self.window.last_day, max(leads) + 7)

    @cached_property
    def periods(self) -> dict[str, Periods]:
        """Each series' weekly reports, with days numbered from the window's first."""
        week_ends = self.blocks.week_ends.ravel()
        block_start = np.repeat(self.blocks.days[:, 0], self.blocks.n_weeks)[:, None]
        periods = {}
        for stream in self.model.observed:
            weekly = weekly_periods(self.window, stream, week_ends)
            # A block cannot explain a report that covers a long gap from before it began.
            observed = weekly.observed & (weekly.start >= block_start)
            periods[stream.series] = weekly._replace(
                observed=observed, value=weekly.value * observed
            )
        return periods

    @cached_property
    def populations(self) -> Float[np.ndarray, " region"]:
        """Each region's population, or NaN."""
        assert self.window.places is not None
        return self.window.places["population"].to_numpy(float)

    @cached_property
    def first_days(self) -> Int[np.ndarray, " region"]:
        """The day from which each region's infections are modelled."""
        is_reported = self.window.by_group[self.window.main].notna().to_numpy()
        return is_reported.argmax(axis=0) - self.window.lead_days

    @cached_property
    def last_days(self) -> Int[np.ndarray, " region"]:
        """The day of each region's last report."""
        is_reported = self.window.by_group[self.window.main].notna().to_numpy()
        return self.window.last_day - is_reported[::-1].argmax(axis=0)

    @cached_property
    def is_modelled(self) -> Bool[np.ndarray, "day region"]:
        """Whether a region has infections: from its first day, in blocks that have its reports."""
        observed = self._by_block(self.periods[self.window.main].observed)
        has_reports = observed.any(axis=-1, keepdims=True)
        by_day = np.repeat(has_reports, self.blocks.days.shape[1], axis=-1)
        days = np.arange(len(self.window.table))[:, None]
        return self.blocks.joined(by_day, self.handover_days) & (days >= self.first_days)

    @property
    def handover_days(self) -> int:
        """The days before a block's first report from which it knows infections best."""
        return round(self.model.main.delay_mean)

    @cached_property
    def resolutions(self) -> dict[str, Float[np.ndarray, " region"]]:
        """The size of one count of each series."""
        return {
            stream.series: resolution(self.periods[stream.series], stream)
            for stream in self.model.observed
        }

    @cached_property
    def units(self) -> dict[str, Float[np.ndarray, " region"]]:
        """The scale of each series: 1 for a count, and for a signal its mean per infection."""
        main = self.model.main
        if main.is_count:
            reports = mean_daily_rate(self.periods[main.series], main)
            infections = reports / share(self.window, main.series)[0]
        else:
            people = np.nan_to_num(self.populations, nan=_NOMINAL_POPULATION)
            infections = _NOMINAL_INCIDENCE * people
        return {
            stream.series: np.ones(len(infections))
            if stream.is_count
            else mean_daily_rate(self.periods[stream.series], stream) / infections
            for stream in self.model.observed
        }

    @cached_property
    def usual_reports(self) -> Float[np.ndarray, " region"]:
        """The main series' reports a day that feedback takes as usual."""
        return usual_reports(self.periods[self.window.main], self.model.main, self.populations)

    @cached_property
    def recent(self) -> Float[np.ndarray, "day region"]:
        """Feedback's covariate, up to the day after the data. Incomplete reports are scaled up."""
        periods = self.periods[self.window.main]
        log_share = reporting.truncation(self.window, self.window.main, periods).log_mean
        completed = periods._replace(value=periods.value * np.exp(-log_share))
        reports = recent_reports(completed, self.model.main, len(self.window.table))
        return reports / self.usual_reports

    @cached_property
    def log_tests(self) -> Float[np.ndarray, "day region"]:
        """The log of the tests a day, for a model that uses them."""
        return reporting.daily_log_tests(self.window)

    def exposure(self, n_days: int) -> Exposure:
        """Return the exposure to the real policies, from the window's first day."""
        if n_days == len(self.window.table):
            return self._exposure_within_data
        return exposure_of(self.model, policy_levels(self.window, self.window.policies, n_days))

    @cached_property
    def _exposure_within_data(self) -> Exposure:
        levels = policy_levels(self.window, self.window.policies, len(self.window.table))
        return exposure_of(self.model, levels)

    def covariates(self, days: Int[np.ndarray, "block day"], first_knot_day: int) -> Covariates:
        """Return growth's covariates on some days, which may lie after the data."""
        assert self.window.places is not None
        exposure = self.exposure(days.max() + 1).on(days)
        since_first_knot = days[0] - first_knot_day
        seasons = seasonal_waves(self.window.start.timetuple().tm_yday + days)
        measured = standardised_covariates(self.window).take(days, axis=-1, mode="clip")
        spans_a_year = self.window.last_day > 365
        return Covariates(
            days_until_start=np.minimum(days[:, None] - self.first_days[:, None], 0.0),
            knot_basis=knot_basis(since_first_knot, -(-since_first_knot[-1] // 7) + 1),
            recent=self.recent.take(days, axis=0, mode="clip").swapaxes(1, 2).copy(),
            exposure=exposure,
            mean_exposure=exposure.mean_over_regions(),
            seasons=seasons if spans_a_year else seasons[:, :0],
            is_southern=self.window.places["latitude"].to_numpy(float) < 0,
            measured=np.moveaxis(measured, 2, 0),
        )

    @cached_property
    def panel(self) -> Panel:
        """The arrays that the program reads."""
        assert self.window.places is not None
        return Panel(
            covariates=self.covariates(self.blocks.days, self.blocks.days[0, 0]),
            reports=tuple(self._reports(stream) for stream in self.model.observed),
            patterns=neighbour_patterns(self.window.places),
            clusters=cluster_patterns(self.window.clusters, self.model.labels),
            seed_centre=self._seed_centre(),
            seed_sd=_SEED_SD,
        )

    def with_policies(self, model: JointModel, window: Window) -> "JointData":
        """Return the same reports under other policies, without preparing the reports again."""
        changed = dataclasses.replace(self, model=model, window=window)
        # Writing to `vars` fills in a cached property, which a frozen class does not allow by `=`.
        for name in _INDEPENDENT_OF_POLICIES:
            vars(changed)[name] = getattr(self, name)
        covariates = changed.covariates(self.blocks.days, self.blocks.days[0, 0])
        vars(changed)["panel"] = self.panel._replace(covariates=covariates)
        return changed

    def with_model(self, model: JointModel) -> "JointData":
        """Return the same data for a model that differs only in its priors."""
        return self.with_policies(model, self.window)

    def without_regions(self, regions: Collection[str]) -> "JointData":
        """Return data in which these regions have no reports, and count towards no estimate.

        The arrays keep their shapes, so that a refit can start from the whole panel's solution.
        """
        is_kept = ~np.isin(self.model.labels, list(regions))
        reports = tuple(
            series._replace(observed=series.observed & is_kept[:, None])
            for series in self.panel.reports
        )
        changed = copy.copy(self)
        vars(changed)["panel"] = self.panel._replace(reports=reports)
        vars(changed)["is_modelled"] = self.is_modelled & is_kept
        return changed

    def _by_block(self, values: Float[np.ndarray, "week region"]) -> np.ndarray:
        """Rearrange weekly values as (block, region, period)."""
        blocks = values.reshape(self.blocks.n_blocks, self.blocks.n_weeks, -1)
        return np.ascontiguousarray(blocks.swapaxes(1, 2))

    def _reports(self, stream: ReportedSeries) -> Reports:
        periods = self.periods[stream.series]
        observed = self._by_block(periods.observed)
        block_start = self.blocks.days[:, :1, None]
        ends = [self._by_block(day) - block_start for day in (periods.start, periods.end)]
        bounds = np.stack(ends, axis=-1)
        # A missing report borrows a real one's bounds, so that it adds no distinct period.
        bounds[~observed] = bounds[observed][0]
        distinct, which = np.unique(bounds.reshape(-1, 2), axis=0, return_inverse=True)

        truncation = reporting.truncation(self.window, stream.series, periods)
        scale = self.units[stream.series] / self.resolutions[stream.series]
        days_averaged = 1 if stream.is_count else periods.length
        weeks = periods.length / 7 if stream.cumulative else np.ones(periods.end.shape)
        return Reports(
            count=self._by_block(np.round(periods.value / self.resolutions[stream.series])),
            observed=observed,
            bounds=distinct,
            which=which.reshape(observed.shape),
            weeks=self._by_block(weeks),
            log_offset=self._by_block(np.log(scale / days_averaged) + truncation.log_mean),
            log_tests=self._by_block(periods.mean_of(self.log_tests))
            if stream.follows_tests
            else None,
            holidays=self._holidays(periods) if stream.cumulative else None,
            truncation_sd=self._by_block(truncation.shared_sd)
            if truncation.shared_sd.any()
            else None,
            own_truncation_variance=self._by_block(truncation.own_sd**2),
        )

    def _holidays(self, periods: Periods) -> Float[np.ndarray, "block region period 2"]:
        covariates = reporting.holiday_covariates(self.window, len(self.window.table))
        n_regions = len(self.model.labels)
        means = [periods.mean_of(np.tile(daily[:, None], n_regions)) for daily in covariates.T]
        return np.stack([self._by_block(mean) for mean in means], axis=-1)

    def _seed_centre(self) -> Float[np.ndarray, "block region"]:
        """Return the log of the main series' rate in each block's first two reports."""
        main = self.model.main
        periods = self.periods[main.series]
        observed = self._by_block(periods.observed)
        is_early = observed & (observed.cumsum(axis=-1) <= 2)
        early_rate = (self._by_block(daily_rate(periods, main)) * is_early).sum(axis=-1)
        early_rate /= is_early.sum(axis=-1).clip(1)
        least_rate = self.resolutions[main.series] / 14  # one count in two weeks keeps zeros finite
        return np.log((early_rate + least_rate) / self.units[main.series])
