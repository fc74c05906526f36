"""report.html: the answer, the verdict, the main figure, the fit and the assumptions."""

import re
from collections.abc import Sequence

import pandas as pd

from bayes_reopen._words import spoken, unindexed
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.labels import about_effects, about_of
from bayes_reopen.answers.verdict import verdict_of
from bayes_reopen.catalogue.lookup import is_built_in
from bayes_reopen.checks.identifiability import UNINFORMED_BELOW, contraction, scalar_parameters
from bayes_reopen.errors import flag
from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.series import delay
from bayes_reopen.report import fit_figures
from bayes_reopen.report.html import Block, Page
from bayes_reopen.report.layouts import layout_of
from bayes_reopen.report.policy_timeline import policy_timeline
from bayes_reopen.results.fit import Fit, draws_in, is_optimised, warning
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, quoted

_MOST_ROWS_OPEN, _ESTIMATES_PRINTED = 25, 10


def _assumptions(draws: Draws, has_effect: bool) -> list[str]:
    model, window = draws.model, draws.window
    mean, sd = window.disease.generation
    lags = [f"{name} {window.disease.delays[name][0]:.0f}" for name in window.reporting.secondary]
    if window.is_panel:
        lags += [f"{window.called(k)} {delay(window, k)[0]:.0f}" for k in window.reporting.series]
    disease = f"The disease is {window.disease.name}"
    disease += f", by default (see {flag.disease})" * window.assumed
    if "generation_days" in model.priors:  # other models have rates of their own
        disease += f", whose generation takes {mean:.1f} ± {sd:.1f} days"
    if lags:
        disease += f". The mean days from infection are: {', '.join(lags)}"
    design = design_of(window)
    return [
        f"{disease}.",
        *(design.assumptions if has_effect else ()),
        *design.reporting_assumptions(draws, has_effect),
        *model.about.caveats,
        "No interval here covers these assumptions being wrong.",
    ]


def page_about(
    fit: Fit, topic: str, answer: str, blocks: list[Block], more: Sequence[Block] = ()
) -> Page:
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
        more,
    )


def estimate_table(estimates: pd.DataFrame, about: About) -> pd.DataFrame:
    table = estimates[["q50", "q05", "q95"]].set_axis(["Median", "5%", "95%"], axis=1)
    table.loc[table["5%"] == table["95%"], ["5%", "95%"]] = float("nan")  # no interval
    return table.rename(index=about.label).rename_axis(None)


def render_report(fit: Fit) -> str:
    return report_page(fit).render()


def report_page(fit: Fit) -> Page:
    draws, estimates = draws_in(fit), Block("All estimates", table=headline_table(fit))
    residuals = Block(
        "Residuals",
        "They should scatter evenly in the band and follow the line. Waves or long runs on one "
        "side mean that the model misses something, and that its intervals are too narrow.",
        fit_figures.residual_plots(fit),
    )
    blocks, more = layout_of(draws.window).blocks(fit)
    has_effect = ATTRIBUTABLE in fit.summary["estimates"]
    blocks.append(Block("What it assumes", items=_assumptions(draws, has_effect)))
    shown = "At the optimum." if fit.summary["method"] == "point" else "Medians with 90% bands."
    rates = Block(
        "How transmission changed",
        f"{shown} The outbreak grows while R(t) is above 1.",
        layout_of(draws.window).rates_figure(fit),
    )
    checks = [
        "`bayes-reopen diagnose DIR` draws ArviZ's diagnostics of the sampler and the fit.",
        "`bayes-reopen check DIR` looks at the priors and the date, and tests calibration.",
        "`bayes-reopen placebo DIR` refits with policies that did not happen.",
    ]
    if is_optimised(fit):
        checks = [
            f"`bayes-reopen diagnose` and `bayes-reopen check` need a fit by `{flag.method} nuts`."
        ]
    further = Block("Further checks", items=checks)
    more = [
        estimates,
        rates,
        residuals,
        *more,
        *_parameters(fit),
        _data(fit),
        *_policies(fit),
        further,
    ]
    return page_about(fit, "report", fit.answer, blocks, more)


def printed_table(fit: Fit) -> pd.DataFrame:
    """The first estimates and, for a user's own model, its parameters."""
    model, table = draws_in(fit).model, headline_table(fit).head(_ESTIMATES_PRINTED)
    own = [] if is_built_in(model.name) else model.free
    rows = fit.estimates[[unindexed(name) in own for name in fit.estimates.index]]
    return pd.concat([table, estimate_table(rows, About()).set_axis(rows.index)])


def headline_table(fit: Fit) -> pd.DataFrame:
    summary = fit.summary
    names = list(
        dict.fromkeys([quoted(draws_in(fit).model, summary["derived"]), *summary["derived"]])
    )
    table = estimate_table(fit.estimates.loc[names], about_effects(fit))
    if truth := summary.get("truth"):
        table["Simulated truth"] = [truth.get(name) for name in names]
    return table


def _parameters(fit: Fit) -> list[Block]:
    summary, about = fit.summary, about_of(fit)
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
    if is_optimised(fit):
        return [Block("Parameters", "Over the refits.", table=estimate_table(estimates, about))]
    learnt = {name: contraction(fit, name) for name in scalar_parameters(fit)}
    estimates = estimates.drop(
        [n for n in draws_in(fit).model.free if n not in learnt], errors="ignore"
    )
    table = estimate_table(estimates, about)
    table["Prior"] = [summary["priors"].get(unindexed(name), "derived") for name in estimates.index]
    table["Informed by the data"] = [
        learnt[n] >= UNINFORMED_BELOW if n in learnt else None for n in estimates.index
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


def _policies(fit: Fit) -> list[Block]:
    window = draws_in(fit).window
    if not window.policies:
        return []
    text = "Each bar is a time when a policy was in force. A paler bar has a lower level. "
    if window.policy_account:
        text += f"The file of policies has {window.policy_account}"
    figure = policy_timeline(window.policies, list(window.regions), window.start, window.end)
    return [Block("Policies", text, figure)]


def _data(fit: Fit) -> Block:
    window = draws_in(fit).window
    text = f"{window.source}. Fitted from {spoken(window.start)} to {spoken(window.end)}"
    if window.lead_days:
        text += f", each region's infections from {window.lead_days} days before its first report"
    text += f", with a population of {window.population:,.0f}. " if window.population else ". "
    text += f"{window.account} " if window.account else ""
    if not window.adjustments:
        return Block("Data", text + "No report needed adjusting.")
    table = pd.DataFrame(window.adjustments).set_axis(["Date", "Series", "Adjustment"], axis=1)
    return Block(
        "Data",
        text + "These reporting faults were handled by general rules:",
        table=table.set_index("Date"),
        folded=len(table) > _MOST_ROWS_OPEN,
    )
