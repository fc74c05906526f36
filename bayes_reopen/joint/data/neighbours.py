"""Which regions' trends move together."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

_MOST_PATTERNS = 16
_LEAST_PLACED_REGIONS = 3
_LEAST_EIGENVALUE = 1e-3


def neighbour_patterns(places: pd.DataFrame) -> Float[np.ndarray, "region pattern"]:
    """Return the leading principal components of the correlation between neighbours.

    Regions are neighbours if they share a `group`. Without groups, their correlation is Matérn 3/2
    in their distance. The mean over regions is removed, since the common trend has that.
    """
    groups = places["group"].to_numpy(str)
    if len(set(groups) - {""}) > 1:
        correlation = ((groups[:, None] == groups) & (groups != "")).astype(float)
    else:
        distances = _chordal_distances(places)
        apart = distances[distances > 0]
        # n regions at distinct places have n·(n − 1) positive distances.
        if len(apart) < _LEAST_PLACED_REGIONS * (_LEAST_PLACED_REGIONS - 1):
            return np.zeros((len(places), 0))
        length_scale = np.median(apart) / 2  # about 800 km for the US states
        scaled = np.sqrt(3) * distances / length_scale
        correlation = np.nan_to_num((1 + scaled) * np.exp(-scaled))
    centring = np.eye(len(places)) - 1 / len(places)
    values, vectors = np.linalg.eigh(centring @ correlation @ centring)
    leading = np.argsort(-values)[:_MOST_PATTERNS]
    leading = leading[values[leading] > _LEAST_EIGENVALUE]
    return vectors[:, leading] * np.sqrt(values[leading])


def cluster_patterns(
    clusters: Mapping[str, Sequence[str]], regions: Sequence[str]
) -> Float[np.ndarray, "region cluster"]:
    """Return each region's membership of each cluster, less the mean that the common trend has."""
    if len(clusters) == len(regions):  # each is one region, which has its own trend already
        return np.zeros((len(regions), 0))
    is_member = np.column_stack([np.isin(regions, members) for members in clusters.values()])
    return is_member - is_member.mean(axis=0)


def _chordal_distances(places: pd.DataFrame) -> Float[np.ndarray, "region region"]:
    """Return distances through the Earth, in its radii, which keep the correlation valid."""
    latitude, longitude = np.radians(places[["latitude", "longitude"]].to_numpy(float)).T
    ring = np.cos(latitude)
    points = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return np.linalg.norm(points[:, None] - points, axis=-1)
