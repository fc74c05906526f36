"""A forest plot: a row for each estimate, with its median and interval."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Layer

_SPREAD_OF_SETS = 0.6  # the share of a row's height over which several sets are spread
_MARGIN = 0.7  # in rows, above the first and below the last
_MOST_FOR_NAMES = 0.42  # of the figure's width
_SMALLEST_NAME = 7.5  # points


class Intervals(NamedTuple):
    """A table whose columns are the lower end, the median and the upper end, in that order."""

    table: pd.DataFrame
    colour: str | Sequence[str] = style.BLUE  # one for all rows, or one for each
    label: str | None = None


@dataclass(frozen=True)
class IntervalPanel:
    """Sets of intervals, with rows from the top in the order of the first set.

    `finish` may change the axes afterwards.
    """

    title: str
    sets: Sequence[Intervals]
    x_label: str = ""
    label_size: float = 9
    no_effect: float | None = 0  # where to draw a vertical line
    finish: Callable[[Axes], Any] | None = None
    has_named_rows: ClassVar[bool] = True

    def draw(self, ax: Axes) -> None:
        """Draw each set, slightly apart from the others within each row."""
        names = pd.Index(self.sets[0].table.index)
        for intervals in self.sets[1:]:
            names = names.union(intervals.table.index, sort=False)
        for position, (table, colour, label) in enumerate(self.sets):
            offset = _SPREAD_OF_SETS * ((position + 0.5) / len(self.sets) - 0.5)
            # The first set's names may repeat, so its rows are counted and not looked up.
            rows = np.arange(len(table)) if position == 0 else names.get_indexer(table.index)
            low, median, high = table.to_numpy(float).T
            colours = [style.themed(name) for name in np.atleast_1d(colour).tolist()]
            ax.hlines(rows + offset, low, high, color=colours, linewidth=1.5)
            ax.scatter(median, rows + offset, color=colours, s=16, zorder=3)
            if label:
                usual_colour = style.themed(_usual(colour))
                ax.scatter([], [], color=usual_colour, s=16, label=style.literal(label))

        if self.no_effect is not None:
            ax.axvline(self.no_effect, color=style.themed(style.INK), linewidth=0.8)
        self._name_rows(ax, [str(name) for name in names])
        last_row = len(names) - 1
        ax.set_ylim(last_row + _MARGIN, -_MARGIN)  # reversed, to put the first row at the top
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=2))
        ax.set_xlabel(self.x_label, fontsize=style.font_size(9, "axes.labelsize"))
        if self.finish:
            self.finish(ax)

    def _name_rows(self, ax: Axes, names: Sequence[str]) -> None:
        """Label the rows. Names that would crowd out the intervals shrink, and then wrap."""
        room = _MOST_FOR_NAMES * style.POINTS_PER_INCH * ax.figure.bbox.width / ax.figure.dpi
        size = style.font_size(self.label_size)
        if style.LETTER_WIDTH * size * max(map(len, names), default=0) > room:
            size = min(size, style.font_size(_SMALLEST_NAME))
        labels = [style.literal(style.wrapped(name, room, size)) for name in names]
        ax.set_yticks(range(len(names)), labels, fontsize=size)

    def overlay(self, layers: Sequence[Layer]) -> Self:
        """Give each result's intervals its colour. `finish` suited one result, so it is dropped."""
        sets = [Intervals(layer.panel.sets[0].table, layer.colour, layer.name) for layer in layers]
        return dataclasses.replace(self, sets=sets, finish=None)


def _usual(colour: str | Sequence[str]) -> str:
    """Return the colour that stands for a set in the legend. Rows' own colours mark exceptions."""
    return colour if isinstance(colour, str) else style.BLUE
