"""A plan in words: what its schedule achieves, and where it goes beyond the data.

A schedule gives each period a level of opening, from 0 (closed) to 1 (fully open).
"""

import math

from bayes_reopen._words import about, counted, in_words, people, spoken
from bayes_reopen.errors import option
from bayes_reopen.modelling.window import Window
from bayes_reopen.results.convergence import flagged
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.results.plan import Plan
from bayes_reopen.scenarios.plans.schedule import CLOSED, BestSchedule
from bayes_reopen.scenarios.plans.simulator import AFTERMATH_DAYS

_LEAST_VARIANCE = 1e-4  # so that an estimated risk of 0 still has a standard error
_NOTABLE_RISE_IN_RISK = 0.01


def plan_of(fit: Fit, best: BestSchedule) -> Plan:
    """Return the result of a search for a schedule, with its answer and its limits."""
    answer = " ".join([*_days_and_risk(best), _outcome(best)])
    return Plan(
        answer=flagged(answer, fit.converged),
        schedule=best.levels,
        met=best.met,
        risk=best.risk,
        days_open=best.days_open,
        paths=best.paths,
        trade_off=best.trade_off,
        limits=tuple(_limits(draws_in(fit).window, best)),
        fit=fit,
    )


def _days_and_risk(best: BestSchedule) -> list[str]:
    constraints = best.constraints
    assert constraints.start and constraints.until
    caps = [
        f"{series.replace('_', ' ')} at or under {cap:,.10g}"
        for series, cap in constraints.caps.items()
    ]
    goal = f"{in_words(caps)} from {spoken(constraints.start)} to {spoken(constraints.until)}"
    length = (constraints.until - constraints.start).days + 1
    open_days = f"{best.days_open:.0f} open days out of {length}"
    allowed = f"{100 * constraints.risk:g}%"
    if not best.met:
        return [
            f"No schedule was found that keeps {goal} at a risk of {allowed}.",
            f"The lowest risk found is {best.risk:.0%}, with {open_days}.",
        ]

    binomial_variance = max(best.risk * (1 - best.risk), _LEAST_VARIANCE)
    standard_error = math.sqrt(binomial_variance / best.fresh_draws)
    sentences = [
        f"To keep {goal}, this schedule allows {open_days}.",
        f"In new simulations its risk of exceeding the cap is {best.risk:.1%} (standard error "
        f"{standard_error:.1%}), where {allowed} was allowed.",
    ]
    if best.risk > constraints.risk + 2 * standard_error:
        sentences.append(
            f"The excess is more than chance explains, so fit with more {option('draws')}, or "
            f"lower {option('risk')}."
        )
    return sentences


def _outcome(best: BestSchedule) -> str:
    medians = best.trade_off["q50"]
    with_plan = about(medians["This plan"], f"new {best.paths.attrs['outcome']}")
    return f"It leads to {with_plan}, compared with {people(medians[CLOSED])} at level 0 (closed)."


def _limits(window: Window, best: BestSchedule) -> list[str]:
    control = best.control
    until = best.constraints.until
    assert until
    limits = [f"A level is {control.meaning}. An open day is one day at level 1, or two at 0.5."]
    if until > window.end:
        days_ahead = counted((until - window.end).days, "day")
        limits.append(
            f"The data end on {spoken(window.end)}. The plan runs {days_ahead} past them, and "
            "assumes no new variant, vaccine or behaviour beyond what the model has."
        )
    if best.levels.max() > control.seen:  # which is the highest level in the data
        limits.append(
            f"The data include no level above {control.seen:g}, and the plan goes up to "
            f"{best.levels.max():.2f}. Its effect there follows from the model's structure alone."
        )
    if control.seen > 0:  # the data include a reopening
        limits += [
            "In the data, the measures were either on or off. A level in between is assumed to act "
            "in proportion, and tightening to undo all that opening did.",
            "A level has the effect that the fit attributes to the reopening, which may have had "
            "other causes. See the report's verdict.",
        ]
    if best.later_risk > best.risk + _NOTABLE_RISE_IN_RISK:
        limits.append(
            f"The cap is kept only until {spoken(until)}, so the last levels may be too high. If "
            f"they are held for {AFTERMATH_DAYS} more days, the risk rises to "
            f"{best.later_risk:.0%}. Set {option('until')} later than the period you will act on."
        )
    limits.append("The schedule is fixed in advance. Plan again as new counts come in.")
    return limits
