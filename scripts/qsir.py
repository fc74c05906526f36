"""results/qsir.md and the README's example: the QSIR paper's tables and figures beside ours.

Q is the quarantine rate. Under the "held" baseline, which is the paper's, it would have stayed as
it was without the reopening. Under the "trend" baseline, growth would have gone on varying.
"""

from typing import Any

import pandas as pd

import bayes_reopen as br
from bayes_reopen._intervals import summarise
from bayes_reopen.fitting.point import ABOUT_AS_GOOD
from bayes_reopen.modelling.about import published_table
from bayes_reopen.results.fit import ANSWERS, draws_in
from scripts import qsir_figures, studies
from scripts.publish import OVERLAP, covers, interval, overlaps, publish, save_figure, table

PAGE = "results/qsir.md"
PAPER = published_table("bayes_reopen.catalogue.qsir")
NINE = PAPER.dropna(subset="population")  # the states whose counterfactual the paper gives
PAPERS_PERCENT = "cases_averted_vs_observed_pct"
Summaries = dict[str, dict[str, Any]]


def main() -> None:
    """Rewrite the page from the study's saved fits."""
    fits = {state: studies.fit("qsir", "qsir", state) for state in PAPER.index}
    nuts = {state: studies.summary("qsir", "qsir", state) for state in PAPER.index}
    point = {state: studies.summary("qsir", "qsir-point", state) for state in NINE.index}
    without_reopening = {state: br.counterfactual(fit, paths=1000) for state, fit in fits.items()}

    publish(PAGE, "convergence", studies.convergence(nuts), studies.verdicts(nuts))
    qsir_figures.active_and_removed(fits)
    qsir_figures.scenarios(without_reopening)
    rise_in_cases(fits)
    drop_in_q(fits, point)
    cases_averted(nuts, point)
    other_measures(nuts, without_reopening)
    rates(fits)
    errors_and_spread(nuts, point)
    point_fits(point)
    closed_loop(nuts)
    with_reporting(nuts)
    readme(fits["Arizona"])


def readme(fit: br.Fit) -> None:
    """Write the README's answer, and the figure of the estimate that it quotes."""
    save_figure(br.plot(br.counterfactual(fit, baseline="trend")), "arizona")
    lines = [f"> {fit.answer}", ">"]
    for check in fit.summary["verdict"].values():
        reason = "" if check["passed"] else f". {check['text']}"
        lines.append(f"> - {check['question']} **{ANSWERS[check['passed']]}**{reason}")
    publish("README.md", "answer", "\n".join(lines))


def rise_in_cases(fits: dict[str, br.Fit]) -> None:
    """Write Table 1's dates, and Table 2's rise in daily cases from then to 14 July."""
    rows = []
    for state, fit in fits.items():
        window = draws_in(fit).window
        reported = pd.Series(window.filled("cases")).diff(7)
        fitted = fit.posterior["cases"]
        weekly = fitted - fitted.shift(date=7)
        rise = 100 * (weekly.isel(date=-1) / weekly.isel(date=window.reopen_day) - 1)
        rows.append(
            {
                "State": state,
                "Reopened": f"{window.reopen:%d %B}",
                "Paper, %": f"{PAPER.loc[state, 'daily_cases_rise_pct']:.0f}",
                "Reported, %": f"{100 * (reported.iloc[-1] / reported[window.reopen_day] - 1):.0f}",
                "Posterior, %": interval(summarise(rise.to_numpy().ravel())),
            }
        )
    publish(PAGE, "rise", table(rows))


def drop_in_q(fits: dict[str, br.Fit], point: Summaries) -> None:
    """Write Table 2's largest drop in Q after the reopening."""
    rows = []
    for state, fit in fits.items():
        estimates = fit.summary["estimates"]
        published = PAPER["q_drop_pct"][state]
        best = f"{point[state]['estimates']['q_drop_pct']['q50']:z.0f}" if state in point else ""
        rows.append(
            {
                "State": state,
                "Paper, %": f"{published:.0f}",
                "Posterior, %": interval(estimates["q_drop_pct"]),
                "Covers the paper's value": covers(estimates["q_drop_pct"], published),
                "Point fit, %": best,
                "Mean fall in Q, a day": interval(estimates["growth_rise"], ".3f"),
                "P(Q fell)": f"{(fit.posterior['growth_rise'] > 0).mean():.2f}",
            }
        )
    publish(PAGE, "table-2", table(rows))


def cases_averted(nuts: Summaries, point: Summaries) -> None:
    """Write Table 3, by the paper's convention."""
    rows = []
    medians = {}
    for state, paper in NINE.iterrows():
        ours = nuts[str(state)]["estimates"]
        best = point[str(state)]["estimates"]
        count = ours["cases_averted_vs_observed"]
        medians[state] = {"percent": ours[PAPERS_PERCENT]["q50"], "count": count["q50"]}
        rows.append(
            {
                "State": state,
                "Paper, %": (
                    f"{paper.averted_pct_mean:.0f} ({paper.averted_pct_q05:.0f} to "
                    f"{paper.averted_pct_q95:.0f})"
                ),
                "Posterior, %": interval(ours[PAPERS_PERCENT]),
                "Intervals": overlaps(
                    ours[PAPERS_PERCENT], paper.averted_pct_q05, paper.averted_pct_q95
                ),
                "Point fit, %": f"{best[PAPERS_PERCENT]['q50']:.0f}",
                "Paper, thousands": (
                    f"{paper.averted_mean / 1000:.0f} ({paper.averted_q05 / 1000:.0f} to "
                    f"{paper.averted_q95 / 1000:.0f})"
                ),
                "Posterior, thousands": interval(pd.Series(count) / 1000),
            }
        )
    by_state = pd.DataFrame(medians).T
    text = (
        f"The intervals overlap in {sum(row['Intervals'] == OVERLAP for row in rows)} of 9 states. "
        f"The median is above 40% in {(by_state['percent'] > 40).sum()}, and the medians add up to "
        f"{round(by_state['count'].sum(), -4):,.0f} cases."
    )
    publish(PAGE, "table-3", table(rows), text)


