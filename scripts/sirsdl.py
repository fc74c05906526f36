"""results/sirsdl.md: Tables 1, 3 and 5 and Figure 4 of the paper, from the posteriors."""

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

import bayes_reopen as br
from bayes_reopen.catalogue.sirsdl.paper import TABLE_5
from bayes_reopen.checks.residuals import residuals
from bayes_reopen.modelling.about import published_table
from bayes_reopen.report import style
from scripts import studies
from scripts.publish import agreement, interval, publish, save_figure, table

PAGE = "results/sirsdl.md"
PAPER = published_table("bayes_reopen.catalogue.sirsdl")
CITY, MANHATTAN = "New York City", "NY-New York"
ROWS = dict(PAPER.iterrows()) | {CITY: PAPER.loc[MANHATTAN]}
# The paper's red, yellow and green, told apart by shape as well as by safe colours.
POLICIES = {
    "red": ("Red: strict", style.BLUE, "s"),
    "yellow": ("Yellow: mild", style.ORANGE, "^"),
    "green": ("Green: no mandate", style.PURPLE, "o"),
}


def label(name: str) -> str:
    return {MANHATTAN: "NY-Manhattan †", CITY: "NY-all boroughs †"}.get(name, name)


def main() -> None:
    nuts, point = (
        {name: studies.summary("sirsdl", group, name) for name in ROWS}
        for group in ("sirsdl", "sirsdl-point")
    )
    counties = {name: nuts[name] for name in PAPER.index}
    reports = pd.concat(
        t for name in counties for t in residuals(studies.fit("sirsdl", "sirsdl", name)).values()
    )
    misses = pd.Series(
        {name: abs(item["fit_error"]["final_pct"]) for name, item in counties.items()}
    )
    modes = [
        name for name, item in counties.items() if any("modes" in note for note in item["notes"])
    ]
    publish(
        PAGE,
        "fit",
        studies.convergence(counties),
        f"The median total of cases at the end is within 10% of the data in {(misses <= 10).sum()} "
        f"of 24; the worst is {misses.idxmax()}, at {misses.max():.1f}%. The 90% predictive bands "
        f"hold {reports['reported'].between(reports['q05'], reports['q95']).mean():.1%} of the "
        f"{len(reports):,} weekly reports. Second modes, mixed by their weight: "
        f"{', '.join(modes) or 'none'}.",
    )
    lockdown_models()
    delay_ratios(nuts, point)
    parameters(nuts, point)
    resurgence(counties)


def lockdown_models() -> None:
    rows, cuts, wins, clear, shaky, unsettled = [], {"posterior": [], "point fit": []}, 0, 0, 0, 0
    near = 0
    for name, paper in ROWS.items():
        fits = {model: studies.fit("sirsdl", model, name) for model in ("sir-sd", "sir")}
        compared = br.compare(fits).loc[["sir-sd", "sir"]]
        errors = {
            "posterior": compared["weighted_rmse"].tolist(),
            "point fit": [
                studies.summary("sirsdl", f"{model}-point", name)["fit_error"]["weighted_rmse"]
                for model in fits
            ],
        }
        gain, error = (
            compared["elpd_loo"].iloc[0] - compared["elpd_loo"].iloc[1],
            compared["diff_se"].max(),
        )
        same_winner = (errors["point fit"][0] < errors["point fit"][1]) == (
            paper.rmse_sir_sd < paper.rmse_sir
        )
        marks = "*" * bool(compared["high_pareto_k"].any()) + "!" * (
            not all(fit.converged for fit in fits.values())
        )
        rows.append(
            {"County": label(name), "Paper": f"{paper.rmse_sir_sd:.0f} / {paper.rmse_sir:.0f}"}
            | {kind.capitalize(): "{:.0f} / {:.0f}".format(*pair) for kind, pair in errors.items()}
            | {
                "LOO gain of SIR-SD": f"{gain:.1f} ± {error:.1f} {marks}",
                "Same winner": agreement(same_winner),
            }
        )
        if name != CITY:
            wins, clear, shaky, unsettled = (
                wins + (gain > 0),
                clear + (gain > 2 * error),
                shaky + ("*" in marks),
                unsettled + ("!" in marks),
            )
            near += errors["posterior"][0] <= 1.5 * paper.rmse_sir_sd
            for kind, pair in errors.items():
                cuts[kind].append(1 - pair[0] / pair[1])
    by_rmse = "; ".join(
        f"{kind}, in {sum(c > 0 for c in cut)} (median cut {np.median(cut):.0%})"
        for kind, cut in cuts.items()
    )
    text = (
        f"The posterior's RMSE of SIR-SD is at most 1.5 times the paper's in {near} of 24. "
        f"Of 24 counties, SIR-SD has the lower RMSE: {by_rmse}. LOO prefers it in {wins}, by over "
        f"two standard errors in {clear}. An asterisk ({shaky} counties) marks high Pareto k."
        + f" A ! ({unsettled} counties) marks a fit that did not converge."
        * bool(unsettled)
    )
    publish(PAGE, "table-1", table(rows), text)


