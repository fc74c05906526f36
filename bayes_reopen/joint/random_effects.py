"""The joint model's random effects: what differs between regions, and from week to week.

Each is a sum of terms. A term is a matrix, which its hyperparameters set, times independent
innovations of unit variance. It belongs to each region separately, or is shared among them.

A block is one stretch of a long history, and a knot is a week's value of a trend in growth.
"""

from collections.abc import Sequence
from itertools import accumulate
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_reopen.joint.arrays import Array, SiteValues
from bayes_reopen.joint.data.panel import Panel
from bayes_reopen.joint.parameters import has_common_trend
from bayes_reopen.joint.specification import JointModel

_BLOCK_SHARE_SD = 0.5  # of a series' log ascertainment, between the blocks of a long history
_TAKE_OFF_WEEKS = 4


class RandomEffects(NamedTuple):
    """Each region's random effects, with the shared terms added in.

    `seed` is in log infections. `baseline`, `policy` and `trend` are in daily growth. `share` and
    `drift` are in log ascertainment; a single series has no drift.
    """

    seed: Float[Array, "block region 1"]
    baseline: Float[Array, "block region 1"]
    policy: Float[Array, "block region policy"]
    trend: Float[Array, "block region knot"]
    share: Float[Array, "block region series"]
    drift: Float[Array, "block region series period"]


