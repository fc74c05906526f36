"""Outbreaks from a renewal process. It shares no code with the package, so that it can test it.

Each outbreak runs for some days before its first date, so that its delayed reports have begun.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.stats import gamma

_Daily = Float[np.ndarray, " day"]
# A gamma distribution's mean and standard deviation, in days.
_Delay = tuple[float, float]

FIRST_DATE = pd.Timestamp("2020-03-27")
BURN_IN = 45  # days
GENERATION = (4.83, 1.73)
TO_REPORT = (10.8, 6.0)
TO_DEATH = (24.1, 14.4)
TESTING = {"before": -25, "during": 0, "after": 25}  # days from the policy to the rise's middle
SHARES = {"cases": 0.2, "admissions": 0.03, "deaths": 0.008}  # reports for each infection
# An effect's course, by the days since the policy began.
COURSES = {
    "level": lambda days: days > 0,
    "builds up": lambda days: np.clip(days / 56, 0, 1),
    "fades": lambda days: np.where(days > 0, np.clip(1 - days / 56, 0, 1), 0),
}
_LONGEST_LAG = 99  # days


class Outbreak(NamedTuple):
    """One region's running totals and reopening date, with its true R(t) and true effects."""

    table: pd.DataFrame
    reopen: str
    r: _Daily
    truth: dict[str, float]


def delay_pmf(mean: float, sd: float) -> Float[np.ndarray, " lag"]:
    """Return the probability of each lag from 0 days, for a gamma rounded to whole days."""
    edges = np.maximum(np.arange(_LONGEST_LAG + 2) - 0.5, 0)
    return np.diff(gamma.cdf(edges, (mean / sd) ** 2, scale=sd**2 / mean))


def r_for(growth: _Daily) -> _Daily:
    """Return the R that gives each growth rate, by the Euler-Lotka equation."""
    lags = np.arange(_LONGEST_LAG + 1)
    return 1 / (np.exp(-np.multiply.outer(growth, lags)) @ delay_pmf(*GENERATION))


def infections(
    r: _Daily, seeds: float, population: float, normals: _Daily, generation: _Delay = GENERATION
) -> _Daily:
    """Run the renewal equation from a steady past of `seeds` infections a day.

    `normals` make the demographic noise. The runs with and without a policy share them.
    """
    weights = delay_pmf(*generation)[:0:-1]  # from the longest lag to a lag of one day
    weights = weights / weights.sum()
    history = np.full(_LONGEST_LAG + len(r), float(seeds))
    for day in range(len(r)):
        today = _LONGEST_LAG + day
        susceptible_share = max(1 - history[_LONGEST_LAG:today].sum() / population, 0)
        mean = r[day] * susceptible_share * history[day:today] @ weights
        history[today] = max(mean + np.sqrt(mean) * normals[day], 0)
    return history[_LONGEST_LAG:]


def delayed(new: _Daily, delay: _Delay) -> _Daily:
    """Return the events that follow these infections after a gamma delay."""
    return np.convolve(new, delay_pmf(*delay))[: len(new)]


def noisy(mean: _Daily, noise: float, rng: np.random.Generator) -> Int[np.ndarray, " day"]:
    """Return negative binomial reports with a random weekday pattern. `noise` is relative."""
    weekdays = np.exp(rng.uniform(0.05, 0.3) * rng.standard_normal(7))
    mean = mean * np.resize(weekdays / weekdays.mean(), len(mean))
    return rng.poisson(mean * rng.gamma(noise**-2, noise**2, len(mean)))


def _demographic_noise(days: Int[np.ndarray, " day"], rng: np.random.Generator) -> _Daily:
    """Return a standard normal for each day, and zero during the burn-in."""
    return np.where(days >= 0, rng.standard_normal(len(days)), 0.0)


def regional_trend(days: Int[np.ndarray, " day"], sd: float, rng: np.random.Generator) -> _Daily:
    """Return an AR(1) process with steps of this sd, which is zero during the burn-in."""
    trend = np.zeros(len(days))
    for day in np.flatnonzero(days >= 0):
        trend[day] = 0.93 * trend[day - 1] + rng.normal(0, sd)
    return trend


