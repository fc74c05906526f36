"""results/validation.md: `joint` on real counts, with invented policies and with planted effects.

Takes the parts to run: `rules` or `planted`.
"""

import dataclasses
import sys
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen.checks.placebos import HIGH, LOW, RANDOM, rates_of_regions, starts_by_rule
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.data.regions import find_region
from bayes_reopen.joint.estimates import estimates_of
from bayes_reopen.joint.specification import ReportedSeries
from scripts.publish import publish, table
from scripts.renewal import delayed
from scripts.trials import has_failed, in_processes, joint_draws, joint_estimator, scored, share

PAGE = "results/validation.md"
STATES = ("Texas", "Ohio", "Florida", "North Carolina", "California", "Illinois", "Georgia")
PANELS = ("spring", "winter", "Europe", *STATES)
RULES = (HIGH, LOW, RANDOM)
FITS_OF_A_RULE = 5
PLANTINGS = 3
CUT_IN_GROWTH = 0.015


@cache
def real_panel(name: str) -> tuple[RegionSet, dict]:
    """Return a panel without its policies, and the options that choose its window."""
    options = {}
    if name == "spring":
        regions = br.load_set("us-states")
    elif name == "winter":
        regions = br.load_set("us-states", source="tracking")
        options = {"start": "2020-09-01"}
    elif name == "Europe":
        countries = br.regions("country").query("kind == 'country' and population > 1e6")
        places = [(find_region(key).location or (0, 0), key) for key in countries["region"]]
        inside = [key for (north, east), key in places if north > 38 and -25 < east < 35]
        regions = br.load_set(inside)
        options = {"start": "2020-04-01"}
    else:
        regions = br.load_set(f"{name} counties")
        largest = sorted(regions.regions, key=lambda counts: -(counts.population or 0))[:30]
        regions = dataclasses.replace(regions, regions=tuple(largest))
    return dataclasses.replace(regions, policies=(), usual=()), options


def policy_table(starts: dict) -> pd.DataFrame:
    """Return one lasting policy, which begins on each region's own date."""
    return pd.DataFrame({"region": list(starts), "policy": "invented", "start": starts.values()})


def fit_by_rule(job: tuple[str, int, int]) -> list[dict]:
    """Fit a policy that does nothing, and that starts when a rule fires."""
    name, rule_index, repeat = job
    regions, options = real_panel(name)
    rates = rates_of_regions(joint_estimator(regions, **options).data.window, "cases")
    rng = np.random.default_rng([PANELS.index(name), rule_index, repeat])
    starts = starts_by_rule(rates, RULES[rule_index], rng)
    estimator = joint_estimator(regions, policies=policy_table(starts), **options)
    labels = {"panel": name, "rule": RULES[rule_index], "failed": has_failed(estimator)}
    return [scored(estimator.growth_effect(), **labels)]


def rules() -> None:
    """Publish the false alarms of each rule."""
    jobs = list(product(PANELS, range(len(RULES)), range(FITS_OF_A_RULE)))
    fits = in_processes("rules", fit_by_rule, jobs)
    fits["alarm"] = 1 - fits["covered"]
    rows = []
    for rule, of_rule in fits.groupby("rule", sort=False):
        by_panel = of_rule.groupby("panel", sort=False)["alarm"].sum()
        rows.append(
            {
                "The policy starts": rule,
                "False alarms": f"{share(of_rule['alarm'])}, {of_rule['alarm'].mean():.0%}",
                "In": ", ".join(f"{name} ({n})" for name, n in by_panel.items() if n),
                "Mean effect, a day": f"{of_rule['median'].mean():+.4f}",
                "Mean width": f"{of_rule['width'].mean():.3f}",
                "Searches that failed": of_rule["failed"].sum(),
            }
        )
    publish(PAGE, "rules", table(rows))


def thinned(
    counts: br.Counts,
    start: pd.Timestamp,
    observed: tuple[ReportedSeries, ...],
    rng: np.random.Generator,
) -> tuple[br.Counts, pd.Series]:
    """Return a region's counts as if growth had been cut from a date, and the daily cases removed.

    Each report survives with the probability that its infection would still have happened.
    """
    reports = counts.table
    days_since = np.maximum((reports.index - start).days.to_numpy(), 0)
    prevented_share = 1 - np.exp(-CUT_IN_GROWTH * days_since)
    removed = {}
    for series in observed:
        if series.series not in reports:
            continue
        values = reports[series.series].dropna()
        new = values.diff().fillna(0) if series.cumulative else values
        chance = pd.Series(
            delayed(prevented_share, (series.delay_mean, series.delay_sd)), reports.index
        )
        lost = rng.binomial(new.clip(0).round().astype(int), chance[values.index].clip(0, 1))
        reports[series.series] = values - (lost.cumsum() if series.cumulative else lost)
        removed[series.series] = pd.Series(lost, values.index)
    return dataclasses.replace(counts, reported=reports.dropna(how="all")), removed["cases"]


def fit_planted(job: tuple[str, int]) -> list[dict]:
    """Cut growth in a random half of the regions, on random dates, and estimate the cases saved."""
    name, repeat = job
    regions, options = real_panel(name)
    real = joint_estimator(regions, **options).data
    rng = np.random.default_rng([PANELS.index(name), repeat])
    dates = real.window.table.index
    candidates = [counts for counts in regions.regions if counts.region in real.window.regions]

    starts = {}
    changed = {}
    truth = 0
    for index in rng.permutation(len(candidates))[: len(candidates) // 2]:
        counts = candidates[index]
        start = dates[int(rng.uniform(0.35, 0.65) * len(dates))]
        changed[counts.region], removed = thinned(counts, start, real.model.observed, rng)
        starts[counts.region] = start
        truth += removed[: dates[-1]].sum()

    planted = tuple(changed.get(counts.region, counts) for counts in regions.regions)
    estimator = joint_estimator(
        dataclasses.replace(regions, regions=planted), policies=policy_table(starts), **options
    )
    chunks = enumerate(joint_draws(estimator, 200).chunks())
    prevented = -np.concatenate([estimates_of(chunk, k)["cases_averted"] for k, chunk in chunks])
    labels = {"panel": name, "failed": has_failed(estimator)}
    return [
        scored(prevented, truth, estimate="cases", **labels),
        scored(estimator.growth_effect(), -CUT_IN_GROWTH, estimate="growth", **labels),
    ]


def planted() -> None:
    """Publish how well the planted effects are recovered."""
    fits = in_processes("planted", fit_planted, list(product(PANELS, range(PLANTINGS))))
    names = {"cases": "Cases prevented", "growth": "`growth_effect`"}
    rows = []
    for estimate, scores in fits.groupby("estimate"):
        ratio = scores["median"] / scores["truth"]
        relative_width = scores["width"] / scores["truth"].abs()
        rows.append(
            {
                "Estimate": names[str(estimate)],
                "Covered": f"{share(scores['covered'])}, {scores['covered'].mean():.0%}",
                "Estimate over truth: median": f"{ratio.median():.2f}",
                "Its range": f"{ratio.min():.2f} to {ratio.max():.2f}",
                "Median width over truth": f"{relative_width.median():.2f}",
                "Searches that failed": scores["failed"].sum(),
            }
        )
    publish(PAGE, "planted", table(rows))


if __name__ == "__main__":
    parts = {"rules": rules, "planted": planted}
    for part in sys.argv[1:] or parts:
        parts[part]()
