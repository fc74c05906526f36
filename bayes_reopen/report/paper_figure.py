"""A paper's published values beside our point fit, our run of its bootstrap, and the posterior."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayes_reopen.answers.labels import about_of
from bayes_reopen.checks.published import PUBLISHED, beside_published, by_name
from bayes_reopen.report import style
from bayes_reopen.results.fit import Fit, draws_in

COLOURS = {
    "point": style.GREY,
    "bootstrap": style.ORANGE,
    "nuts": style.BLUE,
    "svi": style.SKY,
    "laplace": style.SKY,
}
_COLUMNS = 2


def paper_figure(fits: Sequence[Fit] | Mapping[str, Fit]) -> Figure:
    """Draw a panel for each estimate, with a row for the paper and one for each fit."""
    named = by_name(fits)
    first = next(iter(named.values()))
    table = beside_published(named)
    colours = {name: COLOURS[fit.summary["method"]] for name, fit in named.items()}
    if PUBLISHED in table.index.unique("source"):
        colours = {PUBLISHED: style.INK} | colours
    unconverged = [name for name, fit in named.items() if not fit.converged]
    labels = [f"{name} (NOT CONVERGED)" if name in unconverged else name for name in colours]

    estimates = table.index.unique("estimate")
    figure, axes = style.panels(len(estimates), _COLUMNS, 0.8 + 0.2 * len(colours))
    for place, (estimate, ax) in enumerate(zip(estimates, axes, strict=True)):
        _draw_rows(ax, table.xs(estimate).reindex(list(colours)), list(colours.values()))
        ax.set_yticks(range(len(labels)), [style.literal(label) for label in labels])
        ax.tick_params(labelleft=place % _COLUMNS == 0)
        style.title(ax, about_of(first).label(estimate), 9.5)
    level = draws_in(first).model.paper.interval
    caption = f"{first.summary['region']}: central values, with {level:.0%} intervals where given"
    figure.supxlabel(style.literal(caption), fontsize=9)
    return figure


def _draw_rows(ax: Axes, rows: pd.DataFrame, colours: list[str]) -> None:
    heights = np.arange(len(rows))
    ax.hlines(heights, rows["low"], rows["high"], color=colours, linewidth=2)
    ax.scatter(rows["value"], heights, color=colours, s=24, zorder=3)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter(FuncFormatter(style.compact))
    ax.grid(axis="x", color="#E8EBEF")
    ax.set_axisbelow(True)
