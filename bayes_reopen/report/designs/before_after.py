"""One region, compared with its own weeks before the policy."""

import math

import numpy as np

from bayes_reopen._words import number, spoken
from bayes_reopen.checks.before_after import by_days_moved, region_placebos
from bayes_reopen.checks.calibration import calibration_ranks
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
from bayes_reopen.report import compartment_figures, fit_figures, scenario_figures
from bayes_reopen.report.designs.design import SAME_TESTING, Design, Finding
from bayes_reopen.report.fit_figures import reporting_figure
from bayes_reopen.report.html import Block
from bayes_reopen.report.sentences import (
    BASELINE_SENTENCES,
    INTERVAL,
    about_effects,
    effect,
    excludes_zero,
    policies_in_words,
)
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.baselines import without_policy
from bayes_reopen.scenarios.changes import experiment_of, has_headline, is_about_policies
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, attributable_arms, headline_arms

_MUCH, _DAYS_AROUND = 1.5, 21
_MOST_PATHS, _FEWER_PATHS = 2400, 1000


def _sentences(model: Model, window: Window, estimates: Estimates, name: str) -> list[str]:
    first = _attributable(model, window, estimates[name]) if name == ATTRIBUTABLE else []
    return [*first, _papers_question(model, window, estimates)]


def _attributable(model: Model, window: Window, estimate: Estimate) -> list[str]:
    series = window.called(model.outcome)
    policy = policies_in_words(window)
    change = effect(series, None, estimate)
    if excludes_zero(estimate):
        horizon = spoken(model.questions.horizon(window))
        return [
            f"Without {policy}, {window.place} would have had {change} by {horizon}.",
            BASELINE_SENTENCES["trend"],
        ]
    # The interval is about even in the log of the ratio of the two arms' totals.
    low, middle, high = (-math.log1p(-min(estimate[q], 99.9) / 100) for q in INTERVAL)
    if window.reopen or middle >= 0:
        detectable = -100 * math.expm1(low - middle)
    else:
        detectable = -100 * math.expm1(middle - high)
    return [
        f"No effect of {policy} was detected in {window.place}.",
        f"These data could only detect an effect of {detectable:.0f}% of all {series} or more.",
        f"Allowing for growth changing on its own, the estimate without it is {change}.",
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
        return (
            True,
            "The 90% interval excludes zero, after allowing for growth changing on its own.",
        )
    return False, (
        "Growth often changes this much on its own. To detect a smaller effect, use the joint "
        "model with regions that acted on other dates."
    )


def _reporting_assumptions(draws: Draws, has_effect: bool) -> list[str]:
    main = draws.model.main
    assumptions = []
    if main.delay is None:
        assumptions.append(
            f"Reports have no delay, so an effect would show at once. See {flag.reporting_delay}."
        )
    if not (main.tests or main.drift or main.ramp_up or main.factor):
        assumptions.append(
            "A constant share of infections is reported, so more testing looks like more "
            f"transmission. See {flag.use_tests}."
        )
    if main.tests and has_effect:
        assumptions.append(SAME_TESTING)
    return assumptions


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
                    "tests as in the three before, which this fit interprets as a change in "
                    f"transmission. Fit again with {flag.use_tests}."
                ]
    return []


def _blocks(fit: Fit) -> tuple[list[Block], list[Block]]:
    compartments = Block(
        "Compartments",
        "The people in each of the model's compartments. Most are not observed, so they rest on "
        "the model's structure and priors as well as on the data.",
        compartment_figures.fitted_compartments(fit),
    )
    return [*_main_figure(fit), _fit_to_data(fit)], [compartments, *_reporting(fit), *_paper(fit)]


def _main_figure(fit: Fit) -> list[Block]:
    draws = draws_in(fit).some
    if not has_headline(draws.model, draws.window):
        return []
    seed = fit.summary["settings"]["seed"]
    headline = experiment_of(draws, Scenario()).label
    if ATTRIBUTABLE in fit.summary["estimates"]:
        held = scenario_figures.Second(
            scenario_figures.scenario_label(headline, "held"), headline_arms(draws, seed)
        )
        label = experiment_of(draws, without_policy(draws)).label
        arms = attributable_arms(draws, seed)
        figure = scenario_figures.arms_figure(draws, arms, label, second=held, baseline="trend")
    else:
        figure = scenario_figures.arms_figure(draws, headline_arms(draws, seed), headline)
    return [Block(text="Lines are medians, and bands hold 90% of simulated paths.", figure=figure)]


def _fit_to_data(fit: Fit) -> Block:
    curve = "running total" if draws_in(fit).model.main.cumulative else "curve"
    error = fit.summary["fit_error"]["mape_pct"]
    text = f"The fitted {curve} has a mean absolute percentage error of {error:.1f}%."
    if fit.summary["method"] == "bootstrap":
        text = f"The bands hold 90% of the refitted curves, with no reporting noise. {text}"
    elif fit.summary["method"] != "point":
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
    table, about = beside_paper(fit), about_effects(fit)
    if table.empty:
        return []
    table = table.rename(index=about.label).set_axis(
        ["Paper", "Paper low", "Paper high", "5%", "Median", "95%", "Overlap"], axis=1
    )
    text = (
        f"The values of {about.paper} beside ours. The paper fits cumulative curves by least "
        "squares, so some disagreement is expected; nothing here was tuned to match it. Overlap "
        "means only that our 90% interval meets the paper's interval or value."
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
    placebos=lambda draws, count, seed: region_placebos(draws.model, draws.window, count, seed),
    calibration=calibration_ranks,
    reporting_assumptions=_reporting_assumptions,
    rates_figure=fit_figures.rates,
    moved_dates=by_days_moved,
    beyond_chance=_beyond_chance,
    assumptions=(
        "Nothing else changed on that date. Under the trend baseline, growth would have varied no "
        "more than in the weeks before. Under the held baseline, transmission would not have "
        "changed.",
    ),
    cautions=_cautions,
    fit_figure=fit_figures.predictive,
    blocks=_blocks,
    stops=((-14, -7, 0, 7, 14, 21, 28), (0, 0.25, 0.5, 0.75, 1)),
    paths=lambda draws: None if len(draws) <= _MOST_PATHS else _FEWER_PATHS,
)
