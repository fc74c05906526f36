"""The joint model's constant data: each region's days, recent reports, and neighbours.

A knot is one week's value of growth, or of ascertainment. The days between are interpolated.
"""

import math

import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from bayes_reopen.dynamics.values import Named
from bayes_reopen.joint.data.neighbours import neighbour_patterns
from bayes_reopen.modelling import series
from bayes_reopen.modelling.constants import DAYS_AHEAD, policy_levels
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation.diseases import CUMULATIVE, lead_days
from bayes_reopen.observation.periods import period_means, periods_of
from bayes_reopen.results.migrations.joint_ode import flows

_ByRegion = Float[np.ndarray, " region"]

COMMON_STEPS = 12  # of a common walk in ascertainment, evenly over the window
_PEOPLE_PER_INFECTION = 250  # where the population is unknown
_USUAL_INCIDENCE = 1e-3  # a head a day, where no count says
_SEED_SD_A_DAY = 0.12  # of the log of first infections, for each day before the first report


def constant_data(window: Window) -> Named:
    """Return all that the model reads from the data, apart from the reports that it is fit to."""
    places = _places(window)
    n_days = padded(len(window.by_group[window.main]))
    units = _units(window)
    levels = policy_levels(window, window.policies, n_days + DAYS_AHEAD)
    return {
        **_recent_reports(window, n_days + 7),
        **_outbreak_sizes(window, units[window.main]),
        **_trend_structure(window, n_days),
        **{f"{name}_unit": unit for name, unit in units.items()},
        **{f"{name}_first_knot": _first_knot_day(window, name) for name in units},
        "n_stages": flows.stage_count(window.disease.generation),
        "mean_levels": levels.mean(axis=-1),
        "day_of_year": window.table.index[0].day_of_year,
        "southern": places["latitude"].to_numpy(float) < 0,
    }


def _places(window: Window) -> pd.DataFrame:
    assert window.places is not None, "the joint model's window is a panel"
    return window.places


def _outbreak_sizes(window: Window, unit: _ByRegion) -> Named:
    """Return each region's first and last days of infections, first incidence and total size.

    `first_incidence` and `seed_sd` make the prior of a region's first infections.
    """
    reports = window.by_group[window.main]
    is_reported = reports.notna().to_numpy()
    first_day = is_reported.argmax(axis=0)
    last_day = len(reports) - 1 - is_reported[::-1].argmax(axis=0)

    daily = np.nan_to_num(series.daily_reports(reports, window.main)) / unit
    running_total = daily.cumsum(axis=0)
    fortnight_end = np.minimum(first_day + 14, len(running_total) - 1)
    first_fortnight = running_total[fortnight_end, np.arange(len(first_day))]
    total = running_total[-1]
    if window.main in CUMULATIVE:
        total = total + reports.min().to_numpy()  # the reports from before the window

    population = _places(window)["population"].to_numpy()
    ample_population = _PEOPLE_PER_INFECTION * (total + 1) / _median_share(window)
    return {
        "first_days": first_day - window.lead_days,
        "last_days": last_day,
        "first_incidence": (first_fortnight + 1) / 14,
        "seed_sd": _SEED_SD_A_DAY * max(window.lead_days, 21),
        "total_cases": total,
        "populations": np.where(np.isnan(population), ample_population, population),
    }


def _median_share(window: Window) -> float:
    median, _ = series.share(window, window.main)
    return median


def _trend_structure(window: Window, n_days: int) -> Named:
    """Return the arrays that turn independent steps into weekly trends.

    `linked` (week, 1) marks the knots that follow on from another. `loadings` (region, term) map
    the shared trends to regions. `common_ramps` (week, step) make a random walk of its steps.
    """
    weeks = np.arange(knot_count(n_days))
    weeks_a_step = (last_knot(window) + 1) / COMMON_STEPS
    ramps = (weeks[:, None] / weeks_a_step - np.arange(COMMON_STEPS)).clip(0, 1)
    # Knots after the data are padding, which no trend leads to.
    is_linked = (weeks > 0) & (weeks <= last_knot(window))
    n_regions = len(_places(window))
    common_loading = np.full(n_regions, n_regions > 1)  # a lone region has no common trend
    return {
        "common_ramps": np.sqrt(weeks_a_step) * ramps,
        "linked": is_linked[:, None],
        "loadings": np.column_stack([common_loading, neighbour_patterns(_places(window))]),
    }


