"""Outbreaks from a renewal process. It shares no code with the package, so that it can test it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gamma

FIRST_DATE = pd.Timestamp("2020-03-27")
BURN_IN = 45
GENERATION, TO_REPORT, TO_DEATH = (4.83, 1.73), (10.8, 6.0), (24.1, 14.4)
TESTING = {"before": -25, "during": 0, "after": 25}  # days from the policy to the rise's middle


def delay_pmf(mean: float, sd: float) -> np.ndarray:
    edges = np.maximum(np.arange(101) - 0.5, 0)
    return np.diff(gamma.cdf(edges, (mean / sd) ** 2, scale=sd**2 / mean))


def r_for(growth: np.ndarray) -> np.ndarray:
    """Euler and Lotka's equation."""
    return 1 / (np.exp(-np.multiply.outer(growth, np.arange(100))) @ delay_pmf(*GENERATION))


def infections(
    r: np.ndarray, seeds: float, population: float, luck: np.ndarray, generation: tuple = GENERATION
) -> np.ndarray:
    """`luck` is a normal a day, which two arms may share."""
    new, weights = np.full(len(r) + 99, float(seeds)), delay_pmf(*generation)[:0:-1]
    weights = weights / weights.sum()
    for day in range(len(r)):
        susceptible = max(1 - new[99 : 99 + day].sum() / population, 0)
        mean = r[day] * susceptible * new[day : day + 99] @ weights
        new[day + 99] = max(mean + np.sqrt(mean) * luck[day], 0)
    return new[99:]


def delayed(new: np.ndarray, delay: tuple[float, float]) -> np.ndarray:
    return np.convolve(new, delay_pmf(*delay))[: len(new)]


