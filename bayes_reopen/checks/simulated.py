"""Outbreaks with a known reopening effect. They lie outside the family that QSIR fits.

Q(t) is a plain function of time, the path has demographic noise, and reports have a weekday
pattern. Nothing here is real data.
"""

import datetime as dt
from dataclasses import asdict, dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayes_reopen._arguments import days
from bayes_reopen._jax.compiled import cached_jit
from bayes_reopen.catalogue.qsir import flows
from bayes_reopen.data.counts import Counts
from bayes_reopen.dynamics.interventions import schedule_of
from bayes_reopen.dynamics.simulate import Stepper, simulate
from bayes_reopen.dynamics.values import Named, Number, Values

SOURCE = "Simulated data"
FIRST_DATE = dt.date(2020, 3, 27)
N_DAYS, REOPEN_DAY = 110, 49
_WEEKDAYS = np.array([-1.0, 0.2, 0.6, 0.8, 0.9, 0.0, -1.5])  # from Monday


@dataclass(frozen=True)
class Outbreak:
    """Growth falls from `early_growth` to `lockdown_growth` as Q rises.

    `lag` days after the reopening, Q falls by `drop` over `ramp_days`.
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
    counts: Counts
    reopen: dt.date
    truth: dict[str, float]


def _strength(day: Number, p: Values) -> Number:
    growth = p.lockdown_growth + (p.early_growth - p.lockdown_growth) * jnp.exp(-day / 9)
    reopened = jnp.clip((day - REOPEN_DAY - p.lag) / p.ramp_days, 0, 1)
    return p.contact_rate - p.recovery_rate - growth - p.drop * reopened


_NETWORK = flows.network(_strength)


@cached_jit(0)
def _new_cases(params: Named, seed: Number) -> Number:
    params = params | {"recovery_rate": 0.1, "quarantine_exit_rate": 0.06}
    infectious = params["incidence"] / params["contact_rate"]
    state = {"susceptible": params["population"] - infectious, "infectious": infectious}
    schedule = schedule_of(_NETWORK, params, {})
    path = simulate(_NETWORK, Stepper("sde"), schedule, state, 0.0, N_DAYS, jax.random.key(seed))
    return path.flows["infection"]


def simulate_outbreak(outbreak: Outbreak, seed: int) -> Simulated:
    """Reported counts, and the effect of the reopening on this very path."""
    rng = np.random.default_rng(seed)
    params = {name: float(value) for name, value in asdict(outbreak).items()}
    first = round(4 * outbreak.incidence)
    new = np.maximum(np.asarray(_new_cases(params, seed)), 0)
    new_if_closed = np.maximum(np.asarray(_new_cases(params | {"drop": 0.0}, seed)), 0)
    averted = float(new.sum() - new_if_closed.sum())

    dates = pd.date_range(FIRST_DATE, periods=N_DAYS)
    weekday = 1 + outbreak.weekday_effect * _WEEKDAYS[dates.day_of_week]
    reported = rng.poisson(new * weekday * rng.gamma(outbreak.noise**-2, outbreak.noise**2, N_DAYS))
    table = pd.DataFrame({"cases": first + reported.cumsum()}, dates, dtype=float)
    return Simulated(
        Counts("Simulated region", table, SOURCE, outbreak.population),
        FIRST_DATE + days(REOPEN_DAY),
        {"cases_averted_pct": 100 * averted / (first + new.sum()), "cases_averted": averted},
    )


def random_outbreak(kind: str, rng: np.random.Generator) -> Outbreak:
    """`kind` is "step" (half of them on the reopening day itself), "ramp" or "none"."""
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
