"""The sections of the report on one region."""

from bayes_reopen.answers.labels import about_effects
from bayes_reopen.checks.published import beside_paper
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.report import compartment_figures, fit_figures, scenario_figures
from bayes_reopen.report.fit_figures import reporting_figure
from bayes_reopen.report.html import Block
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.baselines import without_policy
from bayes_reopen.scenarios.changes import experiment_of, has_headline
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, attributable_arms, headline_arms


def sections(fit: Fit) -> tuple[list[Block], list[Block]]:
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