def outbreak(seed: int, testing: str, n_days: int = 110, reopen: int = 49) -> Outbreak:
    """Simulate growth that settles in lockdown and rises on reopening, while testing triples."""
    rng = np.random.default_rng(seed)
    days = np.arange(-BURN_IN, n_days)
    population = 8e6

    early_growth = rng.uniform(0.06, 0.14)
    lockdown_growth = rng.uniform(-0.015, 0.015)
    settling = np.exp(-np.maximum(days + 10, 0) / 8)
    growth_if_closed = lockdown_growth + (early_growth - lockdown_growth) * settling
    rise = rng.uniform(0, 0.05)
    rise_days = rng.choice([1, 7, 21])
    growth = growth_if_closed + rise * np.clip((days - reopen) / rise_days, 0, 1)

    # The burn-in's growth then leaves about 400 to 1,500 infections on the first date.
    seeds = rng.uniform(400, 1500) * np.exp(-growth_if_closed[days < 0].sum())
    normals = _demographic_noise(days, rng)
    reopened = infections(r_for(growth), seeds, population, normals)
    closed = infections(r_for(growth_if_closed), seeds, population, normals)

    rise_in_tests = 1 / (1 + np.exp(-(days - reopen - TESTING[testing]) / 5))  # from 0 to 1
    tests = 4000 * 3**rise_in_tests
    ascertainment = SHARES["cases"] * (tests / tests[0]) ** rng.uniform(0.33, 0.54)
    noise = rng.uniform(0.1, 0.25)
    daily = {}
    truth = {}
    for series, share, delay in (
        ("cases", ascertainment, TO_REPORT),
        ("deaths", SHARES["deaths"], TO_DEATH),
    ):
        expected = share * delayed(reopened, delay)
        expected_if_closed = share * delayed(closed, delay)
        daily[series] = noisy(expected, noise, rng)
        truth[f"{series}_averted_pct"] = 100 * (1 - expected_if_closed.sum() / expected.sum())
    daily["tests"] = noisy(tests, 0.1, rng)

    dates = pd.date_range(FIRST_DATE, periods=n_days)
    totals = pd.DataFrame(daily).cumsum()[BURN_IN:]
    susceptible_share = 1 - reopened.cumsum() / population
    return Outbreak(
        table=totals.assign(date=dates, population=population),
        reopen=f"{dates[0] + pd.Timedelta(days=reopen):%Y-%m-%d}",
        r=(r_for(growth) * susceptible_share)[BURN_IN:],
        truth=truth,
    )


def steady(seed: int, before: float, after: float, n_days: int = 110, reopen: int = 49) -> Outbreak:
    """Simulate growth that steps from `before` to `after`, with cases reported on infection."""
    rng = np.random.default_rng(seed)
    days = np.arange(-BURN_IN, n_days)
    population = 3e8
    seeds = 1000 * np.exp(-before * (BURN_IN + reopen))  # for 1,000 cases a day on reopening
    normals = _demographic_noise(days, rng)
    growth = np.where(days > reopen, after, before)
    reopened = infections(r_for(growth), seeds, population, normals)
    closed = infections(r_for(np.full(len(days), before)), seeds, population, normals)

    first_counted = BURN_IN - 7  # so that the first total holds a week of cases
    cases = noisy(reopened, 0.15, rng)[first_counted:].cumsum()[7:]
    dates = pd.date_range(FIRST_DATE, periods=n_days)
    averted_pct = 100 * (reopened - closed).sum() / reopened[first_counted:].sum()
    return Outbreak(
        table=pd.DataFrame({"date": dates, "cases": cases, "population": population}),
        reopen=f"{dates[reopen]:%Y-%m-%d}",
        r=r_for(growth)[BURN_IN:],
        truth={"cases_averted_pct": averted_pct},
    )