class Layout(NamedTuple):
    """Where each random effect lies when a region's are packed into one vector."""

    seed: slice
    baseline: slice
    policy: slice
    trend: slice
    share: slice
    drift: slice

    @property
    def size(self) -> int:
        """The length of the packed vector."""
        return self.drift.stop

    def unpack(self, packed: Float[Array, "block region effect"]) -> RandomEffects:
        """Split packed vectors into their parts."""
        effects = RandomEffects._make(packed[..., columns] for columns in self)
        n_series = _width(self.share)
        shape = (*packed.shape[:-1], n_series, _width(self.drift) // n_series)
        return effects._replace(drift=effects.drift.reshape(shape))


class Term(NamedTuple):
    """One term: `root` times the innovations at the sample site `name`, added to some `columns`.

    With `loadings` it has a few units that the regions share. Without, each region is a unit.
    """

    name: str
    columns: slice
    root: Float[Array, "width width"]
    loadings: Float[Array, "region unit"] | None = None
    has_heavy_tails: bool = False

    def shape(self, panel: Panel) -> tuple[int, int, int]:
        """Return the shape of its innovations: block, unit and width."""
        n_blocks, n_regions = panel.seed_centre.shape
        n_units = n_regions if self.loadings is None else self.loadings.shape[1]
        return n_blocks, n_units, len(self.root)


def _width(columns: slice) -> int:
    return columns.stop - columns.start


def layout_of(model: JointModel, panel: Panel, weeks_ahead: int = 0) -> Layout:
    """Return the layout, with the trends and drifts continued for some weeks after the data."""
    n_series = len(model.observed)
    n_knots = len(panel.covariates.knot_basis) + weeks_ahead
    n_periods = panel.reports[0].count.shape[-1] + weeks_ahead
    n_drifts = n_series * n_periods if n_series > 1 else 0
    widths = [1, 1, len(model.policies), n_knots, n_series, n_drifts]
    stops = accumulate(widths)
    return Layout._make(
        slice(stop - width, stop) for stop, width in zip(stops, widths, strict=True)
    )


def growth_process_root(
    n_weeks: int, scale: Array, weeks: Array, lasting_share: Array, xp: ModuleType = np
) -> Float[Array, "week week"]:
    """Return the Cholesky factor of the covariance of an AR(1) process plus white noise.

    This is its innovations form (Hyndman et al., 2008): each week has one shock, so a heavy-tailed
    surprise in one week does not widen the others.
    """
    lag = np.abs(np.arange(n_weeks)[:, None] - np.arange(n_weeks))
    autocorrelation = xp.exp(-1 / weeks) ** np.arange(n_weeks)
    correlation = lasting_share * autocorrelation[lag] + (1 - lasting_share) * (lag == 0)
    return scale * xp.linalg.cholesky(correlation)


def take_off_factors(n_weeks: int, take_off: Array, xp: ModuleType = np) -> Float[Array, " week"]:
    """Return the factor on the trends in each week, which falls from 1 + `take_off` to 1.

    A window often opens as an outbreak and its testing take off. Growth is then far outside its
    later range, and would otherwise set the trends' scales and feedback for the whole history.
    """
    return 1 + take_off * xp.exp(-((np.arange(n_weeks) / _TAKE_OFF_WEEKS) ** 2))


def terms_of(
    model: JointModel, panel: Panel, layout: Layout, values: SiteValues, xp: ModuleType = np
) -> list[Term]:
    """Return the model's terms at these hyperparameters. One with a scale of 0 is left out."""
    n_blocks, n_regions = panel.seed_centre.shape
    everywhere = np.ones((n_regions, 1))
    terms = [Term("seeds", layout.seed, panel.seed_sd * np.eye(1))]

    def add(name: str, columns: slice, scale: str, pattern: Array, loadings: Array = None) -> None:
        if not model.is_switched_off(scale):
            terms.append(Term(name, columns, values[scale] * pattern, loadings))

    def add_trend(process: str, loadings: Array = None) -> None:
        if not model.is_switched_off(f"{process}_scale"):
            root = growth_process_root(
                _width(layout.trend),
                values[f"{process}_scale"],
                values[f"{process}_weeks"],
                values[f"{process}_lasting_share"],
                xp,
            )
            root = root * take_off_factors(len(root), values["take_off"], xp)[:, None]
            terms.append(
                Term(f"{process}_innovations", layout.trend, root, loadings, has_heavy_tails=True)
            )

    if n_regions > 1:
        add("region_offsets", layout.baseline, "level_scale", np.eye(1))
        if model.policies:
            add("effect_deviations", layout.policy, "effect_spread", np.eye(len(model.policies)))
    add_trend("own")
    if has_common_trend(model):
        add_trend("national", everywhere)
    if panel.patterns.shape[1]:
        add_trend("neighbour", panel.patterns)
    if panel.clusters.shape[1]:
        add_trend("cluster", panel.clusters)

    n_periods = _width(layout.drift) // len(model.observed)
    walk = np.tri(n_periods)  # adds up steps into a random walk
    # Only the series after the main one, which is first, have terms common to all regions. In the
    # main series those could not be told from a change in infections.
    for index, name in enumerate(stream.series for stream in model.observed):
        share = slice(layout.share.start + index, layout.share.start + index + 1)
        first = layout.drift.start + index * n_periods
        drift = slice(first, first + n_periods)
        add(f"{name}_offsets", share, f"{name}_spread", np.eye(1))
        if n_periods:
            add(f"{name}_steps", drift, f"{name}_drift", walk)
        if index > 0:
            add(f"{name}_common_steps", drift, f"{name}_common_drift", walk, everywhere)
        if index > 0 and n_blocks > 1:
            root = _BLOCK_SHARE_SD * np.eye(1)
            terms.append(Term(f"{name}_block_offsets", share, root, everywhere))
    return terms


def packed_effects(
    terms: Sequence[Term], innovations: SiteValues, layout: Layout, xp: ModuleType = np
) -> Float[Array, "... block region effect"]:
    """Add up the terms, given the innovations of each by its name."""
    parts = []
    for term in terms:
        effect = innovations[term.name] @ term.root.T
        if term.loadings is not None:
            effect = term.loadings @ effect
        parts.append((term.columns, effect))
    return scatter_add(parts, layout.size, xp)


def scatter_add(
    parts: Sequence[tuple[slice, Array]], size: int, xp: ModuleType = np
) -> Float[Array, "... effect"]:
    """Add arrays into some columns of packed vectors. Their columns are the same or disjoint."""
    sums: dict[int, Array] = {}
    for columns, values in parts:
        sums[columns.start] = sums[columns.start] + values if columns.start in sums else values
    leading = parts[0][1].shape[:-1]
    pieces = []
    filled = 0
    for start in sorted(sums):
        pieces += [xp.zeros((*leading, start - filled)), sums[start]]
        filled = start + sums[start].shape[-1]
    return xp.concatenate([*pieces, xp.zeros((*leading, size - filled))], axis=-1)
