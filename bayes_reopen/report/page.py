"""report.html: the answer, then the evidence for and against trusting it."""

import re

import pandas as pd

from bayes_reopen._dates import spoken
from bayes_reopen.analysis.checks import Checks, run_checks
from bayes_reopen.analysis.comparison import beside_paper
from bayes_reopen.analysis.counterfactual import paired_paths
from bayes_reopen.analysis.residuals import residuals
from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.cutting_regions import LEAD_DAYS
from bayes_reopen.modelling.experiments import has_headline
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.report import check_figures, fit_figures, scenario_figures
from bayes_reopen.report.findings import with_findings
from bayes_reopen.report.html import Block, Page
from bayes_reopen.report.region_page import region_blocks
from bayes_reopen.report.reporting_figures import reporting_figure
from bayes_reopen.report.sentences import answered
from bayes_reopen.report.verdict import verdict_of
from bayes_reopen.sampling.result import Fit, draws_in, warning

_MOST_ROWS_OPEN = 25


def _assumptions(model: Model) -> list[str]:
    main, one_region = model.main, not model.for_regions
    applying = (
        one_region,
        main.delay is None,
        not main.tests and main.drift is None and main.ramp_up is None,
        main.tests,
    )
    some = (
        "Nothing else changed on that date. Cases averted credit the policy with whatever moved "
        "the fitted rates afterwards. The attributable share lets growth go on changing as it did "
        "in the weeks before, and allows for no more. People mix as the "
        "flows say, and only the flows bring cases from outside.",
        "Reports come with no delay, so an effect would show at once. See --reporting-delay.",
        "A constant share of infections is reported. More testing looks like more transmission. "
        "See --use-tests.",
        "Testing would have been the same under the other policy.",
    )
    return [
        *model.about.caveats,
        *(text for text, applies in zip(some, applying, strict=True) if applies),
        "People would not have reacted differently under the other policy, beyond what the model's "
        "equations say.",
        "No interval here covers these assumptions being wrong.",
    ]


def page_about(fit: Fit, topic: str, answer: str, blocks: list[Block]) -> Page:
    """A page that carries the fit's verdict, notes and provenance."""
    summary, model = fit.summary, draws_in(fit).model
    versions = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    paper = f" Model after {model.about.paper}." if model.about.paper else ""
    region = re.sub("^the ", "The ", summary["region"])
    return Page(
        f"{region}: {topic} ({model.about.title or model.name})",
        answer,
        blocks,
        "".join(warning(fit)),
        list(verdict_of(fit).values()) if topic == "report" else (),
        summary["notes"],
        f"Data: {summary['data']['source']}.{paper} Method {summary['method']}, seed "
        f"{summary['settings']['seed']}. Made with {versions}.",
    )


def estimate_table(estimates: pd.DataFrame, about: About) -> pd.DataFrame:
    table = estimates[["q50", "q05", "q95"]].set_axis(["Median", "5%", "95%"], axis=1)
    return table.rename(index=about.label).rename_axis(None)


def render_report(fit: Fit) -> str:
    return report_page(fit).render()


def report_page(fit: Fit) -> Page:
    method = fit.summary["method"]
    if draws_in(fit).model.for_regions:
        blocks = [*region_blocks(fit, headline_table(fit)), *_parameters(fit)]
    else:
        blocks = [*_answer(fit), *_fit_to_data(fit), *_paper(fit), *_parameters(fit)]
    if method != "point":
        blocks += check_blocks(with_findings(run_checks(fit)))
    if method == "nuts":
        from bayes_reopen.report.diagnostics import diagnostic_blocks

        blocks += diagnostic_blocks(fit)
    elif method == "svi":
        text = (
            "SVI fits a simple distribution to the posterior, and weights its draws to correct "
            "it. Pareto k-hat says whether the weights can be trusted: above 0.7, intervals may be "
            "too narrow or misplaced."
        )
        found = pd.Series(fit.summary["diagnostics"]).filter(
            ["pareto_k", "effective_draws", "elbo", "iterations", "draws"]
        )
        blocks.append(Block("Did the approximation work?", text, table=found.to_frame("Value")))
    blocks += [
        Block("What a causal reading assumes", items=_assumptions(draws_in(fit).model)),
        _data(fit),
    ]
    return page_about(fit, "report", fit.answer, blocks)


def headline_table(fit: Fit) -> pd.DataFrame:
    summary = fit.summary
    table = estimate_table(fit.estimates.loc[summary["derived"]], draws_in(fit).model.about)
    if truth := summary.get("truth"):
        table["Simulated truth"] = [truth.get(name) for name in summary["derived"]]
    return table


