"""How often does one region's fit find an effect on an invented date, and how often a real one?"""

import dataclasses
from itertools import product

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen.checks.simulated import random_outbreak, simulate_outbreak
from scripts.publish import publish, table
from scripts.renewal import steady
from scripts.trials import each, scored, share, short_qsir

NAMES = ("attributable_pct", "cases_averted_pct")
DATES = pd.date_range("2020-05-20", "2021-01-06")
STEADY = [*((growth, growth) for growth in (-0.04, -0.02, 0.0, 0.02, 0.04, 0.07)), (0.09, 0.07)]


def invented(job: tuple[br.Counts, pd.Timestamp]) -> list[dict]:
    counts, date = job
    start, end = date - pd.Timedelta(days=50), date + pd.Timedelta(days=60)
    found = short_qsir(counts, reopen=date, start=start, end=end).derived
    return [scored(found[name], name=name, region=counts.region) for name in NAMES]


def real(seed: int) -> list[dict]:
    outbreak = dataclasses.replace(random_outbreak("step", np.random.default_rng(seed)), drop=0.05)
    counts, reopen, _ = simulate_outbreak(outbreak, seed)
    found = short_qsir(counts, reopen=reopen).derived
    return [scored(found[name], name=name) for name in NAMES]


def in_steady_growth(job: tuple[tuple[float, float], int]) -> list[dict]:
    (before, after), seed = job
    counts, reopen, _, truth = steady(seed, before, after)
    found = short_qsir(br.load(data=counts), reopen=reopen, start=counts["date"][0]).derived
    label = f"{before:+.2f}" + f", cut to {after:+.2f}" * (after != before)
    return [scored(found[NAMES[0]], truth["cases_averted_pct"], growth=label)]


def main() -> None:
    fits = each("steady", in_steady_growth, list(product(STEADY, range(3))))
    rows = [
        {
            "Growth a day": growth,
            "Truth, %": f"{found['truth'].mean():z.0f}",
            "Medians of `attributable_pct`": ", ".join(map("{:+z.0f}".format, found["median"])),
            "Covered": share(found["covered"]),
        }
        for growth, found in fits.groupby("growth", sort=False)
    ]
    publish("results/validation.md", "steady", table(rows))

    rng, states = np.random.default_rng(0), br.load_set("us-states", source="tracking").regions
    jobs = [
        (states[rng.integers(len(states))], DATES[rng.integers(len(DATES))]) for _ in range(120)
    ]
    false, true = each("invented", invented, jobs), each("rise", real, range(20))
    rows = [
        {
            "Estimate": f"`{name}`",
            "Excludes zero on an invented date": share(1 - false["covered"][false["name"] == name]),
            "Finds a rise of 0.05 a day": share(true["above"][true["name"] == name]),
        }
        for name in NAMES
    ]
    publish("results/validation.md", "placebos", table(rows))


if __name__ == "__main__":
    main()
