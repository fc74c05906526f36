"""results/new-york.md: the New York paper's tables and figures beside ours."""

import datetime as dt
from collections.abc import Mapping

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen._intervals import summarise
from bayes_reopen._words import spoken
from bayes_reopen.answers.counterfactual import counterfactual_of
from bayes_reopen.catalogue.new_york.paper import TABLE_S2
from bayes_reopen.catalogue.new_york.questions import in_three_steps
from bayes_reopen.checks.identifiability import UNINFORMED_BELOW, contraction
from bayes_reopen.checks.residuals import adequacy, predictive_totals, residuals
from bayes_reopen.modelling.about import published_table
from bayes_reopen.modelling.questions import Grid, Lines
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.report import style
from bayes_reopen.results.fit import ANSWERS, draws_in
from bayes_reopen.scenarios.changes import families_of
from bayes_reopen.scenarios.families import run_grid
from scripts import studies
from scripts.publish import interval, overlaps, publish, save_figure, table
from scripts.small_multiples import band, count_axes, panels, save

PAGE = "results/new-york.md"
REGION = "New York"
_PATHS = 200
_FALLING_DAYS = 7
_PAPERS_PEAK_R = 5.7
_IMMUNE_SHARE = 0.7  # of the recovered, as in Table S1


def main() -> None:
    """Rewrite the page from the study's saved fits."""
    fits = {state: studies.fit("new-york", "new-york", state) for state in (REGION, "New Jersey")}
    fit = fits[REGION]
    quality_of_fit(fits)
    misfit(fit)
    table_s2(fit)
    derived_quantities(fit)
    peak_by_positivity(fit)
    scenarios(fit)
    save_figure(br.plot(fit), "new-york-fit")
    save_figure(br.plot(fit, "residuals"), "new-york-residuals")
    save_figure(br.plot(fit, "compartments"), "new-york-compartments")
    sensitivity = br.sensitivity(fit)
    save_figure(br.plot(sensitivity), "new-york-sobol")
    save_figure(br.plot(sensitivity, "pairs"), "new-york-pairs")


def quality_of_fit(fits: dict[str, br.Fit]) -> None:
    """Write New York's verdict, and how closely each state's fit follows each series."""
    checks = [
        {"Question": check["question"], "Answer": ANSWERS[check["passed"]], "Why": check["text"]}
        for check in fits[REGION].summary["verdict"].values()
    ]
    rows = []
    for state, fit in fits.items():
        bands = {name: predictive_totals(fit, name) for name in ("cases", "deaths")}
        bands["hospitalized"] = residuals(fit)["hospitalized"]
        measures = adequacy(fit)
        for series, predicted in bands.items():
            last = predicted.loc["2020-04-28"]
            rows.append(
                {
                    "State": state,
                    "Series": series,
                    "Reported on 28 April": f"{last.reported:,.0f}",
                    "Predicted": interval(last, ",.0f"),
                    "Reports in the 90% band": f"{measures['inside'][series]:.0%}",
                    "Residuals' autocorrelation": f"{measures['autocorrelation'][series]:.2f}",
                }
            )
    summaries = {state: dict(fit.summary) for state, fit in fits.items()}
    publish(PAGE, "verdict", table(checks))
    publish(PAGE, "fit", table(rows), studies.convergence(summaries))


def misfit(fit: br.Fit) -> None:
    """Write what the residuals follow: swings in testing, and deaths per patient."""
    window = draws_in(fit).window
    log_tests = np.log(window.table["tests"].diff())
    swings = log_tests - log_tests.rolling(15, center=True, min_periods=8).mean()
    locked_down = slice(str(window.lockdown), None)
    correlation = residuals(fit)["cases"]["residual"][locked_down].corr(swings[locked_down])

    deaths = window.table["deaths"].interpolate().diff(7)
    patient_days = window.table["hospitalized"].rolling(7).sum()
    per_patient = (100 * deaths / patient_days).dropna()
    weeks = (per_patient.index[0], per_patient.idxmax(), per_patient.index[-1])
    first, highest, last = (f"{per_patient[end]:.1f} in the week to {spoken(end)}" for end in weeks)
    publish(
        PAGE,
        "misfit",
        f"- **Cases** follow the tests. From the lockdown on, their residuals have a correlation "
        f"of {correlation:.2f} with the day's tests over their 15-day geometric mean, in logs.\n"
        f"- **Deaths** a day for each 100 patients rose from {first} to {highest}, and fell to "
        f"{last}. The model's κ(t) can only rise or only fall.",
    )


