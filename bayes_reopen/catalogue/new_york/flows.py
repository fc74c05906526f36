"""The flow diagram: eleven compartments, and the rates that change with time."""

import jax.numpy as jnp

from bayes_reopen.catalogue.new_york.seasonality import seasonal_factor
from bayes_reopen.dynamics.network import Flow, Network
from bayes_reopen.dynamics.rates import ramp
from bayes_reopen.dynamics.values import Named, Number, Values


def infection(x: Values, p: Values) -> Number:
    """χ·ρ·β·S·(U + I)/N, with ρ·β as `transmission_rate`."""
    contacts = p.season * p.transmission_rate * (x.undocumented + x.infectious)
    return contacts * x.susceptible / p.population


def season(day: Number, p: Values) -> Number:
    """χ(t)."""
    return seasonal_factor(p.first_day_of_year + day, p.seasonal_strength)


def protection(day: Number, p: Values) -> Number:
    """α(t): nothing until the day before the lockdown."""
    return p.protection_rate * ramp(day, p.lockdown_day - 1)


def leak(day: Number, p: Values) -> Number:
    """ζ(t), which a relaxation raises."""
    return p.leak_rate * jnp.ones_like(day)


def hospital_recovery(day: Number, p: Values) -> Number:
    """λ(t) moves from λ to σ·λ at the rate ε. The paper counts the first day as t = 1."""
    progress = 1 - jnp.exp(-p.recovery_change_rate * (day + 1))
    return p.hospital_recovery_rate * (1 + (p.recovery_ratio - 1) * progress)


def hospital_death(day: Number, p: Values) -> Number:
    """κ(t) moves from κ to κ/μ at the rate ψ."""
    final = p.death_rate / p.death_reduction
    return final + (p.death_rate - final) * jnp.exp(-p.death_change_rate * (day + 1))


def waning(day: Number, p: Values) -> Number:
    """π/(1 − τ), from the end of the fit."""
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
        Flow(
            "unseen_recovery", "undocumented", "recovered_undocumented", "unseen_recovery_rate"
        ),  # φ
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
    return {"susceptible": p.population - p.initial_exposed, "exposed": p.initial_exposed}


def undocumented_rate(p: Values) -> Number:
    documented = p.quarantine_rate + p.admission_rate
    return p.undocumented_share * documented / (1 - p.undocumented_share)


def basic_reproduction_number(p: Values) -> Number:
    """The paper's closed form, at χ = 1."""
    missed = undocumented_rate(p)
    leaving = missed + p.quarantine_rate + p.admission_rate
    return p.transmission_rate / leaving * (1 + missed / p.unseen_recovery_rate)
