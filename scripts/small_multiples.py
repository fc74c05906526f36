"""Figures with one panel for each region or quantity, as the papers have them."""

import datetime as dt
from collections.abc import Iterable

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_reopen.report import style
from scripts.publish import save_figure


def panels(names: Iterable[str], columns: int, height: float) -> tuple[Figure, dict[str, Axes]]:
    """Return a figure, and its titled panels by name."""
    names = list(names)
    figure, axes = style.panels(len(names), columns, height)
    for name, ax in zip(names, axes, strict=True):
        style.title(ax, name, 9.5)
        ax.tick_params(labelsize=8)
    return figure, dict(zip(names, axes, strict=True))


def band(ax: Axes, values: xr.DataArray, colour: str, label: str, linestyle: str = "-") -> None:
    """Draw the median and 90% band by date, over all draws or paths."""
    rows = values.transpose(..., "date").to_numpy().reshape(-1, values.sizes["date"])
    style.band(ax, values["date"], style.spread(rows), colour, label, linestyle=linestyle)


def count_axes(ax: Axes, marked: dt.date | None) -> None:
    """Finish a panel of counts by date, with a dashed line on the marked date."""
    style.date_axis(ax, (marked, ""))
    style.count_axis(ax)


def save(figure: Figure, name: str, y_label: str = "") -> None:
    """Add one legend for all panels, and write the figure."""
    handles = {}
    for ax in figure.axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            handles.setdefault(label, handle)
    figure.legend(
        handles.values(), handles, loc="outside upper left", ncols=4, frameon=False, fontsize=9
    )
    if y_label:
        figure.supylabel(y_label, fontsize=10)
    save_figure(figure, name)
