"""The second stage of a two-stage hierarchical model (Lunn et al., 2013).

Each region's value θ comes from a normal population:

    θ[region] ~ Normal(mean, spread),   mean ~ flat,   spread ~ HalfNormal(spread_scale)

A region's separate fit gave draws of θ under a first-stage prior. Dividing that prior out leaves
its likelihood, so the draws weighted by 1 / prior stand in for the region's data. Lunn et al. use
them as Metropolis proposals. Here the same weights are summed on a grid of the mean and the spread,
which gives independent draws and needs no check of convergence.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

_Draws = Float[np.ndarray, " draw"]

# The width of the kernel that smooths a region's draws, as a share of their standard deviation.
# It adds about 1% to their variance.
_BANDWIDTH = 0.1
_NORMAL_IQR = 1.349  # the interquartile range of a standard normal
# The numbers of cells for the mean and for the spread.
_SEARCH_CELLS = (40, 30)
_FINAL_CELLS = (120, 60)
_MOST_SEARCHES = 8
_NEGLIGIBLE_LOG_DENSITY = 12.0  # below the highest cell's
N_EXTREME_DRAWS = 5  # at either end, whose weight is `Support.extreme_weight`


class FirstStage(NamedTuple):
    """One region's draws from its own fit, with the log density of that fit's prior at each."""

    values: _Draws
    log_prior: _Draws


class Support(NamedTuple):
    """How well a region's own draws cover its value under the hierarchical model.

    Attributes:
        effective_draws: Kish's effective sample size of the draws, once they are reweighted.
        extreme_weight: The weight of the few lowest draws, or of the few highest if that is more.
            If it is large, the region's value may well lie beyond all of its draws.
    """

    effective_draws: float
    extreme_weight: float


class Hierarchy(NamedTuple):
    """Independent draws from the posterior of the hierarchical model."""

    mean: _Draws
    spread: _Draws
    regions: Float[np.ndarray, "draw region"]
    new_region: _Draws
    support: list[Support]


class _Likelihood(NamedTuple):
    """A region's likelihood of θ, as a mixture of narrow normals with one for each bin of draws."""

    centres: Float[np.ndarray, " bin"]
    weights: Float[np.ndarray, " bin"]
    bandwidth: float
    bin_of_draw: Int[np.ndarray, " draw"]
    draw_weights: _Draws

    def log_terms(
        self, mean: Float[np.ndarray, " point"], spread: Float[np.ndarray, " point"]
    ) -> Float[np.ndarray, "point bin"]:
        """Return the log of each bin's part in ∫ likelihood(θ) Normal(θ; mean, spread) dθ."""
        variance = (spread**2 + self.bandwidth**2)[:, None]
        squares = (self.centres - mean[:, None]) ** 2
        return np.log(self.weights) - 0.5 * (squares / variance + np.log(variance))


class _Box(NamedTuple):
    """The ranges of the mean and of the spread that a grid covers."""

    least_mean: float
    most_mean: float
    least_spread: float
    most_spread: float

    @property
    def area(self) -> float:
        """The product of the two ranges."""
        return (self.most_mean - self.least_mean) * (self.most_spread - self.least_spread)


class _Grid(NamedTuple):
    """The centres and the size of a grid's cells, with the log posterior density at each centre."""

    mean: Float[np.ndarray, " cell"]
    spread: Float[np.ndarray, " cell"]
    log_density: Float[np.ndarray, " cell"]
    mean_step: float
    spread_step: float


def robust_sd(values: _Draws) -> float:
    """Return the standard deviation that the interquartile range implies, if that is not zero."""
    low, high = np.quantile(values, [0.25, 0.75])
    return float((high - low) / _NORMAL_IQR or values.std())


def default_spread_scale(regions: Sequence[FirstStage]) -> float:
    """Return a scale for the spread's prior that is wide in any unit.

    It is twice the standard deviation of the regions' estimates, with their uncertainty added.
    """
    between = np.var([np.median(region.values) for region in regions], ddof=1)
    within = np.median([robust_sd(region.values) for region in regions]) ** 2
    return float(2 * np.sqrt(between + within))


def fit_hierarchy(
    regions: Sequence[FirstStage], spread_scale: float, n_draws: int, rng: np.random.Generator
) -> Hierarchy:
    """Return draws of the population's mean and spread, of each region, and of a new region."""
    likelihoods = [_likelihood_of(region) for region in regions]
    box = _box_of_posterior(likelihoods, spread_scale)
    grid = _evaluate(likelihoods, spread_scale, box, _FINAL_CELLS)

    # Choose cells by their probability, and then a point uniformly within each.
    cells = rng.choice(len(grid.mean), n_draws, p=softmax(grid.log_density))
    mean = grid.mean[cells] + grid.mean_step * rng.uniform(-0.5, 0.5, n_draws)
    spread = grid.spread[cells] + grid.spread_step * rng.uniform(-0.5, 0.5, n_draws)

    shrunken = []
    support = []
    for region, likelihood in zip(regions, likelihoods, strict=True):
        bin_chances = softmax(likelihood.log_terms(mean, spread), axis=1)
        shrunken.append(_draw_region(likelihood, bin_chances, mean, spread, rng))
        support.append(_support(region, likelihood, bin_chances.mean(axis=0)))
    return Hierarchy(mean, spread, np.column_stack(shrunken), rng.normal(mean, spread), support)


