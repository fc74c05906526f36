"""From a figure to the bytes of an image."""

import io

from matplotlib import rc_context, rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator, MaxNLocator

_DPI = 110
_TRUETYPE = 42
# The margins around each panel, in inches.
_LEFT = 0.55
_RIGHT = 0.2
_ABOVE = 0.28
_BELOW = 0.32
_AXIS_LABEL = 0.2
_TITLE_LINE = 0.14
_AROUND_LEGEND = 0.1


def png(figure: Figure, dpi: int = _DPI) -> bytes:
    """Return a figure as a PNG, lightly compressed for speed."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def vector_image(figure: Figure, file_format: str) -> bytes:
    """Return a figure as a "pdf" or an "svg"."""
    buffer = io.BytesIO()
    # Many journals refuse the Type 3 fonts that Matplotlib embeds by default.
    with rc_context({"pdf.fonttype": _TRUETYPE}):
        figure.savefig(buffer, format=file_format)
    return buffer.getvalue()


def set_margins(figure: Figure) -> None:
    """Give a plain figure fixed margins, since measuring its ticks is slower than drawing them.

    A figure that may need other margins keeps its own layout.
    """
    axes = figure.axes
    is_plain = all(map(_has_numbered_ticks, axes)) and not figure.texts
    has_usual_font = rcParams["font.size"] == rcParamsDefault["font.size"]
    if not (figure.get_layout_engine() and is_plain and has_usual_font):
        return
    grid = axes[0].get_gridspec()
    assert grid
    rows, columns = grid.get_geometry()
    width, height = figure.get_size_inches()

    left = _LEFT
    if any(ax.get_ylabel() for ax in axes):
        left += _AXIS_LABEL
    below = _BELOW
    if any(ax.get_xlabel() for ax in axes):
        below += _AXIS_LABEL
    above = _ABOVE + _TITLE_LINE * max(ax.get_title("left").count("\n") for ax in axes)
    legends = sum(
        legend.get_window_extent().height / figure.dpi + _AROUND_LEGEND for legend in figure.legends
    )
    panel_width = width / columns - left - _RIGHT
    panel_height = (height - legends) / rows - below - above

    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=left / width,
        bottom=below / height,
        right=1 - _RIGHT / width,
        top=1 - (above + legends) / height,
        wspace=(left + _RIGHT) / panel_width,
        hspace=(below + above) / panel_height,
    )


def _has_numbered_ticks(ax: Axes) -> bool:
    """Return whether a panel's y ticks are numbers, and not names of any length."""
    if ax.images or ax.get_label() == "<colorbar>":
        return False
    locator = ax.yaxis.get_major_locator()
    return isinstance(locator, AutoLocator | LogLocator | MaxNLocator) or not len(locator())
