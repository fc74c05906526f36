"""The look of all figures, wherever Matplotlib's rcParams have been left at their defaults.

The colours are Okabe and Ito's, which colour-blind readers can tell apart.
"""

import datetime as dt
import math
import textwrap
from typing import Any

import matplotlib as mpl
import matplotlib.dates as mdates
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayes_reopen._intervals import DEFAULT_LEVEL, band_probabilities
from bayes_reopen.report.fonts import apply_fallback_fonts, find_fonts_for
from bayes_reopen.report.rendering import png

BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#8A929C"
INK = "#1C2430"
LINES = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
WIDTH = 9.0  # inches
POINTS_PER_INCH = 72
LETTER_WIDTH = 0.55  # as a share of the font's size

_SMALLEST_TITLE = 8.0
_POINTS_PER_DATE = 32


class _Figure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save the figure, with fonts for any letters that Matplotlib's own font lacks."""
        apply_fallback_fonts(self)
        super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Show the figure in a notebook, even in one that has not imported pyplot."""
        return png(self)


class _DateLocator(mdates.AutoDateLocator):
    """A few round dates. Matplotlib asks for them many times as it draws, so they are kept."""

    def __init__(self, is_narrow: bool) -> None:
        super().__init__(minticks=2 if is_narrow else 3, maxticks=4 if is_narrow else 5)
        # Without these no interval suits two to three years, or days, and Matplotlib warns.
        self.intervald[mdates.MONTHLY].append(12)
        self.intervald[mdates.HOURLY].append(24)
        self._ticks: dict[tuple[float, ...], Any] = {}

    def __call__(self) -> Any:
        assert self.axis is not None
        limits = tuple(self.axis.get_view_interval())
        if limits not in self._ticks:
            self._ticks[limits] = super().__call__()
        return self._ticks[limits]


def is_customised(key: Any) -> bool:
    """Return whether the user has changed one of Matplotlib's rcParams."""
    return bool(mpl.rcParams[key] != mpl.rcParamsDefault[key])


def preferred(key: Any, ours: Any) -> Any:
    """Return the user's value of an rcParam if they have changed it, and otherwise ours."""
    return mpl.rcParams[key] if is_customised(key) else ours


def font_size(points: float, key: str | None = None) -> float:
    """Return our size scaled by `font.size`, unless the user has set the rcParam `key`."""
    if key and is_customised(key):
        return FontProperties(size=preferred(key, None)).get_size_in_points()
    return points * mpl.rcParams["font.size"] / mpl.rcParamsDefault["font.size"]


def themed(colour: str) -> Any:
    """Return what stands for one of our colours in the user's colour cycle or text colour."""
    if colour == INK:
        return preferred("text.color", INK)
    if colour in LINES and is_customised("axes.prop_cycle"):
        return to_hex(f"C{LINES.index(colour)}")  # the cycle may change before it is drawn
    return colour


