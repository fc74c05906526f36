"""report.html: the answer, the verdict, the main figure, the fit and the assumptions."""

import re
from collections.abc import Sequence

import pandas as pd

from bayes_reopen._intervals import percent
from bayes_reopen._words import spoken, unindexed
from bayes_reopen.answers.assumptions import assumptions_of
from bayes_reopen.answers.labels import about_of
from bayes_reopen.answers.methods import methods_paragraph, references
from bayes_reopen.answers.verdict import verdict_of
from bayes_reopen.checks.identifiability import UNINFORMED_BELOW, contraction, scalar_parameters
from bayes_reopen.report import fit_figures, panel_sections, region_sections, views
from bayes_reopen.report.contents import TO_CONTENTS
from bayes_reopen.report.html import Block, Files, Link, Page
from bayes_reopen.report.prior_figure import prior_and_posterior
from bayes_reopen.report.tables import estimate_table, headline_table
from bayes_reopen.results.fit import Fit, draws_in, is_optimised, warning

_MOST_ROWS_UNFOLDED = 25


def page_about(
    fit: Fit,
    topic: str,
    answer: str,
    blocks: Sequence[Block],
    more: Sequence[Block] = (),
    links: Sequence[Link] = (),
) -> Page:
    """Return a page that carries a fit's warnings and provenance. The report has its verdict."""
    summary = fit.summary
    model = draws_in(fit).model
    region = re.sub("^the ", "The ", summary["region"])
    versions = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    footer = [f"Data: {summary['data']['source']}."]
    if model.about.paper:
        footer.append(f"Model after {model.about.paper}.")
    footer.append(f"Method {summary['method']}, seed {summary['settings']['seed']}.")
    footer.append(f"Made with {versions}.")
    return Page(
        title=f"{region}: {topic} ({model.about.title or model.name})",
        answer=answer,
        blocks=blocks,
        alarm="".join(warning(fit)),
        verdict=list(verdict_of(fit).values()) if topic == "report" else (),
        notes=summary["notes"],
        footer=" ".join(footer),
        more=more,
        links=[TO_CONTENTS, *links],
    )


def report_files(fit: Fit, figures: str | None = None) -> Files:
    """Return report.html, each of its tables as CSV, and each figure in the format `figures`."""
    page = report_page(fit)
    files = page.attach_tables("report")
    if figures:
        files |= page.attach_figures("report", figures)
    return {"report.html": page.render().encode(), **files}


def report_page(fit: Fit) -> Page:
    """Return a fit's report."""
    sections = panel_sections if draws_in(fit).window.is_panel else region_sections
    shown, folded = sections.shown_and_folded(fit)
    assumptions = Block("Assumptions", items=assumptions_of(fit))
    more = [
        Block("All estimates", table=headline_table(fit), name="estimates"),
        _rates(fit),
        _residuals(fit),
        *folded,
        _parameters(fit),
        _data(fit),
        *_policies(fit),
        Block("A methods paragraph", methods_paragraph(fit)),
        Block("What to cite", items=references(fit)),
        _further_checks(fit),
    ]
    return page_about(fit, "report", fit.answer, [*shown, assumptions], more)


def _rates(fit: Fit) -> Block:
    if not fit_figures.has_few_groups(draws_in(fit).model.labels):
        shown = "Each line is the median of one region or group."
    elif fit.summary["method"] == "point":
        shown = "The values at the optimum."
    else:
        shown = f"Medians with {percent(fit.interval)} bands."
    text = f"{shown} The outbreak grows while R(t) is above 1."
    chart = views.views_of(fit)["rates"](fit)
    return Block("How transmission changed", text, chart=chart, name="rates")


def _residuals(fit: Fit) -> Block:
    text = (
        "Over time, the residuals should scatter evenly and mostly within the band. In the Q-Q "
        "plot they should follow the line. Waves, or long runs on one side, mean that the model "
        "misses something and that its intervals are too narrow."
    )
    return Block("Residuals", text, chart=fit_figures.residual_plots(fit))


def _parameters(fit: Fit) -> Block:
    summary = fit.summary
    only_derived = [name for name in summary["derived"] if name not in summary["priors"]]
    estimates = fit.estimates.drop(only_derived)
    if not is_optimised(fit):
        return _priors_and_posteriors(fit, estimates)
    table = estimate_table(estimates, about_of(fit), fit.interval)
    if summary["method"] == "point":
        return Block("Parameters", table=table[["Median"]].rename(columns={"Median": "Value"}))
    return Block("Parameters", "Medians and intervals over the refits.", table=table)


def _priors_and_posteriors(fit: Fit, estimates: pd.DataFrame) -> Block:
    priors = fit.summary["priors"]
    is_informed = {
        name: contraction(fit, name) >= UNINFORMED_BELOW for name in scalar_parameters(fit)
    }
    # These are the noise of series that the region does not report, and any arrays.
    unused = [name for name in draws_in(fit).model.free if name not in is_informed]
    estimates = estimates.drop(unused, errors="ignore")
    table = estimate_table(estimates, about_of(fit), fit.interval)
    table["Prior"] = [priors.get(unindexed(name), "derived") for name in estimates.index]
    table["Informed by the data"] = [is_informed.get(name) for name in estimates.index]
    text = (
        "Where the posterior is as wide as the prior, the data say little and the value is an "
        "assumption. Positive parameters are on a log scale, and each histogram is scaled to its "
        "peak."
    )
    chart = prior_and_posterior(fit)
    return Block("Priors and posteriors", text, chart=chart, table=table, name="priors")


def _data(fit: Fit) -> Block:
    window = draws_in(fit).window
    sentences = [
        f"Source: {window.source}.",
        f"The reports run from {spoken(window.date(window.lead_days))} to {spoken(window.end)}.",
    ]
    if window.lead_days:
        sentences.append(
            f"The model starts each region {window.lead_days} days before its first report."
        )
    if window.population:
        sentences.append(f"The population is {window.population:,.0f}.")
    if window.account:
        sentences.append(str(window.account))
    if not window.adjustments:
        return Block("Data", " ".join([*sentences, "No report needed adjusting."]))
    sentences.append("These faults in the reports were corrected automatically:")
    table = pd.DataFrame(window.adjustments).set_axis(["Date", "Series", "Adjustment"], axis=1)
    return Block(
        "Data",
        " ".join(sentences),
        table=table.set_index("Date"),
        folded=len(table) > _MOST_ROWS_UNFOLDED,
        name="adjustments",
    )


def _policies(fit: Fit) -> list[Block]:
    chart = views.policies_chart(fit)
    if chart is None:
        return []
    text = "Each bar is a period in which a policy was in force. A paler bar has a lower level."
    if account := draws_in(fit).window.policy_account:
        text += f" The file of policies has {account}"
    return [Block("Policies", text, chart=chart)]


def _further_checks(fit: Fit) -> Block:
    if is_optimised(fit):
        commands = ["`bayes-reopen diagnose` and `bayes-reopen check` need a fit by NUTS."]
    else:
        commands = [
            "`bayes-reopen diagnose DIR` draws ArviZ's diagnostics of the sampler and the fit.",
            "`bayes-reopen check DIR` tests the priors, the date and the calibration.",
            "`bayes-reopen placebo DIR` refits with policies that did not happen.",
        ]
    if draws_in(fit).window.is_panel:
        commands.append("`bayes-reopen robustness DIR` tries other specifications and estimators.")
    return Block("Further checks", items=commands)
