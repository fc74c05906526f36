"""results/sirsdl.md: the SIR-SD-L paper's tables and figures beside ours.

The paper's four ratios are PIR (the peak of new cases after reopening over the peak before), PAR
(active cases on reopening over their earlier peak), SLR (the share of the susceptible left on
reopening) and HSR (the people released over those first susceptible).
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import spearmanr

import bayes_reopen as br
from bayes_reopen._intervals import summarise
from bayes_reopen.catalogue.sirsdl.paper import TABLE_5
from bayes_reopen.checks.residuals import residuals
from bayes_reopen.modelling.about import published_table
from bayes_reopen.modelling.least_squares import geometric_weights
from bayes_reopen.results.fit import draws_in
from bayes_reopen.results.record import flattened
from bayes_reopen.studies.studyfile import read_study
from scripts import sirsdl_figures, studies
from scripts.publish import OVERLAP, ROOT, covers, interval, overlaps, publish, save_figure, table
from scripts.sirsdl_figures import Fits

PAGE = "results/sirsdl.md"
PAPER = published_table("bayes_reopen.catalogue.sirsdl")
CITY = "New York City"
MANHATTAN = "NY-New York"
# JHU once filed all five boroughs under Manhattan, so the city is compared with that row too.
ROWS = {str(name): row for name, row in PAPER.iterrows()} | {CITY: PAPER.loc[MANHATTAN]}
SYMBOLS = {"beta0": "β₀", "gamma": "γ", "gamma2": "γ₂", "alpha2": "α₂"}
Summaries = dict[str, dict[str, Any]]


def label(name: str) -> str:
    """Return a county's name in a table."""
    return {MANHATTAN: "NY-Manhattan †", CITY: "NY-all boroughs †"}.get(name, name)


def main() -> None:
    """Rewrite the page from the study's saved fits."""
    fits = {name: studies.fit("sirsdl", "sirsdl", name) for name in ROWS}
    counties = {name: fits[name] for name in PAPER.index}

    quality_of_fit(counties)
    lockdown_models()
    errors_of_fit(fits)
    hidden_states(fits)
    resurgence(counties)
    delay_ratios(fits)
    deaths_by_convention(counties)
    parameters(fits)
    for series in ("cases", "deaths"):
        sirsdl_figures.totals(counties, series)
    sirsdl_figures.hidden_states(counties)
    sirsdl_figures.two_phase_rule(counties)
    sirsdl_figures.other_dates(counties)
    save_figure(br.plot(fits["IL-Cook"], "compartments"), "sirsdl-compartments")


def quality_of_fit(fits: Fits) -> None:
    """Write how the fits converged, and how closely they follow the data."""
    summaries: Summaries = {name: dict(fit.summary) for name, fit in fits.items()}
    reports = pd.concat(rows for fit in fits.values() for rows in residuals(fit).values())
    inside = reports["reported"].between(reports["q05"], reports["q95"]).mean()
    misses = pd.Series(
        {name: abs(summary["fit_error"]["final_pct"]) for name, summary in summaries.items()}
    )
    with_modes = [
        name
        for name, summary in summaries.items()
        if any("modes" in note for note in summary["notes"])
    ]
    publish(
        PAGE,
        "fit",
        studies.convergence(summaries),
        f"The median total of cases at the end is within 10% of the data in {(misses <= 10).sum()} "
        f"of 24; the worst is {misses.idxmax()}, at {misses.max():.1f}%. The 90% predictive bands "
        f"hold {inside:.1%} of the {len(reports):,} weekly reports. Second modes, mixed by their "
        f"weight: {', '.join(with_modes) or 'none'}.",
        studies.verdicts(summaries),
    )


