"""Families of scenarios: a curve for each scenario, or a heat map over two of their settings."""

import datetime as dt
import math
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bayes_reopen._intervals import DEFAULT_LEVEL, band_keys
from bayes_reopen.modelling.about import About
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart, Drawing
from bayes_reopen.report.charts.curves import Curve, CurvePanel
from bayes_reopen.report.scenario_figures import factual_label, split_reports
from bayes_reopen.scenarios.families import FACTUAL

_MOST_Y_TICKS = 10
_POINTS_PER_NUMBER = 30
_POINTS_PER_DATE = 55


def level_of(family: xr.Dataset) -> float:
    """Return the probability of a family's intervals."""
    return family.attrs.get("interval", DEFAULT_LEVEL)


def lines(family: xr.Dataset) -> Chart:
    """Return a panel for each series, with a curve for each scenario."""
    dates = pd.DatetimeIndex(family["date"])
    end_of_fit = dt.date.fromisoformat(family.attrs["fitted_until"])
    marks = [(end_of_fit, "end of fit")] if dates[-1].date() > end_of_fit else []
    colours = dict(zip(family["scenario"].to_numpy(), (style.GREY, *style.LINES), strict=False))

    panels = []
    for series, quantiles in family.data_vars.items():
        if "scenario" not in quantiles.dims:  # these are a series' reports
            continue
        curves = []
        for scenario, colour in colours.items():
            band = quantiles.sel(scenario=scenario, quantile=band_keys(level_of(family)))
            label = factual_label(dates, end_of_fit) if scenario == FACTUAL else scenario
            curves.append(Curve(dates, band.to_numpy(), colour, label))
        reports = split_reports(family[f"reported_{series}"].to_series(), end_of_fit)
        title = About().label(str(series))  # the label that all models share
        panels.append(CurvePanel(title, curves, reports, marks))
    return Chart(panels, height=3.9)


def heat_maps(family: xr.Dataset) -> Chart:
    """Return a heat map of each measure: of its median, or of a probability."""
    panels = []
    for measure in family.data_vars.values():
        title = measure.attrs["label"]
        if "quantile" in measure.dims:
            title += " (median)"
        panels.append(Drawing(title, partial(_draw_measure, measure)))
    return Chart(panels, height=3.9)


def _draw_measure(measure: xr.DataArray, ax: Axes) -> None:
    if "quantile" in measure.dims:
        # A log scale needs positive cells, and two ends that differ.
        cells = np.maximum(measure.sel(quantile="q50").to_numpy(), 1)
        heat_map(ax, cells, LogNorm(cells.min(), 1.001 * cells.max()), "viridis")
    else:
        heat_map(ax, measure.to_numpy(), Normalize(0, 1), "cividis")
    rows, columns = (measure[dim] for dim in measure.dims[-2:])
    points_per_tick = _POINTS_PER_NUMBER if _is_numeric(columns) else _POINTS_PER_DATE
    _label_axis(ax.yaxis, rows, _MOST_Y_TICKS)
    _label_axis(ax.xaxis, columns, max(2, int(style.width_of(ax) / points_per_tick)))


def _is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "if"


def _label_axis(axis: Axis, values: xr.DataArray, most_ticks: int) -> None:
    stride = math.ceil(len(values) / most_ticks)
    shown = values.to_numpy()[::stride]
    if _is_numeric(values):
        labels = [f"{value:g}" for value in shown]
    else:
        labels = [f"{pd.Timestamp(date):%d %b}" for date in shown]
    axis.set_ticks(range(0, len(values), stride), labels)
    axis.set_label_text(str(values.name))


def heat_map(
    ax: Axes, cells: Float[np.ndarray, "row column"], norm: Normalize, colour_map: str
) -> None:
    """Draw the cells, with the first row at the bottom, and a colour bar."""
    colour_map = style.preferred("image.cmap", colour_map)
    image = ax.imshow(cells, norm=norm, cmap=colour_map, origin="lower", aspect="auto")
    bar = ax.figure.colorbar(image, ax=ax, format=FuncFormatter(style.compact))
    if isinstance(norm, LogNorm) and cells.max() < 100 * cells.min():  # too few powers of ten
        bar.locator = LogLocator(subs=(1, 2, 3, 5, 7))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    bar.ax.tick_params(labelsize=style.font_size(8))
