"""The look of all figures: Okabe and Ito's colours, which colour-blind readers can tell apart."""

import datetime as dt
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayes_reopen.report.fonts import apply_fallback_fonts, find_fonts_for
from bayes_reopen.report.rendering import png

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY, INK = "#CC79A7", "#56B4E9", "#8A929C", "#1C2430"
LINES = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
WIDTH = 9.0
_LEAST_TITLE = 6.5


class _Figure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        apply_fallback_fonts(self)
        super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Shows itself in a notebook, even one that has not imported pyplot."""
        return png(self)


def panels(count: int, columns: int = 2, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot does not know of, so that none is shown or kept by accident."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = _Figure((WIDTH, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
    return figure, axes


def literal(text: object) -> str:
    """Matplotlib would read text between dollar signs as mathematics."""
    find_fonts_for(str(text))
    return str(text).replace("$", r"\$")


def title(ax: Axes, text: str, size: float = 10.5) -> None:
    # A long name shrinks to its panel, and then wraps. A letter is about half the size wide.
    place = ax.get_subplotspec()
    points = 0.75 * 72 * WIDTH / (place.get_geometry()[1] if place else 1)
    size = min(size, max(_LEAST_TITLE, 2 * points / max(len(text), 1)))
    pad = None
    if len(text) > (letters := int(2 * points / _LEAST_TITLE)):
        text, pad = "\n".join(textwrap.wrap(text, letters, max_lines=2, placeholder="…")), 3
    # A given height spares Matplotlib from measuring every tick to place it.
    ax.set_title(literal(text), loc="left", fontsize=size, y=1.0, pad=pad)


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(frameon=False, fontsize=8.5, **options)


def band(
    ax: Axes, x: Any, quantiles: Any, colour: str, label: str | None = None, **line: Any
) -> None:
    """`quantiles` are the low end, the median and the high end."""
    low, middle, high = quantiles
    ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, middle, color=colour, linewidth=1.8, label=label and literal(label), **line)


def bands(ax: Axes, x: Any, rows: np.ndarray, labels: Sequence[str]) -> None:
    """Plots draws (draw, day), by group if they have any. Many groups get medians alone."""
    if rows.ndim == 2:
        band(ax, x, spread(rows), BLUE)
    elif len(labels) > len(LINES):
        ax.plot(x, np.median(rows, 0), color=BLUE, alpha=0.35, linewidth=0.8)
    else:
        for index, (label, colour) in enumerate(zip(labels, LINES, strict=False)):
            band(ax, x, spread(rows[..., index]), colour, label)
        legend(ax)


def intervals(ax: Axes, table: Any, colour: Any = BLUE, size: float = 9) -> None:
    """A row for each row of a table with q05, q50 and q95, from the top, against zero."""
    rows = np.arange(len(table))
    ax.hlines(rows, table["q05"], table["q95"], color=colour, linewidth=1.5)
    ax.scatter(table["q50"], rows, color=colour, s=14, zorder=3)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_yticks(rows, [literal(name) for name in table.index], fontsize=size)
    ax.set_ylim(len(table) - 0.3, -0.7)
    ax.xaxis.set_major_locator(MaxNLocator(5))


def spread(rows: np.ndarray) -> np.ndarray:
    return np.quantile(rows, [0.05, 0.5, 0.95], axis=0)


def dots(ax: Axes, x: Any, y: Any, label: str | None = "Reported", colour: str = INK) -> None:
    ax.plot(x, y, "o", color=colour, markersize=2.4, label=label)


def date_axis(ax: Axes, *marks: tuple[dt.date | None, str]) -> None:
    """Short dates, a grid, and a labelled line at each mark that falls within the axis."""
    locator = mdates.AutoDateLocator(minticks=3, maxticks=5)
    # Without these no interval suits two to three years, or days, and Matplotlib warns.
    locator.intervald[mdates.MONTHLY].append(12)
    locator.intervald[mdates.HOURLY].append(24)
    ax.xaxis.set_major_locator(locator)
    formatter = mdates.ConciseDateFormatter(locator, show_offset=False)
    formatter.formats[2] = formatter.zero_formats[2] = "%d %b"
    ax.xaxis.set_major_formatter(formatter)
    ax.margins(x=0.01)
    ax.grid(axis="y", color="#E8EBEF")
    ax.set_axisbelow(True)
    left, right = ax.get_xlim()
    for date, label in marks:
        if date and left <= (x := float(mdates.date2num(date))) <= right:
            ax.axvline(x, color=GREY, linestyle="--", linewidth=1)
            place = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
            look = {"rotation": 90, "ha": "right", "va": "top", "fontsize": 8, "color": "#556070"}
            ax.annotate(label, (x, 1), (-2, -2), **place, **look)  # type: ignore[arg-type]


def compact(value: float, _: object = None) -> str:
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{float(f'{value / size:.3g}'):g}{suffix}"
    return f"{float(f'{value:.3g}'):g}"


def count_axis(ax: Axes) -> None:
    ax.yaxis.set_major_locator(MaxNLocator(5))
    ax.yaxis.set_major_formatter(FuncFormatter(compact))
    ax.set_ylim(bottom=0)
