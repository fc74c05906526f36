"""Figures of many regions."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayes_reopen.checks.residuals import residuals
from bayes_reopen.data.states import STATE_CODES
from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.draws import REPRODUCTION
from bayes_reopen.modelling.series import daily_reports
from bayes_reopen.report import style
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.counterfactual import ARMS

_COLUMNS, _LONGEST_NAME = 6, 20
_ROWS_A_COLUMN = 60


def _short(name: str) -> str:
    name = name.partition(",")[0]
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def pooled_effects(growth: pd.DataFrame, reproduction: pd.DataFrame) -> Figure:
    figure, axes = style.panels(2, height=1.0 + 0.26 * len(growth))
    for ax, table, title in zip(
        axes, (growth, reproduction), ("Change in daily growth", "Change in R, %"), strict=True
    ):
        style.intervals(ax, table)
        style.title(ax, title)
    axes[1].set_yticklabels([])
    return figure


def event_study(tables: dict[str, pd.DataFrame]) -> Figure:
    figure, axes = style.panels(
        len(tables), 2 if len(tables) <= 4 else 3, 2.8 if len(tables) <= 4 else 1.9
    )
    for (name, table), ax in zip(tables.items(), axes, strict=True):
        for rows, colour in (
            (table[table.index < 0], style.GREY),
            (table[table.index >= 0], style.BLUE),
        ):
            errors = [rows["q50"] - rows["q05"], rows["q95"] - rows["q50"]]
            ax.errorbar(rows.index + 1, rows["q50"], errors, fmt="o", markersize=4, color=colour)
        ax.axhline(0, color=style.INK, linewidth=0.8)
        ax.axvline(0, color=style.GREY, linestyle="--", linewidth=1)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        style.title(ax, name)
    figure.supxlabel("Weeks since the policy began", fontsize=10)
    figure.supylabel("Change in daily growth", fontsize=10)
    return figure


def forest(tables: dict[str, pd.DataFrame]) -> Figure:
    """Side by side, in the order of the first. A long list goes on in further columns."""
    first = next(iter(tables.values())).sort_values("q50", ascending=False)
    parts = np.array_split(first.index, -(-len(first) // _ROWS_A_COLUMN))
    views = [
        (title, table, part)
        for part in parts
        for title, table in list(tables.items())[: 1 if len(parts) > 1 else None]
    ]
    figure, axes = style.panels(len(views), 3, 0.9 + 0.15 * len(parts[0]))
    for index, ((title, table, part), ax) in enumerate(zip(views, axes, strict=True)):
        style.intervals(ax, table.reindex(part).rename(index=_short), size=7.5)
        style.title(ax, title)
        if len(parts) > 1:
            ax.set_xlim(first["q05"].min(), first["q95"].max())
        elif index:
            ax.set_yticklabels([])
    return figure


def region_map(places: pd.DataFrame, values: pd.Series, title: str) -> Figure | None:
    """Each region is a dot at its coordinates. A far outlier is drawn at the edge."""
    places = places.assign(value=values).dropna(subset=["latitude", "longitude", "value"])
    if len(places) < 3:
        return None
    at = places[["longitude", "latitude"]]
    low, high = at.quantile(0.1), at.quantile(0.9)
    at = at.clip(low - 0.3 * (high - low), high + 0.3 * (high - low), axis=1)
    figure, (ax,) = style.panels(1, height=5.0)
    coded = all(name in STATE_CODES for name in places.index)
    colours: dict = {
        "cmap": "PuOr_r",
        "norm": CenteredNorm(0),
        "edgecolors": style.GREY,
        "linewidths": 0.5,
    }
    dots = ax.scatter(
        at["longitude"], at["latitude"], 250 if coded else 70, places["value"], **colours
    )
    # A label needs this share of the map's width and height to itself.
    room, taken = (
        np.ptp(at.to_numpy(), axis=0) * ([0.02, 0.025] if coded else [0.13, 0.04]),
        np.empty((0, 2)),
    )
    for name, point in zip(at.index, at.to_numpy(), strict=True):
        if not (np.abs(taken - point) < room).all(1).any():
            taken = np.vstack([taken, point])
            dark = coded and abs(values[name]) > 0.55 * places["value"].abs().max()
            place: dict = {
                "textcoords": "offset points",
                "ha": "center",
                "va": "center",
                "fontsize": 7,
            }
            text = style.literal(STATE_CODES[name] if coded else _short(name))
            ax.annotate(
                text, point, (0, 0 if coded else 8), color="white" if dark else style.INK, **place
            )
    ax.set_aspect(1 / max(np.cos(np.radians(at["latitude"].median())), 0.2))
    ax.set_axis_off()
    figure.colorbar(dots, ax=ax, shrink=0.7)
    style.title(ax, title)
    return figure


def grid(names: list[str], dates: pd.DatetimeIndex) -> tuple[Figure, list[Axes]]:
    """Laid out by hand: measuring the ticks of a hundred panels takes many seconds."""
    columns = min(_COLUMNS, max(len(names), 2))
    rows, height = -(-len(names) // columns), 1.15 if len(names) > _COLUMNS else 2.4
    figure, axes = style.panels(len(names), columns, height)
    figure.set_layout_engine(None)
    margin = 0.3 / (rows * height)
    figure.subplots_adjust(0.05, margin, 0.99, 1 - margin, 0.36, 0.42)
    for index, (name, ax) in enumerate(zip(names, axes, strict=True)):
        style.title(ax, _short(name), 8)
        ax.set_xlim(dates[0], dates[-1])
        ax.set_xticks(
            dates[[len(dates) // 6, -len(dates) // 5]] if index >= len(names) - columns else []
        )
        ax.xaxis.set_major_formatter(DateFormatter("%d %b"))
        ax.yaxis.set_major_locator(MaxNLocator(2))
        ax.yaxis.set_major_formatter(FuncFormatter(style.compact))
        ax.tick_params(labelsize=7, pad=1)
    return figure, axes


def totals_against_data(fit: Fit) -> Figure:
    """Each series over all the regions that report it: their sum, or for a signal their mean."""
    draws = draws_in(fit).some
    window, items = draws.window, draws.model.observed
    figure, axes = style.panels(len(items), 3 if len(items) == 3 else 2, 2.6)
    for item, ax in zip(items, axes, strict=True):
        reports = daily_reports(window.by_group[item.series], item.series)
        seen, weeks = np.isfinite(reports), np.arange(window.last_day % 7 + 1, window.last_day, 7)
        both = np.where(seen, np.concatenate([reports[None], draws.expected(item.series)]), 0).sum(
            2
        )
        both = both if item.is_count else both / np.maximum(seen.sum(1), 1)
        days = np.add.reduceat(seen.any(1), weeks, dtype=int)
        weekly = (np.add.reduceat(both, weeks, 1) / days.clip(1))[:, days > 0]
        dates, name = window.table.index[weeks[days > 0] + 3], window.called(item.series)
        style.band(ax, dates, style.spread(weekly[1:]), style.BLUE, "Model")
        style.dots(ax, dates, weekly[0])
        style.title(ax, f"New {name} a day" if item.cumulative else About().label(item.series))
        style.date_axis(ax)
        style.count_axis(ax)
    style.legend(axes[0])
    return figure


def reproduction_numbers(fit: Fit) -> Figure:
    """Return R(t) in each region, or its spread over the regions if there are many."""
    draws = draws_in(fit).some
    figure, (ax,) = style.panels(1, height=2.7)
    style.bands(ax, draws.window.table.index, draws.curves[REPRODUCTION], draws.model.labels)
    ax.axhline(1, color=style.INK, linewidth=0.8)
    style.title(ax, draws.model.about.label(REPRODUCTION))
    style.date_axis(ax)
    return figure


def regions_against_data(fit: Fit, result: Counterfactual | None = None) -> Figure:
    """The main series in each region, and in the other arm of `result`."""
    draws, main = draws_in(fit), draws_in(fit).model.main
    window, names = draws.window, list(draws.model.labels)
    tables = list(residuals(fit).values())[: len(names)]
    figure, axes = grid(names, pd.DatetimeIndex(window.table.index))
    for index, (name, table, ax) in enumerate(zip(names, tables, axes, strict=True)):
        middles = table.index - pd.to_timedelta(table["days"] / 2, "D").to_numpy()
        per_day = table[["reported", "q05", "q50", "q95"]].div(
            table["days"] ** main.cumulative, axis=0
        )
        top = 1.2 * per_day[["reported", "q95"]].max(axis=None)
        if result:
            curve = result.paths[main.series].sel(arm=ARMS[1])[..., index].to_numpy()
            daily = np.diff(curve) if main.cumulative else curve[:, 1:]
            seen = (window.table.index[1:] >= middles[0]) & (
                window.table.index[1:] <= table.index[-1]
            )
            bands = style.spread(daily[:, seen])
            style.band(ax, window.table.index[1:][seen], bands, style.ORANGE)
            top = np.clip(bands[1].max() * 1.1, top, 2.5 * top)
        style.band(ax, middles, per_day[["q05", "q50", "q95"]].T.to_numpy(), style.BLUE)
        ax.plot(middles, per_day["reported"], "o", color=style.INK, markersize=1.4)
        for date in {spell.start for spell in window.policies if spell.region == name}:
            ax.axvline(date, color=style.GREY, linewidth=0.6, zorder=0)  # type: ignore[arg-type]
        ax.set_ylim(0, top)
    return figure
