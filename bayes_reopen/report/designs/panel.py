"""A panel of regions, each a control for the others."""

from typing import Any

import pandas as pd

from bayes_reopen._words import counted, in_words, spoken
from bayes_reopen.checks.event_study import event_study
from bayes_reopen.checks.panel import (
    calibration_ranks,
    inseparable,
    moved_dates,
    placebo_p_values,
    weeks_compared,
)
from bayes_reopen.checks.panel_placebos import panel_placebos
from bayes_reopen.data.regions import listed
from bayes_reopen.joint.paths import MOST_INFECTED
from bayes_reopen.modelling.about import Estimates
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.modelling.series import contradictions
from bayes_reopen.modelling.window import Window
from bayes_reopen.report import region_figures, scenario_figures
from bayes_reopen.report.counterfactual import counterfactual_of
from bayes_reopen.report.designs.design import SAME_TESTING, Design, Finding
from bayes_reopen.report.html import Block
from bayes_reopen.report.sentences import effect, excludes_zero, policies_in_words, signed
from bayes_reopen.results.fit import Fit, draws_in

_PATHS, _SLIDER_PATHS = 200, 100
_CHANCE = 0.1


def _sentences(model: Model, window: Window, estimates: Estimates, name: str) -> list[str]:
    on_r, several = estimates[name], len(window.policy_names) > 1
    total = effect(window.called(model.outcome), None, estimates[f"{model.outcome}_averted_pct"])
    policies = policies_in_words(window)
    if excludes_zero(on_r):
        subject, pronoun = (f"{policies} together", "them") if several else (policies, "it")
        return [
            f"In {window.place}, {subject} changed the reproduction number by "
            f"{signed(on_r, 0, '%')}.",
            f"Without {pronoun} there would have been {total} by {spoken(window.end)}.",
            _compared(window),
        ]
    return [
        f"No effect of {policies} was detected in {window.place}.",
        f"The estimated change in the reproduction number is {signed(on_r, 0, '%')}, and these "
        f"data could only detect a change of {(on_r['q95'] - on_r['q05']) / 2:.0f}% or more.",
        _compared(window),
    ]


def _compared(window: Window) -> str:
    """For how long the effect rests on a comparison, and not on its assumed course."""
    weeks = [weeks_compared(window, name) for name in window.policy_names]
    if not max(weeks):
        return "There were no control regions with data to compare with."
    span = f"{min(weeks)} to " * (min(weeks) < max(weeks)) + counted(max(weeks), "week")
    return f"There were regions to compare with for {span}."


def _beyond_chance(draws: Posterior, is_clear: bool) -> Finding:
    remedy, tangled = "Add regions that acted on other dates, or never.", inseparable(draws)
    if len(tangled) == len(draws.window.policy_names) and not any(tangled.values()):
        return False, f"The dates do not separate any policy from the trends. {remedy}"
    if not is_clear:
        return False, f"The 90% interval includes zero. {remedy}"
    if not (shares := placebo_p_values(draws)):
        return True, "The 90% interval excludes zero. There are too few regions for placebos."
    found = " and ".join(f"{share:.0%} of {kind}" for kind, share in shares.items())
    text = f"The 90% interval excludes zero, and one as clear comes from {found}."
    if max(shares.values()) <= _CHANCE:
        return True, text
    return False, f"{text} Run bayes-reopen placebo before you quote it."


def _cautions(draws: Posterior) -> list[str]:
    window = draws.window
    notes = contradictions(window) + _too_many_infections(draws)
    if window.left_out:
        regions = counted(window.left_out, "region")
        notes.append(f"{regions} had too few reports to fit. The report's Data section names them.")
    tangled = inseparable(draws) if window.policies else {}
    if trend := [name for name, twin in tangled.items() if twin is None]:
        notes.append(
            f"The dates cannot separate {in_words(trend)} from the common trend, so that estimate "
            "is mostly the prior. It needs regions that acted at different times."
        )
    if pairs := dict.fromkeys(
        tuple(sorted((name, twin))) for name, twin in tangled.items() if twin
    ):
        listed = "; ".join(f"{first} from {second}" for first, second in pairs)
        notes.append(f"The dates cannot separate {listed}. Rely on their sum.")
    return notes


def _too_many_infections(draws: Any) -> list[str]:
    """Warn where the assumed ascertainment implies that nearly everyone was infected."""
    is_capped = draws.some.course.is_capped.mean(axis=0) > 0.5
    if not (is_capped.any() and draws.model.main.is_count):
        return []
    names = [name for name, capped in zip(draws.model.labels, is_capped, strict=True) if capped]
    series = draws.window.main
    return [
        f"At the assumed ascertainment, the {draws.window.called(series)} of {listed(names)} imply "
        f"that over {MOST_INFECTED:.0%} of the population was infected, so infections were capped "
        f"at that share. Check the populations, or set the prior `{series}_found`."
    ]


def _reporting_assumptions(draws: Posterior, has_effect: bool) -> list[str]:
    return [SAME_TESTING] if draws.window.reporting.tests and has_effect else []


def _blocks(fit: Fit) -> tuple[list[Block], list[Block]]:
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


PANEL = Design(
    estimand=lambda derived: derived[0],
    label="Change in daily growth",
    noun="change in daily growth",
    form="{:+z.3f}",
    sentences=_sentences,
    placebos=panel_placebos,
    calibration=calibration_ranks,
    reporting_assumptions=_reporting_assumptions,
    rates_figure=region_figures.reproduction_numbers,
    moved_dates=moved_dates,
    beyond_chance=_beyond_chance,
    assumptions=(
        "Regions chose their dates with their counts in view. Feedback allows for a policy that "
        "began because incidence was high or low, and for no other reason behind its date.",
        "Whatever a policy did to every region at once, such as through the news or travel, counts "
        "as common to all and not as its effect.",
        "An effect starts on the policy's date, and may then build up or fade over two months. "
        "Anything else that a region changed on the same date is part of it.",
        "The effect on growth is the direct one. Totals averted are net of how people would have "
        "responded to the other incidence.",
    ),
    cautions=_cautions,
    fit_figure=region_figures.regions_against_data,
    blocks=_blocks,
    stops=((-14, 0, 14), (0, 0.5, 1)),
    paths=lambda _: _SLIDER_PATHS,
)
