"""The scenarios of SIR-SD-L, the CDC's two-phase rule among them, and its derived quantities.

The release is the flow of people out of lockdown. The headline is the scenario that a fit answers:
reopening 30 days later. The two-phase rule allows reopening after two 14-day falls in new cases.
"""

import dataclasses
import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayes_reopen._priors import resolve
from bayes_reopen._words import spoken
from bayes_reopen.data.counts import Counts
from bayes_reopen.dynamics.interventions import Spread
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.questions import Family, Lines, Questions
from bayes_reopen.modelling.scenario import Scenario, Step, standard_steps
from bayes_reopen.modelling.window import Window
from bayes_reopen.scenarios.changes import experiment_of
from bayes_reopen.scenarios.forward import Arms, forward

_RUN_DAYS = 14
_GRACE_DAYS = 3  # of a run, on which cases need not fall
_MEAN_DAYS = 14
# The paper's smoothing coefficient p = 0.1, as SciPy's penalty (1 − p) / p.
_PENALTY = 9.0
HEADLINE_DELAY = 30
# A constant that marks the fits whose headline leaves admissions and mortality on their dates.
FOLLOWS_CALENDAR = "severity_follows_calendar"
_CHANGED_BY_THE_PAPER = ("release", "admission", "mortality")


class TwoPhaseRule(NamedTuple):
    """The result of the two-phase rule.

    Attributes:
        runs: The first and last day of each downward run, of which there are at most two.
        reopen: The day after the second run, or None if the rule is never met.
    """

    runs: tuple[tuple[dt.date, dt.date], ...]
    reopen: dt.date | None

    def __str__(self) -> str:
        """Say when the rule is met, or why it is not."""
        runs = " and ".join(f"{first} to {last}" for first, last in self.runs)
        if self.reopen:
            return f"The two-phase rule is met on {self.reopen}, after downward runs from {runs}."
        if runs:
            return f"The two-phase rule is never met: the only downward run is {runs}."
        return "The two-phase rule is never met: there is no 14-day downward run."


def smoothed_new_cases(cases: pd.Series) -> pd.Series:
    """Return the rule's spline through the 14-day mean of new cases, from their running total.

    The result is empty if the series is too short to hold a downward run.
    """
    totals = cases.sort_index().asfreq("D").interpolate(limit_area="inside")
    mean = totals.diff(_MEAN_DAYS).dropna() / _MEAN_DAYS
    if len(mean) <= _RUN_DAYS:
        return mean.iloc[:0]
    days = np.arange(len(mean), dtype=float)
    spline = scipy.interpolate.make_smoothing_spline(days, mean.to_numpy(), lam=_PENALTY)
    return pd.Series(spline(days), mean.index)


def two_phase_rule(cases: Counts | pd.Series) -> TwoPhaseRule:
    """Find the date on which the CDC's two-phase rule would have allowed reopening.

    The rule needs two 14-day downward runs, one after the other, in a spline through the 14-day
    mean of new cases. Each run begins with a fall, ends lower than it began, and has at most three
    days that do not fall.

    Args:
        cases: A region's counts, or cumulative cases indexed by date.

    Returns:
        The downward `runs`, and the date `reopen`, which is None if the rule is never met.

    Example:
        >>> print(br.two_phase_rule(br.load("Arizona")))
    """
    series = cases.table["cases"] if isinstance(cases, Counts) else cases
    if not isinstance(series.index, pd.DatetimeIndex) or series.index.has_duplicates:
        raise InputError(
            "The two-phase rule needs cumulative cases with one row a date. Use load()."
        )
    smoothed = smoothed_new_cases(series)
    dates = smoothed.index
    smooth = smoothed.to_numpy()
    # The spline ripples around a flat series; a fall must be more than that.
    falls = np.diff(smooth) < -1e-6 * smooth.max(initial=1.0)
    runs: list[tuple[dt.date, dt.date]] = []
    day = 0
    while day + _RUN_DAYS < len(smooth) and len(runs) < 2:
        run_falls = falls[day : day + _RUN_DAYS]
        ends_lower = smooth[day + _RUN_DAYS] < smooth[day]
        if run_falls[0] and (~run_falls).sum() <= _GRACE_DAYS and ends_lower:
            runs.append((dates[day + 1].date(), dates[day + _RUN_DAYS].date()))
            day += _RUN_DAYS
        else:
            day += 1
    if len(runs) < 2:
        return TwoPhaseRule(tuple(runs), None)
    _, last_day = runs[1]
    return TwoPhaseRule(tuple(runs), last_day + dt.timedelta(1))


