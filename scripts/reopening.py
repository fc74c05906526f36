"""results/reopening.md: the US states, and two European studies beside their papers.

Takes the parts to run: `states`, `robustness`, `feedback`, `placebos`, `brauner` or `sharma`.
"""

import sys
import time
from fnmatch import fnmatch
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen._intervals import summarise
from bayes_reopen.catalogue.qsir.paper import PAPER_END
from bayes_reopen.checks.placebos import BEFORE, PERMUTED
from bayes_reopen.joint.estimates import r_change_pct
from bayes_reopen.modelling.about import published_table
from bayes_reopen.report.evaluation_pages import robustness_table
from bayes_reopen.results.fit import draws_in
from scripts import studies
from scripts.publish import interval, publish, save_figure, table
from scripts.trials import has_failed, joint_estimator

PAGE = "results/reopening.md"
POLICY = "businesses_reopened"
# The policies in each fit of the table on feedback: reopening alone, and with two others.
POLICY_SETS = {"Alone": [POLICY], "Together": [POLICY, "bars_reopened", "mask_mandate"]}
# For each European study, its table's headings, each with the name of its fit in the study file.
FIT_NAMES = {
    "brauner": {
        "Shared terms off": "alone",
        "On": "shared",
        "Off, with the paper's R₀": "as-assumed",
    },
    "sharma": {"Shared terms off": "alone", "On": "shared"},
}
N_PLACEBOS = 10  # at most, of each kind
DRAWS_USED = 250  # of each European fit, for its reductions in R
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


def states() -> None:
    """Publish the states' answer, pooled and one by one."""
    fit = studies.fit("reopening", "joint", "us-states")
    pooled(fit)
    by_state(fit)


def pooled(fit: br.Fit) -> None:
    """Publish the answer, the verdict, and the figures of all states together."""
    verdict = [
        {
            "Question": item["question"],
            "Answer": "Yes" if item["passed"] else "No",
            "Why": item["text"],
        }
        for item in fit.summary["verdict"].values()
    ]
    publish(PAGE, "answer", f"> {fit.answer}", table(verdict))
    save_figure(br.plot(fit, "event-study", width=6), "reopening-weeks")
    save_figure(br.plot(br.counterfactual(fit, paths=200)), "reopening-totals")


def robustness() -> None:
    """Publish the incidence ratio under other specifications and by other estimators."""
    fit = studies.fit("reopening", "joint", "us-states")
    began = time.process_time()
    result = br.robustness(fit)
    cost = f"These {len(result.table)} analyses took {time.process_time() - began:.0f} CPU seconds."
    rows = robustness_table(result).round(2).reset_index(names="Analysis")
    publish(PAGE, "robustness", f"> {result.answer}", table(rows), cost)
    save_figure(br.plot(result), "reopening-robustness")
    save_figure(br.plot(result, "reported"), "reopening-reported")


def feedback() -> None:
    """Publish the effects on growth with and without feedback."""
    rows: dict[tuple[str, str], dict[str, str]] = {}
    regions = br.load_set("us-states")
    priors = {"With feedback": {}, "Without": {"feedback": 0}}
    for (fitted, names), label in product(POLICY_SETS.items(), priors):
        estimator = joint_estimator(regions, priors[label], policy=names)
        warning = ", **not converged**" if has_failed(estimator) else ""
        for name in names:
            row = rows.setdefault((fitted, name), {"Fitted": fitted, "Policy": f"`{name}`"})
            row[label] = interval(summarise(estimator.growth_effect([name])), ".3f") + warning
    publish(PAGE, "feedback", table(list(rows.values())))


def by_state(fit: br.Fit) -> None:
    """Publish each state's totals, and the paper's states beside QSIR."""
    paper = published_table("bayes_reopen.catalogue.qsir").dropna(subset="population")
    rows = []
    totals = br.counterfactual(fit, until=PAPER_END).paths["cases"].isel(date=-1)
    for state, row in paper.iterrows():
        factual, changed = totals.sel(region=state).to_numpy()
        low, high, mean = row[["averted_pct_q05", "averted_pct_q95", "averted_pct_mean"]]
        own = studies.summary("qsir", "qsir", str(state))["estimates"]
        rows.append(
            {
                "State": state,
                "Paper": f"{mean:.0f} ({low:.0f} to {high:.0f})",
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


def placebos() -> None:
    """Publish the real effect among its placebos."""
    fit = studies.fit("reopening", "joint", "us-states")
    result = br.placebo(fit, N_PLACEBOS, out=studies.folder("reopening", "joint", "us-states"))
    permuted, before = (result.table[result.table["kind"] == kind] for kind in (PERMUTED, BEFORE))
    early = "; ".join(f"{row['label']}, {interval(row, '.4f')}" for _, row in before.iterrows())
    text = (
        f"The permutations' mean is {permuted['mean'].mean():+z.4f} a day. The effect in {early}."
    )
    publish(PAGE, "placebos", f"{result.answer} {text}")
    save_figure(br.plot(result), "reopening-placebos")


def europe(study: str) -> None:
    """Publish our reductions in R beside those of a paper."""
    published = published_table("bayes_reopen.joint")
    fits = {
        label: studies.fit("reopening", name, study) for label, name in FIT_NAMES[study].items()
    }
    draws_by_fit = {label: draws_in(fit).take(DRAWS_USED) for label, fit in fits.items()}
    rows, inside = [], dict.fromkeys(fits, 0)
    for _, paper in published[published.index.str.lower().str.startswith(study)].iterrows():
        row = {
            "Measure": paper["measure"],
            "Paper": "{median:.0f} ({lower:.0f} to {upper:.0f})".format(**paper),
        }
        for label in fits:
            draws = draws_by_fit[label]
            patterns = MEASURES[paper["measure"]].split()
            names = [k for k in draws.window.policy_names if any(fnmatch(k, p) for p in patterns)]
            low, median, high = np.quantile(-r_change_pct(draws, names), [0.025, 0.5, 0.975])
            is_inside = paper["lower"] <= median <= paper["upper"]
            row[label] = f"{median:z.0f} ({low:z.0f} to {high:z.0f}){'' if is_inside else ' †'}"
            inside[label] += is_inside
        rows.append(row)
    lines = [
        f"- {label}: {inside[label]} of {len(rows)} medians inside. "
        + ("The search converged." if fit.converged else "**The search did not converge.**")
        for label, fit in fits.items()
    ]
    publish(PAGE, study, table(rows), "\n".join(lines))


if __name__ == "__main__":
    parts = {"states": states, "robustness": robustness, "feedback": feedback, "placebos": placebos}
    parts |= {study: partial(europe, study) for study in FIT_NAMES}
    for part in sys.argv[1:] or parts:
        parts[part]()
