"""The effects of policies in a panel: pooled, by time since the policy, and by region.

A panel's regions share a pooled effect of each policy, from which each region's own may differ.
"""

import math
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import MaxNLocator

from bayes_reopen._intervals import DEFAULT_LEVEL, band_keys
from bayes_reopen.data.states import STATE_CODES
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart, Drawing
from bayes_reopen.report.charts.intervals import IntervalPanel, Intervals
from bayes_reopen.report.region_figures import short_name, short_names

RATIO_TITLE = "Incidence ratio"
_MOST_ROWS_IN_A_COLUMN = 60
_FEWEST_REGIONS_ON_A_MAP = 3
# The shares of a map's width and height that a label needs to itself.
_ROOM_FOR_A_CODE = (0.02, 0.025)
_ROOM_FOR_A_NAME = (0.13, 0.04)

# Tables of estimates, with columns such as q50, by the titles of their panels.
Tables = dict[str, pd.DataFrame]


def pooled_effects(tables: Tables, level: float) -> Chart:
    """Return a forest plot of each measure of effect, with a row for each policy."""
    keys = band_keys(level)
    panels = [IntervalPanel(title, [Intervals(table[keys])]) for title, table in tables.items()]
    n_rows = max(len(table) for table in tables.values())
    return Chart(panels, height=1.0 + 0.26 * n_rows, shares_rows=True)


def event_study(tables: Tables, level: float = DEFAULT_LEVEL) -> Chart:
    """Return a panel for each policy, with its effect by the weeks since it began."""
    panels = [
        Drawing(policy, partial(_draw_event_study, table[band_keys(level)]))
        for policy, table in tables.items()
    ]
    return Chart(panels, height=2.8) if len(panels) <= 4 else Chart(panels, columns=3, height=2.1)


def _draw_event_study(table: pd.DataFrame, ax: Axes) -> None:
    is_before = table.index < 0
    # A row is named by its first week, and lasts until the next. The last is drawn a week wide.
    first_weeks = table.index.to_numpy(float)
    middles = first_weeks + np.diff(first_weeks, append=first_weeks[-1] + 1) / 2
    for is_drawn, colour in ((is_before, style.GREY), (~is_before, style.BLUE)):
        low, median, high = table[is_drawn].to_numpy(float).T
        middle_weeks = middles[is_drawn]
        errors = [median - low, high - median]
        ax.errorbar(middle_weeks, median, errors, fmt="o", markersize=4, color=style.themed(colour))
    style.reference_line(ax, 0)
    style.event_line(ax, 0)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.set_xlabel("Weeks since the policy began", fontsize=style.font_size(9, "axes.labelsize"))
    ax.set_ylabel("Change in daily growth", fontsize=style.font_size(9, "axes.labelsize"))


def forest(tables: Tables, level: float) -> Chart:
    """Return each region's effects side by side, in the order of the first table.

    A long list of regions has only the first table, continued over several columns.
    """
    keys = band_keys(level)
    first_title, first = next(iter(tables.items()))
    regions = first.sort_values("q50", ascending=False).index
    names = short_names(list(regions))

    def rows(table: pd.DataFrame, shown: pd.Index) -> list[Intervals]:
        return [Intervals(table.reindex(shown)[keys].rename(index=names))]

    if len(regions) <= _MOST_ROWS_IN_A_COLUMN:
        panels = [
            IntervalPanel(title, rows(table, regions), label_size=7.5, no_effect=_no_effect(title))
            for title, table in tables.items()
        ]
        return Chart(panels, columns=3, height=1.0 + 0.15 * len(regions), shares_rows=True)

    def same_scale(ax: Axes) -> None:
        low_key, _, high_key = keys
        ax.set_xlim(first[low_key].min(), first[high_key].max())

    parts = np.array_split(regions, math.ceil(len(regions) / _MOST_ROWS_IN_A_COLUMN))
    panels = [
        IntervalPanel(
            f"{first_title} ({number} of {len(parts)})",
            rows(first, pd.Index(part)),
            label_size=7.5,
            no_effect=_no_effect(first_title),
            finish=same_scale,
        )
        for number, part in enumerate(parts, 1)
    ]
    return Chart(panels, columns=3, height=1.0 + 0.15 * len(parts[0]))


def _no_effect(title: str) -> float:
    return 1 if title == RATIO_TITLE else 0


def region_map(places: pd.DataFrame, values: pd.Series, title: str) -> Chart | None:
    """Return a map with a coloured dot for each region, if enough have coordinates."""
    places = places.assign(value=values).dropna(subset=["latitude", "longitude", "value"])
    if len(places) < _FEWEST_REGIONS_ON_A_MAP:
        return None
    return Chart([Drawing(title, partial(_draw_map, places))], height=5.0)


def _draw_map(places: pd.DataFrame, ax: Axes) -> None:
    # A far outlier, such as Alaska, is drawn at the edge.
    points = places[["longitude", "latitude"]]
    low = points.quantile(0.1)
    high = points.quantile(0.9)
    points = points.clip(low - 0.3 * (high - low), high + 0.3 * (high - low), axis=1)

    are_states = all(name in STATE_CODES for name in places.index)
    # On a narrow map, dots are smaller and each label takes a larger share of the room.
    usual_width = 0.75 * style.POINTS_PER_INCH * style.WIDTH  # of the map in a full figure
    scale = min(1, style.width_of(ax) / usual_width)
    dots = ax.scatter(
        points["longitude"],
        points["latitude"],
        s=(250 if are_states else 70) * scale,
        c=places["value"],
        cmap="PuOr_r",
        norm=CenteredNorm(0),
        edgecolors=style.GREY,
        linewidths=0.5,
    )
    room = np.array(_ROOM_FOR_A_CODE if are_states else _ROOM_FOR_A_NAME) / scale
    is_dark = places["value"].abs() > 0.55 * places["value"].abs().max()
    for region in _regions_with_room(points, room):
        on_dark_dot = are_states and is_dark[region]
        ax.annotate(
            style.literal(STATE_CODES[region] if are_states else short_name(region)),
            xy=tuple(points.loc[region]),
            xytext=(0, 0 if are_states else 8),
            textcoords="offset points",
            color="white" if on_dark_dot else style.themed(style.INK),
            ha="center",
            va="center",
            fontsize=style.font_size(7),
        )
    ax.margins(0.08)
    # A degree of longitude is cos(latitude) times as long as one of latitude.
    shortening = np.cos(np.radians(points["latitude"].median()))
    ax.set_aspect(1 / max(shortening, 0.2))
    ax.set_axis_off()
    ax.figure.colorbar(dots, ax=ax, shrink=0.7)


def _regions_with_room(points: pd.DataFrame, shares_needed: np.ndarray) -> list[str]:
    """Return the regions to label, skipping each one that is too near an earlier label."""
    room = np.ptp(points.to_numpy(), axis=0) * shares_needed
    labelled: dict[str, np.ndarray] = {}
    for region, point in zip(points.index, points.to_numpy(), strict=True):
        if not any((np.abs(point - other) < room).all() for other in labelled.values()):
            labelled[region] = point
    return list(labelled)