def panels(
    count: int, columns: int = 2, height: float = 3.0, width: float = WIDTH
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes. pyplot does not know of it, so it is never shown by accident.

    `height` is that of one row, in inches.
    """
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = _Figure((width, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params("x", labelsize=font_size(9, "xtick.labelsize"))
        ax.tick_params("y", labelsize=font_size(9, "ytick.labelsize"))
    return figure, axes


def width_of(ax: Axes) -> float:
    """Return the width of some axes in points."""
    return POINTS_PER_INCH * ax.bbox.width / ax.figure.dpi


def literal(text: object) -> str:
    """Return a user's text for a figure, where dollar signs would otherwise start mathematics."""
    find_fonts_for(str(text))
    return str(text).replace("$", r"\$")


def shortened(text: str, letters: int) -> str:
    """Return the text, cut to this many letters with an ellipsis."""
    return text if len(text) <= letters else f"{text[: letters - 1]}…"


def wrapped(text: str, width: float, size: float) -> str:
    """Break text into at most three lines that fit a width in points, at this font size."""
    letters = max(int(width / (LETTER_WIDTH * size)), 8)
    return textwrap.fill(text, letters, max_lines=3, placeholder="…")


def width_of_row_names(ax: Axes) -> float:
    """Return about how wide the longest label on the y axis is, in points."""
    widths = [
        LETTER_WIDTH * float(label.get_fontsize()) * len(row)
        for label in ax.get_yticklabels()
        for row in label.get_text().splitlines()
    ]
    return max(widths, default=0)


def title(ax: Axes, text: str, size: float = 10.5, indent: float = 0) -> None:
    """Title a panel, which will lose `indent` points. A long title shrinks, and then wraps."""
    width = max(width_of(ax) - indent, width_of(ax) / 2)
    largest = font_size(size, "axes.titlesize")
    smallest = largest if is_customised("axes.titlesize") else font_size(_SMALLEST_TITLE)
    size_that_fits = width / (LETTER_WIDTH * (len(text) + 1))
    size = min(largest, max(smallest, size_that_fits))
    place = preferred("axes.titlelocation", "left")
    # A given height spares Matplotlib from measuring every tick to place the title.
    ax.set_title(literal(wrapped(text, width, size)), loc=place, fontsize=size, y=1.0)


def legend(ax: Axes, *handles_and_labels: Any, **options: Any) -> None:
    """Put a legend with no frame inside a panel."""
    ax.legend(
        *handles_and_labels, frameon=False, fontsize=font_size(8.5, "legend.fontsize"), **options
    )


def spread(
    draws: Float[np.ndarray, "draw ..."], level: float = DEFAULT_LEVEL
) -> Float[np.ndarray, "3 ..."]:
    """Return the lower end of an interval, the median and the upper end."""
    return np.quantile(draws, band_probabilities(level), axis=0)


def shade(ax: Axes, x: Any, low: Any, high: Any, colour: str) -> None:
    """Shade an interval."""
    ax.fill_between(x, low, high, color=themed(colour), alpha=0.2, linewidth=0)


def line(ax: Axes, x: Any, y: Any, colour: str, label: str | None = None, **options: Any) -> None:
    """Draw a line. `options` are Matplotlib's."""
    options.setdefault("linewidth", preferred("lines.linewidth", 1.8))
    ax.plot(x, y, color=themed(colour), label=label and literal(label), **options)


def band(
    ax: Axes, x: Any, quantiles: Any, colour: str, label: str | None = None, **options: Any
) -> None:
    """Draw a median in its interval. `quantiles` has the three rows that `spread` returns."""
    low, median, high = quantiles
    shade(ax, x, low, high, colour)
    line(ax, x, median, colour, label, **options)


def dots(
    ax: Axes, x: Any, y: Any, label: str | None = "Reported", colour: str = INK, size: float = 2.4
) -> None:
    """Draw reports as dots."""
    size = preferred("lines.markersize", size)
    ax.plot(x, y, "o", color=themed(colour), markersize=size, label=label and literal(label))


def reference_line(ax: Axes, y: float) -> None:
    """Draw a level line at a value that matters, such as R = 1."""
    ax.axhline(y, color=themed(INK), linewidth=0.8)


def event_line(ax: Axes, x: float) -> None:
    """Draw an upright dashed line, such as on the day of a policy."""
    ax.axvline(x, color=GREY, linestyle="--", linewidth=1)


def grid_lines(ax: Axes, axis: Any) -> None:
    """Draw pale lines behind a panel, at the ticks of its "x" or "y" axis."""
    if not is_customised("axes.grid"):
        ax.grid(axis=axis, color=preferred("grid.color", GREY), alpha=preferred("grid.alpha", 0.2))
        ax.set_axisbelow(True)


def date_axis(ax: Axes, *marks: tuple[dt.date | None, str]) -> None:
    """Give a panel short dates, a grid, and a labelled line at each mark within its dates."""
    is_narrow = width_of(ax) < 4 * _POINTS_PER_DATE * font_size(1)
    locator = _DateLocator(is_narrow)
    ax.xaxis.set_major_locator(locator)
    formatter = mdates.ConciseDateFormatter(locator, show_offset=False)
    formatter.formats[2] = formatter.zero_formats[2] = "%d %b"  # for ticks that are days apart
    ax.xaxis.set_major_formatter(formatter)
    ax.margins(x=0.01)
    grid_lines(ax, "y")

    left, right = ax.get_xlim()
    for date, label in marks:
        if date and left <= mdates.date2num(date) <= right:
            _mark(ax, float(mdates.date2num(date)), label)


def _mark(ax: Axes, x: float, label: str) -> None:
    event_line(ax, x)
    ax.annotate(
        literal(label),
        xy=(x, 1),
        xycoords=ax.get_xaxis_transform(),
        xytext=(-2, -2),
        textcoords="offset points",
        rotation=90,
        ha="right",
        va="top",
        fontsize=font_size(8),
        color=preferred("text.color", "#556070"),
    )


def compact(value: float, _position: object = None) -> str:
    """Write a tick's value to three digits, with k for thousands and M for millions."""
    if abs(value) >= 1e9:
        return f"{value:.3g}".replace("e+0", "e").replace("e+", "e")  # 1.2e+09 becomes 1.2e9
    for unit, suffix in ((1e6, "M"), (1e3, "k")):
        if abs(value) >= unit:
            return _three_digits(value / unit) + suffix
    return _three_digits(value)


def _three_digits(value: float) -> str:
    rounded = float(f"{value:.3g}")
    return f"{rounded:g}"  # formatted again, so that 999.9 is 1000 and not 1e+03


def count_axis(ax: Axes) -> None:
    """Start a panel's y axis at zero, with a few short numbers."""
    ax.yaxis.set_major_locator(MaxNLocator(5))
    ax.yaxis.set_major_formatter(FuncFormatter(compact))
    ax.set_ylim(bottom=0)
