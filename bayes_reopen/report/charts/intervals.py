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

_ROW_SHARED_BY_LAYERS = 0.6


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
            offset = _ROW_SHARED_BY_LAYERS * ((position + 0.5) / len(self.sets) - 0.5)
            rows = np.arange(len(table)) if position == 0 else names.get_indexer(table.index)
            low, median, high = table.to_numpy(float).T
            colours = [style.themed(name) for name in np.atleast_1d(colour).tolist()]
            ax.hlines(rows + offset, low, high, color=colours, linewidth=1.5)
            label = label and style.literal(label)
            ax.scatter(median, rows + offset, color=colours, s=16, zorder=3, label=label)

        if self.no_effect is not None:
            ax.axvline(self.no_effect, color=style.themed(style.INK), linewidth=0.8)
        labels = [style.literal(name) for name in names]
        ax.set_yticks(range(len(names)), labels, fontsize=style.font_size(self.label_size))
        ax.set_ylim(len(names) - 0.3, -0.7)
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=2))
        ax.set_xlabel(self.x_label)
        if self.finish:
            self.finish(ax)

    def overlay(self, layers: Sequence[Layer]) -> Self:
        """Give each result's intervals its colour."""
        sets = [Intervals(layer.panel.sets[0].table, layer.colour, layer.name) for layer in layers]
        return dataclasses.replace(self, sets=sets, finish=None)
