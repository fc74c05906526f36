"""QSIR's flow diagram and its first day."""

from collections.abc import Callable

import jax.numpy as jnp

from bayes_reopen.dynamics.network import Flow, Network
from bayes_reopen.dynamics.rates import LearntRate
from bayes_reopen.dynamics.values import Named, Number, Values

QUARANTINED_AT_START = 10.0


def infection(x: Values, p: Values) -> Number:
    return p.contact_rate * x.susceptible * x.infectious / p.population


def network(strength: LearntRate | Callable[[Number, Values], Number]) -> Network:
    """β is `contact_rate`, γ `recovery_rate`, δ `quarantine_exit_rate` and T `quarantined`."""
    return Network(
        flows=(
            Flow("infection", "susceptible", "infectious", infection, infects=True),
            Flow("recovery", "infectious", "removed", "recovery_rate"),
            Flow("quarantine", "infectious", "quarantined", "quarantine_strength"),
            Flow("quarantine_exit", "quarantined", "removed", "quarantine_exit_rate"),
        ),
        infected=("infectious",),
        rates={"quarantine_strength": strength},
        steps_per_day=2,
    )


def initial(p: Values) -> Named:
    """The infectious are as many as the first day's incidence needs; other cases are isolated."""
    infectious = p.initial_incidence / (p.contact_rate * (1 - p.first_cases / p.population))
    active = p.first_cases - p.first_removed
    quarantined = smooth_floor(active - infectious, 0.1 * active + 1)
    return with_susceptibles(p, infectious, quarantined)


def with_susceptibles(p: Values, infectious: Number, quarantined: Number) -> Named:
    others = {"infectious": infectious, "quarantined": quarantined, "removed": p.first_removed}
    return others | {"susceptible": p.population - sum(others.values())}


def smooth_floor(value: Number, softness: Number) -> Number:
    """max(value, 0) without the corner."""
    return (value + jnp.sqrt(value**2 + softness**2)) / 2
