"""A plan in words, in figures and as plan.json."""

import dataclasses
import json

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from bayes_reopen._dates import spoken
from bayes_reopen._words import about, counted, in_words, number, people
from bayes_reopen.analysis.plans.course import AFTERMATH_DAYS
from bayes_reopen.analysis.plans.schedule import CLOSED, Found, Plan
from bayes_reopen.report import style
from bayes_reopen.sampling.record import MAKER
from bayes_reopen.sampling.result import draws_in, flagged


def in_plain_words(found: Found) -> Plan:
    plan, wish = found.plan, found.wish
    assert wish.start and wish.until
    caps = in_words(
        [f"{k.replace('_', ' ')} at or under {cap:,.10g}" for k, cap in wish.caps.items()]
    )
    span, length = (
        f"from {spoken(wish.start)} to {spoken(wish.until)}",
        (wish.until - wish.start).days + 1,
    )
    error = np.sqrt(max(plan.risk * (1 - plan.risk), 1e-4) / found.fresh_draws)
    answer = (
        f"To keep {caps} {span}, this schedule gives {plan.days_open:.0f} open days of {length}. "
        f"On draws and paths that the search never saw, it passes the cap {plan.risk:.1%} of the "
        f"time (± {100 * error:.1f}), where {100 * wish.risk:g}% was allowed."
    )
    if not plan.met:
        answer = (
            f"No schedule was found that keeps {caps} {span} at a risk of {100 * wish.risk:g}%. "
            f"The least risk is {plan.risk:.0%}, with {plan.days_open:.0f} open days of {length}."
        )
    elif plan.risk > wish.risk + 2 * error:
        answer += " That is more than chance explains: fit with more --draws, or ask for less risk."
    ours, closed = (plan.trade_off.loc[name, "q50"] for name in ("This plan", CLOSED))
    answer += (
        f" It brings {about(ours, f'new {found.outcome}')}, against {people(closed)} at level 0."
    )
    return dataclasses.replace(
        plan, answer=flagged(answer, plan.fit.converged), limits=_limits(found)
    )


def _limits(found: Found) -> tuple[str, ...]:
    plan, dial, draws = found.plan, found.dial, draws_in(found.plan.fit)
    assert found.wish.until
    ahead, highest = (found.wish.until - draws.window.end).days, plan.schedule.max()
    texts = {
        f"A level is {dial.meaning}. An open day is a day at level 1, or two at 0.5.": True,
        f"The data end on {spoken(draws.window.end)}. The plan runs {counted(ahead, 'day')} "
        "past them, with no new variant, vaccine or behaviour but the model's own.": ahead > 0,
        f"The data have seen no level above {dial.seen:g}, and the plan goes up to {highest:.2f}. "
        "What that does follows from the model's structure alone.": highest > dial.seen,
        "The data have seen the measures on or off. A level in between is taken to act in "
        "proportion, and tightening to undo all that opening did.": dial.seen > 0,
        "The level does what the fit credits the reopening with, which may have had other causes: "
        "see the report's verdict.": dial.seen > 0,
        f"The cap is kept only until {spoken(found.wish.until)}, so the last levels may be "
        f"high. Held for {AFTERMATH_DAYS} more days, they bring the risk to "
        f"{found.later_risk:.0%}. Give a later --until than you mean to act on.": found.later_risk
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
