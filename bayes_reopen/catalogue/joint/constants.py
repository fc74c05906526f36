"""What the joint model takes from its window: knots, first days, and who is whose neighbour."""

import numpy as np
import pandas as pd

from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.cutting_regions import LEAD_DAYS
from bayes_reopen.modelling.window import Window, filled, padded

_MOST_PATTERNS = 16
# Growth is level before and after these, where the reports say next to nothing about it.
_FIRST_KNOT, _DAYS_UNSEEN = LEAD_DAYS - 7, 10
_UNLIMITED = 1000  # people for each case, where the population is unknown


def constants(window: Window) -> Named:
    assert window.places is not None
    reports = window.by_group["cases"].to_numpy()
    totals, first = filled(reports), np.isfinite(reports).argmax(0)
    regions = np.arange(len(first))
    early = totals[np.minimum(first + 14, len(totals) - 1), regions] - totals[0]
    last_knot = max(window.last_day - _DAYS_UNSEEN, _FIRST_KNOT + 7)
    knots = np.linspace(_FIRST_KNOT, last_knot, round((last_knot - _FIRST_KNOT) / 7) + 1)
    days = np.arange(padded(len(totals)))
    populations = window.places["population"].to_numpy()
    return {
        "first_days": first - LEAD_DAYS,
        "last_days": len(reports) - 1 - np.isfinite(reports)[::-1].argmax(0),
        "first_incidence": (early + 1) / 14,
        "total_cases": totals[-1],
        "populations": np.where(np.isnan(populations), _UNLIMITED * totals[-1], populations),
        "knot_basis": np.array([np.interp(days, knots, unit) for unit in np.eye(len(knots))]).T,
        "loadings": np.column_stack([np.full(len(first), len(first) > 1), patterns(window.places)]),
    }


def patterns(places: pd.DataFrame) -> np.ndarray:
    """By region and pattern: the leading parts of the neighbours' correlation.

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
    values, vectors = np.linalg.eigh(correlation)
    leading = [k for k in np.argsort(-values)[:_MOST_PATTERNS] if values[k] > 1e-3]
    return vectors[:, leading] * np.sqrt(values[leading])


def _distances(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Through the Earth, in its radii, which keeps the correlation valid."""
    ring = np.cos(latitude)
    points = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return np.linalg.norm(points[:, None] - points, axis=-1)