def table_s2(fit: br.Fit) -> None:
    """Write Table S2, with the initial number exposed free and at the paper's value."""
    # The study's groups of fits, by the words that each setting adds to a column's heading.
    groups = {"": "new-york", ", E(1) = 480": "new-york-480"}
    posteriors = {}
    points = {}
    for setting, group in groups.items():
        posteriors[setting] = studies.summary("new-york", group, REGION)
        points[setting] = studies.summary("new-york", f"{group}-point", REGION)
    rows = []
    for symbol, paper in published_table("bayes_reopen.catalogue.new_york").iterrows():
        name = TABLE_S2[str(symbol)]
        row = {
            "Parameter": draws_in(fit).model.about.label(name),
            "Paper": f"{paper.value:g} ({paper.low:g} to {paper.high:g})",
        }
        for setting in groups:
            ours = posteriors[setting]["estimates"][name]
            word = overlaps(ours, paper.low, paper.high)
            row[f"Posterior{setting}"] = f"{interval(ours, '.3f')}, {word}"
            row[f"Point fit{setting}"] = f"{points[setting]['estimates'][name]['q50']:.3f}"
        # The paper's contact rate is derived from the transmission rate, which has the prior.
        removed = contraction(fit, "transmission_rate" if name == "contact_rate" else name)
        remark = " (not informed)" if removed < UNINFORMED_BELOW else ""
        row["Prior variance removed"] = f"{removed:z.0%}{remark}"
        rows.append(row)
    converged = sum(summary["converged"] for summary in (*posteriors.values(), *points.values()))
    publish(PAGE, "table-s2", table(rows), f"{converged} of the 4 fits converged.")


def derived_quantities(fit: br.Fit) -> None:
    """Write the reproduction numbers and the projected deaths."""
    columns = {
        "Posterior": fit.summary["estimates"],
        "With E(1) = 480": studies.summary("new-york", "new-york-480", REGION)["estimates"],
    }
    names = ["initial_exposed", "r0", "peak_r", "r_before_lockdown"]
    names.append("undocumented_transmission_pct")
    names += [f"deaths_relaxed_{percent}" for percent in (0, 50, 75)]
    rows = []
    for name in names:
        row = {"Quantity": draws_in(fit).model.about.label(name)}
        for heading, estimates in columns.items():
            number_format = ",.0f" if estimates[name]["q50"] > 99 else ".1f"
            row[heading] = interval(estimates[name], number_format)
        rows.append(row)
    reported = draws_in(fit).window.later["deaths"]["2020-09-01"]
    text = f"The projections are to 1 September 2020, by when {reported:,.0f} deaths were reported."
    publish(PAGE, "derived", table(rows), text)


def peak_by_positivity(fit: br.Fit) -> None:
    """Write the peak of R(t) after test positivity has fallen for seven days running."""
    window = draws_in(fit).window
    cases = window.table["cases"]
    tests = window.table["tests"]
    readings = {
        "Each day's cases over its tests": cases.diff() / tests.diff(),
        "The same, over the last 7 days": cases.diff(7) / tests.diff(7),
        "All cases so far over all tests": cases / tests,
    }
    reproduction = fit.posterior["reproduction_number"]
    rows = []
    for reading, positivity in readings.items():
        falls = (positivity.diff() < 0).rolling(_FALLING_DAYS).sum()
        met = falls.index[falls == _FALLING_DAYS]
        row = {"Positivity": reading, "Rule met": "Never"}
        if len(met):
            peaks = reproduction.sel(date=slice(met[0], None)).max("date").to_numpy().ravel()
            row["Rule met"] = spoken(met[0])
            row["Peak R(t) from then"] = interval(summarise(peaks), ".1f")
        rows.append(row)
    median = reproduction.median(("chain", "draw")).to_series()
    first_below = median.lt(_PAPERS_PEAK_R).idxmax()
    text = (
        f"The median R(t) first falls below the paper's {_PAPERS_PEAK_R} on {spoken(first_below)}."
    )
    publish(PAGE, "positivity", table(rows), text)