def lockdown_models() -> None:
    """Write Table 1 and draw its fits, for the counties to which the study fits both models."""
    _, entries = read_study(ROOT / "inference" / "sirsdl.toml")
    counties = [str(entry.region) for entry in entries if entry.group == "sir-sd"]
    with_fear = {name: studies.fit("sirsdl", "sir-sd", name) for name in counties}
    plain = {name: studies.fit("sirsdl", "sir", name) for name in counties}
    sirsdl_figures.lockdown_models(with_fear, plain)
    rows = []
    measures = []
    for name in counties:
        compared = br.compare({"sir-sd": with_fear[name], "sir": plain[name]})
        errors = compared["weighted_rmse"]
        gain = compared["elpd_loo"]["sir-sd"] - compared["elpd_loo"]["sir"]
        standard_error = compared["diff_se"].max()
        high_k = bool(compared["high_pareto_k"].any())
        converged = with_fear[name].converged and plain[name].converged
        marks = "*" if high_k else ""
        if not converged:
            marks += "!"
        rows.append(
            {
                "County": label(name),
                "Paper": f"{ROWS[name].rmse_sir_sd:.0f} / {ROWS[name].rmse_sir:.0f}",
                "Posterior median curve": f"{errors['sir-sd']:.0f} / {errors['sir']:.0f}",
                "LOO gain of SIR-SD": f"{gain:.1f} ± {standard_error:.1f} {marks}".strip(),
            }
        )
        measures.append(
            {
                "cut": 1 - errors["sir-sd"] / errors["sir"],
                "preferred": gain > 0,
                "clearly": gain > 2 * standard_error,
                "high_k": high_k,
                "unconverged": not converged,
            }
        )
    by_county = pd.DataFrame(measures)
    counts = by_county.drop(columns="cut").sum()
    text = (
        f"Of {len(counties)} counties, SIR-SD has the lower RMSE in "
        f"{(by_county['cut'] > 0).sum()}, and the "
        f"median cut is {by_county['cut'].median():.0%}. LOO prefers it in {counts['preferred']}, "
        f"by over two standard errors in {counts['clearly']}. An asterisk (in "
        f"{counts['high_k']}) marks high Pareto k."
    )
    if counts["unconverged"]:
        text += f" A ! (in {counts['unconverged']}) marks a fit that did not converge."
    publish(PAGE, "table-1", table(rows), text)


def errors_of_fit(fits: Fits) -> None:
    """Write what Table 4's caption describes: each total's weighted RMSE and R², over the draws."""
    rows = []
    for name, fit in fits.items():
        row = {"County": label(name)}
        for series in ("cases", "deaths"):
            reported = draws_in(fit).window.filled(series)
            weights = geometric_weights(reported)
            errors = flattened(fit.posterior[series]) - reported
            mean_square = np.average(errors**2, axis=1, weights=weights)
            variance = np.cov(reported, aweights=weights, ddof=0)
            row[f"RMSE of {series}"] = interval(summarise(np.sqrt(mean_square)), ",.0f")
            row[f"R² of {series}"] = interval(summarise(1 - mean_square / variance), ".3f")
        rows.append(row)
    publish(PAGE, "table-4", table(rows))


def hidden_states(fits: Fits) -> None:
    """Write Table 2's dates and policies, with the hidden counts and ratios on that date."""
    rows = []
    for name, fit in fits.items():
        estimates = fit.summary["estimates"]
        row = {"County": label(name), "Policy": ROWS[name].policy}
        row["Reopened"] = f"{ROWS[name].reopened:%d %B}"
        for heading in ("Active", "Susceptible"):
            count = estimates[f"{heading.lower()}_on_reopening"]
            row[f"{heading}, thousands"] = interval(pd.Series(count) / 1000, ".1f")
        for ratio in ("pir", "par", "slr", "hsr"):
            row[ratio.upper()] = interval(estimates[ratio], ".2f")
        rows.append(row)
    publish(PAGE, "hidden", table(rows))


