"""One region, compared with its own weeks before the policy."""

import math

import numpy as np

from bayes_reopen._words import number, spoken
from bayes_reopen.checks.before_after import by_days_moved, region_placebos
from bayes_reopen.checks.comparison import beside_paper
from bayes_reopen.data.faults import OF_THE_REGION
from bayes_reopen.errors import flag
from bayes_reopen.modelling.about import Claim, Estimate, Estimates
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import COVID, TESTS, preset_name
from bayes_reopen.observation.reporting import daily_tests
from bayes_reopen.report import fit_figures, scenario_figures
from bayes_reopen.report.designs.design import Design, Finding
from bayes_reopen.report.fit_figures import reporting_figure
from bayes_reopen.report.html import Block
from bayes_reopen.report.sentences import (
    INTERVAL,
    about_of,
    effect,
    excludes_zero,
    policies_in_words,
)
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.changes import experiment_of, has_headline, is_about_policies
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, attributable_arms, headline_arms

_MUCH, _DAYS_AROUND = 1.5, 21
_MOST_PATHS, _FEWER_PATHS = 2400, 1000


def _sentences(model: Model, window: Window, estimates: Estimates, name: str) -> list[str]:
    first = _attributable(model, window, estimates[name]) if name == ATTRIBUTABLE else []
    return [*first, _papers_question(model, window, estimates)]


def _attributable(model: Model, window: Window, estimate: Estimate) -> list[str]:
    series, policy = window.called(model.outcome), policies_in_words(window)
    found = effect(series, None, estimate)
    if excludes_zero(estimate):
        horizon = spoken(model.questions.horizon(window))
        return [f"Without {policy}, {window.place} would have had {found} by {horizon}."]
    # The interval is about even in the log of the ratio of the two arms' totals.
    low, middle, high = (-math.log1p(-min(estimate[q], 99.9) / 100) for q in INTERVAL)
    if window.reopen or middle >= 0:
        needed = f"cause {-100 * math.expm1(low - middle):.0f}%"
    else:
        needed = f"prevent {-100 * math.expm1(middle - high):.0f}%"
    return [
        f"No effect of {policy} can be told in {window.place}: it would have had to {needed} of "
        f"all {series}.",
        f"Without it: {found}.",
    ]


def _papers_question(model: Model, window: Window, estimates: Estimates) -> str:
    series = model.outcome
    claim = Claim() if is_about_policies(model, window) else model.about.claim
    percent = claim.percent(estimates) if claim.percent else estimates[f"{series}_averted_pct"]
    noun, is_second = claim.qualifier + window.called(series), ATTRIBUTABLE in estimates
    if is_second:
        found = effect(noun if claim.qualifier else "", None, percent, interval="")
    else:
        found = effect(noun, estimates[f"{series}_averted"], percent)
    return claim.text.format(
        region=window.place,
        effect=found,
        reopen=spoken(window.date(window.reopen_day)),
        horizon=spoken(model.questions.horizon(window)),
    )


def _beyond_chance(draws: Draws, is_clear: bool) -> Finding:
    if is_clear:
        return True, "The change is larger than growth makes by itself nine times in ten."
    return False, (
        "Growth often changes this much by itself. Fit this region with others that acted on "
        "other dates, by joint."
    )


def _cautions(draws: Draws) -> list[str]:
    apart = [f"{item.what}." for item in draws.window.adjustments if item.series == OF_THE_REGION]
    return apart + _testing(draws.window) + _of_another_disease(draws)


def _of_another_disease(draws: Draws) -> list[str]:
    disease = draws.window.disease
    if not draws.model.about.paper or preset_name(disease.like or disease.name) == COVID:
        return []
    return [
        f"{draws.model.about.title} keeps its paper's rates and priors, which are COVID-19's. Only "
        f"the lags, and any R(t) from growth, are those of {disease.name}. joint takes it all."
    ]


