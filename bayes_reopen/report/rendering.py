"""Figures to PNG, with set margins: measuring their ticks takes longer than drawing them."""

import io
from typing import TYPE_CHECKING

_DPI = 110
# In inches, around each panel.
_LEFT, _RIGHT, _ABOVE, _BELOW = 0.55, 0.2, 0.28, 0.32
_LINE = 0.2
_GAP = 0.1  # around a legend


def png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _is_plain(ax: "Axes") -> bool:
    """Whether its ticks are numbers, and not names of any length."""
    from matplotlib.ticker import AutoLocator, LogLocator, MaxNLocator

    ticks = ax.yaxis.get_major_locator()
    numbered = isinstance(ticks, AutoLocator | LogLocator | MaxNLocator) or not len(ticks())
    return numbered and not (ax.images or ax.get_label() == "<colorbar>")


def set_margins(figure: "Figure") -> None:
    """A figure that may need other margins keeps its own layout."""
    axes = figure.axes
    if not (figure.get_layout_engine() and all(map(_is_plain, axes))) or figure.texts:
        return
    grid = axes[0].get_gridspec()
    assert grid
    (rows, columns), (width, height) = grid.get_geometry(), figure.get_size_inches()
    left = _LEFT + _LINE * any(ax.get_ylabel() for ax in axes)
    below = _BELOW + _LINE * any(ax.get_xlabel() for ax in axes)
    legend = sum(key.get_window_extent().height / figure.dpi + _GAP for key in figure.legends)
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left / width,
        below / height,
        1 - _RIGHT / width,
        1 - (_ABOVE + legend) / height,
        (left + _RIGHT) / (width / columns - left - _RIGHT),
        (below + _ABOVE) / ((height - legend) / rows - below - _ABOVE),
    )
