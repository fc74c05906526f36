"""The figures of each kind of result, by the names that `plot` takes as its `view`."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from bayes_reopen._intervals import DEFAULT_LEVEL
from bayes_reopen.answers import exhibits
from bayes_reopen.answers.labels import about_of
from bayes_reopen.checks.placebos import Placebos
from bayes_reopen.checks.suite import Checks
from bayes_reopen.errors import InputError
from bayes_reopen.pooling.pooled import Pooled
from bayes_reopen.report import (
    check_figures,
    compartment_figures,
    effect_figures,
    evaluation_figures,
    family_figures,
    fit_figures,
    forecast_figures,
    plan_figures,
    region_figures,
    scenario_figures,
)
from bayes_reopen.report.charts.chart import Chart
from bayes_reopen.report.paper_figure import paper_chart
from bayes_reopen.report.placebo_figure import placebo_chart
from bayes_reopen.report.policy_timeline import policy_timeline
from bayes_reopen.report.pooling_figure import pooled_forest
from bayes_reopen.report.prior_figure import prior_and_posterior
from bayes_reopen.report.prior_predictive_figure import prior_predictive_chart
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.evaluation import Power, Robustness
from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.results.forecast import Forecast
from bayes_reopen.results.plan import Plan
from bayes_reopen.results.summary import MAKER
from bayes_reopen.scenarios.estimands import INCIDENCE_RATIO, quoted

# From a result to its chart, or to None if this result has nothing to show in that view.
View = Callable[[Any], Chart | None]


def views_of(result: object) -> dict[str, View]:
    """Return a result's views, with the default first."""
    match result:
        case Fit():
            return _OF_A_PANEL if draws_in(result).window.is_panel else _OF_ONE_REGION
        case Counterfactual():
            return {
                "arms": scenario_figures.two_arms,
                "compartments": compartment_figures.scenario_compartments,
            }
        case Forecast():
            return _of_a_forecast(result)
        case Placebos():
            return {"placebos": placebo_chart}
        case Pooled():
            return {"forest": pooled_forest}
        case Robustness():
            return {
                "robustness": evaluation_figures.robustness_chart,
                "reported": lambda robustness: reported_chart(robustness.fit),
            }
        case Power():
            return {"power": evaluation_figures.power_chart}
        case Plan():
            return {
                "schedule": plan_figures.schedule_chart,
                "trade-off": plan_figures.trade_off_chart,
            }
        case Checks() if result.ranks.empty:
            return {"quick": check_figures.quick_checks}
        case Checks():
            return {"calibration": check_figures.rank_ecdfs, "quick": check_figures.quick_checks}
        case xr.DataTree() if _has_our_prior(result):
            return {"prior-predictive": lambda tree: prior_predictive_chart(tree, DEFAULT_LEVEL)}
        case xr.Dataset() if result.attrs.get("kind") in _OF_A_DATASET:
            return _OF_A_DATASET[result.attrs["kind"]]
    raise InputError(
        f"There is no figure of a {type(result).__name__}. Pass a result of bayes-reopen, such as "
        "a fit, or a list or dict of results to overlay."
    )


def _has_our_prior(tree: xr.DataTree) -> bool:
    return tree.attrs.get("created_by") == MAKER and "prior_predictive" in tree.children


def answer_chart(fit: Fit) -> Chart | None:
    """Return one region's outbreak with and without the policy, as its answer compares them."""
    scenarios = [
        scenario_figures.Scenario(scenario_figures.scenario_label(name, baseline), arms)
        for name, baseline, arms in exhibits.answered_scenarios(fit)
    ]
    if not scenarios:
        return None
    second = scenarios[1] if len(scenarios) > 1 else None
    return scenario_figures.arms_chart(fit, scenarios[0], second=second)


def panel_answer_chart(result: Counterfactual | None) -> Chart | None:
    """Return all of a panel's regions together, with and without its policies."""
    if result is None:
        return None
    label = scenario_figures.scenario_label(result.label)
    scenario = scenario_figures.Scenario(label, scenario_figures.arms_of(result))
    return scenario_figures.arms_chart(result.fit, scenario)


def policies_chart(fit: Fit) -> Chart | None:
    """Return the timeline of a fit's policies."""
    window = draws_in(fit).window
    if not window.policies:
        return None
    return policy_timeline(window.policies, list(window.regions), window.start, window.end)


