"""The evidence that a policy evaluation needs beyond its fit: robustness, and power.

A panel is a set of regions that are fitted together, and a spell is a stretch of dates in which a
policy is in force in one. The incidence ratio is the reports with the policy over those without it.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_reopen._api.preparing import Given, counts_for
from bayes_reopen._arguments import (
    DateLike,
    Progress,
    checked_types,
    require_list,
    require_seed,
    silent,
)
from bayes_reopen._intervals import DEFAULT_LEVEL, band_keys, require_level
from bayes_reopen._words import counted, spoken
from bayes_reopen.answers.evaluation import ASSUMPTIONS, power_answer, robustness_answer
from bayes_reopen.checks.comparators import NotApplicableError
from bayes_reopen.checks.power import detection_rates, planted_trials
from bayes_reopen.checks.specifications import analyses
from bayes_reopen.data.files.options import Data
from bayes_reopen.errors import InputError, option
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.refits import Estimator, estimator_of
from bayes_reopen.joint.specification import JOINT, joint_model
from bayes_reopen.modelling.adapting import selected_window
from bayes_reopen.modelling.window import Window, request_of
from bayes_reopen.observation.diseases import Disease
from bayes_reopen.results.convergence import flagged
from bayes_reopen.results.evaluation import Power, Robustness
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.changes import has_headline

RATIOS = (1.0, 0.9, 0.8, 0.7, 0.5)
_LEAST_WEEKS_BEFORE = 3  # of reports, before the first date of a policy that is moved back


@checked_types
def robustness(
    fit: Fit, *, policy: str | Sequence[str] = (), seed: int = 0, progress: Progress = silent
) -> Robustness:
    """Estimate a panel's incidence ratio under other specifications, and by other estimators.

    The refits are without feedback, without each shared trend, with wider priors, by adoption
    cohort, and with each region or cluster left out. Difference-in-differences and synthetic
    control need the extra `comparators`. See docs/evaluation.md.

    Args:
        fit: A joint fit with a policy within its data.
        policy: The policies whose joint effect is tested. By default, all of them.
        seed: The seed of the random numbers.
        progress: A function that is called as `progress(stage, done, total)`.

    Returns:
        The `answer` in words, a `table` with a row for each analysis, and the `assumptions`.

    Example:
        >>> print(br.robustness(fit).answer)
    """
    require_seed(seed)
    planned = analyses(_estimator(fit), _policies(fit, policy), fit.interval, seed)
    keys = band_keys(fit.interval)  # such as q05, q50 and q95
    rows: list[dict[str, object]] = []
    for analysis in planned:
        progress("Refitting", len(rows), len(planned))
        row: dict[str, object] = {"kind": analysis.kind, "label": analysis.label, "not_run": ""}
        try:
            ratio = analysis.run()
            row |= dict(zip(keys, (ratio.low, ratio.median, ratio.high), strict=True))
        except NotApplicableError as error:
            row["not_run"] = str(error)
        rows.append(row)
    table = pd.DataFrame(rows, columns=["kind", "label", *keys, "not_run"])
    answer = flagged(robustness_answer(table, fit.interval), fit.converged)
    return Robustness(answer, table, list(ASSUMPTIONS), fit)


def _estimator(fit: Fit) -> Estimator:
    draws = draws_in(fit)
    if not draws.window.is_panel:
        raise InputError(
            "`robustness` compares regions, so it needs a fit of the joint model. For one region, "
            "use `check` and `placebo`."
        )
    if not has_headline(draws.model, draws.window):
        raise InputError(f"This fit has no policy within its data. Fit with {option('policies')}.")
    return estimator_of(draws)


def _policies(fit: Fit, policy: str | Sequence[str]) -> list[str]:
    fitted = draws_in(fit).window.policy_names
    chosen = [policy] if isinstance(policy, str) else list(policy or fitted)
    for name in chosen:
        if name not in fitted:
            raise InputError(f"This fit has no policy {name!r}. Choose from {', '.join(fitted)}.")
    return chosen


@checked_types
def power(
    data: Given,
    policies: Data | None = None,
    *,
    ratios: Sequence[float] = RATIOS,
    simulations: int = 40,
    weeks: int = 8,
    interval: float = DEFAULT_LEVEL,
    seed: int = 0,
    progress: Progress = silent,
    start: DateLike | None = None,
    end: DateLike | None = None,
    policy: str | Sequence[str] | None = None,
    disease: Disease | str | Path | None = None,
    series: str | Sequence[str] | None = None,
    policy_columns: Mapping[str, str] | None = None,
    covariate: str | Sequence[str] | None = None,
    cluster: str | None = None,
) -> Power:
    """Estimate the chance of detecting a policy's effect, by planting effects in real counts.

    Each simulation gives the dates to other regions, changes their growth so that the incidence
    ratio is as planted, and refits. The counts should be from a time without the policy.

    Args:
        data: Many regions' counts from `load_set`, a set's name, or a list of regions.
        policies: The intended dates, as a file or a DataFrame. By default, a public set's own.
        ratios: The incidence ratios to plant. A ratio of 1 gives the rate of false alarms.
        simulations: The number of refits for each ratio.
        weeks: The weeks of follow-up, if the dates come after the counts. They are then moved
            back, so that the first is this long before the last report.
        interval: An effect is detected when the interval of this probability excludes 1.
        seed: The seed of the random numbers.
        progress: A function that is called as `progress(stage, done, total)`.
        start: The first date of the counts to use.
        end: The last date of the counts to use.
        policy: The names of the policies to plant. By default, all of them.
        disease: A preset such as "influenza", a TOML file or a `Disease`. By default, COVID-19.
        series: The names of the series to fit, such as "deaths".
        policy_columns: The policy table's headers by their role, where they are not recognised.
        covariate: Columns of the counts to adjust for, such as the weather.
        cluster: The column that names the unit that will be assigned the policy.

    Returns:
        The `answer` in words, and a `table` of the power at each ratio.

    Example:
        >>> counts = br.load_set(data="counts.csv")
        >>> print(br.power(counts, "intended.csv", ratios=[0.9, 0.7]).table)
    """
    options = {
        "policies": policies,
        "start": start,
        "end": end,
        "policy": policy,
        "disease": disease,
        "series": series,
        "policy_columns": policy_columns,
        "covariate": covariate,
        "cluster": cluster,
    }
    window = planned_window(data, options)
    return power_of(window, ratios, simulations, weeks, interval, seed, progress)


def planned_window(data: Given, options: Mapping[str, Any], **reading: str | None) -> Window:
    """Return the window of a panel whose policies may all lie in the future."""
    request = dataclasses.replace(request_of(options, **reading), is_planned=True)
    return selected_window(JOINT, counts_for(JOINT, data, request.disease), request)


def power_of(
    window: Window,
    ratios: Sequence[float],
    simulations: int,
    weeks: int,
    interval: float,
    seed: int,
    progress: Progress,
) -> Power:
    """Run `power` on a window that has been prepared."""
    require_level(interval)
    require_seed(seed)
    ratios = list(ratios)
    require_list("power", "ratios", ratios, Real, "a list of numbers")
    if not ratios or not all(0.05 <= ratio <= 20 for ratio in ratios):
        raise InputError(f"{option('ratios')} needs incidence ratios from 0.05 to 20, such as 0.8.")
    if not 5 <= simulations <= 1000:
        raise InputError(f"{option('simulations')} is {simulations}. Give 5 to 1,000.")
    if not window.policies:
        raise InputError(f"There are no dates to test. Give them with {option('policies')}.")

    window, notes = _with_dates_inside(window, weeks)
    estimator = Estimator(JointData(joint_model(window), window))
    distinct_ratios = list(dict.fromkeys(map(float, ratios)))
    trials = planted_trials(estimator, distinct_ratios, simulations, interval, seed, progress)
    table = detection_rates(trials, interval)
    answer = power_answer(table, window.called(window.main), interval)
    return Power(answer, table, trials, [*notes, *window.warnings], window.region, interval)


def _with_dates_inside(window: Window, weeks: int) -> tuple[Window, list[str]]:
    """Move dates that come after the counts back into them by whole weeks, and say so."""
    first_start = min(spell.start for spell in window.policies)
    if first_start < window.end:
        return window, []
    most_weeks = (window.last_day - window.lead_days) // 7 - _LEAST_WEEKS_BEFORE
    if not 1 <= weeks <= most_weeks:
        raise InputError(
            f"{option('weeks')} is {weeks}, but the counts allow 1 to {most_weeks} weeks of "
            "follow-up. Give fewer weeks, or a longer history."
        )
    n_weeks = math.ceil((first_start - window.end).days / 7) + weeks
    spells = tuple(spell.moved(-7 * n_weeks) for spell in window.policies)
    note = (
        f"The dates come after the counts, so they were moved back by {counted(n_weeks, 'week')}. "
        f"The first is then {spoken(min(spell.start for spell in spells))}, which leaves "
        f"{counted(weeks, 'week')} of follow-up. To change that, set {option('weeks')}."
    )
    return dataclasses.replace(window, policies=spells), [note]
