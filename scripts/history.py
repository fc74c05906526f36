"""results/history.md: `joint` from deaths alone, in Europe's first wave and in 1918.

Takes the folder that holds the files which that page names. See `--help`.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen._intervals import summarise
from bayes_reopen._words import number
from bayes_reopen.results.fit import draws_in
from scripts.publish import KEPT, interval, publish, save_figure, table

PAGE = "results/history.md"
NO_TRENDS = dict.fromkeys(("national_scale", "neighbour_scale", "own_scale", "feedback"), 0)
NO_TRENDS |= {"feedback_floor": 1, "take_off": 0}
NO_TRENDS |= {f"{k}_weeks": 1 for k in ("national", "neighbour", "own")}
NO_TRENDS |= {f"{k}_lasting_share": 0.5 for k in ("national", "neighbour", "own")}


def fitted(name: str, regions: object, method: str, **options: object) -> br.Fit:
    """Fit the deaths, unless that fit has been saved."""
    folder = KEPT / "history" / f"{name}-{method}"
    if not (folder / "summary.json").exists():
        fit = br.fit("joint", regions, series="deaths", method=method, **options)
        br.save(fit, folder, report=False)
    return br.open_fit(folder)


def sampling(fit: br.Fit) -> str:
    """Say how a fit was computed, and whether it converged."""
    state = "converged" if fit.converged else "**not converged**"
    if fit.summary["method"] == "laplace":
        return f"Laplace, {state}"
    diagnostics = fit.summary["diagnostics"]
    ess = min(diagnostics["min_ess_bulk"], diagnostics["min_ess_tail"])
    return f"NUTS, {state}: R-hat {diagnostics['max_rhat']:.3f}, ESS {ess:.0f}"


def passed(fit: br.Fit, question: str) -> str:
    """Return the verdict's answer to one question."""
    return "yes" if fit.summary["verdict"][question]["passed"] else "no"


def millions(values: np.ndarray) -> str:
    """Return the median and the interval in millions."""
    return interval(summarise(values / 1e6), ".2f" if np.median(values) < 5e6 else ".1f")


def flaxman(folder: Path, method: str) -> None:
    """Publish Europe's first wave beside Flaxman et al."""
    counts = pd.read_csv(folder / "flaxman_counts.csv")
    policies = folder / "flaxman_policies.csv"
    countries = counts.groupby("region").last()
    names = pd.read_csv(policies)["policy"].unique()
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
        fit = fitted(f"flaxman-{index}", regions, method, priors=priors, **options)
        draws = draws_in(fit).some
        averted = fit.posterior["deaths_averted"].to_numpy()
        first_days = draws.data.first_days + 1
        r = draws.curves["reproduction_number"]
        start = r[:, first_days, np.arange(len(first_days))].mean(axis=1)
        end = r[:, -1].mean(axis=1)
        rows.append(
            {
                "Model": label,
                "Infected, millions": millions(draws.curves["infections"][:, -1].sum(axis=1)),
                "Change in R, %": interval(summarise(100 * (end / start - 1))),
                "Deaths averted, millions": millions(-averted),
                "Lockdown's change in R, %": interval(fit.estimates.loc["r_change_pct[lockdown]"]),
                "All policies' change in R, %": interval(
                    fit.estimates.loc["r_change_pct[all policies]"]
                ),
                "First and last R": f"{np.median(start):.2f}, {np.median(end):.2f}",
                "Robust": passed(fit, "robust"),
                "Sampling": sampling(fit),
            }
        )
        if "take_off" in draws.model.free:  # the data then say almost nothing of the first day's R
            del rows[-1]["Change in R, %"], rows[-1]["First and last R"]
        if not index:
            save_figure(br.plot(fit), "history-flaxman")
    publish(PAGE, "flaxman", table(pd.DataFrame(rows).set_index("Model").T.reset_index(names="")))


def influenza(folder: Path, method: str) -> None:
    """Publish the US cities of 1918 beside Bootsma and Ferguson."""
    # Seasonal influenza's fatality ratio would not do, and pneumonia killed within a fortnight.
    disease = br.Disease("influenza of 1918", shares={"deaths": (0.02, 0.3)}, like="influenza")
    regions = br.load_set(data=folder / "flu1918_deaths.csv")
    rows = []
    options = {"policies": folder / "flu1918_policies.csv", "disease": disease}
    designs = {"With trends and feedback": {}, "Without feedback": {"feedback": 0}}
    for index, (label, priors) in enumerate(designs.items()):
        fit = fitted(f"1918-{index}", regions, method, priors=priors, **options)
        more = -fit.posterior["deaths_averted_pct"].to_numpy()
        rows.append(
            {
                "Model": label,
                "Change in R, %": interval(fit.estimates.loc["r_change_pct[npis]"]),
                "Mortality cut, %": interval(summarise(100 * more / (100 + more))),
                "Feedback": number(fit.estimates.loc["feedback", "q50"], 2),
                "Beyond chance": passed(fit, "beyond_chance"),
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", choices=["laplace", "nuts"], default="laplace")
    parser.add_argument("--only", choices=list(parts))
    arguments = parser.parse_args()
    for part in [arguments.only] if arguments.only else parts:
        parts[part](arguments.folder, arguments.method)
