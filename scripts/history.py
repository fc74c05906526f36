"""results/history.md: `joint` from deaths alone, in Europe's first wave and in 1918.

Takes the folder that holds the files which that page names, and then any of the parts to run.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen._words import number
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.estimands import summarise
from scripts.publish import ROOT, interval, publish, save_figure, table

PAGE = "results/history.md"
NO_TRENDS = dict.fromkeys(("national_scale", "neighbour_scale", "own_scale", "feedback"), 0)
NO_TRENDS |= {"feedback_floor": 1}
NO_TRENDS |= {f"{k}_weeks": 1 for k in ("national", "neighbour", "own")}
NO_TRENDS |= {f"{k}_lasting_share": 0.5 for k in ("national", "neighbour", "own")}


def fitted(name: str, regions: object, **options: object) -> br.Fit:
    folder = ROOT / "out" / "history" / name
    if not (folder / "summary.json").exists():
        br.save(br.fit("joint", regions, series="deaths", **options), folder)
    return br.open_fit(folder)


def sampling(fit: br.Fit) -> str:
    found = fit.summary["diagnostics"]
    if fit.summary["method"] != "nuts":
        return "Laplace"
    ess = min(found["min_ess_bulk"], found["min_ess_tail"])
    state = "converged" if fit.converged else "**not converged**"
    return f"NUTS, {state}: R-hat {found['max_rhat']:.3f}, ESS {ess:.0f}"


def millions(values: np.ndarray) -> str:
    return interval(summarise(values / 1e6), ".2f" if np.median(values) < 5e6 else ".1f")


def flaxman(folder: Path) -> None:
    counts, policies = pd.read_csv(folder / "flaxman_counts.csv"), folder / "flaxman_policies.csv"
    countries, names = counts.groupby("region").last(), pd.read_csv(policies)["policy"].unique()
    ifr = np.average(countries["ifr"], weights=counts.groupby("region")["new_deaths"].sum())
    # Their generation interval, their delay to death, and their mean fatality ratio, within 10%.
    disease = br.Disease(
        "COVID-19", (6.5, 4.0), {"deaths": (22.9, 9.1)}, {"deaths": (round(ifr, 4), 0.1)}
    )
    # Their R starts near 3.28 and differs by country, and a policy may take most of it.
    shared = {"deaths_spread": 0.15, "baseline_growth": "Normal(0.24, 0.04)"}
    shared |= {"level_scale": "LogNormal(log(0.04), 0.5)"}
    shared |= {f"{name}_effect": "Normal(0, 0.15)" for name in names}
    theirs = shared | NO_TRENDS | {f"{name}_build_up": 0 for name in names}
    theirs |= {"deaths_holiday_change": 0, "deaths_holiday_rebound": 0}
    regions = br.load_set(data=counts.drop(columns="ifr"))
    options = {"policies": policies, "disease": disease, "end": "2020-05-04"}
    rows = [
        {"Model": "Flaxman et al.", "Infected, millions": "12 to 15", "Change in R, %": "-82"}
        | {"Deaths averted, millions": "3.1", "Lockdown's change in R, %": "-81"}
    ]
    designs = {"Their assumptions": theirs, "With trends and feedback": shared}
    for index, (label, priors) in enumerate(designs.items()):
        fit = fitted(f"flaxman-{index}", regions, priors=priors, **options)
        draws, averted = draws_in(fit).some, fit.posterior["deaths_averted"].to_numpy()
        first = draws.constants["first_days"].astype(int) + 1
        r = draws.curves["reproduction_number"]
        start, end = r[:, first, np.arange(len(first))].mean(1), r[:, -1].mean(1)
        rows.append(
            {
                "Model": label,
                "Infected, millions": millions(draws.infections.sum((1, 2))),
                "Change in R, %": interval(summarise(100 * (end / start - 1))),
                "Deaths averted, millions": millions(-averted),
                "Lockdown's change in R, %": interval(fit.estimates.loc["r_change_pct[lockdown]"]),
                "All policies' change in R, %": interval(
                    fit.estimates.loc["r_change_pct[all policies]"]
                ),
                "First and last R": f"{np.median(start):.2f}, {np.median(end):.2f}",
                "Sampling": sampling(fit),
            }
        )
        if not index:
            save_figure(br.plot(fit), "history-flaxman")
    publish(PAGE, "flaxman", table(pd.DataFrame(rows).set_index("Model").T.reset_index(names="")))


def influenza(folder: Path) -> None:
    # Seasonal influenza's fatality ratio would not do, and pneumonia killed within a fortnight.
    disease = br.Disease("influenza of 1918", shares={"deaths": (0.02, 0.3)}, like="influenza")
    regions, rows = br.load_set(data=folder / "flu1918_deaths.csv"), []
    options = {"policies": folder / "flu1918_policies.csv", "disease": disease}
    designs = {"With trends and feedback": {}, "Without feedback": {"feedback": 0}}
    for index, (label, priors) in enumerate(designs.items()):
        fit = fitted(f"1918-{index}", regions, priors=priors, method="laplace", **options)
        more = -fit.posterior["deaths_averted_pct"].to_numpy()
        rows.append(
            {
                "Model": label,
                "Change in R, %": interval(fit.estimates.loc["r_change_pct[npis]"]),
                "Mortality cut, %": interval(summarise(100 * more / (100 + more))),
                "Feedback": number(fit.estimates.loc["feedback", "q50"], 2),
                "Told from chance": "yes"
                if fit.summary["verdict"]["beyond_chance"]["passed"]
                else "no",
                "Sampling": sampling(fit),
            }
        )
        if not index:
            save_figure(br.plot(fit), "history-1918")
    publish(
        PAGE,
        "1918",
        table([{"Model": "Bootsma and Ferguson", "Mortality cut, %": "10 to 30"}, *rows]),
    )


if __name__ == "__main__":
    parts = {"flaxman": flaxman, "1918": influenza}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
