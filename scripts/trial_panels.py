"""Simulated policy evaluations whose true incidence ratio is known, with faults to order.

They come from the renewal equation in `scripts.renewal`, which shares no code with the model.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scripts import renewal

POLICY = "masks"
_N_DAYS = 126
_STARTS = (45, 80)  # the range of days on which a region adopts the policy
_PRIOR_TREND_DAYS = 28
_ASCERTAINMENT = 0.25


class Design(NamedTuple):
    """What is planted. Half of the regions adopt the policy. All sizes are in growth a day.

    Attributes:
        effect: The policy's lasting effect.
        n_regions: The number of regions.
        confounding: The effect of a fall in temperature that begins near a region's adoption.
        prior_trend: A change that begins four weeks before adoption, and goes on.
        only_in_one: Whether a single treated region has the effect, and the others have none.
    """

    effect: float = -0.02
    n_regions: int = 20
    confounding: float = 0.0
    prior_trend: float = 0.0
    only_in_one: bool = False


class Trial(NamedTuple):
    """Daily counts with a temperature, the policy's dates, and its true incidence ratio."""

    counts: pd.DataFrame
    policies: pd.DataFrame
    ratio: float


def simulated_trial(seed: int, design: Design) -> Trial:
    """Simulate regions that share a wave, each with its own trend and reporting noise."""
    rng = np.random.default_rng(seed)
    days = np.arange(-renewal.BURN_IN, _N_DAYS)
    dates = pd.Timestamp(renewal.FIRST_DATE) + pd.to_timedelta(days, "D")
    wave = 0.02 * np.sin(days / 25 + rng.uniform(0, 2 * np.pi)) * (days >= 0)
    counts = []
    policies = []
    with_policy = 0.0
    without_policy = 0.0
    for number in range(design.n_regions):
        name = f"Region {number}"
        is_treated = number % 2 == 0
        start = int(rng.integers(*_STARTS))
        in_force = (days > start) & is_treated
        # Temperature wanders everywhere, and in a treated region falls within a week of its start.
        cold = renewal.regional_trend(days, 0.1, rng)
        cold += (days > start + rng.integers(-7, 8)) & is_treated
        growth = wave + renewal.regional_trend(days, 0.002, rng) + design.confounding * cold
        growth += design.prior_trend * ((days > start - _PRIOR_TREND_DAYS) & is_treated)
        has_effect = number == 0 or not design.only_in_one
        effect = design.effect if has_effect else 0.0

        population = rng.lognormal(np.log(2e6), 0.5)
        seeds = population * rng.lognormal(np.log(2e-4), 0.3)
        normals = rng.standard_normal(len(days)) * (days >= 0)
        reports = _expected_reports(growth + effect * in_force, seeds, population, normals)
        with_policy += reports[in_force].sum()
        without_policy += _expected_reports(growth, seeds, population, normals)[in_force].sum()

        table = pd.DataFrame({"date": dates, "region": name, "population": round(population)})
        table["new_cases"] = renewal.noisy(reports, rng.uniform(0.1, 0.3), rng)
        table["temperature"] = (15 - 5 * cold).round(2)
        counts.append(table[days >= 0])
        if is_treated:
            policies.append({"region": name, "policy": POLICY, "start": dates[days == start][0]})
    return Trial(pd.concat(counts), pd.DataFrame(policies), with_policy / without_policy)


def _expected_reports(
    growth: np.ndarray, seeds: float, population: float, normals: np.ndarray
) -> np.ndarray:
    infections = renewal.infections(renewal.r_for(growth), seeds, population, normals)
    return _ASCERTAINMENT * renewal.delayed(infections, renewal.TO_REPORT)
