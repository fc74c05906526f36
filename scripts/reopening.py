"""results/reopening.md: the US states, and two European studies beside their papers."""

from fnmatch import fnmatch
from itertools import product

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from bayes_reopen.checks.panel import event_study
from bayes_reopen.checks.placebos import BEFORE, PERMUTED
from bayes_reopen.fitting.steps import laplace_draws
from bayes_reopen.modelling.about import published_table
from bayes_reopen.report import region_figures
from bayes_reopen.results.fit import convergence, draws_in
from bayes_reopen.results.migrations.joint_ode.questions import growth_effect, r_change_pct
from bayes_reopen.scenarios.estimands import summarise
from scripts import studies
from scripts.publish import interval, publish, save_figure, table

PAGE, POLICY = "results/reopening.md", "businesses_reopened"
FITTED = {"Alone": [POLICY], "Together": [POLICY, "bars_reopened", "mask_mandate"]}
# The columns of each study's table, with their names in the study file.
GROUPS = {
    "brauner": {
        "Shared terms off": "alone",
        "Off, by Laplace": "alone-laplace",
        "On": "shared",
        "Off, with the paper's R₀": "as-assumed",
    },
    "sharma": {"Shared terms off": "alone", "On": "shared"},
}
BUSINESSES = "night_clubs_closed gastronomy_closed leisure_closed retail_closed"
# The policies that add up to each published measure.
MEASURES = {
    "gatherings of 1000 or fewer": "gatherings_1000",
    "gatherings of 100 or fewer": "gatherings_1000 gatherings_100",
    "gatherings of 10 or fewer": "gatherings_*",
    "some businesses closed": "some_businesses_closed",
    "most businesses closed": "*_businesses_closed",
    "schools and universities closed": "schools_closed universities_closed",
    "stay-at-home order (additional)": "stay_home",
    "all interventions": "*",
    "all non-essential businesses closed": BUSINESSES,
    "gastronomy closed": "gastronomy_closed",
    "night clubs closed": "night_clubs_closed",
    "retail and close-contact services closed": "retail_closed",
    "leisure and entertainment venues closed": "leisure_closed",
    "all gatherings banned": "*_gatherings_*",
    "all educational institutions closed": "*_schools_closed universities_closed",
    "stricter mask policy": "strict_masks",
    "night curfew": "curfew",
    "all gatherings banned and all non-essential businesses closed": f"*_gatherings_* {BUSINESSES}",
}


def main() -> None:
    fit = studies.fit("reopening", "joint", "us-states")
    pooled(fit)
    feedback()
    by_state(fit)
    placebos(fit)
    for study in GROUPS:
        europe(study)


def pooled(fit: br.Fit) -> None:
    verdict = [
        {
            "Question": item["question"],
            "Answer": "Yes" if item["passed"] else "No",
            "Why": item["text"],
        }
        for item in fit.summary["verdict"].values()
    ]
    publish(PAGE, "answer", f"> {fit.answer}", table(verdict))
    weeks = event_study(draws_in(fit), POLICY)
    save_figure(region_figures.event_study({"Businesses reopened": weeks}), "reopening-weeks")
    save_figure(br.plot(br.counterfactual(fit, paths=200)), "reopening-totals")


def feedback() -> None:
    rows: dict[tuple[str, str], dict[str, str]] = {}
    states, priors = br.load_set("us-states"), {"With feedback": {}, "Without": {"feedback": 0}}
    for (fitted, names), label in product(FITTED.items(), priors):
        draws = laplace_draws(*prepare("joint", states, priors[label], {"policy": names}), 0, 1000)
        for name in names:
            row = rows.setdefault((fitted, name), {"Fitted": fitted, "Policy": f"`{name}`"})
            row[label] = interval(summarise(growth_effect(draws, [name])), ".3f")
    publish(PAGE, "feedback", table(list(rows.values())))


def by_state(fit: br.Fit) -> None:
    paper, rows = published_table("bayes_reopen.catalogue.qsir").dropna(subset="population"), []
    july = br.counterfactual(fit, until="2020-07-14").paths["cases"].isel(date=-1)
    for state, row in paper.iterrows():
        factual, changed = july.sel(region=state).to_numpy()
        own = studies.summary("qsir", "qsir", str(state))["estimates"]
        rows.append(
            {
                "State": state,
                "Paper": "{2:.0f} ({0:.0f} to {1:.0f})".format(*row.filter(like="averted_pct_")),
                "QSIR": interval(own["cases_averted_pct"]),
                "QSIR, attributable": interval(own["attributable_pct"]),
                "Joint": interval(summarise(100 * (1 - changed / factual))),
            }
        )
    publish(PAGE, "beside", table(rows))
    dates = {spell.region: spell.start for spell in draws_in(fit).window.policies}
    rows = [
        {
            "State": state,
            "Reopened": dates.get(state, "never closed"),
            "Cases, %": interval(found["cases_averted_pct"]),
            "Cases, thousands": interval(pd.Series(found["cases_averted"]) / 1000, ",.0f"),
            "Deaths, %": interval(found["deaths_averted_pct"]),
            "Deaths": interval(found["deaths_averted"], ",.0f"),
        }
        for state, found in fit.summary["regions"].items()
    ]
    publish(PAGE, "states", table(rows))


def placebos(fit: br.Fit) -> None:
    result = br.placebo(fit, 10, out=studies.folder("reopening", "joint", "us-states"))
    permuted, before = (result.table[result.table["kind"] == kind] for kind in (PERMUTED, BEFORE))
    early = "; ".join(f"{row['label']}, {interval(row, '.4f')}" for _, row in before.iterrows())
    text = (
        f"The permutations' mean is {permuted['mean'].mean():+z.4f} a day. The effect in {early}."
    )
    publish(PAGE, "placebos", f"{result.answer} {text}")
    save_figure(br.plot(result), "reopening-placebos")


def europe(study: str) -> None:
    published = published_table("bayes_reopen.results.migrations.joint_ode")
    fits = {label: studies.fit("reopening", group, study) for label, group in GROUPS[study].items()}
    solved = {label: draws_in(fit).take(250) for label, fit in fits.items()}
    rows, inside = [], dict.fromkeys(fits, 0)
    for _, paper in published[published.index.str.lower().str.startswith(study)].iterrows():
        row = {
            "Measure": paper["measure"],
            "Paper": "{median:.0f} ({lower:.0f} to {upper:.0f})".format(**paper),
        }
        for label in fits:
            draws, patterns = solved[label], MEASURES[paper["measure"]].split()
            names = [k for k in draws.window.policy_names if any(fnmatch(k, p) for p in patterns)]
            low, median, high = np.quantile(-r_change_pct(draws, names), [0.025, 0.5, 0.975])
            is_inside = paper["lower"] <= median <= paper["upper"]
            row[label] = f"{median:z.0f} ({low:z.0f} to {high:z.0f}){'' if is_inside else ' †'}"
            inside[label] += is_inside
        rows.append(row)
    lines = [
        f"- {label}: {inside[label]} of {len(rows)} medians inside. "
        + convergence(fit.summary).partition(" Do not")[0]
        for label, fit in fits.items()
    ]
    publish(PAGE, study, table(rows), "\n".join(lines))


if __name__ == "__main__":
    main()
