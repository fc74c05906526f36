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
    repairs, troughs = [], []
    for region in all_regions():
        try:
            counts = br.load(region.key, source="jhu")
        except br.InputError as error:
            if "has no counts" not in str(error):
                raise
            outcomes[region.kind, "Refused: listed, but JHU has no counts"] += 1
            continue
        cases, reported = counts.table["cases"].dropna(), counts.reported["cases"]
        if not cases.is_monotonic_increasing:
            raise SystemExit(f"The repaired cases of {region.name} still fall.")
        kind = "Loaded" if counts.region == region.name else "Loaded, as its wider area"
        outcomes[region.kind, kind if cases.any() else "Loaded, with no cases"] += 1
        troughs += [f"{region.name} on {date:%Y-%m-%d}" for date in _troughs(cases, reported)]
        if (moved := (cases - reported).abs()).max():
            made = [a for a in counts.adjustments if a.series == "cases" and "earlier" in a.what]
            last = min(made, key=lambda item: abs((item.date - moved.idxmax().date()).days))
            repairs.append((moved.max(), region.name, last.date, last.what))
    tally = pd.Series(outcomes).unstack(fill_value=0).rename_axis("Kind")
    rows = [
        {"Region": name, "Most that a total moves": f"{size:,.0f}", "Date": date, "Repair": what}
        for size, name, date, what in sorted(repairs, reverse=True)[:10]
    ]
    text = f"False troughs: {'; '.join(troughs) or 'none'}. The ten largest repairs of cases:"
    publish("results/validation.md", "regions", table(tally.reset_index()), text, table(rows))


def _troughs(cases: pd.Series, reported: pd.Series) -> list[pd.Timestamp]:
    """Where a repaired fall leaves under a quarter of the rate of either week beside it."""
    found, week = [], pd.Timedelta(days=7)
    for date in reported.index[reported.diff() < 0]:
        before, after = cases[: date - week / 7], cases[date:]
        if len(before) and len(after):
            first, last = before.index[-1], after.index[0]
            days = (last - first).days
            usual = (
                min(cases[first] - cases.asof(first - week), cases.asof(last + week) - cases[last])
                * days
                / 7
            )
            found += [date] * bool(usual >= 60 and cases[last] - cases[first] < usual / 4)
    return found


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
    publish("results/validation.md", "weekly", table(rows))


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
    publish("results/validation.md", "random", f"{converged} of {len(rows)} converge.", table(rows))


if __name__ == "__main__":
    parts = {"regions": load_everything, "weekly": poorer_reporting, "random": random_regions}
    for part in sys.argv[1:] or parts:
        parts[part]()