def pooled_chart(fit: Fit) -> Chart | None:
    """Return each of a panel's policies' pooled effects."""
    if not draws_in(fit).window.policies:
        return None
    ratios = exhibits.estimates_by_policy(fit, INCIDENCE_RATIO)
    tables = {
        "Net change in incidence, %": 100 * (ratios - 1),
        "Direct change in R, %": exhibits.estimates_by_policy(fit, "r_change_pct"),
    }
    if ratios.empty:  # earlier releases saved none
        del tables["Net change in incidence, %"]
    return effect_figures.pooled_effects(tables, fit.interval)


def reported_chart(fit: Fit) -> Chart | None:
    """Return a panel's treated and control regions, as they were reported."""
    groups = exhibits.reported_groups(fit)
    return groups and evaluation_figures.reported_chart(groups)


def event_study_chart(fit: Fit) -> Chart | None:
    """Return a panel's effects by the weeks since each policy began."""
    tables = exhibits.event_studies(fit)
    return effect_figures.event_study(tables, fit.interval) if tables else None


def region_titles(fit: Fit) -> dict[str, str]:
    """Return what to call the estimates that are drawn by region, by their names."""
    draws = draws_in(fit)
    leading = quoted(draws.model, fit.summary["derived"])
    titles = {leading: effect_figures.RATIO_TITLE} if leading.startswith(INCIDENCE_RATIO) else {}
    growth_effect, *_ = fit.summary["derived"]  # a panel lists it first
    titles[growth_effect] = "Change in daily growth"
    share = f"{draws.model.outcome}_averted_pct"
    return titles | {share: region_title(fit, share)}


def region_title(fit: Fit, name: str) -> str:
    """Return what to call any estimate that a panel has by region."""
    series, averted, percent = name.partition("_averted")
    if averted:  # by removing the policy, so it is negative where the policy prevented events
        unit = ", % of the total" if percent else ""
        return f"Change in {draws_in(fit).window.called(series)}{unit}"
    return region_titles(fit).get(name) or about_of(fit).label(name)


def _drawn_by_region(fit: Fit) -> effect_figures.Tables:
    tables = exhibits.estimates_by_region(fit)
    return {title: tables[name] for name, title in region_titles(fit).items() if name in tables}


def forest_chart(fit: Fit) -> Chart | None:
    """Return the effects in each region that had a policy."""
    tables = _drawn_by_region(fit)
    return effect_figures.forest(tables, fit.interval) if tables else None


def map_chart(fit: Fit) -> Chart | None:
    """Return those regions on a map, coloured by the share attributable if they have one."""
    tables = _drawn_by_region(fit)
    if not tables:
        return None
    title = list(tables)[-1]  # `region_titles` puts the share last
    return effect_figures.region_map(draws_in(fit).window.places, tables[title]["q50"], title)


def _of_a_forecast(result: Forecast) -> dict[str, View]:
    def regions(series: str) -> View:
        return lambda forecast: forecast_figures.region_fans(forecast, series)

    views: dict[str, View] = {"fan": forecast_figures.fan_chart}
    if result.regions is not None:
        for series in result.quantiles.index.unique("series"):
            views[f"{series}-by-region"] = regions(series)
    return views


_OF_ANY_FIT: dict[str, View] = {
    "compartments": compartment_figures.fitted_compartments,
    "residuals": fit_figures.residual_plots,
    "priors": prior_and_posterior,
    "prior-predictive": lambda fit: prior_predictive_chart(tree_in(fit), fit.interval),
    "policies": policies_chart,
    "paper": lambda fit: paper_chart([fit]),
}
_OF_ONE_REGION: dict[str, View] = {
    "predictive": fit_figures.predictive,
    "answer": answer_chart,
    "rates": fit_figures.rates,
    "reporting": fit_figures.reporting,
    **_OF_ANY_FIT,
}
_OF_A_PANEL: dict[str, View] = {
    "predictive": region_figures.regions_against_data,
    "answer": lambda fit: panel_answer_chart(exhibits.panel_without_policies(fit)),
    "answer-by-region": lambda fit: region_figures.regions_against_data(
        fit, exhibits.panel_without_policies(fit)
    ),
    "totals": region_figures.totals_against_data,
    "rates": region_figures.reproduction_numbers,
    "reported": reported_chart,
    "effects": pooled_chart,
    "event-study": event_study_chart,
    "effects-by-region": forest_chart,
    "map": map_chart,
    **_OF_ANY_FIT,
}
_OF_A_DATASET: dict[str, dict[str, View]] = {
    "lines": {"lines": family_figures.lines},
    "grid": {"grid": family_figures.heat_maps},
    "sensitivity": {"indices": check_figures.sobol_bars, "pairs": check_figures.sweeps},
}
