"""Every public region, poorer reporting of Arizona, and regions drawn at random."""

import dataclasses
import sys
from collections import Counter

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen.data.regions import all_regions
from scripts.publish import interval, publish, table

SEED, EACH, LEAST_CASES = 2020, 5, 2000
REOPEN = "2020-06-01"


def load_everything() -> None:
    outcomes: Counter[tuple[str, str]] = Counter()
    for region in all_regions():
        try:
            cases = br.load(region.name, source="jhu").table["cases"].dropna()
        except br.InputError as error:
            if "has no counts" not in str(error):
                raise
            outcomes[region.kind, "Refused: listed, but JHU has no counts"] += 1
            continue
        if not cases.is_monotonic_increasing:
            raise SystemExit(f"The repaired cases of {region.name} still fall.")
        outcomes[region.kind, "Loaded" if cases.any() else "Loaded, with no cases"] += 1
    counts = pd.Series(outcomes).unstack(fill_value=0).rename_axis("Kind")
    publish("docs/validation.md", "regions", table(counts.reset_index()))


def poorer_reporting() -> None:
    daily = br.load("Arizona")
    reported = daily.reported
    weekend = pd.Series(reported.index.day_of_week >= 5, reported.index)
    versions = {"Weekends moved to Monday": reported.mask(weekend, axis=0).ffill()} | {
        f"Weekly, on {reported.index[first].day_name()}s": reported.iloc[first::7]
        for first in range(7)
    }
    rows = []
    for name, counts in versions.items():
        fit = br.fit("qsir", dataclasses.replace(daily, reported=counts))
        start, end = (fit.summary["data"][key] for key in ("start", "end"))
        full = br.fit("qsir", daily, start=start, end=end)
        poorer, better = (side.estimates.loc["cases_averted_pct"] for side in (fit, full))
        rows.append(
            {
                "Reporting": name,
                "Window": f"{start} to {end}",
                "Cases averted, %": interval(poorer, ".1f"),
                "Daily data, same window": interval(better, ".1f"),
                "Gap": f"{poorer.q50 - better.q50:+.1f}",
                "Both converged": fit.converged and full.converged,
            }
        )
    publish("docs/validation.md", "weekly", table(rows))


def random_regions() -> None:
    rng, rows = np.random.default_rng(SEED), []
    for kind in ("state", "country", "county"):
        names, found = (
            rng.permutation([region.name for region in all_regions() if region.kind == kind]),
            0,
        )
        for name in map(str, names):
            if found == EACH:
                break
            try:
                counts = br.load(name, source="jhu")
            except br.InputError:
                continue
            if counts.reported["cases"].iloc[-1] <= LEAST_CASES:
                continue
            found += 1
            row: dict[str, object] = {"Region": name}
            try:
                fit = br.fit("qsir", counts, reopen=REOPEN)
            except br.InputError as error:
                row["Outcome"] = f"refused: {error}"
            else:
                summary = fit.summary
                row["Outcome"] = "converged" if fit.converged else "; ".join(summary["problems"])
                row["Steps a draw"] = f"{summary['diagnostics']['leapfrog_steps']:.0f}"
                row["MAPE, %"] = f"{summary['fit_error']['mape_pct']:.1f}"
            print(row, flush=True)
            rows.append(row)
    converged = sum(row["Outcome"] == "converged" for row in rows)
    publish("docs/validation.md", "random", f"{converged} of {len(rows)} converge.", table(rows))


if __name__ == "__main__":
    parts = {"regions": load_everything, "weekly": poorer_reporting, "random": random_regions}
    for part in sys.argv[1:] or parts:
        parts[part]()
