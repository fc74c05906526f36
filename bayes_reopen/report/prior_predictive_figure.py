"""The reports that a model's priors predict, beside the real ones."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from bayes_reopen._intervals import band_probabilities, percent
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart
from bayes_reopen.report.charts.curves import Curve, CurvePanel, Reports
from bayes_reopen.results.record import flattened

_MOST_PANELS = 12
_INNER_LEVEL = 0.5
_MOST_STRETCH = 1000  # the top of the axis over the largest report


@dataclass(frozen=True)
class _LogPanel(CurvePanel):
    """A prior spans orders of magnitude, so the axis is logarithmic down to the least report."""

    def draw(self, ax: Axes) -> None:
        """Draw the curves and the reports. The axis is linear near zero, which it can thus show."""
        values = np.concatenate([reports.values.to_numpy(float) for reports in self.reports])
        least = values[values > 0].min(initial=1.0)
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least)))
        self._draw_data(ax, dot_size=2.4)
        style.date_axis(ax, *self.marks)
        top = max(np.nanmax(curve.band) for curve in self.curves)
        largest = max(values.max(), least)
        ax.set_ylim(0, 2 * np.clip(top, largest, _MOST_STRETCH * largest))
        ax.yaxis.set_major_formatter(FuncFormatter(style.compact))
        ax.yaxis.set_minor_locator(NullLocator())


def prior_predictive_chart(tree: xr.DataTree, level: float) -> Chart | None:
    """Return a panel for each series and any group, or for the first few if there are many."""
    if "prior_predictive" not in tree.children:
        return None
    group = tree["prior_predictive"]
    reopen = dt.date.fromisoformat(group.attrs["reopen"]) if "reopen" in group.attrs else None
    label = f"Prior median, with {percent(_INNER_LEVEL)} and {percent(level)} intervals"
    panels = []
    for series, predicted in group.to_dataset().data_vars.items():
        reported = tree["observed_data"].to_dataset()[series]
        for title, is_shown in _parts(predicted):
            days = reported[f"{series}_days"].to_numpy()[is_shown]
            dates = pd.DatetimeIndex(reported[f"{series}_date"].to_numpy()[is_shown])
            divisor = days if predicted.attrs["summed_over_period"] else 1
            draws = flattened(predicted)[:, is_shown] / divisor
            outer = np.nanquantile(draws, band_probabilities(level), axis=0)
            inner = np.nanquantile(draws, band_probabilities(_INNER_LEVEL), axis=0)
            curve = Curve(dates, outer, style.BLUE, label, inner=inner)
            dots = Reports(pd.Series(reported.to_numpy()[is_shown] / divisor, dates))
            panels.append(_LogPanel(title, [curve], [dots], [(reopen, "reopening")]))
    caption = ""
    if len(panels) > _MOST_PANELS:
        caption = f"These are the first {_MOST_PANELS} of {len(panels)} series."
    columns = 2 if len(panels) == 4 else 3
    return Chart(panels[:_MOST_PANELS], columns, height=2.9, caption=caption)


def _parts(predicted: xr.DataArray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a title and a mask of the reports: for the series, or for each region or group.

    The masks leave out padding, whose periods have no days.
    """
    series = predicted.name
    name = predicted.attrs["long_name"]
    title = f"New {name} per day" if predicted.attrs["summed_over_period"] else name.capitalize()
    days = predicted[f"{series}_days"]
    if f"{series}_region" in predicted.coords:
        labels = predicted[f"{series}_region"].to_numpy()
    elif days.ndim > 1:  # the first axis is the group
        labels = days[days.dims[0]].broadcast_like(days).to_numpy()
    else:
        yield title, days.to_numpy() > 0
        return
    for label in dict.fromkeys(labels.flat):
        is_shown = (labels == label) & (days.to_numpy() > 0)
        if is_shown.any():
            yield f"{title}: {label}", is_shown
