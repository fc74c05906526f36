"""The joint model against invented policies, hidden weeks of real states, and simulated panels."""

import dataclasses
import datetime as dt
import sys
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from bayes_reopen.checks.placebos import HIGH, LOW, RANDOM, rates_of_regions, starts_by_rule
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.data.regions import find_region
from bayes_reopen.fitting.steps import laplace_draws
from bayes_reopen.modelling.predictive import count_distribution
from bayes_reopen.observation.periods import periods_of
from bayes_reopen.results.migrations.joint_ode.questions import growth_effect
from bayes_reopen.scenarios.estimands import estimates_of
from scripts.publish import publish, table
from scripts.renewal import panel
from scripts.trials import each, scored, share, short_qsir

CUTOFFS = pd.date_range("2020-05-20", "2020-08-31")
HIDDEN_AT_ONCE, WEEKS, EFFECT = 6, 8, 0.02
DESIGNS = {
    "Cases and tests hidden": (["cases", "tests"], {}),
    "Cases hidden, tests known": (["cases"], {}),
    "Cases hidden, `--no-tests`": (["cases"], {"use_tests": False}),
}
STATES = ("Texas", "Ohio", "Florida", "North Carolina", "California", "Illinois", "Georgia")
PANELS = ("spring", "winter", "Europe", *STATES)
RULES, DRAWS_A_RULE = (HIGH, LOW, RANDOM), 5


@cache
def real_panel(name: str) -> tuple[RegionSet, dict]:
    """With no policies, and the options of its window."""
    if name == "spring":
        found, options = br.load_set("us-states"), {}
    elif name == "winter":
        found, options = br.load_set("us-states", source="tracking"), {"start": "2020-09-01"}
    elif name == "Europe":
        countries = br.regions("country").query("kind == 'country' and population > 1e6")
        places = [(find_region(key).location or (0, 0), key) for key in countries["region"]]
        inside = [key for (north, east), key in places if north > 38 and -25 < east < 35]
        found, options = br.load_set(inside), {"start": "2020-04-01"}
    else:
        found, options = br.load_set(f"{name} counties"), {}
        largest = sorted(found.regions, key=lambda counts: -(counts.population or 0))[:30]
        found = dataclasses.replace(found, regions=tuple(largest))
    return dataclasses.replace(found, policies=(), usual=()), options


def by_rule(job: tuple[str, int, int]) -> list[dict]:
    (regions, options), rule = real_panel(job[0]), RULES[job[1]]
    rates = rates_of_regions(prepare("joint", regions, None, options)[1], "cases")
    rng = np.random.default_rng([PANELS.index(job[0]), *job[1:]])
    starts = starts_by_rule(rates, rule, rng)
    policies = pd.DataFrame({"region": list(starts), "policy": "none", "start": starts.values()})
    draws = laplace_draws(
        *prepare("joint", regions, None, options | {"policies": policies}), 0, 400
    )
    return [scored(growth_effect(draws, ["none"]), panel=job[0], rule=rule)]


def without(counts: br.Counts, cutoff: dt.date, columns: list[str]) -> br.Counts:
    """Repairs are made again, from what is left."""
    reported = counts.reported.astype(float)
    reported.loc[reported.index > pd.Timestamp(cutoff), columns] = np.nan
    return dataclasses.replace(counts, reported=reported)


def hidden(job: tuple[str, int]) -> list[dict]:
    """A hidden state's series stop at its cut-off. The other states' run on."""
    (columns, options), seed = DESIGNS[job[0]], job[1]
    rng, states = np.random.default_rng(seed), br.load_set("us-states")
    chosen = rng.choice(len(states.regions), HIDDEN_AT_ONCE, replace=False)
    cutoffs = {int(index): CUTOFFS[rng.integers(len(CUTOFFS))].date() for index in chosen}
    known = [
        without(item, cutoffs[k], columns) if k in cutoffs else item
        for k, item in enumerate(states.regions)
    ]
    draws = laplace_draws(
        *prepare("joint", dataclasses.replace(states, regions=tuple(known)), None, options), seed
    )
    window, rows = draws.window, []
    ends = np.full(window.by_group["cases"].shape, np.nan)
    for index, cutoff in cutoffs.items():
        ends[window.day(cutoff) + 7 * np.arange(WEEKS + 1), index] = 0
    periods = periods_of(ends, len(ends), 7, cumulative=True)
    weekly = count_distribution(draws, draws.model.main, draws.daily["cases"], periods)
    totals = (weekly.rvs(random_state=rng) * periods.used).sum(-1)
    for index, cutoff in cutoffs.items():
        cases = states.regions[index].table["cases"].interpolate()[pd.Timestamp(cutoff) :]
        truth = np.log(cases.iloc[7 * WEEKS] - cases.iloc[0])
        rows.append(
            scored(np.log(totals[:, index] + 0.5), truth, region=known[index].region, design=job[0])
        )
    return rows


