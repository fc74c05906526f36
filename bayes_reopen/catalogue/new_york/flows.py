"""The flow diagram: eleven compartments, the seasonal factor χ(t), and other rates that vary."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen.data.download import public_file
from bayes_reopen.dynamics.network import Flow, Network
from bayes_reopen.dynamics.rates import ramp
from bayes_reopen.dynamics.values import Array, Named, Scalar, Values

_REFERENCE_DAY = 94  # 3 April 2020
_YEAR = 365.25
_LAST_WEEK = 51  # counted from 0
_LAST_WEEK_START = 7 * _LAST_WEEK

# What `weekly_activity` gives; a test keeps the two equal. Week 1 stands on 1 January.
# fmt: off
WEEKLY_ACTIVITY = (
    4.9689, 4.8634, 5.4260, 5.7083, 5.6568, 6.0594, 5.5053, 4.5590, 3.7642, 3.2162, 2.4002,
    1.9380, 1.4598, 1.0785, 0.8037, 0.6442, 0.5157, 0.4872, 0.3079, 0.2851, 0.3246, 0.3235,
    0.1878, 0.2106, 0.1296, 0.1399, 0.1066, 0.1136, 0.1202, 0.0923, 0.0794, 0.1050, 0.0965,
    0.1250, 0.1382, 0.1148, 0.1511, 0.1586, 0.1968, 0.2224, 0.2520, 0.2436, 0.3439, 0.4879,
    0.4516, 0.6475, 1.0115, 1.1847, 1.5916, 2.6353, 4.0057, 5.9873,
)
# fmt: on


def weekly_activity() -> Float[np.ndarray, " week"]:
    """Return the activity of seasonal coronaviruses in each week, relative to 3 April.

    It is the mean weighted share of visits for influenza-like illness, times the mean summed test
    positivity. The data are the US CDC's (FluView and NREVSS), as copied by Kissler et al.
    """
    visits = pd.read_csv(public_file("ILINet.csv"))
    # The early summers were not surveyed, and stand in the file as zeros.
    illness = visits[visits["% WEIGHTED ILI"] > 0].groupby("WEEK")["% WEIGHTED ILI"].mean()
    tests = pd.read_csv(public_file("Corona4PP_Nat.csv"), encoding="utf-8-sig", index_col=0)
    weeks = pd.to_datetime(tests.index, format="%m/%d/%y").isocalendar()["week"].to_numpy(int)
    positivity = tests.sum(axis=1).groupby(weeks).mean()
    activity = (illness * positivity).loc[1:52].to_numpy()
    return activity / np.interp(_REFERENCE_DAY, 1 + 7 * np.arange(52), activity)


def seasonal_factor(day_of_year: Array, strength: Array) -> Array:
    """Return 1 + strength·(x − 1), where x is that day's activity. The paper's strength is 1/5."""
    day = (day_of_year - 1) % _YEAR
    # The last week takes up the year's odd day.
    into_last_week = (day - _LAST_WEEK_START) / (_YEAR - _LAST_WEEK_START)
    week = jnp.where(day < _LAST_WEEK_START, day / 7, _LAST_WEEK + into_last_week)
    index = jnp.minimum(jnp.floor(week).astype(int), _LAST_WEEK)
    table = jnp.array([*WEEKLY_ACTIVITY, WEEKLY_ACTIVITY[0]])
    activity = table[index] + (week - index) * (table[index + 1] - table[index])
    return 1 + strength * (activity - 1)


def infection(x: Values, p: Values) -> Scalar:
    """Return the new infections a day, χ·ρ·β·S·(U + I)/N. `transmission_rate` is ρ·β."""
    contacts = p.season * p.transmission_rate * (x.undocumented + x.infectious)
    return contacts * x.susceptible / p.population


def season(day: Scalar, p: Values) -> Scalar:
    """Return the seasonal factor on transmission, χ(t)."""
    return seasonal_factor(p.first_day_of_year + day, p.seasonal_strength)


def protection(day: Scalar, p: Values) -> Scalar:
    """Return the rate of entering protection, α(t). It is 0 until the day before the lockdown."""
    return p.protection_rate * ramp(day, p.lockdown_day - 1)


def leak(day: Scalar, p: Values) -> Scalar:
    """Return the rate of leaving protection, ζ(t). It is constant unless a scenario raises it."""
    return p.leak_rate * jnp.ones_like(day)


def hospital_recovery(day: Scalar, p: Values) -> Scalar:
    """Return the recovery rate in hospital, λ(t), which moves from λ to σ·λ at the rate ε.

    The paper counts the first day as t = 1.
    """
    progress = 1 - jnp.exp(-p.recovery_change_rate * (day + 1))
    return p.hospital_recovery_rate * (1 + (p.recovery_ratio - 1) * progress)


def hospital_death(day: Scalar, p: Values) -> Scalar:
    """Return the death rate in hospital, κ(t), which moves from κ to κ/μ at the rate ψ."""
    final = p.death_rate / p.death_reduction
    return final + (p.death_rate - final) * jnp.exp(-p.death_change_rate * (day + 1))


def waning(day: Scalar, p: Values) -> Scalar:
    """Return the rate of losing immunity, π/(1 − τ). It is 0 until the data end."""
    return ramp(day, p.last_day) / (365 * p.immunity_years * p.immune_share)


NETWORK = Network(
    flows=(
        Flow("protection", "susceptible", "protected", "protection"),
        Flow("leak", "protected", "susceptible", "leak"),
        Flow("infection", "susceptible", "exposed", infection, infects=True),
        Flow("onset", "exposed", "infectious", "onset_rate"),  # γ
        Flow("missed", "infectious", "undocumented", "undocumented_rate"),  # ν
        Flow("quarantine", "infectious", "quarantined", "quarantine_rate"),  # θ
        Flow("admission", "infectious", "hospitalized", "admission_rate"),  # δ
        # The rate of this one is φ.
        Flow("unseen_recovery", "undocumented", "recovered_undocumented", "unseen_recovery_rate"),
        Flow("home_recovery", "quarantined", "recovered_quarantined", "home_recovery_rate"),  # ω
        Flow("discharge", "hospitalized", "recovered_hospitalized", "hospital_recovery"),
        Flow("death", "hospitalized", "dead", "hospital_death"),
        Flow("waning_undocumented", "recovered_undocumented", "susceptible", "waning"),
        Flow("waning_quarantined", "recovered_quarantined", "susceptible", "waning"),
        Flow("waning_hospitalized", "recovered_hospitalized", "susceptible", "waning"),
    ),
    infected=("exposed", "infectious", "undocumented"),
    rates={
        rate.__name__: rate
        for rate in (season, protection, leak, hospital_recovery, hospital_death, waning)
    },
    # `infectious` empties at about 3 a day, and at 8 if nine infections in ten are undocumented.
    steps_per_day=4,
)


def initial(p: Values) -> Named:
    """Return day 0, on which everyone is susceptible except the first exposed."""
    return {"susceptible": p.population - p.initial_exposed, "exposed": p.initial_exposed}


def undocumented_rate(p: Values) -> Array:
    """Return the rate ν at which `undocumented_share` of the infectious go undocumented."""
    documented = p.quarantine_rate + p.admission_rate
    return p.undocumented_share * documented / (1 - p.undocumented_share)


def basic_reproduction_number(p: Values) -> Array:
    """Return R₀ by the paper's closed form, at χ = 1."""
    missed = undocumented_rate(p)
    leaving = missed + p.quarantine_rate + p.admission_rate
    return p.transmission_rate / leaving * (1 + missed / p.unseen_recovery_rate)
