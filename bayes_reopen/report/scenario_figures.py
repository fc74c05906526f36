"""Counterfactuals, and families of scenarios."""

import datetime as dt

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bayes_reopen.analysis.counterfactual import ARMS, Counterfactual
from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.cutting_regions import LEAD_DAYS
from bayes_reopen.modelling.draws import in_all
from bayes_reopen.report import style
from bayes_reopen.report.fit_figures import marks
from bayes_reopen.sampling.result import draws_in

_LONGEST_LABEL = 45


def two_arms(result: Counterfactual) -> Figure:
    draws = draws_in(result.fit)
    window, series = draws.window, draws.model.outcome
    # The weeks that lead up to a joint fit's first reports are only a means to them.
    paths = result.paths.isel(date=slice(LEAD_DAYS * (window.places is not None), None))
    dates = paths["date"].to_index()
    reported = pd.concat([window.table, window.later]).reindex(dates, columns=[series])[series]
    label = (
        result.label[0].upper() + result.label[1:]
        if len(result.label) <= _LONGEST_LABEL
        else "The scenario"
    )
    states = [item.series for item in draws.model.observed if not item.cumulative]
    others = [k for k in dict.fromkeys(["deaths", "hospitalized", *states]) if k != series]
    others = [k for k in others if k in result.paths and k in window.table][:2]
    figure, (total, daily, *rest) = style.panels(2 + len(others), height=3.0 if others else 3.6)
    for arm, colour, name in zip(
        ARMS, (style.BLUE, style.ORANGE), ("As fitted", label), strict=True
    ):
        totals = in_all(paths[series].sel(arm=arm).to_numpy())
        dashes = "-" if arm == ARMS[0] else "--"
        style.band(total, dates, style.spread(totals), colour, name, linestyle=dashes)
        style.band(
            daily, dates[1:], style.spread(np.maximum(np.diff(totals), 0)), colour, linestyle=dashes
        )
        for other, ax in zip(others, rest, strict=True):
            rows = in_all(paths[other].sel(arm=arm).to_numpy())
            style.band(ax, dates, style.spread(rows), colour, linestyle=dashes)
    headings = [f"Total {k}" if k == "deaths" else draws.model.about.label(k) for k in others]
    style.dots(total, dates, reported, "Reported" if reported.notna().any() else None)
    per_day = reported.interpolate(limit_area="inside").diff().where(reported.notna())
    style.dots(daily, dates, per_day.clip(0, daily.get_ylim()[1] * 1.5))
    for ax, heading in zip(
        (total, daily, *rest), (f"Total {series}", f"New {series} a day", *headings), strict=True
    ):
        style.title(ax, heading)
        style.date_axis(
            ax,
            *marks(window),
            (window.end if dates[-1].date() > window.end else None, "end of fit"),
        )
        style.count_axis(ax)
    figure.legend(
        *total.get_legend_handles_labels(), loc="outside upper left", ncols=3, frameon=False
    )
    return figure


def lines(family: xr.Dataset) -> Figure:
    names = [str(name) for name in family.data_vars if "scenario" in family[name].dims]
    figure, axes = style.panels(len(names), height=3.9)
    dates, end = family["date"].to_index(), dt.date.fromisoformat(family.attrs["fitted_until"])
    for name, ax in zip(names, axes, strict=True):
        for scenario, colour in zip(
            family["scenario"].to_numpy(), (style.GREY, *style.LINES), strict=False
        ):
            style.band(ax, dates, family[name].sel(scenario=scenario).to_numpy(), colour, scenario)
        reported, fitted = family[f"reported_{name}"].to_numpy(), dates <= pd.Timestamp(end)
        style.dots(ax, dates[fitted], reported[fitted])
        if np.isfinite(reported[~fitted]).any():
            ax.plot(
                dates[~fitted],
                reported[~fitted],
                color=style.INK,
                linestyle=":",
                linewidth=2,
                label="What happened next",
            )
        style.title(ax, About().label(name))
        style.date_axis(ax, (end if not fitted.all() else None, "end of fit"))
        style.count_axis(ax)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper left",
        ncols=4,
        frameon=False,
        fontsize=9,
    )
    return figure


def heat_maps(family: xr.Dataset) -> Figure:
    figure, axes = style.panels(len(family.data_vars), height=3.9)
    for values, ax in zip(family.data_vars.values(), axes, strict=True):
        if "quantile" in values.dims:
            cells = np.maximum(values.sel(quantile="q50").to_numpy(), 1)
            heat_map(ax, cells, LogNorm(cells.min(), 1.001 * cells.max()), "viridis")
            style.title(ax, f"{values.attrs['label']} (median)")
        else:
            heat_map(ax, values.to_numpy(), Normalize(0, 1), "cividis")
            style.title(ax, values.attrs["label"])
        for axis, dim in zip((ax.yaxis, ax.xaxis), values.dims[-2:], strict=True):
            ticks = values[dim].to_numpy()
            every = -(
                -len(ticks) // (10 if axis is ax.yaxis else 7 if ticks.dtype.kind in "if" else 4)
            )
            labels = [
                f"{t:g}" if ticks.dtype.kind in "if" else f"{pd.Timestamp(t):%d %b}"
                for t in ticks[::every]
            ]
            axis.set_ticks(range(0, len(ticks), every), labels)
            axis.set_label_text(str(dim))
    return figure


def heat_map(ax: Axes, cells: np.ndarray, norm: Normalize, colours: str) -> None:
    image = ax.imshow(cells, norm=norm, cmap=colours, origin="lower", aspect="auto")
    bar = ax.figure.colorbar(image, ax=ax, format=FuncFormatter(style.compact))
    if isinstance(norm, LogNorm) and cells.max() < 100 * cells.min():
        bar.locator = LogLocator(subs=(1, 2, 3, 5, 7))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    bar.ax.tick_params(labelsize=8)
