"""The part of a report that is about many regions."""

import pandas as pd

from bayes_reopen.analysis import contrasts
from bayes_reopen.analysis.counterfactual import paired_paths
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.report import fit_figures, region_figures, scenario_figures
from bayes_reopen.report.html import Block
from bayes_reopen.report.sentences import answered
from bayes_reopen.sampling.result import Fit, draws_in

_PATHS = 200
_SHOWN = {
    "cases_averted_pct": "Cases put down to it, %",
    "deaths_averted_pct": "Deaths put down to it, %",
}


def region_blocks(fit: Fit, headline: pd.DataFrame) -> list[Block]:
    residuals = Block(
        "Residuals",
        "Of every region's weekly reports. They should scatter in the band and follow the line.",
        fit_figures.residual_plots(fit),
        minor=True,
    )
    if not draws_in(fit).window.policies:
        text = "Cases a day: reports, and the model's median with its 90% predictive band."
        fitted = Block("Each region", text, region_figures.regions_against_data(fit))
        return [
            Block(table=headline),
            Block("R(t)", figure=fit_figures.rates(fit)),
            fitted,
            residuals,
        ]
    result = answered(fit, *paired_paths(fit, Scenario(), paths=_PATHS))
    each = Block(
        "Each region, with and without",
        "Cases a day: reported (dots), as fitted (blue), and with no policy (orange), with 90% "
        "bands. Grey lines are the region's own dates.",
        region_figures.regions_against_data(fit, result),
    )
    totals = Block("All regions together", figure=scenario_figures.two_arms(result), table=headline)
    return [*_pooled(fit), totals, *_by_region(fit), each, residuals]


def _pooled(fit: Fit) -> list[Block]:
    draws, estimates = draws_in(fit), fit.estimates
    growth, reproduction = (
        estimates[estimates.index.str.startswith(f"{kind}[")].rename(
            index=lambda k: k.partition("[")[2][:-1]
        )
        for kind in ("growth_effect", "r_change_pct")
    )
    tables = {name: contrasts.by_weeks_since(draws, name) for name in draws.window.policy_names}
    tables = {name: table for name, table in tables.items() if not table.empty}
    return [
        Block(
            "The pooled effect",
            "Medians and 90% intervals, averaged over the days and regions where a policy was in "
            "force. A change of 0.01 a day doubles daily cases in ten weeks.",
            region_figures.pooled_effects(growth, reproduction),
        ),
        Block(
            "By weeks since the policy",
            "Against the time more than four weeks before it, in a linear approximation of the "
            "model. Grey points come before the policy and should be near zero: if not, the "
            "regions that acted were already on another course.",
            region_figures.by_weeks_since(tables) if tables else None,
            minor=True,
        ),
    ]


def _by_region(fit: Fit) -> list[Block]:
    summary, places = fit.summary, draws_in(fit).window.places
    assert places is not None
    tables = {}
    for name, title in ({summary["derived"][0]: "Change in daily growth"} | _SHOWN).items():
        rows = {
            region: found[name] for region, found in summary["regions"].items() if name in found
        }
        if rows:
            tables[title] = pd.DataFrame(rows).T
    title = _SHOWN["cases_averted_pct"]
    atlas = region_figures.region_map(places, tables[title]["q50"], title)
    text = (
        "Each region's own effect is drawn towards the pooled one, as far as its data leave it "
        "open. A region with no change never had the policy. Shares are of the total as fitted, "
        "and are negative where the policy prevented cases."
    )
    return [
        Block("By region", text, region_figures.forest(tables)),
        Block(text="Far-off regions are drawn at the edge." if atlas else "", figure=atlas),
    ]
