"""The flow diagram of SIR-SD-L. Without the release it is SIR-SD.

The release moves the H₀ people in lockdown to the susceptible. `hsr` is H₀/S₀, where S₀ = η·N is
the number first susceptible.
"""

import jax
import jax.numpy as jnp

from bayes_reopen.dynamics.network import Flow, Network
from bayes_reopen.dynamics.rates import ramp
from bayes_reopen.dynamics.values import Array, Named, Scalar, Values

_RELEASE_END_DAYS = 0.5  # the time scale on which the release tails off
_MOST_MISSED = 0.02  # unreported infections on day 0, as a share of the susceptible


def infection(x: Values, p: Values) -> Scalar:
    """Return β·S·I/N, where fear lowers β as more of those out of lockdown are infected.

    `transmission_rate` is η·β₀, `susceptible_share` is η and `fear_threshold` is 1 − c₁.
    """
    first_susceptible = p.susceptible_share * p.population
    at_large = first_susceptible * (1 + p.hsr) - x.locked_down
    return _infection(x, p, at_large)


def fear(infected_share: Array, p: Values) -> Array:
    """Return β/β₀, the factor by which fear lowers transmission."""
    return p.fear_threshold / (p.fear_threshold + (1 - p.fear_threshold) * infected_share)


def _infection(x: Values, p: Values, at_large: Scalar) -> Scalar:
    infected_share = jnp.maximum(1 - x.susceptible / at_large, 0.0)
    return (
        p.transmission_rate
        * fear(infected_share, p)
        * x.susceptible
        * x.infectious
        / (p.susceptible_share * p.population)
    )


def release_day(p: Values) -> Scalar:
    """Return the time at which the release begins to be phased in.

    The one-day switch is centred on the paper's day, so that the totals match a sharp switch.
    """
    return p.reopen_day + p.release_lag - 0.5


def release(day: Scalar, p: Values) -> Scalar:
    """Return the people released a day: H₀ in all, at a steady pace over `release_days` (1/h).

    The end is smooth, which keeps the gradients informative.
    """
    pace = p.hsr * p.susceptible_share * p.population / p.release_days
    days_left = release_day(p) + 0.5 + p.release_days - day
    return pace * ramp(day, release_day(p)) * jax.nn.sigmoid(days_left / _RELEASE_END_DAYS)


def admission(day: Scalar, p: Values) -> Scalar:
    """Return the admission rate: γ, times k after the release begins."""
    return p.admission_rate * (1 + (p.admission_multiplier - 1) * ramp(day, release_day(p)))


def mortality(day: Scalar, p: Values) -> Scalar:
    """Return the death rate in hospital: α₂, times k₂ after the release begins."""
    return p.death_rate * (1 + (p.death_multiplier - 1) * ramp(day, release_day(p)))


def _course_of_illness(admission: str, mortality: str) -> tuple[Flow, ...]:
    """Return the flows after infection, given the names of the admission and death rates.

    γ₂ is `isolation_rate`, α₁ is `discharge_rate` and α₃ is `home_recovery_rate`.
    """
    return (
        Flow("admission", "infectious", "hospitalized", admission),
        Flow("isolation", "infectious", "at_home", "isolation_rate"),
        Flow("discharge", "hospitalized", "recovered", "discharge_rate"),
        Flow("death", "hospitalized", "dead", mortality),
        Flow("home_recovery", "at_home", "recovered", "home_recovery_rate"),
    )


WITH_RELEASE = Network(
    flows=(
        Flow("release", "locked_down", "susceptible", lambda x, p: p.release),
        Flow("infection", "susceptible", "infectious", infection, infects=True),
        *_course_of_illness("admission", "mortality"),
    ),
    infected=("infectious",),
    rates={"release": release, "admission": admission, "mortality": mortality},
)

IN_LOCKDOWN = Network(
    flows=(
        Flow(
            "infection",
            "susceptible",
            "infectious",
            lambda x, p: _infection(x, p, p.susceptible_share * p.population),
            infects=True,
        ),
        *_course_of_illness("admission_rate", "death_rate"),
    ),
    infected=("infectious",),
)


def initial_in_lockdown(p: Values) -> Named:
    """Return day 0 of SIR-SD.

    The infectious include those whom early testing missed, up to a small share of the susceptible.
    """
    susceptible = p.susceptible_share * p.population
    detected = p.initial_ratio * p.first_cases
    missed = detected * _missed_ratio(p)
    missed = missed / (1 + missed / (_MOST_MISSED * susceptible))  # a smooth cap
    return {
        "susceptible": susceptible,
        "infectious": detected + missed,
        "dead": p.first_deaths,
    }


def _missed_ratio(p: Values) -> Scalar:
    """Return the infections missed on day 0 for each one found. A user's series may miss none."""
    # On day 0, a share exp(−ramp_up) of the infections is found.
    return jnp.expm1(getattr(p, "cases_ramp_up", 0.0))


def found_among(infectious: Scalar, p: Values) -> Scalar:
    """Return how many of the infectious on day 0 were detected.

    This inverts `initial_in_lockdown`. It is the root of a quadratic, in its stable form.
    """
    missed_ratio = _missed_ratio(p)
    saturation = infectious * missed_ratio / (_MOST_MISSED * p.susceptible_share * p.population)
    linear = 1 + missed_ratio - saturation
    return 2 * infectious / (linear + jnp.sqrt(linear**2 + 4 * saturation))


def initial_with_release(p: Values) -> Named:
    """Return day 0 of SIR-SD-L, which also has the H₀ people in lockdown."""
    return initial_in_lockdown(p) | {"locked_down": p.hsr * p.susceptible_share * p.population}
