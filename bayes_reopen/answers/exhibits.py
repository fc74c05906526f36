"""The simulations and tables behind a report's figures, so that the report only draws them."""

from typing import NamedTuple

import pandas as pd

from bayes_reopen.answers.counterfactual import counterfactual_of
from bayes_reopen.checks.event_study import event_study
from bayes_reopen.checks.panel_weeks import ReportedGroups, groups_as_reported
from bayes_reopen.checks.residuals import residuals
from bayes_reopen.joint.refits import estimator_of
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.baselines import without_policy
from bayes_reopen.scenarios.changes import experiment_of, has_headline
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, attributable_arms, headline_arms
from bayes_reopen.scenarios.forward import Arms

_PANEL_PATHS = 200  # enough for a figure


class Simulated(NamedTuple):
    """One scenario, as simulated.

    Attributes:
        scenario: Its name.
        baseline: What transmission does without the policy, if there is a choice: it goes on
            changing by chance ("trend"), or stays as it was ("held").
        arms: The paths as fitted, and those under the scenario.
    """

    scenario: str
    baseline: str | None
    arms: Arms


def answered_scenarios(fit: Fit) -> list[Simulated]:
    """Return the scenarios in one region's answer, in the order in which it gives them.

    No policy under the trend baseline comes first, if the fit has that estimate. Then comes the
    model's default scenario (its headline), which for most models is no reopening.
    """
    draws = draws_in(fit).some  # as many as fit in memory
    if not has_headline(draws.model, draws.window):
        return []
    seed = fit.summary["settings"]["seed"]
    headline = experiment_of(draws, Scenario()).label  # an empty scenario stands for the default
    if ATTRIBUTABLE not in fit.summary["estimates"]:
        return [Simulated(headline, None, headline_arms(draws, seed))]
    no_policy = experiment_of(draws, without_policy(draws)).label
    return [
        Simulated(no_policy, "trend", attributable_arms(draws, seed)),
        Simulated(headline, "held", headline_arms(draws, seed)),
    ]


def panel_without_policies(fit: Fit) -> Counterfactual | None:
    """Return a sample of a panel's paths without its policies, if it has any."""
    draws = draws_in(fit)
    if not draws.window.policies:
        return None
    paths = min(_PANEL_PATHS, len(draws.some))
    # A panel's default scenario drops every policy. `in_full` would add the compartments.
    return counterfactual_of(fit, Scenario(), paths=paths, in_full=False)


def estimates_by_policy(fit: Fit, kind: str) -> pd.DataFrame:
    """Return the estimates that are named `kind[policy]`, with a row for each policy."""
    estimates = fit.estimates
    rows = estimates[estimates.index.str.startswith(f"{kind}[")]
    return rows.rename(index=lambda name: name.removeprefix(f"{kind}[").removesuffix("]"))


def event_studies(fit: Fit) -> dict[str, pd.DataFrame]:
    """Return the event study of each of a panel's policies that can have one."""
    draws = draws_in(fit)
    tables = {
        policy: event_study(draws, policy, fit.interval) for policy in draws.window.policy_names
    }
    return {policy: table for policy, table in tables.items() if not table.empty}


def reported_groups(fit: Fit) -> ReportedGroups | None:
    """Return the reports of a panel's treated and control regions, if it has two such groups."""
    return groups_as_reported(estimator_of(draws_in(fit)).data)


def treated_regions(fit: Fit) -> list[str]:
    """Return the regions of a panel in which any policy was in force during the fit."""
    window = draws_in(fit).window
    treated = {
        spell.region for spell in window.policies if spell.value and spell.start < window.end
    }
    return [region for region in window.regions if region in treated]


def estimates_by_region(fit: Fit) -> dict[str, pd.DataFrame]:
    """Return a table of each estimate that a panel has by region, for the treated regions."""
    by_region = fit.summary["regions"]
    rows: dict[str, dict[str, dict[str, float]]] = {}
    for region in treated_regions(fit):
        for name, estimate in by_region.get(region, {}).items():
            rows.setdefault(name, {})[region] = estimate
    return {name: pd.DataFrame(estimates).T for name, estimates in rows.items()}


def error_of_reports(fit: Fit) -> float:
    """Return the mean absolute percentage error of the main series, report by report.

    It is of each period's own count, and not of the running total. Reports of zero are left out.
    """
    series = draws_in(fit).model.main.series
    tables = [table for name, table in residuals(fit).items() if name.partition("[")[0] == series]
    reports = pd.concat(tables).query("reported > 0")
    return float(100 * (reports["q50"] / reports["reported"] - 1).abs().mean())
