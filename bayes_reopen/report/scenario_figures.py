"""Counterfactuals, and families of scenarios."""

import datetime as dt
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bayes_reopen.answers.labels import with_baseline
from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.draws import Draws, in_all
from bayes_reopen.modelling.predictive import as_curve
from bayes_reopen.observation.diseases import CUMULATIVE
from bayes_reopen.report import style
from bayes_reopen.report.fit_figures import marks
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.counterfactual import ARMS
from bayes_reopen.scenarios.families import FACTUAL
from bayes_reopen.scenarios.forward import Arms

_LONGEST_LABEL = 52
_LONGEST_LEGEND = 95  # letters in one row
_PROJECTED = "Fitted, then projected with no change"


class Second(NamedTuple):
    """Another scenario or baseline, which is drawn as a line alone."""

    label: str
    arms: Arms


def total_band(totals: Float[np.ndarray, "path day"]) -> Float[np.ndarray, "quantile day"]:
    """Return the median and 90% band of a running total, as `Counterfactual.table` has them."""
    return np.maximum.accumulate(style.spread(totals), axis=1)


def daily_band(totals: Float[np.ndarray, "path day"]) -> Float[np.ndarray, "quantile day"]:
    """Return the median and 90% band of the daily increase in a running total."""
    return style.spread(np.diff(totals, prepend=totals[:, :1]).clip(0))


def arm_bands(
    series: str, arms: Arms, region: int | None = None
) -> dict[str, Float[np.ndarray, "quantile day"]]:
    """Return each arm's bands, under names such as "total factual" and "daily changed"."""
    bands = {}
    for name, arm in arms._asdict().items():
        totals = in_all(arm[series]) if region is None else arm[series][..., region]
        bands[f"total {name}"] = total_band(totals)
        bands[f"daily {name}"] = daily_band(totals)
    return bands


def factual_label(draws: Draws, dates: pd.DatetimeIndex) -> str:
    """Return the name of the arm with no change, which is a projection after the data."""
    if dates[-1].date() > draws.window.end:
        return _PROJECTED
    return FACTUAL


def scenario_label(scenario: str, baseline: str | None = None) -> str:
    """Return a scenario's name for a legend."""
    if len(scenario) > _LONGEST_LABEL:
        scenario = "the scenario"
    return with_baseline(scenario[0].upper() + scenario[1:], baseline)


def arms_of(result: Counterfactual) -> Arms:
    """Return a counterfactual's paths as plain arrays."""
    paths = result.paths
    return Arms(*({str(k): v.sel(arm=arm).to_numpy() for k, v in paths.items()} for arm in ARMS))


def two_arms(result: Counterfactual) -> Figure:
    """Return the figure of a counterfactual: its outcome, and up to two other reported series."""
    draws, paths = draws_in(result.fit), result.paths
    states = [item.series for item in draws.model.observed if item.is_count and not item.cumulative]
    others = [k for k in dict.fromkeys(["deaths", "hospitalized", *states]) if k in paths]
    others = [k for k in others if k != draws.model.outcome and k in draws.window.table]
    return arms_figure(draws, arms_of(result), result.label, others[:2], baseline=result.baseline)


def daily_means(totals: pd.Series) -> pd.Series:
    """The mean count a day between two reports, dated in the middle of those days."""
    totals = totals.dropna()
    gaps = totals.index[1:] - totals.index[:-1]
    middles = totals.index[1:] - (gaps - pd.Timedelta(days=1)) / 2
    return pd.Series(np.diff(totals) / gaps.days.to_numpy(), middles)


def arms_figure(
    draws: Draws,
    arms: Arms,
    label: str,
    others: Sequence[str] = (),
    second: Second | None = None,
    baseline: str | None = None,
) -> Figure:
    """Return both arms of the outcome's total and daily count, and of `others`, with reports."""
    window = draws.window
    outcome = draws.model.outcome
    dates = pd.date_range(window.start, periods=arms.factual[outcome].shape[1])
    # The weeks that lead up to a panel's first reports are only a means to them.
    shown = slice(window.lead_days + 1, None)
    panels = _panels_of(draws, dates, others)
    figure, axes = style.panels(len(panels), height=3.0 if others else 3.3)
    end_of_fit = window.end if dates[-1].date() > window.end else None

    for panel, ax in zip(panels, axes, strict=True):
        factual, changed = (panel.band(in_all(arm[panel.series]))[:, shown] for arm in arms)
        style.band(ax, dates[shown], factual, style.BLUE, factual_label(draws, dates))
        name = scenario_label(label, baseline)
        style.band(ax, dates[shown], changed, style.ORANGE, name, linestyle="--")
        if second and panel.series == outcome:
            median = panel.band(in_all(second.arms.changed[outcome]))[1, shown]
            ax.plot(dates[shown], median, ":", color=style.INK, linewidth=1.4, label=second.label)
        _draw_reports(ax, panel.reports, window.end)
        style.title(ax, panel.heading)
        style.date_axis(ax, *marks(window), (end_of_fit, "end of fit"))
        style.count_axis(ax)
        _fit_limits(ax, factual, changed)

    handles = axes[0].get_legend_handles_labels()
    columns = 4 if sum(map(len, handles[1])) <= _LONGEST_LEGEND else 2
    figure.legend(*handles, loc="outside upper left", ncols=columns, frameon=False, fontsize=9)
    return figure


