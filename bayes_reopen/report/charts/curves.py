"""A panel of curves over time, with their intervals and the reports."""

import dataclasses
import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, date2num
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Layer, cannot_overlay

Band = Float[np.ndarray, "3 day"]  # an interval's lower end, the median, and its upper end
Mark = tuple[dt.date | None, str]  # a date that gets a labelled line, if there is one

_LOW, _MEDIAN, _HIGH = range(3)  # a band's rows
_HEADROOM = 1.08  # the top of an axis over its highest value


@dataclass(frozen=True)
class Curve:
    """A median with its band.

    A curve that `is_context`, such as the fitted curve beside a scenario, is not what tells results
    apart in an overlay. `inner` is a second, narrower band.
    """

    dates: Any
    band: Band
    colour: str = style.BLUE
    label: str | None = None
    linestyle: str = "-"
    is_shaded: bool = True
    is_context: bool = False
    inner: Band | None = None

    def draw(self, ax: Axes) -> None:
        """Draw the bands and the median."""
        low, median, high = self.band
        if self.is_shaded:
            style.shade(ax, self.dates, low, high, self.colour)
        if self.inner is not None:
            style.shade(ax, self.dates, self.inner[_LOW], self.inner[_HIGH], self.colour)
        style.line(ax, self.dates, median, self.colour, self.label, linestyle=self.linestyle)

    def equals(self, other: Self) -> bool:
        """Return whether another curve has the same values on the same dates."""
        same_dates = np.array_equal(self.dates, other.dates)
        return same_dates and np.array_equal(self.band, other.band, equal_nan=True)


@dataclass(frozen=True)
class Reports:
    """Reported values by date, which are drawn as dots."""

    values: pd.Series
    label: str | None = "Reported"
    colour: str = style.INK

    def equals(self, other: Self) -> bool:
        """Return whether other reports have the same values on the same dates."""
        return self.values.equals(other.values)


@dataclass(frozen=True)
class CurvePanel:
    """Curves and reports against dates.

    `reference` is a value that gets a level line. With `most_stretch`, the bands of the curves
    that are not context may make the y axis at most that many times as tall as all else needs.
    """

    title: str
    curves: Sequence[Curve]
    reports: Sequence[Reports] = ()
    marks: Sequence[Mark] = ()
    reference: float | None = None
    is_count: bool = True
    most_stretch: float | None = None

    def draw(self, ax: Axes) -> None:
        """Draw the curves, the reports and the marks."""
        self._draw_data(ax, dot_size=2.4)
        style.date_axis(ax, *self.marks)
        if self.is_count:
            style.count_axis(ax)
            ax.set_ylim(self._limits())

    def overlay(self, layers: Sequence[Layer]) -> Self:
        """Give each result's main curve its colour, and draw once whatever the results share."""
        subjects = []
        for layer in layers:
            main = [curve for curve in layer.panel.curves if not curve.is_context]
            if len(main) != 1:
                raise cannot_overlay(self.title)
            subjects.append(
                dataclasses.replace(main[0], colour=layer.colour, label=layer.name, inner=None)
            )
        context = [[curve for curve in layer.panel.curves if curve.is_context] for layer in layers]
        lines = [
            dataclasses.replace(curve, is_shaded=False)
            for curve in _merged(layers, context, style.GREY)
        ]
        return dataclasses.replace(
            self,
            curves=[*lines, *subjects],
            reports=_merged(layers, [layer.panel.reports for layer in layers]),
            marks=list(dict.fromkeys(mark for layer in layers for mark in layer.panel.marks)),
        )

    def _draw_data(self, ax: Axes, dot_size: float) -> None:
        for curve in self.curves:
            curve.draw(ax)
        for reports in self.reports:
            values = reports.values.dropna()
            if len(values):
                style.dots(ax, values.index, values, reports.label, reports.colour, dot_size)
        if self.reference is not None:
            style.reference_line(ax, self.reference)

    def _limits(self) -> tuple[float, float]:
        """Return y limits that show every median and report, and what they may of the bands."""
        essential = [reports.values.to_numpy(float) for reports in self.reports]
        essential += [curve.band[_HIGH if curve.is_context else _MEDIAN] for curve in self.curves]
        values = np.concatenate(essential)
        values = values[np.isfinite(values)]
        top = values.max(initial=0)
        top_of_bands = max(
            (np.nan_to_num(curve.band[_HIGH], posinf=0).max(initial=0) for curve in self.curves),
            default=0,
        )
        if self.most_stretch:
            top_of_bands = min(top_of_bands, self.most_stretch * top)
        # A later revision can make a day's report negative.
        return _HEADROOM * values.min(initial=0), _HEADROOM * max(top, top_of_bands) + 1e-9


@dataclass(frozen=True)
class SmallPanel(CurvePanel):
    """One of many regions' panels, which share the dates in `span` and have few ticks.

    A curve that is context may run off its top.
    """

    span: Any = None

    def draw(self, ax: Axes) -> None:
        """Draw the curves and the reports, with unlabelled marks."""
        self._draw_data(ax, dot_size=1.4)
        for date, _ in self.marks:
            ax.axvline(date2num(date), color=style.GREY, linewidth=0.6, zorder=0)
        ax.set_xlim(self.span[0], self.span[-1])
        # Two ticks, far enough from the ends for their labels to stay under the panel.
        ax.set_xticks(self.span[[len(self.span) // 6, -len(self.span) // 5]])
        ax.xaxis.set_major_formatter(DateFormatter("%d %b"))
        ax.set_ylim(0, self._top())
        ax.yaxis.set_major_locator(MaxNLocator(2))
        ax.yaxis.set_major_formatter(FuncFormatter(style.compact))
        ax.tick_params(labelsize=style.font_size(7), pad=1)

    def _top(self) -> float:
        """Return room for the reports and the main bands, and up to 2.5 times that for context."""
        needed = [reports.values.to_numpy(float) for reports in self.reports]
        needed += [curve.band[_HIGH] for curve in self.curves if not curve.is_context]
        top = 1.2 * np.nanmax(np.concatenate(needed), initial=1e-9)
        medians = [curve.band[_MEDIAN].max(initial=0) for curve in self.curves if curve.is_context]
        return float(np.clip(1.1 * max(medians, default=0), top, 2.5 * top))


def _merged(
    layers: Sequence[Layer], parts: Sequence[Sequence[Any]], shared_colour: str | None = None
) -> list[Any]:
    """Return the first layer's curves or reports if all have the same, or else each layer's."""
    first = parts[0]
    if all(len(other) == len(first) and all(map(_are_equal, first, other)) for other in parts):
        return [dataclasses.replace(part, colour=shared_colour or part.colour) for part in first]
    return [
        dataclasses.replace(part, colour=layer.colour, label=f"{layer.name}: {_lower(part.label)}")
        for layer, parts_of_layer in zip(layers, parts, strict=True)
        for part in parts_of_layer
    ]


def _are_equal(first: Any, second: Any) -> bool:
    return first.equals(second)


def _lower(label: str | None) -> str:
    return label[0].lower() + label[1:] if label else "reported"


def band_of(table: pd.DataFrame, keys: Sequence[str]) -> Band:
    """Return three columns of a table as a band."""
    return table[list(keys)].to_numpy(float).T
