"""Counts how often one region's fit finds an effect on an invented date, and on a real one."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen.checks.simulated import random_outbreak, simulate_outbreak
from scripts.publish import publish, table
from scripts.renewal import steady
from scripts.trials import each, scored, share, short_qsir

ESTIMATES = ("attributable_pct", "cases_averted_pct")
DATES = pd.date_range("2020-05-20", "2021-01-06")
N_INVENTED = 120
N_REAL = 20
STEADY_GROWTH = (-0.04, -0.02, 0.0, 0.02, 0.04, 0.07)


class Growth(NamedTuple):
    """An outbreak's growth a day, before and after the policy's date, and its seed."""

    before: float
    after: float
    seed: int


def on_invented_date(job: tuple[br.Counts, pd.Timestamp]) -> list[dict]:
    """Fit a real state as if it had reopened on this date."""
    counts, date = job
    start = date - pd.Timedelta(days=50)
    end = date + pd.Timedelta(days=60)
    draws = short_qsir(counts, reopen=date, start=start, end=end).derived
    return [scored(draws[name], name=name, region=counts.region) for name in ESTIMATES]


def with_real_rise(seed: int) -> list[dict]:
    """Fit a simulated outbreak whose growth rises by 0.05 a day."""
    outbreak = dataclasses.replace(random_outbreak("step", np.random.default_rng(seed)), drop=0.05)
    counts, reopen, _ = simulate_outbreak(outbreak, seed)
    draws = short_qsir(counts, reopen=reopen).derived
    return [scored(draws[name], name=name) for name in ESTIMATES]


def in_steady_growth(growth: Growth) -> list[dict]:
    """Fit an outbreak from the renewal process, and score its attributable share."""
    outbreak = steady(growth.seed, growth.before, growth.after)
    counts = br.load(data=outbreak.table)
    draws = short_qsir(counts, reopen=outbreak.reopen, start=outbreak.table["date"][0]).derived
    label = f"{growth.before:+.2f}"
    if growth.after != growth.before:
        label += f", cut to {growth.after:+.2f}"
    return [scored(draws["attributable_pct"], outbreak.truth["cases_averted_pct"], growth=label)]


def publish_steady_growth() -> None:
    """Publish the attributable share where growth never changes, and where it is cut."""
    jobs = [Growth(rate, rate, seed) for rate in STEADY_GROWTH for seed in range(3)]
    jobs += [Growth(0.09, 0.07, seed) for seed in range(3)]
    rows = [
        {
            "Growth a day": growth,
            "Truth, %": f"{fits['truth'].mean():z.0f}",
            "Medians of `attributable_pct`": ", ".join(map("{:+z.0f}".format, fits["median"])),
            "Covered": share(fits["covered"]),
        }
        for growth, fits in each("steady", in_steady_growth, jobs).groupby("growth", sort=False)
    ]
    publish("results/validation.md", "steady", table(rows))


def publish_false_alarms() -> None:
    """Publish each estimate's false alarms on invented dates, beside its power."""
    rng = np.random.default_rng(0)
    states = br.load_set("us-states", source="tracking").regions
    jobs = [
        (states[rng.integers(len(states))], DATES[rng.integers(len(DATES))])
        for _ in range(N_INVENTED)
    ]
    # Both are scored against a truth of zero: `covered` holds it, and `above` lies wholly over it.
    invented = each("invented", on_invented_date, jobs).set_index("name")
    real = each("rise", with_real_rise, range(N_REAL)).set_index("name")
    rows = [
        {
            "Estimate": f"`{name}`",
            "Excludes zero on an invented date": share(1 - invented.loc[name, "covered"]),
            "Finds a rise of 0.05 a day": share(real.loc[name, "above"]),
        }
        for name in ESTIMATES
    ]
    publish("results/validation.md", "placebos", table(rows))


if __name__ == "__main__":
    publish_steady_growth()
    publish_false_alarms()
