"""A plan in words, in figures and as plan.json."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from bayes_reopen._words import about, counted, in_words, number, people, spoken
from bayes_reopen.errors import flag
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.report import style
from bayes_reopen.results.fit import Fit, draws_in, flagged, warning
from bayes_reopen.results.summary import MAKER
from bayes_reopen.scenarios.plans.schedule import CLOSED, BestSchedule
from bayes_reopen.scenarios.plans.simulator import AFTERMATH_DAYS


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """`schedule` has the level from each date. `risk` is that on fresh paths, which are in `paths`.

    If no schedule meets the cap, `met` is False and this is the one with the least risk found.
    `trade_off` has the days open, the outcome and the risk of this and of other schedules.
    """

    answer: str
    schedule: pd.Series
    met: bool
    risk: float
    days_open: float
    paths: xr.Dataset
    trade_off: pd.DataFrame
    limits: tuple[str, ...]
    fit: Fit

    def __repr__(self) -> str:
        return "\n".join([*warning(self.fit), self.answer, self.schedule.to_string(header=False)])


def plan_of(fit: Fit, plan: BestSchedule) -> Plan:
    constraints, outcome = plan.constraints, plan.paths.attrs["outcome"]
    assert constraints.start and constraints.until
    caps = in_words(
        [f"{k.replace('_', ' ')} at or under {cap:,.10g}" for k, cap in constraints.caps.items()]
    )
    span, length = (
        f"from {spoken(constraints.start)} to {spoken(constraints.until)}",
        (constraints.until - constraints.start).days + 1,
    )
    error = np.sqrt(max(plan.risk * (1 - plan.risk), 1e-4) / plan.fresh_draws)
    answer = (
        f"To keep {caps} {span}, this schedule gives {plan.days_open:.0f} open days of {length}. "
        f"On draws and paths that the search never saw, it exceeds the cap {plan.risk:.1%} of the "
        f"time (± {100 * error:.1f}), where {100 * constraints.risk:g}% was allowed."
    )
    if not plan.met:
        answer = (
            f"No schedule was found that keeps {caps} {span} at a risk of "
            f"{100 * constraints.risk:g}%. The least risk is {plan.risk:.0%}, with "
            f"{plan.days_open:.0f} open days of {length}."
        )
    elif plan.risk > constraints.risk + 2 * error:
        answer += (
            f" That is more than chance explains: fit with more {flag.draws}, or ask for less risk."
        )
    ours, closed = (plan.trade_off.loc[name, "q50"] for name in ("This plan", CLOSED))
    answer += f" It brings {about(ours, f'new {outcome}')}, against {people(closed)} at level 0."
    found = plan.levels, plan.met, plan.risk, plan.days_open, plan.paths, plan.trade_off
    return Plan(flagged(answer, fit.converged), *found, _limits(draws_in(fit), plan), fit)


def _limits(draws: Draws, plan: BestSchedule) -> tuple[str, ...]:
    control = plan.control
    assert plan.constraints.until
    ahead, highest = (plan.constraints.until - draws.window.end).days, plan.levels.max()
    texts = {
        f"A level is {control.meaning}. An open day is a day at level 1, or two at 0.5.": True,
        f"The data end on {spoken(draws.window.end)}. The plan runs {counted(ahead, 'day')} "
        "past them, with no new variant, vaccine or behaviour but the model's own.": ahead > 0,
        f"The data have seen no level above {control.seen:g}, and the plan goes up to "
        f"{highest:.2f}. What that does follows from the model's structure alone.": highest
        > control.seen,
        "The data have seen the measures on or off. A level in between is taken to act in "
        "proportion, and tightening to undo all that opening did.": control.seen > 0,
        "The level does what the fit credits the reopening with, which may have had other causes: "
        "see the report's verdict.": control.seen > 0,
        f"The cap is kept only until {spoken(plan.constraints.until)}, so the last levels may be "
        f"high. Held for {AFTERMATH_DAYS} more days, they bring the risk to "
        f"{plan.later_risk:.0%}. Give a later {flag.until} than you will act on.": plan.later_risk
        > plan.risk + 0.01,
        "The schedule is fixed in advance. Plan again as new counts come in.": True,
    }
    return tuple(text for text, applies in texts.items() if applies)


def plan_json(plan: Plan) -> bytes:
    content = {
        "created_by": MAKER,
        "format_version": 1,
        "answer": plan.answer,
        "schedule": [{"date": str(date), "level": level} for date, level in plan.schedule.items()],
        "until": plan.paths.attrs["until"],
        "caps": plan.paths.attrs["caps"],
        "risk_allowed": plan.paths.attrs["risk"],
        "risk": plan.risk,
        "met": plan.met,
        "days_open": plan.days_open,
        "limits": plan.limits,
    }
    return (json.dumps(content, indent=2, ensure_ascii=False) + "\n").encode()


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
