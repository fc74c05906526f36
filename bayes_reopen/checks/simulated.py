"""Simulates outbreaks with a known reopening effect, from outside the family that QSIR fits.

The quarantine rate Q(t) is a plain function of time, where QSIR has a neural network. The path has
demographic noise, and reports have a weekday pattern. Nothing here is real data.
"""

import datetime as dt
from dataclasses import asdict, dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from bayes_reopen._arguments import days
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.catalogue.qsir import flows
from bayes_reopen.data.counts import Counts
from bayes_reopen.dynamics.interventions import schedule_of
from bayes_reopen.dynamics.simulate import Stepper, simulate
from bayes_reopen.dynamics.values import Named, Scalar, Values

SOURCE = "Simulated data"
FIRST_DATE = dt.date(2020, 3, 27)
N_DAYS = 110
REOPEN_DAY = 49
_LOCKDOWN_DAYS = 9  # the time constant of the fall from early growth to that of the lockdown
_DAYS_OF_EARLIER_CASES = 4  # the total before the first day, in days of the starting incidence
_WEEKDAYS = np.array([-1.0, 0.2, 0.6, 0.8, 0.9, 0.0, -1.5])  # from Monday


@dataclass(frozen=True)
class Outbreak:
    """The course of an outbreak: growth falls in a lockdown, and rises after a reopening.

    Attributes:
        drop: How far the quarantine rate Q falls after the reopening, per day.
        lag: The days from the reopening until Q begins to fall.
        ramp_days: The days that the fall takes.
        early_growth: The daily growth rate on the first day.
        lockdown_growth: The daily growth rate that the lockdown reaches.
        contact_rate: The infections that an infectious person causes in a day.
        incidence: The daily infections at the start.
        population: The number of people.
        weekday_effect: The size of the weekday pattern in reports.
        noise: The reports' coefficient of variation, beyond that of a Poisson count.
    """

    drop: float = 0.035
    lag: float = 3.0
    ramp_days: float = 21.0
    early_growth: float = 0.1
    lockdown_growth: float = 0.0
    contact_rate: float = 0.4
    incidence: float = 200.0
    population: float = 8e6
    weekday_effect: float = 0.15
    noise: float = 0.15


class Simulated(NamedTuple):
    """Reported counts, the reopening date, and the reopening's true effect on cases."""

    counts: Counts
    reopen: dt.date
    truth: dict[str, float]


def _quarantine_strength(day: Scalar, p: Values) -> Scalar:
    """Return the Q that gives this day's growth, from growth = contact − recovery − Q."""
    excess_growth = (p.early_growth - p.lockdown_growth) * jnp.exp(-day / _LOCKDOWN_DAYS)
    growth = p.lockdown_growth + excess_growth
    share_reopened = jnp.clip((day - REOPEN_DAY - p.lag) / p.ramp_days, 0, 1)
    return p.contact_rate - p.recovery_rate - growth - p.drop * share_reopened


_NETWORK = flows.network(_quarantine_strength)


@cached_jit(n_static=0)
def _new_cases(params: Named, seed: Scalar) -> Float[Array, " day"]:
    params = params | {"recovery_rate": 0.1, "quarantine_exit_rate": 0.06}
    infectious = params["incidence"] / params["contact_rate"]
    state = {"susceptible": params["population"] - infectious, "infectious": infectious}
    schedule = schedule_of(_NETWORK, params, {})
    path = simulate(_NETWORK, Stepper("sde"), schedule, state, 0.0, N_DAYS, jax.random.key(seed))
    return path.flows["infection"]


def simulate_outbreak(outbreak: Outbreak, seed: int) -> Simulated:
    """Return an outbreak's reported counts, and the effect of the reopening on this very path."""
    params = {name: float(value) for name, value in asdict(outbreak).items()}
    new_cases = np.maximum(np.asarray(_new_cases(params, seed)), 0)
    new_cases_if_closed = np.maximum(np.asarray(_new_cases(params | {"drop": 0.0}, seed)), 0)
    earlier_cases = round(_DAYS_OF_EARLIER_CASES * outbreak.incidence)
    averted = float(new_cases.sum() - new_cases_if_closed.sum())
    truth = {
        "cases_averted_pct": 100 * averted / (earlier_cases + new_cases.sum()),
        "cases_averted": averted,
    }

    # Reports are negative binomial: Poisson, with a gamma factor of mean 1.
    rng = np.random.default_rng(seed)
    dates = pd.date_range(FIRST_DATE, periods=N_DAYS)
    weekday_factors = 1 + outbreak.weekday_effect * _WEEKDAYS[dates.day_of_week]
    noise_factors = rng.gamma(outbreak.noise**-2, outbreak.noise**2, N_DAYS)
    reported = rng.poisson(new_cases * weekday_factors * noise_factors)
    table = pd.DataFrame({"cases": earlier_cases + reported.cumsum()}, dates, dtype=float)
    counts = Counts("Simulated region", table, SOURCE, outbreak.population)
    return Simulated(counts, FIRST_DATE + days(REOPEN_DAY), truth)


def random_outbreak(kind: str, rng: np.random.Generator) -> Outbreak:
    """Draw an outbreak whose reopening acts as a "step", as a "ramp", or has no effect ("none").

    In half of them, the effect begins on the reopening day itself.
    """
    return Outbreak(
        drop=0.0 if kind == "none" else rng.uniform(0.015, 0.05),
        lag=rng.choice([0.0, rng.uniform(0, 12)]),
        ramp_days=1.0 if kind == "step" else rng.uniform(14, 42),
        early_growth=rng.uniform(0.05, 0.18),
        lockdown_growth=rng.uniform(-0.015, 0.015),
        contact_rate=rng.uniform(0.35, 0.65),
        incidence=rng.uniform(130, 500),
        weekday_effect=rng.uniform(0.05, 0.25),
        noise=rng.uniform(0.1, 0.3),
    )