class _Panel(NamedTuple):
    """`band` turns the paths of `series` into what is drawn, on the scale of `reports`."""

    heading: str
    series: str
    band: Callable[[np.ndarray], np.ndarray]
    reports: pd.Series


def _panels_of(draws: Draws, dates: pd.DatetimeIndex, others: Sequence[str]) -> list[_Panel]:
    window = draws.window
    outcome = draws.model.outcome
    reports = pd.concat([window.table, window.later]).reindex(dates, columns=[outcome, *others])
    for item in draws.model.observed:
        if item.out_of and item.series in others:
            # A survey's positives are drawn on the scale of the population.
            reports[item.series] = pd.Series(as_curve(item, window), window.table.index)
    per_day = daily_means(reports[outcome])
    if window.is_panel:  # whose regions report on different days
        per_day = per_day.rolling(7, center=True).mean()[::-7]
    panels = [
        _Panel(f"Total {window.called(outcome)}", outcome, total_band, reports[outcome]),
        _Panel(f"New {window.called(outcome)} a day", outcome, daily_band, per_day),
    ]
    for name in others:
        if name in CUMULATIVE:
            panels.append(_Panel(f"Total {name}", name, total_band, reports[name]))
        else:
            panels.append(_Panel(draws.model.about.label(name), name, style.spread, reports[name]))
    return panels


def _draw_reports(ax: Axes, reports: pd.Series, end_of_fit: dt.date) -> None:
    reports = reports.dropna()
    was_fitted = reports.index <= pd.Timestamp(end_of_fit)
    if was_fitted.any():
        style.dots(ax, reports.index[was_fitted], reports[was_fitted])
    if not was_fitted.all():
        later = reports[~was_fitted]
        style.dots(ax, later.index, later, "Reported after the fit", style.GREY)


def _fit_limits(ax: Axes, factual: np.ndarray, changed: np.ndarray) -> None:
    """Show every line and report. The far end of the scenario's band must not flatten them."""
    drawn = np.concatenate([np.asarray(line.get_ydata(), float) for line in _data_lines(ax)])
    drawn = np.append(drawn, factual[2])
    drawn = drawn[np.isfinite(drawn)]
    top = drawn.max(initial=0)
    top = np.clip(np.nan_to_num(changed[2]).max(), top, 2 * top)
    # A later revision can make a day's report negative.
    ax.set_ylim(1.08 * drawn.min(initial=0), 1.08 * top + 1e-9)


def _data_lines(ax: Axes) -> list[Line2D]:
    return [line for line in ax.get_lines() if line.get_transform() is ax.transData]


def lines(family: xr.Dataset) -> Figure:
    names = [str(name) for name in family.data_vars if "scenario" in family[name].dims]
    figure, axes = style.panels(len(names), height=3.9)
    dates, end = family["date"].to_index(), dt.date.fromisoformat(family.attrs["fitted_until"])
    for name, ax in zip(names, axes, strict=True):
        for scenario, colour in zip(
            family["scenario"].to_numpy(), (style.GREY, *style.LINES), strict=False
        ):
            label = scenario
            if scenario == FACTUAL and dates[-1].date() > end:
                label = _PROJECTED
            style.band(ax, dates, family[name].sel(scenario=scenario).to_numpy(), colour, label)
        reported, fitted = family[f"reported_{name}"].to_numpy(), dates <= pd.Timestamp(end)
        style.dots(ax, dates[fitted], reported[fitted])
        if np.isfinite(reported[~fitted]).any():
            ax.plot(
                dates[~fitted],
                reported[~fitted],
                color=style.INK,
                linestyle=":",
                linewidth=2,
                label="Reported after the fit",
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
