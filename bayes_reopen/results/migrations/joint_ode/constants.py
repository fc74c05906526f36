"""The joint model's constant data: each region's days, recent reports, and neighbours."""

import numpy as np
import pandas as pd

from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.joint.data.neighbours import neighbour_patterns
from bayes_reopen.modelling import series
from bayes_reopen.modelling.constants import DAYS_AHEAD, policy_levels
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation.diseases import CUMULATIVE, lead_days
from bayes_reopen.observation.periods import period_means, periods_of
from bayes_reopen.results.migrations.joint_ode import flows

COMMON_STEPS = 12  # of a common walk in ascertainment, evenly over the window
_UNLIMITED = 250  # people for each infection, where the population is unknown
_USUAL_INCIDENCE = 1e-3  # a head a day, where no count says
_SEED_SD_A_DAY = 0.12  # of the log of first infections, for each day before the first report


def constant_data(window: Window) -> Named:
    """Arrays by region, unless noted. A knot is a week's value of growth, or of ascertainment.

    `first_days` and `last_days` bound a region's infections. `first_incidence` and `seed_sd` are
    the prior of its first ones. `linked` (week, 1) marks the knots that follow on from another,
    `loadings` (region, term) map the shared trends to regions, and `common_ramps` (week, step) make
    a random walk of its steps.
    """
    assert window.places is not None
    reports, people = window.by_group[window.main], window.places["population"].to_numpy()
    seen, n_days, units = reports.notna().to_numpy(), padded(len(reports)), _units(window)
    daily = np.nan_to_num(series.daily_reports(reports, window.main)) / units[window.main]
    first, totals = seen.argmax(0), daily.cumsum(0)
    early = totals[np.minimum(first + 14, len(totals) - 1), np.arange(len(first))]
    total = totals[-1] + (reports.min().to_numpy() if window.main in CUMULATIVE else 0)
    unlimited = _UNLIMITED * (total + 1) / series.share(window, window.main)[0]
    weeks, span = np.arange(knot_count(n_days)), (last_knot(window) + 1) / COMMON_STEPS
    return _recent_reports(window, n_days + 7) | {
        **{f"{name}_unit": unit for name, unit in units.items()},
        "n_stages": flows.stage_count(window.disease.generation),
        **{f"{name}_first_knot": first_knot_day(window, name) for name in units},
        "common_ramps": np.sqrt(span)
        * (weeks[:, None] / span - np.arange(COMMON_STEPS)).clip(0, 1),
        "first_days": first - window.lead_days,
        "last_days": len(reports) - 1 - seen[::-1].argmax(0),
        "first_incidence": (early + 1) / 14,
        "seed_sd": _SEED_SD_A_DAY * max(window.lead_days, 21),
        "total_cases": total,
        "populations": np.where(np.isnan(people), unlimited, people),
        # Knots after the data are padding, which no trend leads to.
        "linked": ((weeks > 0) & (weeks <= last_knot(window)))[:, None],
        "loadings": np.column_stack(
            [np.full(len(first), len(first) > 1), neighbour_patterns(window.places)]
        ),
        "mean_levels": policy_levels(window, window.policies, n_days + DAYS_AHEAD).mean(-1),
        "day_of_year": window.table.index[0].day_of_year,
        "southern": window.places["latitude"].to_numpy(float) < 0,
    }


def _units(window: Window) -> dict[str, np.ndarray]:
    """Each series' unit (region,): 1 for a count, and 0 where it is not reported.

    A signal has any scale, so its unit is its own mean over a rough mean of infections a day.
    """
    assert window.places is not None
    means = {
        name: pd.DataFrame(series.daily_reports(window.by_group[name], name)).mean().to_numpy()
        for name in window.reporting.series
    }
    infections = np.nan_to_num(_USUAL_INCIDENCE * window.places["population"].to_numpy(), nan=1e3)
    if series.is_count(window.main):
        infections = (means[window.main] + 0.01) / series.share(window, window.main)[0]
    return {
        name: np.isfinite(mean) * 1.0
        if series.is_count(name)
        else np.nan_to_num((mean + 1e-12) / infections)
        for name, mean in means.items()
    }


def first_knot_day(window: Window, name: str) -> int:
    """Ascertainment has its knots in the middle of the weekly reports. Each takes the number of the
    last knot of growth that its report depends on, which lets one Kalman filter carry both.
    """
    week = (window.last_day - _delay_range(window, name)[0]) // 7 + 1
    return window.last_day - 3 * (name != "hospitalized") - 7 * week


def _delay_range(window: Window, name: str) -> tuple[int, int]:
    mean, sd = series.delay(window, name)
    return max(lead_days(mean, -sd), 0), lead_days(mean, sd)


def by_day(knots: Number) -> Number:
    """(day, region), by straight lines between the weeks' knots."""
    parts = np.arange(7)[:, None] / 7
    return ((1 - parts) * knots[:-1, None] + parts * knots[1:, None]).reshape(-1, knots.shape[1])


def knot_count(n_days: int) -> int:
    """Growth has a knot every seventh day from day 0."""
    return n_days // 7 + 2


def last_knot(window: Window) -> int:
    return -(-window.last_day // 7)


def _recent_reports(window: Window, n_days: int) -> Named:
    """Feedback's covariate (day, region): reports a day in the last period, over the usual number.

    That is the mean a head in all regions, or the region's own mean if its population is unknown or
    the series is not a count.
    """
    assert window.places is not None
    main, people = window.main, window.places["population"].to_numpy()
    reports, is_count = window.by_group[main].to_numpy(), series.is_count(main)
    if is_count:
        periods = periods_of(reports, n_days, 7, main in CUMULATIVE)
    else:
        periods = period_means(reports, n_days, 7)
    lengths = ((periods.end - periods.start) if is_count else 1) * periods.used
    own = (periods.count.sum(1) + is_count) / lengths.sum(1)
    known = np.isfinite(people) & is_count
    usual = np.where(known, people * own[known].sum() / max(people[known].sum(), 1), own)
    ended = ((periods.end < np.arange(n_days)[:, None, None]) & periods.used).sum(-1)
    latest = np.arange(len(people)), np.maximum(ended - 1, 0)
    return {
        "usual_reports": usual,
        "recent_reports": periods.count[latest] / lengths[latest] / usual,
        "periods_ended": ended,
    }