def _testing(window: Window) -> list[str]:
    if TESTS not in window.table or window.reporting.tests:
        return []
    tests, dates = daily_tests(window.table[TESTS].to_numpy(float)), {"reopening": window.reopen}
    for name, date in (dates | {spell.policy: spell.start for spell in window.policies}).items():
        if date and 0 < (day := window.day(date)) < window.last_day:
            ratio = (
                tests[day : day + _DAYS_AROUND].mean()
                / tests[max(day - _DAYS_AROUND, 0) : day].mean()
            )
            if abs(np.log(ratio)) > np.log(_MUCH):
                return [
                    f"In the three weeks after {name} there were {number(ratio, 2)} times as many "
                    "tests as in the three before, which this fit takes for a change in spread. "
                    f"Fit again with {flag.use_tests}."
                ]
    return []


def _blocks(fit: Fit) -> tuple[list[Block], list[Block]]:
    return [*_main_figure(fit), _fit_to_data(fit)], [*_reporting(fit), *_paper(fit)]


def _main_figure(fit: Fit) -> list[Block]:
    draws, seed = draws_in(fit).some, fit.summary["settings"]["seed"]
    if not has_headline(draws.model, draws.window):
        return []
    arms, label, second = headline_arms(draws, seed), experiment_of(draws, Scenario()).label, None
    if ATTRIBUTABLE in fit.summary["estimates"]:
        label = "Without the " + ("reopening" if draws.window.reopen else "policy")
        second = scenario_figures.Second("The papers' question", arms)
        arms = attributable_arms(draws, seed)
    text = "Lines are medians, and the band holds 90% of simulated paths."
    return [Block(text=text, figure=scenario_figures.arms_figure(draws, arms, label, (), second))]


def _fit_to_data(fit: Fit) -> Block:
    text = (
        f"The fitted curve is off by {fit.summary['fit_error']['mape_pct']:.1f}% on an average day."
    )
    if fit.summary["method"] != "point":
        text = f"The bands should hold about 90% of the reports. {text}"
    return Block("The fit", text, fit_figures.predictive(fit))


def _reporting(fit: Fit) -> list[Block]:
    if (figure := reporting_figure(fit)) is None:
        return []
    text = "What lies between infections and reports, and the series that follow from infections."
    if draws_in(fit).window.reporting.secondary:
        text += (
            " Those are fitted afterwards, with a ratio that drifts, and do not steer the model."
        )
    return [Block("From infections to reports", text, figure)]


def _paper(fit: Fit) -> list[Block]:
    table, about = beside_paper(fit), about_of(fit)
    if table.empty:
        return []
    table = table.rename(index=about.label).set_axis(
        ["Paper", "Paper low", "Paper high", "5%", "Median", "95%", "Overlap"], axis=1
    )
    text = (
        f"The values of {about.paper} beside ours. The paper fits cumulative curves by least "
        "squares, so some disagreement is expected; nothing here was tuned to match it."
    )
    return [
        Block(
            "Beside the paper",
            text,
            table=table[["Median", "5%", "95%", "Paper", "Paper low", "Paper high", "Overlap"]],
        )
    ]


BEFORE_AFTER = Design(
    estimand=lambda _: ATTRIBUTABLE,
    label="Attributable, %",
    noun="share",
    form="{:z.0f}%",
    sentences=_sentences,
    placebos=region_placebos,
    moved_dates=by_days_moved,
    beyond_chance=_beyond_chance,
    assumptions=(
        "Nothing else changed on that date, and growth would have gone on changing no more than in "
        "the weeks before.",
    ),
    cautions=_cautions,
    fit_figure=fit_figures.predictive,
    blocks=_blocks,
    stops=((-14, -7, 0, 7, 14, 21, 28), (0, 0.25, 0.5, 0.75, 1)),
    paths=lambda draws: None if len(draws) <= _MOST_PATHS else _FEWER_PATHS,
)