def other_measures(nuts: Summaries, without_reopening: dict[str, br.Counterfactual]) -> None:
    """Write the paired effect under each baseline, and the effect on active infections."""
    rows = []
    for state, result in without_reopening.items():
        estimates = nuts[state]["estimates"]
        factual, closed = qsir_figures.active(result.compartments).isel(date=-1).to_numpy()
        rows.append(
            {
                "State": state,
                "Total cases, held baseline": interval(estimates["cases_averted_pct"]),
                "Total cases, trend baseline": interval(estimates["attributable_pct"]),
                "Active on 14 July, held baseline": interval(
                    summarise(100 * (factual - closed) / factual.clip(1))
                ),
            }
        )
    publish(PAGE, "paired", table(rows))


def rates(fits: dict[str, br.Fit]) -> None:
    """Write the posterior of the rates whose histograms are in Figures S6 and S7."""
    rows = []
    for state in NINE.index:
        params = draws_in(fits[state]).params
        removal = params["recovery_rate"] + params["quarantine_exit_rate"]
        rows.append(
            {
                "State": state,
                "β": interval(summarise(params["contact_rate"]), ".2f"),
                "γ + δ": interval(summarise(removal), ".3f"),
            }
        )
    publish(PAGE, "rates", table(rows))


def errors_and_spread(nuts: Summaries, point: Summaries) -> None:
    """Write Tables S1 and S2."""
    errors = []
    spreads = []
    for state, paper in NINE.iterrows():
        ours = nuts[str(state)]
        best = point[str(state)]
        errors.append(
            {
                "State": state,
                "Paper": paper.mape_pct,
                "Posterior median curve": round(ours["fit_error"]["mape_pct"], 1),
                "Point fit": round(best["fit_error"]["mape_pct"], 1),
            }
        )
        if pd.notna(paper.cp_low):
            lowest, highest = (best["estimates"][name]["q50"] for name in ("cp_low", "cp_high"))
            spreads.append(
                {
                    "State": state,
                    "Paper": f"{paper.cp_low:g} to {paper.cp_high:g}",
                    "Posterior, lowest": interval(ours["estimates"]["cp_low"], ".2f"),
                    "Posterior, highest": interval(ours["estimates"]["cp_high"], ".2f"),
                    "Point fit": f"{lowest:.2f} to {highest:.2f}",
                    "Reference R(t)": f"{paper.reference_rt_low:g} to {paper.reference_rt_high:g}",
                }
            )
    publish(PAGE, "table-s1", table(errors))
    publish(PAGE, "table-s2", table(spreads))


def point_fits(point: Summaries) -> None:
    """Write how far the answer varies among the optima of the paper's loss."""
    rows = []
    for state, paper in NINE.iterrows():
        optima = pd.DataFrame(point[str(state)]["diagnostics"]["optima"])
        averted = optima[PAPERS_PERCENT]
        least_loss = optima["loss"][0]  # the best optimum comes first
        near = averted[optima["loss"] <= ABOUT_AS_GOOD * least_loss]
        is_like_paper = averted.round().between(paper.averted_pct_q05, paper.averted_pct_q95)
        losses_like_paper = optima["loss"][is_like_paper]
        rows.append(
            {
                "State": state,
                "Paper, %": f"{paper.averted_pct_q05:.0f} to {paper.averted_pct_q95:.0f}",
                "At the least loss, %": f"{averted[0]:.0f}",
                "Within twice that loss, %": f"{near.min():.0f} to {near.max():.0f} ({len(near)})",
                "Least loss": f"{least_loss:.3g}",
                "Least in the paper's interval": (
                    f"{losses_like_paper.min():.3g}" if is_like_paper.any() else "none"
                ),
                "Settled": "yes" if point[str(state)]["converged"] else "no",
            }
        )
    publish(PAGE, "point-fits", table(rows))


def closed_loop(nuts: Summaries) -> None:
    """Write the answers and cost of the closed loop, where Q reads the model's own state."""
    states = ("Arizona", "Nevada", "South Carolina", "Tennessee")
    closed = {state: studies.summary("qsir", "qsir-feedback", state) for state in states}
    rows = []
    for state in states:
        row = {"State": state}
        for loop, summary in (("Open", nuts[state]), ("Closed", closed[state])):
            gradients = summary["diagnostics"]["gradients"]
            row[f"{loop} loop, %"] = interval(summary["estimates"]["cases_averted_pct"])
            row[f"{loop} loop, thousand gradients"] = f"{gradients / 1000:,.0f}"
        rows.append(row)
    publish(PAGE, "closed-loop", table(rows), studies.convergence(closed))


def with_reporting(nuts: Summaries) -> None:
    """Write the answers with a reporting delay and with tests."""
    adjusted = {state: studies.summary("qsir", "qsir-tests", state) for state in NINE.index}
    rows = [
        {
            "State": state,
            "Cases, paper's form": interval(nuts[state]["estimates"]["cases_averted_pct"]),
            "Cases, with both": interval(summary["estimates"]["cases_averted_pct"]),
            "Deaths, with both": interval(summary["estimates"]["deaths_averted_pct"]),
        }
        for state, summary in adjusted.items()
    ]
    publish(PAGE, "reporting", table(rows), studies.convergence(adjusted))


if __name__ == "__main__":
    main()