def _units(window: Window) -> dict[str, _ByRegion]:
    """Return each series' unit, which is 1 for a count, and 0 where the series is not reported.

    A series that is no count, such as wastewater, has any scale. So its unit is its own mean over a
    rough mean of infections a day.
    """
    means = {}
    for name in window.reporting.series:
        daily = series.daily_reports(window.by_group[name], name)
        means[name] = pd.DataFrame(daily).mean().to_numpy()
    if series.is_count(window.main):
        infections = (means[window.main] + 0.01) / _median_share(window)
    else:
        population = _places(window)["population"].to_numpy()
        infections = np.nan_to_num(_USUAL_INCIDENCE * population, nan=1e3)

    units = {}
    for name, mean in means.items():
        if series.is_count(name):
            units[name] = np.isfinite(mean).astype(float)
        else:
            units[name] = np.nan_to_num((mean + 1e-12) / infections)
    return units


def _first_knot_day(window: Window, name: str) -> int:
    """Return the day of the first knot of a series' ascertainment.

    The knots are in the middle of the weekly reports. Each takes the number of the last knot of
    growth that its report depends on, which let one Kalman filter carry both.
    """
    mean, sd = series.delay(window, name)
    shortest_delay = max(lead_days(mean, -sd), 0)
    last_knot_number = (window.last_day - shortest_delay) // 7 + 1
    # People in hospital are counted on the last day of a week, and other series over all of it.
    last_knot_day = window.last_day if name == "hospitalized" else window.last_day - 3
    return last_knot_day - 7 * last_knot_number


def by_day(knots: Float[Array, "week region"]) -> Float[Array, "day region"]:
    """Interpolate in straight lines between weekly knots."""
    fraction = np.arange(7)[:, None] / 7
    days = knots[:-1, None] * (1 - fraction) + knots[1:, None] * fraction
    return days.reshape(-1, knots.shape[1])


def knot_count(n_days: int) -> int:
    """Return the number of knots of growth, which has one every seventh day from day 0."""
    return n_days // 7 + 2


def last_knot(window: Window) -> int:
    """Return the number of the first knot on or after the last day of data."""
    return math.ceil(window.last_day / 7)


def _recent_reports(window: Window, n_days: int) -> Named:
    """Return feedback's covariate: the reports a day in the latest period, over the usual number.

    The usual number is the mean a head in all regions. It is the region's own mean if its
    population is unknown, or if the series is not a count.
    """
    reports = window.by_group[window.main].to_numpy()
    population = _places(window)["population"].to_numpy()
    if series.is_count(window.main):
        periods = periods_of(reports, n_days, 7, window.main in CUMULATIVE)
        lengths = (periods.end - periods.start) * periods.used
        regional_mean = (periods.count.sum(axis=1) + 1) / lengths.sum(axis=1)
        is_known = np.isfinite(population)
        pooled_mean = (
            population * regional_mean[is_known].sum() / max(population[is_known].sum(), 1)
        )
        usual = np.where(is_known, pooled_mean, regional_mean)
    else:
        periods = period_means(reports, n_days, 7)
        lengths = periods.used.astype(int)
        usual = periods.count.sum(axis=1) / lengths.sum(axis=1)

    days = np.arange(n_days)[:, None, None]
    n_ended = ((periods.end < days) & periods.used).sum(axis=-1)
    latest = np.maximum(n_ended - 1, 0)  # until the first period ends, use that one
    regions = np.arange(len(population))
    return {
        "usual_reports": usual,
        "recent_reports": periods.count[regions, latest] / lengths[regions, latest] / usual,
        "periods_ended": n_ended,
    }