def _answer(fit: Fit) -> list[Block]:
    draws, table = draws_in(fit), headline_table(fit)
    if not has_headline(draws.model, draws.window):
        return [Block(table=table)]
    text = (
        "Lines are medians and bands hold 90% of simulated paths. The two arms share each draw and "
        "its luck, so their difference is better known than their overlap suggests."
    )
    return [
        Block(figure=scenario_figures.two_arms(answered(fit, *paired_paths(fit, Scenario())))),
        Block(text=text, table=table),
    ]


def _fit_to_data(fit: Fit) -> list[Block]:
    errors, model = fit.summary["fit_error"], draws_in(fit).model
    about, what = (
        model.about,
        f"{'total' if model.main.cumulative else 'curve'} of {model.main.series}",
    )
    text = f"The fitted {what} is off by {errors['mape_pct']:.1f}% on an average day (MAPE)."
    has_posterior = fit.summary["method"] != "point"
    if has_posterior:
        table = pd.concat(residuals(fit).values())
        inside = table["reported"].between(table["q05"], table["q95"]).mean()
        text = (
            "The bands are the posterior predictive, and should hold about 90% of reports: they "
            f"hold {inside:.0%}. {text}"
        )
    return [
        Block("Does the model fit the data?", text, fit_figures.predictive(fit)),
        Block(
            "Residuals",
            "They should scatter evenly in the band and follow the line. Waves or long runs on one "
            "side mean that the model misses something, and that its intervals are too narrow.",
            fit_figures.residual_plots(fit),
            minor=True,
        ),
        *_reporting(fit),
        Block(
            "How transmission changed",
            " ".join(
                [
                    *["Medians with 90% bands."] * has_posterior,
                    "The outbreak grows while R(t) is above 1.",
                    *about.caveats[:1] * (about.shown_rates != ()),
                ]
            ),
            fit_figures.rates(fit),
        ),
    ]


def _reporting(fit: Fit) -> list[Block]:
    if (figure := reporting_figure(fit)) is None:
        return []
    text = "What lies between infections and reports, and the series that follow from infections."
    if draws_in(fit).window.reporting.followers:
        text += (
            " Those are fitted afterwards, with a ratio that drifts, and do not steer the model."
        )
    return [Block("From infections to reports", text, figure)]


def _paper(fit: Fit) -> list[Block]:
    table, about = beside_paper(fit), draws_in(fit).model.about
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


def _parameters(fit: Fit) -> list[Block]:
    summary, about = fit.summary, draws_in(fit).model.about
    estimates = fit.estimates.drop(
        [name for name in summary["derived"] if name not in summary["priors"]]
    )
    if summary["method"] == "point":
        return [
            Block(
                "Parameters",
                table=estimate_table(estimates, about)[["Median"]].set_axis(["Value"], axis=1),
            )
        ]
    learnt = {
        name: fit_figures.contraction(fit, name) for name in fit_figures.informed_parameters(fit)
    }
    estimates = estimates.drop(
        [n for n in draws_in(fit).model.free if n not in learnt], errors="ignore"
    )
    table = estimate_table(estimates, about)
    table["Prior"] = [
        summary["priors"].get(name.partition("[")[0], "derived") for name in estimates.index
    ]
    table["Informed by the data"] = [
        learnt[n] >= fit_figures.UNINFORMED_BELOW if n in learnt else None for n in estimates.index
    ]
    text = (
        "Where the posterior is as wide as the prior, the data say little and the value is an "
        "assumption. Positive parameters are on a log scale; each curve is scaled to its peak."
    )
    return [
        Block(
            "Prior against posterior",
            text,
            fit_figures.prior_and_posterior(fit) if learnt else None,
            table,
        )
    ]


def check_blocks(checks: Checks) -> list[Block]:
    quick = [text for name, text in checks.findings.items() if name != "calibration"]
    return [
        Block("How robust is the answer?", items=quick),
        Block(figure=check_figures.quick_checks(checks)),
    ]


def _data(fit: Fit) -> Block:
    window = draws_in(fit).window
    text = f"{window.source}. Fitted from {spoken(window.start)} to {spoken(window.end)}"
    if window.places is not None:
        text += f", each region's infections from {LEAD_DAYS} days before its first report"
    text += f", with a population of {window.population:,.0f}. " if window.population else ". "
    if not window.adjustments:
        return Block("Data", text + "No report needed adjusting.")
    table = pd.DataFrame(window.adjustments).set_axis(["Date", "Series", "Adjustment"], axis=1)
    return Block(
        "Data",
        text + "These reporting faults were handled by general rules:",
        table=table.set_index("Date"),
        folded=len(table) > _MOST_ROWS_OPEN,
    )