def _likelihood_of(region: FirstStage) -> _Likelihood:
    """Weight a region's draws by the inverse of their prior, and sum the weights in narrow bins."""
    # The floor keeps every bin's weight above zero, however far apart the priors' densities are.
    draw_weights = np.maximum(softmax(-region.log_prior), 1e-200)
    bandwidth = _BANDWIDTH * robust_sd(region.values)
    _, bin_of_draw = np.unique(np.round(region.values / bandwidth), return_inverse=True)
    weights = np.bincount(bin_of_draw, draw_weights)
    centres = np.bincount(bin_of_draw, draw_weights * region.values) / weights
    return _Likelihood(centres, weights, bandwidth, bin_of_draw, draw_weights)


def _evaluate(
    likelihoods: Sequence[_Likelihood], spread_scale: float, box: _Box, n_cells: tuple[int, int]
) -> _Grid:
    """Return the log posterior of the mean and spread on a grid, with every θ integrated out."""
    n_means, n_spreads = n_cells
    mean_step = (box.most_mean - box.least_mean) / n_means
    spread_step = (box.most_spread - box.least_spread) / n_spreads
    means = box.least_mean + mean_step * (np.arange(n_means) + 0.5)
    spreads = box.least_spread + spread_step * (np.arange(n_spreads) + 0.5)
    mean = np.repeat(means, n_spreads)
    spread = np.tile(spreads, n_means)

    log_density = -0.5 * (spread / spread_scale) ** 2
    for likelihood in likelihoods:
        terms = likelihood.log_terms(mean, spread)
        largest = terms.max(axis=1)  # SciPy's logsumexp takes several times as long
        log_density += largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))
    return _Grid(mean, spread, log_density, mean_step, spread_step)


def _box_of_posterior(likelihoods: Sequence[_Likelihood], spread_scale: float) -> _Box:
    """Start from a box that surely holds the posterior, and shrink it by coarse grids."""
    lowest = min(likelihood.centres[0] for likelihood in likelihoods)
    highest = max(likelihood.centres[-1] for likelihood in likelihoods)
    # The data can push the spread far beyond a narrow prior, but never beyond their own range.
    most_spread = max(5 * spread_scale, highest - lowest)
    box = _Box(lowest - most_spread, highest + most_spread, 0.0, most_spread)
    for _ in range(_MOST_SEARCHES):
        grid = _evaluate(likelihoods, spread_scale, box, _SEARCH_CELLS)
        matters = grid.log_density > grid.log_density.max() - _NEGLIGIBLE_LOG_DENSITY
        # Keep a margin of one whole cell, since only the cells' centres were seen.
        smaller = _Box(
            least_mean=grid.mean[matters].min() - 1.5 * grid.mean_step,
            most_mean=grid.mean[matters].max() + 1.5 * grid.mean_step,
            least_spread=max(grid.spread[matters].min() - 1.5 * grid.spread_step, 0.0),
            most_spread=grid.spread[matters].max() + 1.5 * grid.spread_step,
        )
        if smaller.area > box.area / 2:  # another grid would gain little
            return smaller
        box = smaller
    return box


def _draw_region(
    likelihood: _Likelihood,
    bin_chances: Float[np.ndarray, "draw bin"],
    mean: _Draws,
    spread: _Draws,
    rng: np.random.Generator,
) -> _Draws:
    """Draw a region's θ given each mean and spread: first a bin, and then a conjugate normal."""
    uniforms = rng.uniform(size=(len(mean), 1))
    bins = (bin_chances.cumsum(axis=1)[:, :-1] < uniforms).sum(axis=1)
    share_from_bin = spread**2 / (spread**2 + likelihood.bandwidth**2)
    centre = mean + share_from_bin * (likelihood.centres[bins] - mean)
    return rng.normal(centre, np.sqrt(share_from_bin) * likelihood.bandwidth)


def _support(
    region: FirstStage, likelihood: _Likelihood, bin_chances: Float[np.ndarray, " bin"]
) -> Support:
    """Share each bin's posterior probability among its draws, and judge those weights."""
    weights = likelihood.draw_weights * (bin_chances / likelihood.weights)[likelihood.bin_of_draw]
    in_order = weights[np.argsort(region.values)]
    extreme_weight = max(in_order[:N_EXTREME_DRAWS].sum(), in_order[-N_EXTREME_DRAWS:].sum())
    return Support(float(1 / (weights**2).sum()), float(extreme_weight))
