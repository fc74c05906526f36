"""Plants a known effect in a panel's real reports, by thinning them or by adding to them."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.net_effects import region_weights, treated_days
from bayes_reopen.joint.paths import delayed
from bayes_reopen.joint.specification import ReportedSeries
from bayes_reopen.modelling.series import daily_reports
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.reporting import gamma_pmf

# By series, the factor on each day's expected reports.
Factors = Mapping[str, Float[np.ndarray, "day region"]]
_LARGEST_LOG_FACTOR = 8.0  # keeps the search for a growth rate from overflowing


def report_factors(data: JointData, log_change: Float[np.ndarray, "day region"]) -> Factors:
    """Return the factors that a change in log infections puts on each series, after its delay."""
    on_infections = np.exp(log_change.clip(max=_LARGEST_LOG_FACTOR))
    factors = {}
    for stream in data.model.observed:
        delay = np.ones(1)
        if stream.delay_mean:
            delay = gamma_pmf(stream.delay_mean, stream.delay_sd, stream.longest_delay, np)
        factors[stream.series] = delayed(delay[None], on_infections[None])[0]
    return factors


def days_in_force(data: JointData) -> Float[np.ndarray, "day region"]:
    """Return the number of days so far on which any policy has been in force."""
    return treated_days(data, data.model.policies).cumsum(axis=0).astype(float)


def planted_ratio(data: JointData, factors: Factors) -> float:
    """Return the incidence ratio that these factors give the reports on the policies' days."""
    series = data.window.main
    reports = np.nan_to_num(daily_reports(data.window.by_group[series], series))
    weights = reports * treated_days(data, data.model.policies) * region_weights(data)
    return float((weights * factors[series]).sum() / weights.sum())


def lasting_change(data: JointData, ratio: float) -> Factors:
    """Return the factors from a constant change in growth that has this incidence ratio."""
    elapsed = days_in_force(data)

    def excess(growth: float) -> float:
        return planted_ratio(data, report_factors(data, growth * elapsed)) - ratio

    growth = scipy.optimize.brentq(excess, -1.0, 1.0, xtol=1e-6)
    return report_factors(data, growth * elapsed)


def planted(data: JointData, factors: Factors, rng: np.random.Generator) -> Window:
    """Return the window with each series' reports multiplied by its factors, at random."""
    by_group = dict(data.window.by_group)
    for stream in data.model.observed:
        by_group[stream.series] = _multiplied(
            by_group[stream.series], stream, factors[stream.series], rng
        )
    return dataclasses.replace(data.window, by_group=by_group)


def _multiplied(
    reports: pd.DataFrame,
    stream: ReportedSeries,
    factor: Float[np.ndarray, "day region"],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Thin counts binomially where the factor is below 1, and add Poisson counts where above."""
    if not stream.is_count:
        return reports * factor
    counts = reports
    if stream.cumulative:
        # A report takes the mean factor of the days since the report before it.
        counts = _since_last_report(reports, reports)
        lengths = _since_last_report(np.ones(factor.shape).cumsum(axis=0), reports)
        factor = (_since_last_report(factor.cumsum(axis=0), reports) / lengths).fillna(1).to_numpy()
    whole = counts.fillna(0).clip(lower=0).round().to_numpy(int)
    added = rng.poisson(whole * (factor - 1).clip(0))
    removed = rng.binomial(whole, (1 - factor).clip(0, 1))
    change = added - removed
    return reports + (change.cumsum(axis=0) if stream.cumulative else change)


def _since_last_report(totals: pd.DataFrame | np.ndarray, reports: pd.DataFrame) -> pd.DataFrame:
    """Return the rise in some running totals from one day with a report to the next."""
    on_report_days = pd.DataFrame(totals, reports.index, reports.columns).where(reports.notna())
    return on_report_days - on_report_days.ffill().shift()
