"""The forest plot of an estimate that was pooled over regions."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bayes_reopen.pooling.pooled import Pooled
from bayes_reopen.report import style

_MOST_LABELS = 150
_LONGEST_LABEL = 40
_OFFSET = 0.18  # in rows, of a region's two intervals from its label


def pooled_forest(pooled: Pooled) -> Figure:
    """Plot each region's separate and shrunken estimates, above the mean and a new region's."""
    n_regions = len(pooled.regions)
    height = 1.9 + 0.26 * min(n_regions, _MOST_LABELS)
    figure, (ax,) = style.panels(1, height=height)
    regions = pooled.regions.sort_values("q50", ascending=False)
    rows = np.arange(n_regions)
    mean_row = n_regions + 0.5
    new_region_row = n_regions + 1.5

    separate = regions[["separate_q05", "separate_q50", "separate_q95"]].to_numpy()
    _intervals(ax, rows - _OFFSET, separate, style.GREY, label="Fitted separately")
    shrunken = regions[["q05", "q50", "q95"]].to_numpy()
    has_problem = (regions["problem"] != "").to_numpy()
    for is_shown, colour, label in (
        (~has_problem, style.BLUE, "Partially pooled"),
        (has_problem, style.RED, "Partially pooled, with a warning"),
    ):
        if is_shown.any():
            _intervals(ax, rows[is_shown] + _OFFSET, shrunken[is_shown], colour, label=label)
    population = pooled.estimates.loc[["mean", "new_region"], ["q05", "q50", "q95"]].to_numpy()
    _intervals(ax, np.array([mean_row, new_region_row]), population, style.INK, marker="D")
    ax.axvline(pooled.estimates.loc["mean", "q50"], color=style.INK, linestyle=":", linewidth=0.8)

    stride = math.ceil(n_regions / _MOST_LABELS)
    names = [style.literal(name[:_LONGEST_LABEL]) for name in regions.index[::stride]]
    ax.set_yticks([*rows[::stride], mean_row, new_region_row], [*names, "Mean", "A new region"])
    ax.set_ylim(new_region_row + 0.7, -0.7)
    lowest = min(separate.min(), population.min())
    highest = max(separate.max(), population.max())
    if pooled.scale == "log" and highest > 10 * lowest:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(FuncFormatter(style.compact))
    ax.set_xlabel("Median and 90% interval")
    style.title(ax, pooled.label)
    style.legend(ax, loc="best")
    return figure


def _intervals(
    ax: Axes,
    rows: np.ndarray,
    quantiles: np.ndarray,
    colour: str,
    label: str | None = None,
    marker: str = "o",
) -> None:
    """Draw an interval and a median in each row. `quantiles` has three columns."""
    low, median, high = quantiles.T
    for row, ends in zip(rows, zip(low, high, strict=True), strict=True):
        ax.plot(ends, [row, row], color=colour, linewidth=1.5)  # a legend avoids lines like these
    ax.plot(median, rows, marker, color=colour, markersize=4, label=label)