def steps(model: Model, scenario: Scenario, window: Window) -> list[Step]:
    """Return the parts of a scenario, each in words and as changes to the model's rates."""
    steps: list[Step] = []
    if scenario.slower is not None:
        lag = resolve(model.priors["release_lag"])
        # A fixed lag gives the time at which the release is phased in. An estimated one differs
        # between draws, so the change then starts on the reopening day.
        start = window.reopen_day + (lag if isinstance(lag, float) else 0.5) - 0.5
        label = f"a release that takes {scenario.slower:g} times as long"
        steps.append((label, [Spread("release", start, scenario.slower)]))
    if scenario.two_phase_rule:
        date = _date_by_rule(scenario, window)
        scenario = dataclasses.replace(scenario, delay=window.day(date) - window.reopen_day)
    steps += _reopening_steps(scenario, window)
    steps += standard_steps(
        dataclasses.replace(scenario, share=None, delay=None), window, model.levers
    )
    if scenario.two_phase_rule:
        steps.append((f"so on the two-phase rule's date, {spoken(date)}", []))
    return steps


def _reopening_steps(scenario: Scenario, window: Window) -> list[Step]:
    """Return the steps that resize or move the release.

    The fitted changes in admissions and mortality reflect treatment, testing and who was being
    infected, so they keep their dates. The paper's convention moves them with the release.
    """
    timing = Scenario(share=scenario.share, delay=scenario.delay)
    steps: list[Step] = []
    for label, (release, *severity) in standard_steps(timing, window, _CHANGED_BY_THE_PAPER):
        if scenario.paper_convention:
            steps.append((f"{label} by the paper's convention", [release, *severity]))
        else:
            # Postponed changes do nothing, and let both conventions share one compiled program.
            steps.append((label, [release, *(change.postponed() for change in severity)]))
    return steps


def _date_by_rule(scenario: Scenario, window: Window) -> dt.date:
    if scenario.delay is not None:
        raise InputError(
            f"{option('two_phase_rule')} and {option('delay')} both set the date. Give one of them."
        )
    rule = _rule(window)
    if rule.reopen is None:
        raise InputError(
            f"{rule} For no reopening at all, use {option('share')} with a value of 0."
        )
    return rule.reopen


def papers_question(window: Window, shift: int) -> Scenario:
    """Return the delay of the paper's Table 3, lengthened by `shift` days."""
    return Scenario(delay=HEADLINE_DELAY + shift, paper_convention=True)


def families(draws: Draws) -> dict[str, Family]:
    """Return the report's sets of scenarios: other dates, and slower or smaller releases."""
    window = draws.window
    dates = {f"{days} days later": Scenario(delay=days) for days in (7, HEADLINE_DELAY)}
    if reopen := _rule(window).reopen:
        dates[f"Two-phase rule ({spoken(reopen)})"] = Scenario(two_phase_rule=True)
    paces = {
        "Half as fast": Scenario(slower=2),
        "Half the people": Scenario(share=0.5),
        "No reopening": Scenario(share=0),
    }
    return {
        "dates": Lines("Reopening on another date", dates, window.end, ("cases", "deaths")),
        "paces": Lines(
            "Releasing more slowly, or fewer people", paces, window.end, ("cases", "deaths")
        ),
    }


def estimates(draws: Draws, arms: Arms, seed: int) -> Arrays:
    """Return the paper's ratios, which the model's labels spell out.

    `arms` are the paths simulated as fitted and under the headline. The delay ratio needs paths of
    its own, because it follows the paper's convention.
    """
    day = draws.window.reopen_day
    changes = experiment_of(draws, papers_question(draws.window, shift=0)).changes
    factual = arms.factual
    changed = forward(draws, [changes], day, draws.window.last_day, "sde", seed)[0]
    new_cases = draws.daily["cases"]
    state = draws.path.state
    total_on_reopening = factual["cases"][:, day]
    return {
        # One case more on each side keeps the ratio defined if the outbreak has died out.
        "delay_ratio": (changed["cases"][:, -1] - total_on_reopening + 1)
        / (factual["cases"][:, -1] - total_on_reopening + 1),
        "pir": new_cases[:, day + 1 :].max(1) / new_cases[:, : day + 1].max(1),
        "par": state["infectious"][:, day] / state["infectious"][:, : day + 1].max(1),
        "slr": state["susceptible"][:, day] / state["susceptible"][:, 0],
        "hsr": draws.params["hsr"],
        "active_on_reopening": state["infectious"][:, day],
        "susceptible_on_reopening": state["susceptible"][:, day],
    }


def _rule(window: Window) -> TwoPhaseRule:
    return two_phase_rule(pd.Series(window.filled("cases"), window.table.index))


QUESTIONS = Questions(
    headline=lambda window, shift: Scenario(delay=HEADLINE_DELAY + shift),
    options=frozenset({"slower", "two_phase_rule", "paper_convention"}),
    steps=steps,
    families=families,
    estimates=estimates,
    lead="delay_ratio",
)
