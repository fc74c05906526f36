"""A plan's schedule with its capped series, and what more opening would cost."""

import math
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from bayes_reopen._intervals import band_keys, percent
from bayes_reopen._words import number
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart, Drawing
from bayes_reopen.report.charts.curves import band_of
from bayes_reopen.results.fit import draws_in
from bayes_reopen.results.plan import Plan

_PATHS_SHOWN = 30
# Two of the rows of a plan's trade-off.
_THIS_PLAN = "This plan"
_ONE_STEP = "One step"


def schedule_chart(plan: Plan) -> Chart:
    """Return the level of opening over time, above each series that has a cap."""
    about = draws_in(plan.fit).model.about
    panels = [Drawing("Level of opening", partial(_draw_levels, plan))]
    for series, cap in plan.paths.attrs["caps"].items():
        panels.append(Drawing(about.label(series), partial(_draw_capped, plan, series, cap)))
    return Chart(panels, columns=1, height=2.7)


def _last_day(plan: Plan) -> pd.Timestamp:
    return pd.Timestamp(plan.paths.attrs["until"])


def _draw_levels(plan: Plan, ax: Axes) -> None:
    edges = pd.to_datetime([*plan.schedule.index, _last_day(plan)])
    levels = [*plan.schedule, plan.schedule.iloc[-1]]
    colour = style.themed(style.GREEN)
    ax.fill_between(edges, levels, step="post", color=colour, alpha=0.2, linewidth=0)
    ax.step(edges, levels, where="post", color=colour)
    ax.set_ylim(0, 1.03)
    _draw_dates(plan, ax)


def _draw_capped(plan: Plan, series: str, cap: float, ax: Axes) -> None:
    dates = plan.paths["date"].to_index()
    paths = plan.paths[series].to_numpy()
    level = plan.fit.interval
    examples = paths[:: math.ceil(len(paths) / _PATHS_SHOWN)]
    style.line(ax, dates, examples.T, style.BLUE, alpha=0.2, linewidth=0.5)
    label = f"Median, {percent(level)} band and example paths"
    style.band(ax, dates, style.spread(paths, level), style.BLUE, label)
    ax.axhline(cap, color=style.themed(style.RED), label=f"Cap of {number(cap)}")
    highest_median = np.median(paths[:, dates <= _last_day(plan)], axis=0).max()
    ax.set_ylim(0, 1.3 * max(cap, highest_median))
    style.count_axis(ax)
    _draw_dates(plan, ax)


def _draw_dates(plan: Plan, ax: Axes) -> None:
    """Mark the ends of the data and of the plan, and shade the days after the plan."""
    dates = plan.paths["date"].to_index()
    ax.set_xlim(dates[0], dates[-1])
    ax.axvspan(_last_day(plan), dates[-1], color=style.GREY, alpha=0.12, linewidth=0)
    end_of_data = draws_in(plan.fit).window.end
    style.date_axis(ax, (end_of_data, "end of data"), (_last_day(plan).date(), "end of plan"))


def trade_off_chart(plan: Plan) -> Chart:
    """Return the outcome against the open days, for this schedule and stricter and looser ones."""
    band = f"median and {percent(plan.fit.interval)} band"
    title = f"New {plan.paths.attrs['outcome']} during the plan: {band}"
    return Chart([Drawing(title, partial(_draw_trade_off, plan))], height=3.8)


def _draw_trade_off(plan: Plan, ax: Axes) -> None:
    table = plan.trade_off
    curve = table.drop(_ONE_STEP).sort_values("days_open")
    band = band_of(curve, band_keys(plan.fit.interval))
    style.band(ax, curve["days_open"], band.clip(1), style.GREY)  # a log axis has no zero

    others = curve.drop(_THIS_PLAN)
    is_too_risky = others["risk"] > plan.paths.attrs["risk"]
    for rows, marker, colour, label in (
        (others[~is_too_risky], "o", style.BLUE, "Acceptable risk"),
        (others[is_too_risky], "x", style.RED, "Too risky"),
        (table.loc[[_ONE_STEP]], "s", style.ORANGE, "Best single step"),
        (table.loc[[_THIS_PLAN]], "D", style.GREEN, _THIS_PLAN),
    ):
        medians = rows["q50"].clip(1)
        ax.plot(rows["days_open"], medians, marker, color=style.themed(colour), label=label)
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.yaxis.set_major_formatter(style.compact)
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel("Open days")
