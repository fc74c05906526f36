"""A plan in words, in figures and as plan.json."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from bayes_reopen._words import number
from bayes_reopen.report import style
from bayes_reopen.results.fit import draws_in
from bayes_reopen.results.plan import Plan


def schedule_figure(plan: Plan) -> Figure:
    caps, dates = plan.paths.attrs["caps"], plan.paths["date"].to_index()
    until, draws = pd.Timestamp(plan.paths.attrs["until"]), draws_in(plan.fit)
    figure, (top, *axes) = style.panels(1 + len(caps), columns=1, height=2.7)
    edges = pd.to_datetime([*plan.schedule.index, until])
    levels = [*plan.schedule, plan.schedule.iloc[-1]]
    top.fill_between(edges, levels, step="post", color=style.GREEN, alpha=0.2, linewidth=0)
    top.step(edges, levels, where="post", color=style.GREEN)
    top.set_ylim(0, 1.03)
    style.title(top, "Level of opening")
    for (name, cap), ax in zip(caps.items(), axes, strict=True):
        rows = plan.paths[name].to_numpy()
        ax.plot(dates, rows[:: -(-len(rows) // 30)].T, color=style.BLUE, alpha=0.2, linewidth=0.5)
        style.band(ax, dates, style.spread(rows), style.BLUE, "Median, 90% band and some paths")
        ax.axhline(cap, color=style.RED, label=f"Cap of {number(cap)}")
        ax.set_ylim(0, 1.3 * max(cap, np.median(rows[:, dates <= until], 0).max()))
        style.title(ax, draws.model.about.label(name))
        style.count_axis(ax)
        style.legend(ax, loc="upper left", ncols=2)
    for ax in (top, *axes):
        ax.set_xlim(dates[0], dates[-1])
        ax.axvspan(until, dates[-1], color=style.GREY, alpha=0.12, linewidth=0)
        style.date_axis(ax, (draws.window.end, "end of data"), (until.date(), "end of plan"))
    return figure


def trade_off_figure(plan: Plan) -> Figure:
    table, allowed = plan.trade_off, plan.paths.attrs["risk"]
    figure, (ax,) = style.panels(1, height=3.6)
    curve = table.drop("One step").sort_values("days_open")
    style.band(
        ax, curve["days_open"], curve[["q05", "q50", "q95"]].T.to_numpy().clip(1), style.GREY
    )
    risky = curve[(curve["risk"] > allowed) & (curve.index != "This plan")]
    for rows, marker, colour, label in (
        (curve.drop([*risky.index, "This plan"]), "o", style.BLUE, "Within the risk"),
        (risky, "x", style.RED, "Beyond it"),
        (table.loc[["One step"]], "s", style.ORANGE, "One step"),
        (table.loc[["This plan"]], "D", style.GREEN, "This plan"),
    ):
        ax.plot(rows["days_open"], rows["q50"].clip(1), marker, color=colour, label=label)
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.yaxis.set_major_formatter(style.compact)
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel("Open days")
    style.title(ax, f"New {plan.paths.attrs['outcome']} during the plan: median and 90% band")
    style.legend(ax, loc="upper left")
    return figure
