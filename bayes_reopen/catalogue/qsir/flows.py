"""QSIR's flow diagram, its first day, and what reported recoveries say about γ and δ."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from bayes_reopen.dynamics.network import Flow, Network
from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.rates import LearntRate
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.window import Window

QUARANTINED_AT_START = 10.0
_LOG_SD = 0.7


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


def removed_counts(window: Window) -> np.ndarray:
    if window.main != "cases":  # recoveries are of cases
        return np.zeros(len(window.table))
    removed = window.filled("recovered") + window.filled("deaths")
    return np.minimum(removed, np.maximum(window.filled(window.main) - 1, 0))


def removal_constants(window: Window) -> Named:
    cases, removed = window.filled(window.main), removed_counts(window)
    reported = window.filled("recovered")[-1] > 0 and removed[-1] > removed[0]
    return {
        "first_removed": removed[0],
        "removal_rate": (removed[-1] - removed[0]) / (cases - removed).sum() if reported else 0,
    }


def removal_log_likelihood(path: Path, p: Values) -> Number:
    active = path.state["infectious"] + path.state["quarantined"]
    case_days = jnp.where(np.arange(len(active)) <= p.last_day, active, 0.0).sum()
    modelled = (path.state["removed"][-1] - p.first_removed) / case_days
    error = jnp.log(jnp.maximum(p.removal_rate, 1e-9) / modelled) / _LOG_SD
    return jnp.where(p.removal_rate > 0, -(error**2) / 2, 0.0)