def delay_ratios(nuts: dict, point: dict) -> None:
    rows = [
        {
            "County": label(name),
            "Policy": paper.policy,
            "Paper": f"{paper.delay_ratio:.2f}",
            "Posterior": interval(nuts[name]["estimates"]["delay_ratio"], ".2f"),
            "Point fit": f"{point[name]['estimates']['delay_ratio']['q50']:.2f}",
            "Verdict": agreement(
                studies.overlap(
                    nuts[name]["estimates"]["delay_ratio"], paper.delay_ratio, paper.delay_ratio
                )
            ),
            "PIR": interval(nuts[name]["estimates"]["pir"], ".2f"),
        }
        for name, paper in ROWS.items()
    ]
    found = {
        kind: np.array([side[name]["estimates"]["delay_ratio"]["q50"] for name in PAPER.index])
        for kind, side in (("posterior", nuts), ("point fit", point))
    }
    text = " ".join(
        f"By the {kind}, the delay cuts new cases by {1 - ratios.mean():.0%} on average, and the "
        "rank correlation with the paper is "
        f"{spearmanr(ratios, PAPER['delay_ratio']).statistic:.2f}."
        for kind, ratios in found.items()
    )
    publish(PAGE, "table-3", table(rows), text)


def parameters(nuts: dict, point: dict) -> None:
    symbols, rows = dict(zip(TABLE_5, ("β₀", "γ", "γ₂", "α₂"), strict=True)), []
    for name, paper in ROWS.items():
        row = {"County": label(name)}
        for column, estimate in TABLE_5.items():
            ours, form = nuts[name]["estimates"][estimate], ".1f" if column == "beta0" else ".3f"
            verdict = agreement(
                studies.overlap(ours, paper[f"{column}_low"], paper[f"{column}_high"])
            )
            row[symbols[column]] = (
                f"{paper[column]:{form}} / {interval(ours, form)} / "
                f"{point[name]['estimates'][estimate]['q50']:{form}} {verdict}"
            )
        rows.append(row)
    counts = ", ".join(
        f"{symbol} {sum(row[symbol].endswith('agrees') for row in rows[:-1])}"
        for symbol in symbols.values()
    )
    publish(
        PAGE, "table-5", table(rows), f"Counties of 24 in which the intervals overlap: {counts}."
    )


def resurgence(counties: dict) -> None:
    def quantiles(name: str, names: pd.Index) -> np.ndarray:
        return np.array(
            [
                [counties[county]["estimates"][name][q] for county in names]
                for q in ("q05", "q50", "q95")
            ]
        )

    figure, axes = style.panels(3, columns=3, height=3.6)
    sentences = []
    for policy, (words, colour, marker) in POLICIES.items():
        names = PAPER.index[PAPER["policy"] == policy]
        y = np.log(quantiles("pir", names))
        sentences.append(f"{(y[1] > 0).sum()} of {len(names)} {policy}")
        for ax, name in zip(axes, ("par", "slr", "hsr"), strict=True):
            x = quantiles(name, names)
            ax.errorbar(
                x[1],
                y[1],
                np.diff(y, axis=0),
                np.diff(x, axis=0),
                marker,
                color=colour,
                markersize=5,
                elinewidth=0.7,
                label=words,
            )
            ax.set_xlabel(name.upper())
            ax.axhline(0, color=style.GREY, linewidth=0.6)
    axes[0].set_ylabel("log PIR")
    axes[2].set_xscale("log")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper left", ncols=3, frameon=False
    )
    save_figure(figure, "sirsdl-resurgence")
    pir = quantiles("pir", PAPER.index)[1]
    ranks = ", ".join(
        f"{name.upper()} {spearmanr(pir, quantiles(name, PAPER.index)[1]).statistic:.2f}"
        for name in ("par", "slr", "hsr")
    )
    publish(
        PAGE,
        "figure-4",
        f"The median PIR is above 1 in {', '.join(sentences)} counties. Its rank correlations: "
        f"{ranks}.",
    )


if __name__ == "__main__":
    main()