def panel(
    seed: int, effect: float, n_regions: int = 20, n_days: int = 150, course: str = "level"
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return counts and policies, with a common wave that rises just as the regions reopen.

    `effect` is the mean change in growth a day. The policies' `attrs` have the true
    `cases_averted_pct`.
    """
    rng = np.random.default_rng(seed)
    days = np.arange(-BURN_IN, n_days)
    dates = pd.date_range(FIRST_DATE, periods=n_days)
    wave_height = rng.uniform(0.03, 0.06)
    wave_day = rng.uniform(75, 95)
    wave = -0.02 + wave_height * np.exp(-(((days - wave_day) / 32) ** 2))
    wave += 0.04 * np.exp(-np.maximum(days, 0) / 10)
    deviations = rng.normal(0, abs(effect) / 4, n_regions)

    counts = []
    policies = []
    total = 0.0
    total_if_closed = 0.0
    for number, regional_effect in enumerate(effect + deviations - deviations.mean(), 1):
        growth_if_closed = wave + regional_trend(days, 0.005, rng)
        reopen = int(rng.integers(35, 80))
        population = rng.lognormal(np.log(5e6), 0.7)
        growth = growth_if_closed + regional_effect * COURSES[course](days - reopen)
        normals = _demographic_noise(days, rng)
        seeds = population * 6e-5
        reopened = infections(r_for(growth), seeds, population, normals)
        closed = infections(r_for(growth_if_closed), seeds, population, normals)
        total += delayed(reopened, TO_REPORT).sum()
        total_if_closed += delayed(closed, TO_REPORT).sum()

        daily = noisy(0.25 * delayed(reopened, TO_REPORT), rng.uniform(0.1, 0.3), rng)
        name = f"Region {number}"
        table = pd.DataFrame({"date": dates, "region": name, "cases": daily.cumsum()[BURN_IN:]})
        counts.append(table.assign(population=round(population)))
        policies.append({"region": name, "policy": "reopening", "start": dates[reopen]})
    policy_table = pd.DataFrame(policies)
    policy_table.attrs["cases_averted_pct"] = 100 * (1 - total_if_closed / total)
    return pd.concat(counts, ignore_index=True), policy_table


def delays_for(generation: float) -> dict[str, _Delay]:
    """Return each series' delay from infection, for a disease with this generation interval."""
    means = {"cases": generation + 3, "admissions": generation + 5, "deaths": generation + 14}
    return {series: (mean, mean / 2) for series, mean in means.items()}


def several_series(
    seed: int, generation: float, r_factor: float, testing: float = 1.0, n_regions: int = 16
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return daily cases, admissions and deaths, and policies. Each series' share drifts.

    The policy multiplies R by `r_factor`, and over three weeks the cases found by `testing`.
    """
    rng = np.random.default_rng(seed)
    n_days = 140 if generation < 7 else 245
    burn_in = 2 * BURN_IN
    days = np.arange(-burn_in, n_days)
    dates = pd.date_range(FIRST_DATE, periods=n_days)
    wave_height = rng.uniform(0.08, 0.2)
    wave_time = rng.uniform(0.4, 0.6)
    wave = wave_height * np.exp(-(((days / n_days - wave_time) / 0.2) ** 2))

    counts = []
    policies = []
    for number in range(1, n_regions + 1):
        trend = regional_trend(days, 0.02, rng)
        start = int(rng.uniform(0.25, 0.6) * n_days)
        population = rng.lognormal(np.log(8e6), 0.6)
        r = np.exp(wave + trend + np.where(days > start, np.log(r_factor), 0))
        normals = _demographic_noise(days, rng)
        # Growth is that of R itself: nobody runs short of susceptibles.
        new = infections(r, population * 1.5e-4, np.inf, normals, (generation, generation / 2))

        name = f"Region {number}"
        table = pd.DataFrame({"date": dates, "region": name})
        for series, delay in delays_for(generation).items():
            log_factor = rng.normal(0, 0.3) + rng.normal(0, 0.01, len(days)).cumsum()
            if series == "cases":
                log_factor += np.log(testing) * np.clip((days - start) / 21, 0, 1)
            expected = SHARES[series] * np.exp(log_factor) * delayed(new, delay)
            table[f"new_{series}"] = noisy(expected, rng.uniform(0.1, 0.3), rng)[burn_in:]
        counts.append(table.assign(population=round(population)))
        policies.append({"region": name, "policy": "order", "start": dates[start]})
    return pd.concat(counts, ignore_index=True), pd.DataFrame(policies)
