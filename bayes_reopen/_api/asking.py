"""Asks questions of a fit: counterfactuals, families of scenarios, plans and checks."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import pandas as pd
import xarray as xr

from bayes_reopen._arguments import (
    DateLike,
    Progress,
    checked_types,
    optional_date,
    require_list,
    require_seed,
    silent,
)
from bayes_reopen.answers.checks import with_findings
from bayes_reopen.answers.contrast import contrast_of
from bayes_reopen.answers.counterfactual import counterfactual_of
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.plans import plan_of
from bayes_reopen.checks.suite import Checks, run_checks
from bayes_reopen.dynamics.interventions import Intervention
from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.errors import option
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.fitting.methods import DATE_ERROR, Settings
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.results.contrast import Contrast
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.results.plan import Plan
from bayes_reopen.scenarios.baselines import Baseline
from bayes_reopen.scenarios.plans.schedule import Constraints


@checked_types
def counterfactual(
    fit: Fit,
    *,
    delay: float | None = None,
    share: float | None = None,
    scale: float | None = None,
    rate: str | None = None,
    start: DateLike | None = None,
    slower: float | None = None,
    two_phase_rule: bool = False,
    relax: Sequence[tuple[DateLike, float]] | None = None,
    changes: Sequence[Intervention] | None = None,
    until: DateLike | None = None,
    engine: Engine = "sde",
    paths: int | None = None,
    seed: int | None = None,
    drop: str | Sequence[str] | None = None,
    move: Mapping[str, float] | None = None,
    resize: Mapping[str, float] | None = None,
    region: str | Sequence[str] | None = None,
    shift: float | None = None,
    paper_convention: bool = False,
    baseline: Baseline = "held",
    follow: Mapping[Any, float] | pd.Series | None = None,
) -> Counterfactual:
    """Simulate what would have happened under a scenario, beside the course that was fitted.

    The options combine. With none, the scenario is the model's usual one, such as no reopening,
    and `baseline="trend"` then gives the fit's own answer with its paths. See docs/scenarios.md.

    Args:
        fit: The fit to ask.
        delay: Reopen this many days later, or earlier if it is negative.
        share: Keep this share of the reopening's effect. 0 is no reopening.
        scale: Multiply `rate` by this factor from `start` on.
        rate: The rate to change. By default, the one that reopening changes.
        start: The date from which it changes. By default, the reopening date.
        slower: For SIR-SD-L, release the same people over this many times as long.
        two_phase_rule: For SIR-SD-L, reopen after two 14-day falls in new cases (the CDC's rule).
        relax: For the New York model, pairs of a date and the share of distancing relaxed by then.
        changes: Any list of `Scale`, `Shift`, `Hold`, `Delay` and `Follow`, applied in order.
        until: The last date to simulate. By default, the model's horizon.
        engine: "sde" has chance in transmission and "ode" has none. "exact" moves each person.
        paths: The number of paths. By default, one for each posterior draw.
        seed: The seed of the random numbers. By default, the fit's.
        drop: The policies to do without.
        move: The days by which to move each named policy.
        resize: The factor on each named policy's level.
        region: For the joint model, the regions in which the policies change. By default, all.
        shift: Add this amount to `rate` from `start` on.
        paper_convention: For SIR-SD-L, move the fitted changes in admissions and mortality with
            the release, as its paper does.
        baseline: What transmission does without the policy. It is "held" at its level on the
            policy's date, or goes on changing on its own, as in its earlier "trend".
        follow: Give `rate` this course of values by date, as `Follow` does.

    Returns:
        The `answer` in words, the effects in `estimates`, and the fitted and changed `paths`.
        `inference_data` has the draws for ArviZ.

    Example:
        >>> later = br.counterfactual(fit, delay=14)
        >>> print(later.answer)
    """
    # A scenario has None for each option that is not used.
    scenario = Scenario(
        delay=delay,
        share=share,
        scale=scale,
        rate=rate,
        start=start,
        slower=slower,
        two_phase_rule=two_phase_rule or None,
        relax=relax,
        changes=changes,
        drop=drop or None,
        move=move or None,
        resize=resize or None,
        region=region or None,
        shift=shift,
        paper_convention=paper_convention or None,
        follow=follow,
    )
    end = optional_date(until, option("until"))
    return counterfactual_of(fit, scenario, end, engine, paths, seed, baseline)


@checked_types
def contrast(a: Counterfactual, b: Counterfactual) -> Contrast:
    """Compare two scenarios of one fit, path by path.

    Scenarios of one fit share their posterior draws and their random numbers, so the uncertainty
    that they have in common cancels in the difference.

    Args:
        a: A result of `counterfactual`.
        b: Another, from the same fit, and with the same `until`, `engine`, `paths` and `seed`.

    Returns:
        The totals under `a` minus those under `b`: the `answer` in words, the `estimates` with the
        probability that `a` has fewer, and the draws in `inference_data`.

    Example:
        >>> later = br.counterfactual(fit, delay=14)
        >>> half = br.counterfactual(fit, share=0.5)
        >>> print(br.contrast(later, half).answer)
    """
    return contrast_of(a, b)


@checked_types
def check(
    fit: Fit,
    simulations: int = 0,
    *,
    seed: int = 0,
    progress: Progress = silent,
    date_error: int | None = None,
) -> Checks:
    """Test a fit's priors, its sensitivity to the policy's date, and optionally its calibration.

    Args:
        fit: A fit with a posterior.
        simulations: The number of data sets to draw from the prior and refit, for simulation-based
            calibration. 0 skips that slow check.
        seed: The seed of those data sets.
        progress: A function that is called as `progress(stage, done, total)`.
        date_error: How many days off the policy's date might be. By default, as in the fit.

    Returns:
        The `findings` in words, and a table for each check.

    Example:
        >>> br.check(fit).prior_sensitivity
    """
    if date_error is None:
        date_error = fit.summary["settings"].get("date_error", DATE_ERROR)
    settings = Settings(date_error=date_error)  # this checks its range
    design = design_of(draws_in(fit).window)
    checks = run_checks(fit, design.moved_dates, design.calibration, simulations, seed, progress)
    return with_findings(checks, settings.date_error)


@checked_types
def plan(
    fit: Fit,
    cap: Mapping[str, float],
    *,
    risk: float = 0.1,
    start: DateLike | None = None,
    until: DateLike | None = None,
    every: int = 14,
    max_change: float | None = None,
    tightening: bool = True,
    seed: int = 0,
    progress: Progress = silent,
) -> Plan:
    """Find the schedule that opens the most, while the risk of exceeding a cap stays acceptable.

    A schedule has a level for each period, from 0 for closed to 1 for open. See docs/plans.md.

    Args:
        fit: A fit with a reopening or with policies.
        cap: The highest acceptable value of each named series or compartment.
        risk: The acceptable probability of exceeding any cap, from 0.01 to 0.5.
        start: The first date. By default the day after the data, or a later reopening date.
        until: The last date. By default, the plan lasts 26 weeks.
        every: The number of days in each period.
        max_change: The largest change in level from one period to the next.
        tightening: Whether the level may fall after the first period.
        seed: The seed of the random numbers.
        progress: A function that is called as `progress(stage, done, total)`.

    Returns:
        The `answer` in words, the `schedule`, and its `risk` and `paths` on fresh draws. If no
        schedule keeps to the caps, `met` is False and the schedule is the least risky one found.

    Example:
        >>> br.plan(fit, {"hospitalized": 9000}, risk=0.1).schedule
    """
    require_list("plan", "cap", list(cap.values()), Real, "a dict of numbers by series")
    constraints = Constraints(
        caps={series: float(value) for series, value in cap.items()},
        risk=risk,
        start=optional_date(start, option("from_")),
        until=optional_date(until, option("until")),
        every=every,
        max_change=max_change,
        tightening=tightening,
        seed=seed,
        interval=fit.interval,
    )
    draws = draws_in(fit)
    return plan_of(fit, kind_of(draws.model).plan(draws, constraints, progress))


@checked_types
def scenarios(
    fit: Fit, names: Sequence[str] | None = None, *, paths: int | None = None, seed: int = 0
) -> dict[str, xr.Dataset]:
    """Simulate the model's standard families of scenarios, by SDE.

    Args:
        fit: The fit to ask.
        names: The families to simulate. By default, all of the model's.
        paths: The number of paths. By default, 1,000 for a line and 200 for a cell of a grid.
        seed: The seed of the random numbers.

    Returns:
        A Dataset for each family, with medians and intervals over time or over a grid. A grid
        may also have probabilities.

    Example:
        >>> families = br.scenarios(fit)
        >>> br.plot(families["reopening"])
    """
    require_seed(seed)
    draws = draws_in(fit)
    return kind_of(draws.model).families(draws, names, paths, seed, fit.interval)
