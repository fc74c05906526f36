"""Counterfactuals, and families of scenarios."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.draws import Draws, in_all
from bayes_reopen.observation.diseases import CUMULATIVE
from bayes_reopen.observation.periods import filled
from bayes_reopen.report import style
from bayes_reopen.report.counterfactual import Counterfactual
from bayes_reopen.report.fit_figures import marks
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.counterfactual import ARMS
from bayes_reopen.scenarios.forward import Arms

_LONGEST_LABEL = 45


class Second(NamedTuple):
    label: str
    arms: Arms


def anchored(
    draws: Draws, series: str, arms: Arms, region: int | None = None
) -> dict[str, np.ndarray]:
    """(quantile, day) of each arm's "total" and "daily" count.

    Within the data the factual total is known. So it is drawn as reported, and the other arm as the
    same multiple of it that it is of its own factual path.
    """

    def own(values: np.ndarray) -> np.ndarray:
        return in_all(values) if region is None else values[..., region]

    def daily(totals: np.ndarray) -> np.ndarray:
        return np.diff(totals, prepend=totals[..., :1]).clip(0)

    window, totals = draws.window, np.array([own(arm[series]) for arm in arms])
    new, known = daily(totals), min(len(window.table), totals.shape[-1])
    if series in window.table:
        reports = (
            window.table[series] if region is None else window.by_group[series].iloc[:, region]
        )
        days = np.minimum(np.arange(totals.shape[-1]), known - 1)
        reported = filled(reports.to_numpy(float))[days]
        totals = totals * (reported / totals[0][:, days].clip(1e-9))
        totals[0, :, :known] = reported[:known]
        fitted = np.median(daily(own(draws.some.curves[series])), 0)[:known]
        new[..., :known] = (new[..., :known] + 1) / (new[0, :, :known] + 1) * fitted
    return {
        f"{panel} {arm}": style.spread(rows)
        for panel, both in (("total", totals), ("daily", new))
        for arm, rows in zip(("factual", "changed"), both, strict=True)
    }


def arms_of(result: Counterfactual) -> Arms:
    paths = result.paths
    return Arms(*({str(k): v.sel(arm=arm).to_numpy() for k, v in paths.items()} for arm in ARMS))


def two_arms(result: Counterfactual) -> Figure:
    draws, paths = draws_in(result.fit), result.paths
    states = [item.series for item in draws.model.observed if item.is_count and not item.cumulative]
    others = [k for k in dict.fromkeys(["deaths", "hospitalized", *states]) if k in paths]
    others = [k for k in others if k != draws.model.outcome and k in draws.window.table]
    return arms_figure(draws, arms_of(result), result.label, others[:2])


def daily_means(totals: pd.Series) -> pd.Series:
    """The mean count a day between two reports, dated in the middle of those days."""
    totals = totals.dropna()
    gaps = totals.index[1:] - totals.index[:-1]
    middles = totals.index[1:] - (gaps - pd.Timedelta(days=1)) / 2
    return pd.Series(np.diff(totals) / gaps.days.to_numpy(), middles)


def arms_figure(
    draws: Draws, arms: Arms, label: str, others: Sequence[str] = (), second: Second | None = None
) -> Figure:
    """The outcome's total and daily count, and `others`. The `second` arm gets a line alone."""
    window, series = draws.window, draws.model.outcome
    # The weeks that lead up to a panel's first reports are only a means to them.
    shown = slice(window.lead_days + 1, None)
    dates = pd.date_range(window.start, periods=arms.factual[series].shape[1])
    reported = pd.concat([window.table, window.later]).reindex(dates, columns=[series])[series]
    label = label[0].upper() + label[1:] if len(label) <= _LONGEST_LABEL else "The scenario"
    figure, axes = style.panels(2 + len(others), height=3.0 if others else 3.3)
    curves = anchored(draws, series, arms)
    views = [(curves, "total"), (curves, "daily")]
    for name in others:
        if name in CUMULATIVE:
            views.append((anchored(draws, name, arms), "total"))
        else:
            levels = (style.spread(in_all(arm[name])) for arm in arms)
            views.append((dict(zip(("of factual", "of changed"), levels, strict=True)), "of"))
    for (found, panel), ax in zip(views, axes, strict=True):
        style.band(ax, dates[shown], found[f"{panel} factual"][:, shown], style.BLUE, "As it was")
        bands = found[f"{panel} changed"][:, shown]
        style.band(ax, dates[shown], bands, style.ORANGE, label, linestyle="--")
        # A far end of the band must not flatten the lines.
        top = max(found[f"{panel} factual"][2, shown].max(), bands[1].max())
        ax.set_ylim(top=1.08 * np.clip(bands[2].max(), top, 2 * top) + 1e-9)
    if second:
        found = anchored(draws, series, second.arms)
        for panel, ax in zip(("total", "daily"), axes, strict=False):
            line = found[f"{panel} changed"][1, shown]
            ax.plot(dates[shown], line, ":", color=style.INK, linewidth=1.4, label=second.label)
    per_day = daily_means(reported)
    if window.is_panel:  # whose regions report on different days
        per_day = per_day.rolling(7, center=True).mean()[::-7]
    style.dots(axes[1], per_day.index, per_day, "Reported" if reported.notna().any() else None)
    headings = [f"Total {window.called(series)}", f"New {window.called(series)} a day"]
    headings += [f"Total {k}" if k in CUMULATIVE else draws.model.about.label(k) for k in others]
    end = window.end if dates[-1].date() > window.end else None
    for ax, heading in zip(axes, headings, strict=True):
        style.title(ax, heading)
        style.date_axis(ax, *marks(window), (end, "end of fit"))
        style.count_axis(ax)
    handles = axes[1].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper left", ncols=4, frameon=False, fontsize=9)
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
