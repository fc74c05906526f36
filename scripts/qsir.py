"""results/qsir.md: the paper's Tables 2, 3, S1 and S2 beside the posterior and the point fit."""

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen.fitting.point import ABOUT_AS_GOOD
from bayes_reopen.modelling.about import published_table
from bayes_reopen.report import style
from bayes_reopen.report.fit_figures import change_since_reopening
from bayes_reopen.results.fit import ANSWERS
from scripts import studies
from scripts.publish import agreement, interval, publish, save_figure, table

PAGE = "results/qsir.md"
PAPER = published_table("bayes_reopen.catalogue.qsir")
NINE = PAPER.dropna(subset="population")


def main() -> None:
    nuts, point = (
        {state: studies.summary("qsir", group, state) for state in PAPER.index}
        for group in ("qsir", "qsir-point")
    )
    fits = {state: studies.fit("qsir", "qsir", state) for state in PAPER.index}
    others = {
        "Seed 0": "qsir",
        "Seed 1": "qsir-seed-1",
        "Seed 2": "qsir-seed-2",
    }
    arizona = {name: studies.summary("qsir", group, "Arizona") for name, group in others.items()}
    rows = [
        {
            "Arizona": name,
            "Converged": s["converged"],
            "Cases averted, %": interval(s["estimates"]["cases_averted_pct"]),
        }
        for name, s in arizona.items()
    ]
    publish(PAGE, "convergence", studies.convergence(nuts), table(rows))
    cases_averted(nuts, point)
    closed_loop(nuts)
    point_fits(point)
    with_reporting(nuts)
    drop_in_q(nuts, point, fits)
    errors_and_spread(nuts, point)
    save_figure(br.plot(br.counterfactual(fits["Arizona"])), "arizona")
    verdict = nuts["Arizona"]["verdict"].values()
    lines = [
        f"> - {item['question']} **{ANSWERS[item['passed']]}**"
        + ("" if item["passed"] else f". {item['text']}")
        for item in verdict
    ]
    publish("README.md", "answer", "\n".join([f"> {fits['Arizona'].answer}", ">", *lines]))


def cases_averted(nuts: dict, point: dict) -> None:
    rows = []
    for state, paper in NINE.iterrows():
        ours, theirs = nuts[state]["estimates"], point[state]["estimates"]
        name = "cases_averted_vs_observed_pct"
        thousands = {q: value / 1000 for q, value in ours["cases_averted_vs_observed"].items()}
        rows.append(
            {
                "State": state,
                "Paper, %": (
                    f"{paper.averted_pct_mean:.0f} ({paper.averted_pct_q05:.0f} to "
                    f"{paper.averted_pct_q95:.0f})"
                ),
                "Posterior, %": interval(ours[name]),
                "Point fit, %": interval(theirs[name]),
                "Paired posterior, %": interval(ours["cases_averted_pct"]),
                "Paper, thousands": f"{paper.averted_mean / 1000:.0f}",
                "Posterior, thousands": interval(thousands),
                "Point fit, thousands": f"{theirs['cases_averted_vs_observed']['q50'] / 1000:.0f}",
                "Verdict": agreement(
                    studies.overlap(ours[name], paper.averted_pct_q05, paper.averted_pct_q95)
                ),
            }
        )
    medians = [
        nuts[state]["estimates"]["cases_averted_vs_observed_pct"]["q50"] for state in NINE.index
    ]
    total = sum(
        nuts[state]["estimates"]["cases_averted_vs_observed"]["q50"] for state in NINE.index
    )
    text = (
        f"The intervals overlap in {sum(row['Verdict'] == 'agrees' for row in rows)} of 9 states. "
        f"The median is above 40% in {sum(median > 40 for median in medians)}, and the medians add "
        f"up to {round(total, -4):,.0f} cases."
    )
    publish(PAGE, "table-3", table(rows), text)


def closed_loop(nuts: dict) -> None:
    closed = {state: studies.summary("qsir", "qsir-feedback", state) for state in PAPER.index}
    rows = [
        {"State": state}
        | {
            f"{name} loop{what}": text
            for name, found in (("Open", nuts[state]), ("Closed", closed[state]))
            for what, text in (
                (", %", interval(found["estimates"]["cases_averted_pct"])),
                (", thousand gradients", f"{found['diagnostics']['gradients'] / 1000:,.0f}"),
            )
        }
        for state in PAPER.index
    ]
    publish(PAGE, "closed-loop", table(rows), studies.convergence(closed))


