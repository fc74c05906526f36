"""Questions to a fit: counterfactuals, families of scenarios, plans and checks."""

from collections.abc import Mapping, Sequence
from numbers import Real

import xarray as xr

from bayes_reopen._arguments import (
    DateLike,
    Progress,
    checked_types,
    optional_date,
    require_list,
    silent,
)
from bayes_reopen.answers.checks import with_findings
from bayes_reopen.answers.counterfactual import counterfactual_of
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.plans import plan_of
from bayes_reopen.checks.priors import Checks, run_checks
from bayes_reopen.dynamics.interventions import Intervention
from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.errors import flag
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.fitting.methods import DATE_ERROR, Settings
from bayes_reopen.modelling.scenario import Scenario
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
) -> Counterfactual:
    """Answer a what-if; with no scenario, the model's headline one. See docs/scenarios.md.

    With `baseline="trend"` and no scenario, the result is the fit's own answer with its paths.
    By default there is a path for each posterior draw, and the fit's seed is used.
    """
    usual = (delay, share, scale, rate, start, slower, two_phase_rule or None, relax, changes)
    of_policies = (drop or None, move or None, resize or None, region or None)
    scenario = Scenario(*usual, *of_policies, shift, paper_convention or None)
    end = optional_date(until, flag.until)
    return counterfactual_of(fit, scenario, end, engine, paths, seed, baseline)


@checked_types
def check(
    fit: Fit,
    simulations: int = 0,
    *,
    seed: int = 0,
    progress: Progress = silent,
    date_error: int | None = None,
) -> Checks:
    """The quick checks, and calibration on `simulations` data sets drawn from the prior.

    `date_error` is how many days off the policy's date might be; by default, as in the fit.
    """
    usual = fit.summary["settings"].get("date_error", DATE_ERROR)
    days = Settings(date_error=usual if date_error is None else date_error).date_error
    design = design_of(draws_in(fit).window)
    checks = run_checks(fit, design.moved_dates, design.calibration, simulations, seed, progress)
    return with_findings(checks, days)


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
    """The schedule that opens the most, with a chance under `risk` of exceeding any `cap`.

    The level may change `every` so many days, by up to `max_change`. See docs/plans.md.
    """
    require_list("plan", "cap", list(cap.values()), Real, "a dict of numbers by series")
    dates = optional_date(start, flag.from_), optional_date(until, flag.until)
    caps = {name: float(value) for name, value in cap.items()}
    constraints = Constraints(caps, risk, *dates, every, max_change, tightening, seed)
    draws = draws_in(fit)
    return plan_of(fit, kind_of(draws.model).plan(draws, constraints, progress))


@checked_types
def scenarios(
    fit: Fit, names: Sequence[str] | None = None, *, paths: int | None = None, seed: int = 0
) -> dict[str, xr.Dataset]:
    """The model's standard families of scenarios by SDE, or those in `names`.

    Each has medians and 90% intervals, over time or over a grid; a grid may add probabilities.
    """
    draws = draws_in(fit)
    return kind_of(draws.model).families(draws, names, paths, seed)