def simulated(seed: int) -> list[dict]:
    truth = EFFECT * (seed % 2)
    counts, policies = panel(seed, truth)
    regions = br.load_set(data=counts)
    draws = laplace_draws(*prepare("joint", regions, None, {"policies": policies}), seed)
    pooled = growth_effect(draws, ["reopening"])
    one = short_qsir(
        regions.regions[0],
        reopen=policies["start"][0],
        end=policies["start"][0] + pd.Timedelta(days=60),
        reporting_delay=11,
    ).derived
    return [
        scored(pooled, truth, name="`joint`, `growth_effect`"),
        scored(one["growth_rise"], truth, name="`qsir`, `growth_rise`"),
        *(
            scored(one[k], truth, name=f"`qsir`, `{k}`")
            for k in ("cases_averted_pct", "attributable_pct")
        ),
    ]


def changing(job: tuple[str, int]) -> list[dict]:
    counts, policies = panel(100 + job[1], 1.5 * EFFECT, course=job[0])
    draws = laplace_draws(
        *prepare("joint", br.load_set(data=counts), None, {"policies": policies}), 0
    )
    averted = np.concatenate(
        [estimates_of(some, 0)["cases_averted_pct"] for some in draws.chunks()]
    )
    return [scored(averted, policies.attrs["cases_averted_pct"], course=job[0])]


def rules() -> None:
    fits = each("rules", by_rule, list(product(PANELS, range(len(RULES)), range(DRAWS_A_RULE))))
    rows = [
        {
            "The policy starts": rule,
            "False alarms": f"{share(1 - found['covered'])}, {1 - found['covered'].mean():.0%}",
            "Mean effect, a day": f"{found['median'].mean():+.4f}",
            "Mean width": f"{found['width'].mean():.3f}",
        }
        for rule, found in fits.groupby("rule", sort=False)
    ]
    publish("results/validation.md", "rules", table(rows))


def courses() -> None:
    fits = each("courses", changing, list(product(("builds up", "fades"), range(20))))
    rows = [
        {
            "The effect": course,
            "Cases averted covered": share(found["covered"]),
            "Mean truth, %": f"{found['truth'].mean():.0f}",
            "Mean error, points": f"{(found['median'] - found['truth']).mean():+.0f}",
            "Mean width, points": f"{found['width'].mean():.0f}",
        }
        for course, found in fits.groupby("course")
    ]
    publish("results/validation.md", "courses", table(rows))


def hidden_weeks() -> None:
    rows, jobs = [], [(design, seed) for design in DESIGNS for seed in range(18)]
    for design, found in each("hidden", hidden, jobs).groupby("design", sort=False):
        errors = found["median"] - found["truth"]
        rows.append(
            {
                "Design": design,
                "Cases": len(found),
                "RMSE of the log total": f"{(errors**2).mean() ** 0.5:.2f}",
                "Mean error": f"{errors.mean():+.2f}",
                "Inside the 90% interval": f"{found['covered'].mean():.0%}",
                "Mean width": f"{found['width'].mean():.2f}",
            }
        )
    publish("results/validation.md", "hidden", table(rows))


def panels() -> None:
    rows = []
    for name, found in each("panels", simulated, range(20)).groupby("name", sort=False):
        none, some = found[found["truth"] == 0], found[found["truth"] > 0]
        is_growth = "growth" in str(name)
        rows.append(
            {
                "Estimate": name,
                "Covered": share(found["covered"]) if is_growth else "",
                "Mean error, a day": f"{(found['median'] - found['truth']).mean():+.4f}"
                if is_growth
                else "",
                "Finds an effect where there is none": share(1 - none["covered"]),
                f"Finds the effect of {EFFECT}": share(some["above"]),
            }
        )
    publish("results/validation.md", "panels", table(rows))


if __name__ == "__main__":
    parts = {"rules": rules, "panels": panels, "courses": courses, "hidden": hidden_weeks}
    for part in sys.argv[1:] or parts:
        parts[part]()
