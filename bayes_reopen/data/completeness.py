"""How complete the latest reports are, learnt from the way that earlier ones were revised.

A release is the data as they were published on one date. A period's completeness is the share of
its final count that has been reported so far.
"""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

# A count is taken as final at this age, or at half the span of the releases if that is less.
_SETTLED_DAYS = 28
# Reporting systems change, so only this many days of releases are learnt from.
_RECENT_DAYS = 112
_LEAST_RELEASES = 3
# A period with this final count gets half the weight of a very large one.
_HALF_WEIGHT_COUNT = 30.0
# A region that sent nothing at all would otherwise decide the mean by itself.
_LOG_SHARE_LIMITS = (-3.0, 1.0)
# A period within about 1% of its final count is complete.
_NEGLIGIBLE_LOG_SHARE = 0.01


@dataclass(frozen=True)
class Completeness:
    """The share of its final count that each of a series' last periods has so far.

    For the period that ends on `dates[k]`, the log of one region's share has the mean
    `log_mean[k]` and the standard deviation `log_sd[k]`. Of that, `shared_log_sd[k]` is common to
    all regions. The dates are in order, and earlier periods are complete.
    """

    dates: tuple[dt.date, ...]
    log_mean: tuple[float, ...]
    log_sd: tuple[float, ...]
    shared_log_sd: tuple[float, ...]

    def until(self, end: dt.date) -> "Completeness":
        """Return the record of the periods that had ended by `end`."""
        n_kept = sum(date <= end for date in self.dates)
        return Completeness(
            self.dates[:n_kept],
            self.log_mean[:n_kept],
            self.log_sd[:n_kept],
            self.shared_log_sd[:n_kept],
        )

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> "Completeness":
        """Rebuild the record from its form in summary.json."""
        return cls(
            tuple(dt.date.fromisoformat(date) for date in saved["dates"]),
            tuple(saved["log_mean"]),
            tuple(saved["log_sd"]),
            tuple(saved["shared_log_sd"]),
        )


def learn_completeness(
    counts: Float[np.ndarray, "release date region"],
    releases: pd.DatetimeIndex,
    dates: pd.DatetimeIndex,
) -> Completeness | None:
    """Estimate how complete the last release's latest periods are, or return None if unknown.

    `counts` has each period's count as it stood in each release, and NaN where it had none. For
    each recent period, the method finds the earlier periods that have since settled, and compares
    their counts at the same age with their counts now.
    """
    if len(releases) <= _LEAST_RELEASES or len(dates) < 2:
        return None
    period_days = max(int(np.median(np.diff(dates) / np.timedelta64(1, "D"))), 1)
    age_days = (releases.to_numpy()[:, None] - dates.to_numpy()) / np.timedelta64(1, "D")
    age_periods = age_days // period_days
    settled_days = min(_SETTLED_DAYS, (releases[-1] - releases[0]).days / 2)
    is_settled = age_days[-1] >= settled_days
    is_reported = np.isfinite(counts[-1]).any(axis=1)

    estimates = {}
    for position in np.flatnonzero(is_reported & ~is_settled):
        # The pairs of an earlier release and a settled period that was then as old as this one is.
        comparable = (age_periods[:-1] == age_periods[-1, position]) & is_settled
        release_at, date_at = np.nonzero(comparable)
        if len(release_at):
            days_before_newest = (releases[release_at[-1]] - releases[release_at]).days
            is_recent = days_before_newest <= _RECENT_DAYS
            early = counts[release_at[is_recent], date_at[is_recent]]
            final = counts[-1, date_at[is_recent]]
            estimate = _log_share(early, final)
            if estimate is not None:
                estimates[dates[position].date()] = estimate

    incomplete = [
        date for date, estimate in estimates.items() if abs(estimate.mean) > _NEGLIGIBLE_LOG_SHARE
    ]
    if not incomplete:
        return None
    kept = {date: estimate for date, estimate in estimates.items() if date >= incomplete[0]}
    return Completeness(
        dates=tuple(kept),
        log_mean=tuple(estimate.mean for estimate in kept.values()),
        log_sd=tuple(estimate.sd for estimate in kept.values()),
        shared_log_sd=tuple(estimate.shared_sd for estimate in kept.values()),
    )


@dataclass(frozen=True)
class _LogShare:
    mean: float
    sd: float
    shared_sd: float


def _log_share(
    early: Float[np.ndarray, "release region"], final: Float[np.ndarray, "release region"]
) -> _LogShare | None:
    """Return the weighted moments of log(early / final), less the variance of binomial thinning.

    The likelihood already allows for that variance, as the noise of a smaller count.
    """
    is_usable = (early >= 0) & (final > 0)
    has_data = is_usable.any(axis=1)
    n_releases = int(has_data.sum())
    if n_releases < _LEAST_RELEASES:
        return None
    is_usable = is_usable[has_data]
    early = np.where(is_usable, early[has_data], 1.0)
    final = np.where(is_usable, final[has_data], 1.0)
    weights = is_usable * final / (final + _HALF_WEIGHT_COUNT)
    # Half a count on each side keeps the log of a zero finite.
    log_share = np.log((early + 0.5) / (final + 0.5)).clip(*_LOG_SHARE_LIMITS)

    mean = np.average(log_share, weights=weights)
    share = min(np.exp(mean), 1.0)
    # By the delta method, if early ~ Binomial(final, p), Var(log early) = (1 - p) / (p final).
    thinning_variance = np.average((1 - share) / (share * final + 0.5), weights=weights)
    variance = max(np.average((log_share - mean) ** 2, weights=weights) - thinning_variance, 0.0)

    # What regions share shows as variation between the releases' means. The mean is itself an
    # estimate, so its variance is added to both spreads.
    release_means = np.average(log_share, weights=weights, axis=1)
    shared_variance = min(release_means.var(ddof=1), variance)
    variance_of_mean = release_means.var(ddof=1) / n_releases
    return _LogShare(
        mean=float(mean),
        sd=float(np.sqrt(variance + variance_of_mean)),
        shared_sd=float(np.sqrt(shared_variance + variance_of_mean)),
    )