def point_fits(point: dict) -> None:
    rows, name = [], "cases_averted_vs_observed_pct"
    for state, paper in NINE.iterrows():
        optima = pd.DataFrame(point[state]["diagnostics"]["optima"])
        near = optima[name][optima["loss"] <= ABOUT_AS_GOOD * optima["loss"][0]]
        like = optima["loss"][
            optima[name].round().between(paper.averted_pct_q05, paper.averted_pct_q95)
        ]
        rows.append(
            {
                "State": state,
                "Paper, %": f"{paper.averted_pct_q05:.0f} to {paper.averted_pct_q95:.0f}",
                "At the least loss, %": f"{optima[name][0]:.0f}",
                "Within twice that loss, %": f"{near.min():.0f} to {near.max():.0f} ({len(near)})",
                "Least loss": f"{optima['loss'][0]:.3g}",
                "Least in the paper's interval": f"{like.min():.3g}" if len(like) else "none",
                "Settled": "yes" if point[state]["converged"] else "no",
            }
        )
    publish(PAGE, "point-fits", table(rows))


def with_reporting(nuts: dict) -> None:
    rows, everything = [], {}
    for state in NINE.index:
        delay, tests = (studies.summary("qsir", f"qsir-{k}", state) for k in ("delay", "tests"))
        everything |= {f"{state} with a delay": delay, f"{state} with tests": tests}
        forms = {"Paper's form": nuts[state], "With the delay": delay, "And tests": tests}
        averted = {name: found["estimates"]["cases_averted_pct"] for name, found in forms.items()}
        testing = averted["With the delay"]["q50"] - averted["And tests"]["q50"]
        rows.append(
            {"State": state}
            | {name: interval(estimate) for name, estimate in averted.items()}
            | {
                "Testing's part, points": f"{testing:+z.0f}",
                "Deaths averted": interval(tests["estimates"]["deaths_averted_pct"]),
            }
        )
    publish(PAGE, "reporting", table(rows), studies.convergence(everything))


def drop_in_q(nuts: dict, point: dict, fits: dict[str, br.Fit]) -> None:
    rows = []
    figure, axes = style.panels(len(fits), columns=4, height=2.1)
    for (state, paper), ax in zip(PAPER.iterrows(), axes, strict=True):
        estimates, fit = nuts[state]["estimates"], fits[str(state)]
        rows.append(
            {
                "State": state,
                "Paper, %": f"{paper.q_drop_pct:.0f}",
                "Posterior, %": interval(estimates["q_drop_pct"]),
                "Point fit, %": f"{point[state]['estimates']['q_drop_pct']['q50']:.0f}",
                "Verdict": agreement(
                    studies.overlap(estimates["q_drop_pct"], paper.q_drop_pct, paper.q_drop_pct)
                ),
                "Mean fall in Q, a day": interval(estimates["growth_rise"], ".3f"),
                "P(Q fell)": f"{(fit.posterior['growth_rise'] > 0).mean():.2f}",
            }
        )
        style.band(
            ax,
            fit.posterior["date"],
            style.spread(change_since_reopening(fit, "quarantine_strength")),
            style.BLUE,
        )
        ax.axhline(0, color=style.INK, linewidth=0.8)
        ax.set_ylim(-0.12, 0.08)
        ax.label_outer()
        style.title(ax, str(state))
        style.date_axis(ax, (paper.reopened, ""))
    figure.supylabel("Q(t) less its value on the reopening day", fontsize=10)
    save_figure(figure, "qsir-states")
    publish(PAGE, "table-2", table(rows))


def errors_and_spread(nuts: dict, point: dict) -> None:
    rows = []
    for state, paper in NINE.iterrows():
        ours, theirs = nuts[state]["estimates"], point[state]["estimates"]
        row = {"State": state, "MAPE, paper": paper.mape_pct}
        row |= {
            f"MAPE, {name}": round(found[state]["fit_error"]["mape_pct"], 1)
            for name, found in (("posterior", nuts), ("point fit", point))
        }
        row["Cp, paper"] = "" if pd.isna(paper.cp_low) else f"{paper.cp_low:g} to {paper.cp_high:g}"
        row |= {
            f"Cp, {name}": f"{e['cp_low']['q50']:.2f} to {e['cp_high']['q50']:.2f}"
            for name, e in (("posterior", ours), ("point fit", theirs))
        }
        meets = ours["cp_low"]["q50"] <= paper.cp_high and paper.cp_low <= ours["cp_high"]["q50"]
        row["Cp verdict"] = "" if pd.isna(paper.cp_low) else agreement(meets)
        row["Reference R(t)"] = (
            ""
            if pd.isna(paper.cp_low)
            else f"{paper.reference_rt_low:g} to {paper.reference_rt_high:g}"
        )
        rows.append(row)
    better = np.sum([row["MAPE, posterior"] < row["MAPE, paper"] for row in rows])
    publish(
        PAGE,
        "tables-s",
        table(rows),
        f"The posterior's MAPE is below the paper's in {better} of 9 states.",
    )


if __name__ == "__main__":
    main()