def scenarios(fit: br.Fit) -> None:
    """Draw Figures S6 to S9."""
    families = families_of(draws_in(fit))
    for name in ("single", "phased", "winter"):
        family = families[name]
        assert isinstance(family, Lines)
        outputs(fit, family.scenarios, family.until, f"new-york-{name}")

    at_once = families["date-by-size"]
    immunity = families["immunity"]
    assert isinstance(at_once, Grid) and isinstance(immunity, Grid)
    durations = {
        f"Immune for {years} years": immunity.scenario(years, _IMMUNE_SHARE) for years in (2, 5, 20)
    }
    outputs(fit, durations, immunity.until, "new-york-five-years", with_factual=False)
    phased = at_once._replace(scenario=lambda percent, date: in_three_steps(date, percent / 100))
    grids = {"date-by-size": at_once, "phased-date-by-size": phased, "immunity": immunity}
    cells = {name: run_grid(draws_in(fit).take(100), grid, seed=0) for name, grid in grids.items()}
    for name, results in cells.items():
        save_figure(br.plot(results), f"new-york-{name}")

    endemic = cells["immunity"]["endemic"]
    text = (
        f"P(endemic) is above 0.5 in {int((endemic > 0.5).sum())} of the {endemic.size} cells. It "
        f"is {endemic.sel({'Years of immunity': 5, 'Share immune': 0.7}):.2f} at Table S1's five "
        f"years and 70%, and {endemic[-1, -1]:.2f} when everyone is immune for twenty years."
    )
    publish(PAGE, "endemic", text)


def outputs(
    fit: br.Fit,
    scenarios: Mapping[str, Scenario],
    until: dt.date,
    name: str,
    with_factual: bool = True,
) -> None:
    """Draw the supplement's "comprehensive outputs" under each scenario, with any reports."""
    arms = {}
    for label, scenario in scenarios.items():
        paths = counterfactual_of(fit, scenario, until, paths=_PATHS).paths
        if with_factual:
            arms.setdefault("Projected with no change", paths.sel(arm="factual"))
        arms[label] = paths.sel(arm="counterfactual")
    titles = {
        "confirmed": "Active confirmed infections, Q + H",
        "undocumented": "Active undocumented infections, U",
        "hospitalized": "In hospital",
        "deaths": "Total deaths",
        "susceptible": "Susceptible and unprotected, S",
        "reproduction_number": "Reproduction number R(t)",
    }
    figure, axes = panels(titles.values(), columns=2, height=2.2)
    window = draws_in(fit).window
    reports = pd.concat([window.table, window.later]).loc[: str(until)]
    colours = (style.GREY, *style.LINES) if with_factual else style.LINES
    for series, title in titles.items():
        ax = axes[title]
        for (label, paths), colour in zip(arms.items(), colours, strict=False):
            curves = paths.assign(confirmed=paths["quarantined"] + paths["hospitalized"])
            band(ax, curves[series], colour, label)
        if series in reports:
            ax.plot(reports[series].dropna(), ":", color=style.INK, label="Reported")
        count_axes(ax, window.end)
    axes[titles["reproduction_number"]].axhline(1, color=style.INK, linewidth=0.8)
    axes[titles["reproduction_number"]].set_ylim(0, 3)
    save(figure, name)


if __name__ == "__main__":
    main()