def noisy(mean: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    weekdays = np.exp(rng.uniform(0.05, 0.3) * rng.standard_normal(7))
    mean = mean * np.resize(weekdays / weekdays.mean(), len(mean))
    return rng.poisson(mean * rng.gamma(noise**-2, noise**2, len(mean)))


class Outbreak(NamedTuple):
    table: pd.DataFrame
    reopen: str
    r: np.ndarray
    truth: dict[str, float]


def outbreak(seed: int, testing: str, n_days: int = 110, reopen: int = 49) -> Outbreak:
    """Growth settles in lockdown and rises after the reopening, while testing triples."""
    rng, days, population = np.random.default_rng(seed), np.arange(-BURN_IN, n_days), 8e6
    early, lockdown = rng.uniform(0.06, 0.14), rng.uniform(-0.015, 0.015)
    closed = lockdown + (early - lockdown) * np.exp(-np.maximum(days + 10, 0) / 8)
    rise = rng.uniform(0, 0.05) * np.clip((days - reopen) / rng.choice([1, 7, 21]), 0, 1)
    seeds = rng.uniform(400, 1500) * np.exp(-closed[days < 0].sum())
    luck = rng.standard_normal(len(days)) * (days >= 0)
    arms = [
        infections(r_for(growth), seeds, population, luck) for growth in (closed + rise, closed)
    ]
    tests = 4000 * 3 ** (1 / (1 + np.exp(-(days - reopen - TESTING[testing]) / 5)))
    found = 0.2 * (tests / tests[0]) ** rng.uniform(0.33, 0.54)
    expected = {
        "cases": [found * delayed(new, TO_REPORT) for new in arms],
        "deaths": [0.008 * delayed(new, TO_DEATH) for new in arms],
    }
    noise = rng.uniform(0.1, 0.25)
    daily = {name: noisy(pair[0], noise, rng) for name, pair in expected.items()}
    totals = pd.DataFrame(daily | {"tests": noisy(tests, 0.1, rng)}).cumsum()[BURN_IN:]
    susceptible = 1 - arms[0].cumsum() / population
    return Outbreak(
        totals.assign(date=pd.date_range(FIRST_DATE, periods=n_days), population=population),
        f"{FIRST_DATE + pd.Timedelta(days=reopen):%Y-%m-%d}",
        (r_for(closed + rise) * susceptible)[BURN_IN:],
        {f"{k}_averted_pct": 100 * (1 - b.sum() / a.sum()) for k, (a, b) in expected.items()},
    )


# An effect's course, by the days since the policy began.
COURSES = {
    "level": lambda days: days > 0,
    "builds up": lambda days: np.clip(days / 56, 0, 1),
    "fades": lambda days: (days > 0) * np.clip(1 - days / 56, 0, 1),
}


def panel(
    seed: int, effect: float, n_regions: int = 20, n_days: int = 150, course: str = "level"
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Counts and policies. A common wave rises over the same weeks in which the regions reopen.

    The policies' `attrs` have the true `cases_averted_pct`.
    """
    rng, days = np.random.default_rng(seed), np.arange(-BURN_IN, n_days)
    wave = -0.02 + rng.uniform(0.03, 0.06) * np.exp(-(((days - rng.uniform(75, 95)) / 32) ** 2))
    wave += 0.04 * np.exp(-np.maximum(days, 0) / 10)
    dates, counts, policies = pd.date_range(FIRST_DATE, periods=n_days), [], []
    deviations, totals = rng.normal(0, abs(effect) / 4, n_regions), np.zeros(2)
    for index, own_effect in enumerate(effect + deviations - deviations.mean()):
        own = np.zeros(len(days))
        for day in range(BURN_IN, len(days)):
            own[day] = 0.93 * own[day - 1] + rng.normal(0, 0.005)
        reopen, population = int(rng.integers(35, 80)), rng.lognormal(np.log(5e6), 0.7)
        growth = wave + own + own_effect * COURSES[course](days - reopen)
        luck = rng.standard_normal(len(days)) * (days >= 0)
        new = infections(r_for(growth), population * 6e-5, population, luck)
        closed = infections(r_for(wave + own), population * 6e-5, population, luck)
        totals += [delayed(arm, TO_REPORT).sum() for arm in (new, closed)]
        cases = noisy(0.25 * delayed(new, TO_REPORT), rng.uniform(0.1, 0.3), rng).cumsum()[BURN_IN:]
        name = f"Region {index + 1}"
        counts.append(
            pd.DataFrame(
                {"date": dates, "region": name, "cases": cases, "population": round(population)}
            )
        )
        policies.append({"region": name, "policy": "reopening", "start": dates[reopen]})
    dated = pd.DataFrame(policies)
    dated.attrs["cases_averted_pct"] = 100 * (1 - totals[1] / totals[0])
    return pd.concat(counts, ignore_index=True), dated


def delays_for(generation: float) -> dict[str, tuple[float, float]]:
    means = {"cases": generation + 3, "admissions": generation + 5, "deaths": generation + 14}
    return {name: (mean, mean / 2) for name, mean in means.items()}


SHARES = {"cases": 0.2, "admissions": 0.03, "deaths": 0.008}


def several_series(
    seed: int, generation: float, r_factor: float, testing: float = 1.0, n_regions: int = 16
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Daily cases, admissions and deaths, and policies. Each series' share differs and drifts.

    The policy multiplies R by `r_factor`, and over the next weeks the cases found by `testing`.
    """
    rng, n_days = np.random.default_rng(seed), 140 if generation < 7 else 245
    days, dates = np.arange(-2 * BURN_IN, n_days), pd.date_range(FIRST_DATE, periods=n_days)
    wave = rng.uniform(0.08, 0.2) * np.exp(-(((days / n_days - rng.uniform(0.4, 0.6)) / 0.2) ** 2))
    counts, policies = [], []
    for index in range(n_regions):
        own = np.zeros(len(days))
        for day in range(2 * BURN_IN, len(days)):
            own[day] = 0.93 * own[day - 1] + rng.normal(0, 0.02)
        start, population = int(rng.uniform(0.25, 0.6) * n_days), rng.lognormal(np.log(8e6), 0.6)
        r = np.exp(wave + own + np.log(r_factor) * (days > start))
        luck = rng.standard_normal(len(days)) * (days >= 0)
        # Growth is that of R itself: nobody runs short of susceptibles.
        new = infections(r, population * 1.5e-4, np.inf, luck, (generation, generation / 2))
        table = pd.DataFrame({"date": dates, "region": f"Region {index + 1}"})
        for name, delay in delays_for(generation).items():
            logs = rng.normal(0, 0.3) + rng.normal(0, 0.01, len(days)).cumsum()
            logs += (name == "cases") * np.log(testing) * np.clip((days - start) / 21, 0, 1)
            mean = SHARES[name] * np.exp(logs) * delayed(new, delay)
            table[f"new_{name}"] = noisy(mean, rng.uniform(0.1, 0.3), rng)[2 * BURN_IN :]
        counts.append(table.assign(population=round(population)))
        policies.append({"region": f"Region {index + 1}", "policy": "order", "start": dates[start]})
    return pd.concat(counts, ignore_index=True), pd.DataFrame(policies)


def steady(seed: int, before: float, after: float, n_days: int = 110, reopen: int = 49) -> Outbreak:
    """Growth changes on the date or not at all, and cases are reported on the day of infection."""
    rng, days, population = np.random.default_rng(seed), np.arange(-BURN_IN, n_days), 3e8
    seeds = 1000 * np.exp(-before * (BURN_IN + reopen))
    luck = rng.standard_normal(len(days)) * (days >= 0)
    growth = np.where(days > reopen, after, before)
    arms = [infections(r_for(g), seeds, population, luck) for g in (growth, before + 0 * days)]
    cases = noisy(arms[0], 0.15, rng)[BURN_IN - 7 :].cumsum()[7:]
    dates = pd.date_range(FIRST_DATE, periods=n_days)
    return Outbreak(
        pd.DataFrame({"date": dates, "cases": cases, "population": population}),
        f"{dates[reopen]:%Y-%m-%d}",
        r_for(growth)[BURN_IN:],
        {"cases_averted_pct": 100 * (arms[0] - arms[1]).sum() / arms[0][BURN_IN - 7 :].sum()},
    )
