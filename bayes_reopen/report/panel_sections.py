"""The sections of the report on a panel of regions."""

import pandas as pd

from bayes_reopen.answers.counterfactual import counterfactual_of
from bayes_reopen.checks.event_study import event_study
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.report import region_figures, scenario_figures
from bayes_reopen.report.html import Block
from bayes_reopen.results.fit import Fit, draws_in

_PATHS = 200


def sections(fit: Fit) -> tuple[list[Block], list[Block]]:
    window, result = draws_in(fit).window, None
    blocks = [Block("The fit", "All regions together.", region_figures.totals_against_data(fit))]
    text, more = "Reports a day (dots), and the model's median with its 90% band (blue).", []
    if window.policies:
        result = counterfactual_of(
            fit, Scenario(), paths=min(_PATHS, len(draws_in(fit).some)), in_full=False
        )
        arms = scenario_figures.arms_of(result)
        figure = scenario_figures.arms_figure(draws_in(fit), arms, result.label)
        blocks.insert(0, Block(text="All regions together, with a 90% band.", figure=figure))
        text += " Orange is without the policy, and grey lines are the region's own dates."
        more = [*_pooled(fit), *_by_region(fit)]
    each = region_figures.regions_against_data(fit, result)
    return blocks, [*more, Block(f"Each region's {window.called(window.main)}", text, each)]


def _pooled(fit: Fit) -> list[Block]:
    draws, estimates = draws_in(fit), fit.estimates
    growth, reproduction = (
        estimates[estimates.index.str.startswith(f"{kind}[")].rename(
            index=lambda k: k.partition("[")[2][:-1]
        )
        for kind in ("growth_effect", "r_change_pct")
    )
    tables = {name: event_study(draws, name) for name in draws.window.policy_names}
    tables = {name: table for name, table in tables.items() if not table.empty}
    return [
        Block(
            "Each policy's pooled effect",
            "Medians and 90% intervals, averaged over the days and regions where a policy was in "
            "force. A change of 0.01 a day doubles incidence in ten weeks.",
            region_figures.pooled_effects(growth, reproduction),
        ),
        Block(
            "By weeks since the policy (event study)",
            "Against the time more than four weeks before it, by a refit of the Laplace "
            "approximation. Grey points come before the policy and should be near zero: if not, "
            "the regions that acted were already on another course.",
            region_figures.event_study(tables) if tables else None,
        ),
    ]


def _by_region(fit: Fit) -> list[Block]:
    summary, draws, tables = fit.summary, draws_in(fit), {}
    assert draws.window.places is not None
    shares = {
        f"{name}_averted_pct": f"{draws.window.called(name).capitalize()} put down to it, %"
        for name in (draws.model.outcome, "deaths")
    }
    for name, title in ({summary["derived"][0]: "Change in daily growth"} | shares).items():
        if rows := {k: found[name] for k, found in summary["regions"].items() if name in found}:
            tables[title] = pd.DataFrame(rows).T
    title = list(tables)[:2][-1]
    atlas = region_figures.region_map(draws.window.places, tables[title]["q50"], title)
    text = (
        "Each region's own effect is drawn towards the pooled one, as far as its data leave it "
        "open. A region with no change never had the policy. Shares are of the total as fitted, "
        "and are negative where the policy prevented infections."
    )
    maps = [Block("On a map", "Far-off regions are drawn at the edge.", atlas)] * bool(atlas)
    return [Block("The effect in each region", text, region_figures.forest(tables)), *maps]
