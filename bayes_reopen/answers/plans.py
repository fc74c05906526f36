"""A plan in words."""

import numpy as np

from bayes_reopen._words import about, counted, in_words, people, spoken
from bayes_reopen.errors import flag
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.results.fit import Fit, draws_in, flagged
from bayes_reopen.results.plan import Plan
from bayes_reopen.scenarios.plans.schedule import CLOSED, BestSchedule
from bayes_reopen.scenarios.plans.simulator import AFTERMATH_DAYS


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
