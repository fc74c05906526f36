"""The sections that only the report on one region has."""

from bayes_reopen._intervals import percent
from bayes_reopen.answers.exhibits import error_of_reports
from bayes_reopen.answers.labels import about_effects, series_in_words
from bayes_reopen.checks.published import beside_paper
from bayes_reopen.report import compartment_figures, fit_figures, views
from bayes_reopen.report.html import Block
from bayes_reopen.report.tables import band_table
from bayes_reopen.results.fit import Fit, draws_in


def shown_and_folded(fit: Fit) -> tuple[list[Block], list[Block]]:
    """Return the sections that follow the verdict, and those that are folded away."""
    compartments = Block(
        "Compartments",
        "The number of people in each of the model's compartments. Most are not observed, so they "
        "depend on the model's structure and priors as well as on the data.",
        chart=compartment_figures.fitted_compartments(fit),
    )
    return [*_answer(fit), _fit_to_data(fit)], [compartments, *_reporting(fit), *_paper(fit)]


def _answer(fit: Fit) -> list[Block]:
    chart = views.answer_chart(fit)
    text = (
        f"The lines are medians, and the bands contain {percent(fit.interval)} of simulations. "
        "The bands include random variation in transmission after the policy, so they are wider "
        "than those of the fitted curve."
    )
    return [Block(text=text, chart=chart, name="answer")] if chart else []


def _fit_to_data(fit: Fit) -> Block:
    level = percent(fit.interval)
    method = fit.summary["method"]
    sentences = []
    if method == "bootstrap":
        sentences.append(f"The bands contain {level} of the refitted curves, without noise.")
    elif method != "point":
        sentences.append(f"The bands should contain about {level} of the reports.")

    draws = draws_in(fit)
    series = series_in_words(draws.window, draws.model.main.series)
    error = f"{fit.summary['fit_error']['mape_pct']:.1f}%"
    if draws.model.main.cumulative:
        error = (
            f"{error_of_reports(fit):.0f}% for new {series}, and {error} for their running total"
        )
    else:
        error += f" for {series}"
    sentences.append(f"The mean absolute percentage error is {error}.")
    chart = fit_figures.predictive(fit)
    return Block("Fit to the data", " ".join(sentences), chart=chart, name="predictive")


def _reporting(fit: Fit) -> list[Block]:
    chart = fit_figures.reporting(fit)
    if chart is None:
        return []
    text = "How infections become reports, and any other series that follow from infections."
    if draws_in(fit).window.reporting.secondary:
        text += (
            " Those series are fitted afterwards, with a ratio that may drift, and do not affect "
            "the estimates of transmission."
        )
    return [Block("From infections to reports", text, chart=chart, name="reporting")]


def _paper(fit: Fit) -> list[Block]:
    comparison = beside_paper(fit)
    if comparison.empty:
        return []
    about = about_effects(fit)
    table = band_table(comparison, fit.interval)
    table["Paper"] = comparison["paper"]
    table["Paper low"] = comparison["paper_low"]
    table["Paper high"] = comparison["paper_high"]
    table["Overlap"] = comparison["overlaps"]
    text = (
        f"Our estimates beside those of {about.paper}. The paper fits cumulative curves by least "
        "squares, so some disagreement is expected, and nothing here was tuned to match it. "
        f"Overlap means only that our {percent(fit.interval)} interval meets the paper's interval "
        "or value."
    )
    table = table.rename(index=about.label)
    return [Block("Comparison with the paper", text, table=table, name="paper")]