def resurgence(fits: Fits) -> None:
    """Draw Figure 4, and write its correlations."""
    names = ["pir", "par", "slr", "hsr"]
    quantiles = ["q05", "q50", "q95"]
    ratios = xr.DataArray(
        np.stack([fit.estimates.loc[names, quantiles] for fit in fits.values()], axis=-1),
        {"ratio": names, "quantile": quantiles, "county": list(fits)},
    )
    sirsdl_figures.resurgence(ratios, PAPER["policy"])
    medians = ratios.sel(quantile="q50").to_pandas().T
    resurged = (medians["pir"] > 1).groupby(PAPER["policy"])
    counts = [
        f"{resurged.sum()[policy]} of {resurged.size()[policy]} {policy}"
        for policy in sirsdl_figures.POLICIES
    ]
    ranks = [
        f"{name.upper()} {spearmanr(medians['pir'], medians[name]).statistic:.2f}"
        for name in ("par", "slr", "hsr")
    ]
    publish(
        PAGE,
        "figure-4",
        f"The median PIR is above 1 in {', '.join(counts)} counties. Its rank correlations: "
        f"{', '.join(ranks)}.",
    )


def delay_ratios(fits: Fits) -> None:
    """Write Table 3."""
    ratios = {name: fit.summary["estimates"]["delay_ratio"] for name, fit in fits.items()}
    rows = [
        {
            "County": label(name),
            "Paper": f"{paper.delay_ratio:.2f}",
            "Posterior": interval(ratios[name], ".2f"),
            "Covers the paper's value": covers(ratios[name], paper.delay_ratio),
        }
        for name, paper in ROWS.items()
    ]
    medians = [ratios[name]["q50"] for name in PAPER.index]
    correlation = spearmanr(medians, PAPER["delay_ratio"]).statistic
    text = (
        f"The delay cuts new cases by {1 - np.mean(medians):.0%} on average, and the rank "
        f"correlation with the paper is {correlation:.2f}."
    )
    publish(PAGE, "table-3", table(rows), text)


def deaths_by_convention(fits: Fits) -> None:
    """Write how the paper's convention changes the effect of a 30-day delay."""
    rows = []
    for convention, asked in (("Calendar (the default)", False), ("The paper's", True)):
        medians = pd.DataFrame(
            br.counterfactual(fit, paper_convention=asked, paths=200).estimates["q50"]
            for fit in fits.values()
        )
        row = {"Convention": convention}
        for series in ("cases", "deaths"):
            low, middle, high = medians[f"{series}_averted_pct"].quantile([0, 0.5, 1])
            row[f"Total {series} averted, %"] = f"{middle:z.0f} ({low:z.0f} to {high:z.0f})"
        more_deaths = (medians["deaths_averted_pct"] < 0).sum()
        row["Counties with more deaths"] = f"{more_deaths} of {len(fits)}"
        rows.append(row)
    publish(PAGE, "conventions", table(rows))


def parameters(fits: Fits) -> None:
    """Write Table 5, with both intervals of each parameter."""
    rows = []
    overlapping = dict.fromkeys(SYMBOLS.values(), 0)
    for name, paper in ROWS.items():
        estimates = fits[name].summary["estimates"]
        row = {"County": label(name)}
        for column, symbol in SYMBOLS.items():
            ours = estimates[TABLE_5[column]]
            low = paper[f"{column}_low"]
            high = paper[f"{column}_high"]
            form = ".1f" if column == "beta0" else ".3f"
            published = interval({"q05": low, "q50": paper[column], "q95": high}, form)
            word = overlaps(ours, low, high)
            row[symbol] = f"{published}<br>{interval(ours, form)}<br>{word}"
            if word == OVERLAP and name != CITY:
                overlapping[symbol] += 1
        rows.append(row)
    counts = ", ".join(f"{symbol} {count}" for symbol, count in overlapping.items())
    publish(PAGE, "table-5", table(rows), f"Counties of 24 in which they overlap: {counts}.")


if __name__ == "__main__":
    main()
