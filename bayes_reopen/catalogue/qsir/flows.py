"""QSIR's flow diagram, its first day, and what reported recoveries say about γ and δ."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayes_reopen.dynamics.network import Flow, Network
from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.rates import LearntRate
from bayes_reopen.dynamics.values import Array, Named, Scalar, Values
from bayes_reopen.modelling.window import Window

QUARANTINED_AT_START = 10.0  # people, in the paper's own fit
_REMOVAL_LOG_SD = 0.7  # of the reported removal rate around the model's


def infection(x: Values, p: Values) -> Scalar:
    """Return the new infections a day, β·S·I/N."""
    return p.contact_rate * x.susceptible * x.infectious / p.population


FLOWS = (
    Flow("infection", "susceptible", "infectious", infection, infects=True),
    Flow("recovery", "infectious", "removed", "recovery_rate"),
    Flow("quarantine", "infectious", "quarantined", "quarantine_strength"),
    Flow("quarantine_exit", "quarantined", "removed", "quarantine_exit_rate"),
)


def network(strength: LearntRate | Callable[[Scalar, Values], Scalar]) -> Network:
    """Return QSIR's flows, with this quarantine strength Q.

    In the paper's notation, β is `contact_rate`, γ is `recovery_rate`, δ is `quarantine_exit_rate`
    and T is `quarantined`.
    """
    return Network(
        flows=FLOWS,
        infected=("infectious",),
        rates={"quarantine_strength": strength},
        steps_per_day=2,
    )


def initial(p: Values) -> Named:
    """Return day 0, with as many infectious as its incidence needs and other cases isolated."""
    # Incidence is β·I·S/N, solved for I.
    infectious = p.initial_incidence / (p.contact_rate * (1 - p.first_cases / p.population))
    active = p.first_cases - p.first_removed
    quarantined = smooth_floor(active - infectious, 0.1 * active + 1)
    return with_susceptibles(p, infectious, quarantined)


def with_susceptibles(p: Values, infectious: Scalar, quarantined: Scalar) -> Named:
    """Return day 0 with these infected people, and the rest of the population susceptible."""
    others = {"infectious": infectious, "quarantined": quarantined, "removed": p.first_removed}
    return others | {"susceptible": p.population - sum(others.values())}


def smooth_floor(value: Array, softness: Array | float) -> Array:
    """Return max(value, 0), with the corner rounded over a width of about `softness`."""
    return (value + jnp.sqrt(value**2 + softness**2)) / 2


def removed_counts(window: Window) -> Float[np.ndarray, " day"]:
    """Return the running total of recoveries and deaths, leaving at least one case active."""
    if window.main != "cases":  # recoveries are of cases
        return np.zeros(len(window.table))
    removed = window.filled("recovered") + window.filled("deaths")
    return np.minimum(removed, np.maximum(window.filled(window.main) - 1, 0))


def removal_constants(window: Window) -> Named:
    """Return the people removed by day 0, and the reported removals per active case per day.

    That rate is 0 if the data have no recoveries.
    """
    cases = window.filled(window.main)
    removed = removed_counts(window)
    has_recoveries = window.filled("recovered")[-1] > 0 and removed[-1] > removed[0]
    removal_rate = (removed[-1] - removed[0]) / (cases - removed).sum() if has_recoveries else 0
    return {"first_removed": removed[0], "removal_rate": removal_rate}


def removal_log_likelihood(path: Path, p: Values) -> Scalar:
    """Compare the model's mean removal rate with the reported one, by a lognormal likelihood."""
    active = path.state["infectious"] + path.state["quarantined"]
    case_days = jnp.where(np.arange(len(active)) <= p.last_day, active, 0.0).sum()
    modelled_rate = (path.state["removed"][-1] - p.first_removed) / case_days
    error = jnp.log(jnp.maximum(p.removal_rate, 1e-9) / modelled_rate) / _REMOVAL_LOG_SD
    # A reported rate of 0 means that the data have no recoveries, and so say nothing.
    return jnp.where(p.removal_rate > 0, -(error**2) / 2, 0.0)
