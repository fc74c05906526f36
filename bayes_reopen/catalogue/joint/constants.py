"""The joint model's constant data: each region's days, recent reports, and neighbours."""

import numpy as np
import pandas as pd

from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.cutting_regions import LEAD_DAYS
from bayes_reopen.modelling.given import DAYS_AHEAD, policy_levels
from bayes_reopen.modelling.periods import periods_of
from bayes_reopen.modelling.window import Window, filled, padded

_MOST_PATTERNS = 16
_UNLIMITED = 1000  # people for each case, where the population is unknown


def constants(window: Window) -> Named:
    assert window.places is not None
    reports = window.by_group["cases"].to_numpy()
    totals, first = filled(reports), np.isfinite(reports).argmax(0)
    n_days, regions = padded(len(totals)), np.arange(len(first))
    early = totals[np.minimum(first + 14, len(totals) - 1), regions] - totals[0]
    people, weeks = window.places["population"].to_numpy(), np.arange(knot_count(n_days))
    return _recent_reports(reports, people, n_days + 7) | {
        "first_days": first - LEAD_DAYS,
        "last_days": len(reports) - 1 - np.isfinite(reports)[::-1].argmax(0),
        "first_incidence": (early + 1) / 14,
        "total_cases": totals[-1],
        "populations": np.where(np.isnan(people), _UNLIMITED * (totals[-1] + 1), people),
        # Knots after the data are padding, which no trend leads to.
        "linked": ((weeks > 0) & (weeks <= last_knot(window)))[:, None],
        "loadings": np.column_stack([np.full(len(first), len(first) > 1), patterns(window.places)]),
        "mean_levels": policy_levels(window, window.policies, n_days + DAYS_AHEAD).mean(-1),
        "day_of_year": window.table.index[0].day_of_year,
        "southern": window.places["latitude"].to_numpy(float) < 0,
    }


def knot_count(n_days: int) -> int:
    """Growth has a knot every seventh day from day 0."""
    return n_days // 7 + 2


def last_knot(window: Window) -> int:
    return -(-window.last_day // 7)


def _recent_reports(totals: np.ndarray, people: np.ndarray, n_days: int) -> Named:
    """By day and region: reports a day in the last period that had ended, over the usual number.

    That is the mean a head in all regions, or the region's own mean if its population is unknown.
    """
    periods = periods_of(totals, n_days, 7, cumulative=True)
    lengths = (periods.end - periods.start) * periods.used
    own = (periods.count.sum(1) + 1) / lengths.sum(1)
    known = np.isfinite(people)
    usual = np.where(known, people * own[known].sum() / max(people[known].sum(), 1), own)
    ended = ((periods.end < np.arange(n_days)[:, None, None]) & periods.used).sum(-1)
    latest = np.arange(len(people)), np.maximum(ended - 1, 0)
    return {
        "usual_reports": usual,
        "recent_reports": periods.count[latest] / lengths[latest] / usual,
        "periods_ended": ended,
    }


def patterns(places: pd.DataFrame) -> np.ndarray:
    """Principal components of the neighbours' correlation, less their mean, as (region, pattern).

    Regions are neighbours if they share a `group`, or else by Matérn 3/2 in their distance.
    """
    groups = places["group"].to_numpy(str)
    if len(set(groups) - {""}) > 1:
        correlation = ((groups[:, None] == groups) & (groups != "")).astype(float)
    else:
        distances = _distances(*np.radians(places[["latitude", "longitude"]].to_numpy(float)).T)
        if (distances > 0).sum() < 3 * 2:
            return np.zeros((len(places), 0))
        # Half the median distance, which for the US states is about 800 km.
        scaled = np.sqrt(3) * distances / (np.median(distances[distances > 0]) / 2)
        correlation = np.nan_to_num((1 + scaled) * np.exp(-scaled))
    centring = np.eye(len(places)) - 1 / len(places)  # the mean is the common term's
    values, vectors = np.linalg.eigh(centring @ correlation @ centring)
    leading = [k for k in np.argsort(-values)[:_MOST_PATTERNS] if values[k] > 1e-3]
    return vectors[:, leading] * np.sqrt(values[leading])


def _distances(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Through the Earth, in its radii, which keeps the correlation valid."""
    ring = np.cos(latitude)
    points = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return np.linalg.norm(points[:, None] - points, axis=-1)
