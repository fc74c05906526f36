"""results/new-york.md: Table S2, the four families of scenarios, and the sensitivity analysis."""

import bayes_reopen as br
from bayes_reopen.catalogue.new_york.paper import TABLE_S2
from bayes_reopen.checks.identifiability import UNINFORMED_BELOW, contraction
from bayes_reopen.checks.residuals import predictive_totals, residuals
from bayes_reopen.modelling.about import published_table
from bayes_reopen.results.fit import draws_in
from scripts import studies
from scripts.publish import agreement, interval, publish, save_figure, table

PAGE, REGION = "results/new-york.md", "New York"


def main() -> None:
    fits = {state: studies.fit("new-york", "new-york", state) for state in (REGION, "New Jersey")}
    rows = []
    for state, fit in fits.items():
        bands = {name: predictive_totals(fit, name) for name in ("cases", "deaths")} | {
            "hospitalized": residuals(fit)["hospitalized"]
        }
        for name, band in bands.items():
            last = band.loc["2020-04-28"]
            rows.append(
                {
                    "State": state,
                    "28 April": name,
                    "Reported": f"{last.reported:,.0f}",
                    "Predictive": interval(last, ",.0f"),
                    "Inside": last.q05 <= last.reported <= last.q95,
                }
            )
    publish(
        PAGE,
        "fit",
        studies.convergence({state: fit.summary for state, fit in fits.items()}),
        table(rows),
    )
    table_s2(fits[REGION])
    scenarios(fits[REGION])
    sensitivity = br.sensitivity(fits[REGION])
    save_figure(br.plot(sensitivity), "new-york-sobol")
    save_figure(br.plot(sensitivity, "pairs"), "new-york-pairs")
    save_figure(br.plot(fits[REGION]), "new-york-fit")


def table_s2(fit: br.Fit) -> None:
    groups = ("new-york", "new-york-point", "new-york-480", "new-york-480-point")
    summaries = [studies.summary("new-york", group, REGION) for group in groups]
    free, free_point, fixed, fixed_point = (summary["estimates"] for summary in summaries)
    about, rows = draws_in(fit).model.about, []
    for symbol, paper in published_table("bayes_reopen.catalogue.new_york").iterrows():
        name = TABLE_S2[str(symbol)]
        learnt = contraction(fit, "transmission_rate" if name == "contact_rate" else name)
        rows.append(
            {
                "Parameter": about.label(name),
                "Paper": f"{paper.value:g} ({paper.low:g} to {paper.high:g})",
                "Posterior": (
                    f"{interval(free[name], '.3f')} "
                    f"{agreement(studies.overlap(free[name], paper.low, paper.high))}"
                ),
                "Point fit": f"{free_point[name]['q50']:.3f}",
                "Posterior, E(1) = 480": (
                    f"{interval(fixed[name], '.3f')} "
                    f"{agreement(studies.overlap(fixed[name], paper.low, paper.high))}"
                ),
                "Point fit, E(1) = 480": f"{fixed_point[name]['q50']:.3f}",
                "Prior variance removed": f"{learnt:.0%}"
                + " (not informed)" * (learnt < UNINFORMED_BELOW),
            }
        )
    settled = (
        "All four fits converged."
        if all(s["converged"] for s in summaries)
        else "Not all of the four fits converged."
    )
    publish(PAGE, "table-s2", table(rows), settled)
    names = (
        "initial_exposed",
        "r0",
        "peak_r",
        "r_before_lockdown",
        "undocumented_transmission_pct",
        "deaths_relaxed_0",
        "deaths_relaxed_50",
        "deaths_relaxed_75",
    )
    rows = [
        {"Quantity": about.label(name)}
        | {
            column: interval(side[name], ",.0f" if side[name]["q50"] > 99 else ".1f")
            for column, side in (("Posterior", free), ("With E(1) = 480", fixed))
        }
        for name in names
    ]
    happened = draws_in(fit).window.later["deaths"]["2020-09-01"]
    publish(
        PAGE,
        "derived",
        table(rows),
        f"The horizon is 1 September 2020, by when {happened:,.0f} deaths had been reported.",
    )


def scenarios(fit: br.Fit) -> None:
    families = br.scenarios(fit)
    for name, family in families.items():
        save_figure(br.plot(family), f"new-york-{name}")
    endemic = families["immunity"]["endemic"]
    text = (
        f"P(endemic) is above 0.5 in {int((endemic > 0.5).sum())} of the {endemic.size} cells. It "
        f"is {endemic.sel({'Years of immunity': 5, 'Share immune': 0.7}):.2f} at Table S1's five "
        f"years and 70%, and {endemic[-1, -1]:.2f} when everyone is immune for twenty years."
    )
    publish(PAGE, "endemic", text)


if __name__ == "__main__":
    main()
