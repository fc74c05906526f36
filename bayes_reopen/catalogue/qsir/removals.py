"""What recoveries and deaths say about γ and δ.

Recoveries come late and in batches. One loose mean rate is blind to timing, so it cannot steer Q.
"""

import jax.numpy as jnp
import numpy as np

from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.window import Window

_LOG_SD = 0.7


def removed_counts(window: Window) -> np.ndarray:
    if window.main != "cases":  # recoveries are of cases
        return np.zeros(len(window.table))
    removed = window.filled("recovered") + window.filled("deaths")
    return np.minimum(removed, np.maximum(window.filled(window.main) - 1, 0))


def constants(window: Window) -> Named:
    cases, removed = window.filled(window.main), removed_counts(window)
    reported = window.filled("recovered")[-1] > 0 and removed[-1] > removed[0]
    return {
        "first_removed": removed[0],
        "removal_rate": (removed[-1] - removed[0]) / (cases - removed).sum() if reported else 0,
    }


def log_likelihood(path: Path, p: Values) -> Number:
    active = path.state["infectious"] + path.state["quarantined"]
    case_days = jnp.where(np.arange(len(active)) <= p.last_day, active, 0.0).sum()
    modelled = (path.state["removed"][-1] - p.first_removed) / case_days
    error = jnp.log(jnp.maximum(p.removal_rate, 1e-9) / modelled) / _LOG_SD
    return jnp.where(p.removal_rate > 0, -(error**2) / 2, 0.0)
