"""The joint model against hidden weeks of real states, and against simulated panels."""

import dataclasses
import datetime as dt

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from bayes_reopen.modelling.periods import periods_of
from bayes_reopen.modelling.predictive import count_distribution
from bayes_reopen.sampling.fitting import quick_draws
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
    draws = quick_draws(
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
    draws = quick_draws(*prepare("joint", regions, None, {"policies": policies}), seed)
    pooled = draws.model.questions.estimates(draws, None, seed)["growth_effect[reopening]"]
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


def main() -> None:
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
    publish("docs/validation.md", "hidden", table(rows))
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
    publish("docs/validation.md", "panels", table(rows))


if __name__ == "__main__":
    main()
