"""Tries real data: every public region, poorer reporting of Arizona, and regions drawn at random.

The arguments are the parts to run: `regions`, `weekly`, `random`, or by default all three.
"""

import dataclasses
import datetime as dt
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen.data.regions import all_regions
from scripts.publish import interval, publish, table

PAGE = "results/validation.md"
SEED = 2020
N_OF_EACH_KIND = 5
LEAST_CASES = 2000
REOPEN = "2020-06-01"
_LEAST_USUAL_CASES = 60  # with fewer, a trough may be chance
_DAY = pd.Timedelta(days=1)
_WEEK = pd.Timedelta(days=7)


class Repair(NamedTuple):
    """A region's largest repair of cases. `size` is the most that any of its totals moved."""

    size: float
    region: str
    date: dt.date
    what: str


def largest_repair(region: str, counts: br.Counts) -> Repair | None:
    """Return the repair that is nearest to the total that moved most, if any total moved."""
    moved = (counts.table["cases"].dropna() - counts.reported["cases"]).abs()
    if not moved.max():
        return None
    date = moved.idxmax().date()
    of_earlier_totals = [
        adjustment
        for adjustment in counts.adjustments
        if adjustment.series == "cases" and "earlier" in adjustment.what.lower()
    ]
    nearest = min(of_earlier_totals, key=lambda adjustment: abs(adjustment.date - date))
    return Repair(moved.max(), region, nearest.date, nearest.what)


def false_troughs(cases: pd.Series, reported: pd.Series) -> Iterator[pd.Timestamp]:
    """Yield each date where a repaired fall leaves under a quarter of the rate on either side."""
    for date in reported.index[reported.diff() < 0]:
        before = cases[: date - _DAY]
        after = cases[date:]
        if before.empty or after.empty:
            continue
        first = before.index[-1]
        last = after.index[0]
        week_before = cases[first] - cases.asof(first - _WEEK)
        week_after = cases.asof(last + _WEEK) - cases[last]
        usual = min(week_before, week_after) * (last - first).days / 7
        if usual >= _LEAST_USUAL_CASES and cases[last] - cases[first] < usual / 4:
            yield date


def publish_every_region() -> None:
    """Load every region of JHU's files, and publish the outcomes and the largest repairs."""
    outcomes: Counter[tuple[str, str]] = Counter()
    repairs = []
    troughs = []
    for region in all_regions():
        try:
            counts = br.load(region.key, source="jhu")
        except br.InputError as error:
            if "has no counts" not in str(error):
                raise
            outcomes[region.kind, "Refused: listed, but JHU has no counts"] += 1
            continue
        cases = counts.table["cases"].dropna()
        if not cases.is_monotonic_increasing:
            raise SystemExit(f"The repaired cases of {region.name} still fall.")
        if not cases.any():
            outcome = "Loaded, with no cases"
        elif counts.region != region.name:
            outcome = "Loaded, as its wider area"
        else:
            outcome = "Loaded"
        outcomes[region.kind, outcome] += 1
        for date in false_troughs(cases, counts.reported["cases"]):
            troughs.append(f"{region.name} on {date:%Y-%m-%d}")
        if repair := largest_repair(region.name, counts):
            repairs.append(repair)

    tally = pd.Series(outcomes).unstack(fill_value=0).rename_axis("Kind")
    rows = [
        {
            "Region": repair.region,
            "Most that a total moves": f"{repair.size:,.0f}",
            "Date": repair.date,
            "Repair": repair.what,
        }
        for repair in sorted(repairs, reverse=True)[:10]
    ]
    text = f"False troughs: {'; '.join(troughs) or 'none'}. The ten largest repairs of cases:"
    publish(PAGE, "regions", table(tally.reset_index()), text, table(rows))


def publish_poorer_reporting() -> None:
    """Fit Arizona as if it had been reported less often, beside its daily data."""
    daily = br.load("Arizona")
    reported = daily.reported
    is_weekend = pd.Series(reported.index.day_of_week >= 5, reported.index)
    versions = {"Weekends moved to Monday": reported.mask(is_weekend, axis=0).ffill()}
    for first_day in range(7):
        weekday = reported.index[first_day].day_name()
        versions[f"Weekly, on {weekday}s"] = reported.iloc[first_day::7]

    rows = []
    for name, version in versions.items():
        poorer_fit = br.fit("qsir", dataclasses.replace(daily, reported=version))
        window = poorer_fit.summary["data"]
        daily_fit = br.fit("qsir", daily, start=window["start"], end=window["end"])
        poorer = poorer_fit.estimates.loc["cases_averted_pct"]
        better = daily_fit.estimates.loc["cases_averted_pct"]
        rows.append(
            {
                "Reporting": name,
                "Window": f"{window['start']} to {window['end']}",
                "Cases averted, %": interval(poorer, ".1f"),
                "Daily data, same window": interval(better, ".1f"),
                "Gap": f"{poorer.q50 - better.q50:+.1f}",
                "Both converged": poorer_fit.converged and daily_fit.converged,
            }
        )
    publish(PAGE, "weekly", table(rows))


def shuffled_regions(kind: str, rng: np.random.Generator) -> Iterator[tuple[str, br.Counts]]:
    """Yield the name and counts of each region of this kind that has enough cases, at random."""
    names = [region.name for region in all_regions() if region.kind == kind]
    for name in map(str, rng.permutation(names)):
        try:
            counts = br.load(name, source="jhu")
        except br.InputError:
            continue
        if counts.reported["cases"].iloc[-1] > LEAST_CASES:
            yield name, counts


def outcome_of_fit(counts: br.Counts) -> dict[str, object]:
    """Fit QSIR as if the region had reopened on REOPEN, and describe how that went."""
    try:
        fit = br.fit("qsir", counts, reopen=REOPEN)
    except br.InputError as error:
        return {"Outcome": f"refused: {error}"}
    summary = fit.summary
    return {
        "Outcome": "converged" if fit.converged else "; ".join(summary["problems"]),
        "Steps a draw": f"{summary['diagnostics']['leapfrog_steps']:.0f}",
        "MAPE, %": f"{summary['fit_error']['mape_pct']:.1f}",
    }


def publish_random_regions() -> None:
    """Fit some states, countries and counties that are drawn at random."""
    rng = np.random.default_rng(SEED)
    rows = []
    for kind in ("state", "country", "county"):
        for name, counts in islice(shuffled_regions(kind, rng), N_OF_EACH_KIND):
            rows.append({"Region": name} | outcome_of_fit(counts))
            print(rows[-1], flush=True)
    n_converged = sum(row["Outcome"] == "converged" for row in rows)
    publish(PAGE, "random", f"{n_converged} of {len(rows)} converge.", table(rows))


if __name__ == "__main__":
    parts = {
        "regions": publish_every_region,
        "weekly": publish_poorer_reporting,
        "random": publish_random_regions,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
