"""Draws a chart, on a new figure or into a user's axes."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart

# In inches.
_NARROWEST_PANEL = 2.2
_NARROWEST_DENSE_PANEL = 1.4
_TALLEST_NARROW_ROW = 2.4
_LEGEND_ROW = 0.19
_DENSE_LEFT = 0.45  # this and the next are the margins of a chart of many small panels
_DENSE_ABOVE = 0.3
# The width of a legend's handle and its padding, as a multiple of the font's size.
_HANDLE = 5
_USUAL_TICKS = 25  # the points that a panel has for its y labels before it is laid out


def figure_of(chart: Chart, width: float = style.WIDTH) -> Figure:
    """Return a new figure that is `width` inches wide, with as many columns as stay legible."""
    narrowest = _NARROWEST_DENSE_PANEL if chart.is_dense else _NARROWEST_PANEL
    columns = max(1, min(chart.columns, len(chart.panels), int(width / narrowest)))
    figure, axes = style.panels(len(chart.panels), columns, _row_height(chart, width), width)
    if chart.is_dense:
        _set_dense_margins(figure)
    _draw_panels(chart, axes, columns if chart.shares_rows else 1)

    for index, ax in enumerate(axes):
        if chart.shares_rows and index % columns:
            ax.tick_params(labelleft=False)
        if chart.is_dense and index < len(axes) - columns:
            ax.set_xticks([])
    if chart.legend == "shared":
        _legend_above(figure, _legend_entries(axes), is_measured=not chart.is_dense)
    if chart.caption:
        size = style.font_size(9)
        caption = style.wrapped(chart.caption, style.POINTS_PER_INCH * width, size)
        figure.supxlabel(style.literal(caption), size=size)
    return figure


def draw_into(chart: Chart, axes: Sequence[Axes]) -> None:
    """Draw a panel into each of the axes, and touch nothing else on their figure."""
    _draw_panels(chart, axes)
    if chart.legend == "shared":
        _legend_inside(axes[0], _legend_entries(axes))


def _row_height(chart: Chart, width: float) -> float:
    """Return the chart's own height of a row, or less for curves on a narrow figure."""
    if width < 2 * _NARROWEST_PANEL and not _has_named_rows(chart):
        return min(chart.height, _TALLEST_NARROW_ROW)
    return chart.height


def _has_named_rows(chart: Chart) -> bool:
    return any(getattr(panel, "has_named_rows", False) for panel in chart.panels)


def _set_dense_margins(figure: Figure) -> None:
    """Set the margins directly, since measuring a hundred panels' ticks takes many seconds."""
    width, height = figure.get_size_inches()
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=_DENSE_LEFT / width,
        bottom=_DENSE_ABOVE / height,
        right=0.99,
        top=1 - _DENSE_ABOVE / height,
        wspace=0.36,
        hspace=0.42,
    )


def _draw_panels(chart: Chart, axes: Sequence[Axes], n_sharing_names: int = 1) -> None:
    for panel, ax in zip(chart.panels, axes, strict=True):
        panel.draw(ax)
    # The layout has not yet made room for the rows' names, which will narrow every panel.
    width_of_names = max(map(style.width_of_row_names, axes)) if _has_named_rows(chart) else 0
    indent = max(width_of_names / n_sharing_names - _USUAL_TICKS, 0)
    for panel, ax in zip(chart.panels, axes, strict=True):
        style.title(ax, panel.title, chart.title_size, indent)
        if chart.legend == "each":
            _legend_inside(ax, _legend_entries([ax]))


def _legend_entries(axes: Sequence[Axes]) -> dict[str, Any]:
    """Return a handle for each distinct label."""
    entries: dict[str, Any] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    return entries


def _legend_inside(ax: Axes, entries: dict[str, Any]) -> None:
    if not entries:
        return
    size = style.font_size(8.5, "legend.fontsize")
    labels = [style.wrapped(label, style.width_of(ax) - _HANDLE * size, size) for label in entries]
    style.legend(ax, list(entries.values()), labels)


def _legend_above(figure: Figure, entries: dict[str, Any], is_measured: bool) -> None:
    """Add a legend in as many columns as fit, and make the figure taller by its extra rows.

    `is_measured` says whether Matplotlib lays the figure out, or its margins are set by hand.
    """
    if not entries:
        return
    size = style.font_size(9, "legend.fontsize")
    width, height = figure.get_size_inches()
    room = style.POINTS_PER_INCH * width
    labels = [style.wrapped(label, room - _HANDLE * size, size) for label in entries]
    widths = [size * (style.LETTER_WIDTH * len(label) + _HANDLE) for label in labels]
    columns = len(labels)
    if sum(widths) > room:
        columns = max(1, int(room / max(widths)))
    figure.legend(
        list(entries.values()),
        labels,
        loc="outside upper left" if is_measured else "upper left",
        ncols=columns,
        frameon=False,
        fontsize=size,
    )
    lines = math.ceil(len(labels) / columns) + "".join(labels).count("\n")
    if is_measured:
        figure.set_figheight(height + _LEGEND_ROW * (lines - 1))
    else:
        taller = height + _LEGEND_ROW * (lines + 0.5)
        figure.set_figheight(taller)
        figure.subplots_adjust(bottom=_DENSE_ABOVE / taller, top=(height - _DENSE_ABOVE) / taller)
