"""The joint model's predictions of reports: of those that it was fitted to, and of later ones.

A series is a count of events or of people, or else a signal such as a rate. Its resolution is the
size of one count in its own unit. A long history is cut into blocks of equal length, and a period
is a week's report within a block.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bayes_reopen.errors import InputError
from bayes_reopen.joint import noise as counts
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.model import LEAST_MEAN, log_expected_reports, relative_variance
from bayes_reopen.joint.parameters import noise_of
from bayes_reopen.joint.paths import Course, continued, draw_of
from bayes_reopen.joint.posterior import JointDraws, holiday_factors
from bayes_reopen.joint.simulate import simulate
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.scenarios.predictive import (
    DISTINCT_DRAWS,
    PATHS,
    SILENT_DAYS,
    in_order_of_draws,
    reported_so_far,
)


class Replicas(NamedTuple):
    """One series' real reports, a region after another, and what the draws say of them."""

    region: Int[np.ndarray, " report"]
    end: Int[np.ndarray, " report"]
    days: Int[np.ndarray, " report"]
    reported: Float[np.ndarray, " report"]
    replicated: Float[np.ndarray, "draw report"]
    log_likelihood: Float[np.ndarray, "draw report"]


def replicate(draws: JointDraws, rng: np.random.Generator) -> dict[str, Replicas]:
    """Return the reports that each draw might have produced, and the real ones' log likelihood."""
    data = draws.data
    replicas = {}
    positions = {}
    for stream in data.model.observed:
        periods = data.periods[stream.series]
        region, week = np.nonzero(periods.observed.T)
        block, period = np.divmod(week, data.blocks.n_weeks)
        positions[stream.series] = block, region, period
        replicas[stream.series] = Replicas(
            region=region,
            end=periods.end[week, region],
            days=periods.length[week, region],
            reported=periods.value[week, region],
            replicated=np.zeros((len(draws), len(week)), np.float32),
            log_likelihood=np.zeros((len(draws), len(week)), np.float32),
        )

    for row in range(len(draws)):
        draw = draw_of(data, {name: values[row] for name, values in draws.params.items()})
        logs = log_expected_reports(data.model, data.panel, draw.coefficients, draw.effects)
        for index, (name, observed_at) in enumerate(positions.items()):
            reports = data.panel.reports[index]
            noise = noise_of(draw.values, name)
            mean = np.exp(logs[:, :, index]) + LEAST_MEAN
            variance = relative_variance(reports, noise, mean)
            distribution = mean[observed_at], variance[observed_at], noise.outliers
            resolution = data.resolutions[name][replicas[name].region]
            replicas[name].replicated[row] = resolution * counts.random_counts(*distribution, rng)
            log_likelihood = counts.log_probability(reports.count[observed_at], *distribution)
            replicas[name].log_likelihood[row] = log_likelihood
    return replicas


def fit_error(draws: JointDraws) -> dict[str, float]:
    """Return the errors of the main series' median: of its running totals, or else its weeks.

    The percentage is of the sum over all regions and dates, so that the first few counts of a small
    region do not dominate it.
    """
    main = draws.model.main
    periods = draws.data.periods[main.series]
    fitted = np.median(draws.some.curves[main.series], axis=0)
    if main.cumulative:
        totals = draws.window.by_group[main.series].to_numpy(float)
        observed = np.take_along_axis(totals, periods.end, axis=0)
        errors = np.take_along_axis(fitted, periods.end, axis=0) - observed
    else:
        observed = periods.value
        errors = periods.mean_of(fitted) - observed
    observed = np.where(periods.observed, observed, 0.0)
    errors = np.where(periods.observed, errors, 0.0)
    latest = periods.end.argmax(axis=0), np.arange(errors.shape[1])
    return {
        "mape_pct": float(100 * np.abs(errors).sum() / observed.sum()),
        "final_pct": float(100 * errors[latest].sum() / max(observed[latest].sum(), 1e-12)),
        # The key is the one that all models save. Here every report has the same weight.
        "weighted_rmse": float(np.sqrt(np.square(errors).sum() / periods.observed.sum())),
    }


def weekly_reports(draws: JointDraws, ends: Int[np.ndarray, " week"], seed: int) -> Arrays:
    """Return reports by path, week and region, for the weeks that end on the days `ends`.

    What has been reported of a week stands. A region that has stopped reporting a series has NaN.
    """
    data = draws.data
    if not data.is_modelled[-1].any():
        raise InputError("No region has recent reports, so there is nothing to forecast from.")
    rng = np.random.default_rng(seed)
    parts = []
    for chunk in draws.take(DISTINCT_DRAWS).chunks():
        futures = [
            _one_future(data, chunk.course, ends, rng) for _ in range(PATHS // DISTINCT_DRAWS)
        ]
        parts.append(in_order_of_draws(futures))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _one_future(
    data: JointData, fitted: Course, ends: Int[np.ndarray, " week"], rng: np.random.Generator
) -> Arrays:
    """Return one random future for each draw."""
    course = continued(data, fitted, int(ends.max()), rng)
    # This run lets growth respond to reports. The ODE draws nothing, so its seed does not matter.
    arm = simulate(data, course, changes=(), engine="ode", seed=0)
    n_days = arm.growth.shape[1]
    first = max(ends.min() - 7, 0)
    days = np.arange(first, n_days)
    forecasts = {}
    for stream, template in zip(data.model.observed, data.panel.reports, strict=True):
        reported = data.window.by_group[stream.series].to_numpy(float)
        # By region and week: the days (start, end] are the part of the week that is still to come.
        so_far, starts = reported_so_far(reported, ends)
        if not stream.cumulative:  # a level on the last day, or a signal's mean over the week
            so_far = np.zeros(starts.shape)
            days_covered = 1 if stream.is_count else 7
            starts = np.broadcast_to(ends - days_covered, starts.shape)
        is_in_week = (starts[..., None] < days) & (days <= ends[:, None])
        length = np.maximum(ends - starts, 1)
        daily = arm.reports[stream.series] * holiday_factors(
            data, course.draws, stream.series, n_days
        )
        sums = np.einsum("ptr,rwt->prw", daily[:, first:], is_in_week)  # path, region, week
        resolution = data.resolutions[stream.series][:, None]
        means = sums / (1 if stream.is_count else length) / resolution + LEAST_MEAN

        weeks = length / 7 if stream.cumulative else 1.0
        # A forecast is of the final count, so it has no variance from reports that are not yet in.
        reports = template._replace(weeks=weeks, own_truncation_variance=0.0)
        drawn = np.zeros(means.shape)
        for row, (draw, mean) in enumerate(zip(course.draws, means, strict=True)):
            noise = noise_of(draw.values, stream.series)
            variance = relative_variance(reports, noise, mean)
            drawn[row] = counts.random_counts(mean, variance, noise.outliers, rng)
        totals = so_far + resolution * drawn * (starts < ends)

        has_stopped = ~data.is_modelled[-1]
        if stream != data.model.main:
            has_stopped = has_stopped | np.isnan(reported[-SILENT_DAYS:]).all(axis=0)
        forecasts[stream.series] = np.where(has_stopped, np.nan, totals.swapaxes(1, 2))
    return forecasts
