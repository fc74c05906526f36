"""The paper's own fit: a geometrically weighted loss in two phases, within the authors' bounds."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.least_squares import (
    Bounds,
    fit_curves,
    geometric_weights,
    unexplained_share,
)
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.paper import PointFit
from bayes_reopen.modelling.program import Inputs
from bayes_reopen.modelling.window import Window

# The search is on the log scale, so bounds of zero (1 − c₁, h, H₀/S₀) are small numbers here.
_LOCKDOWN_LIMITS = (
    ("contact_rate", 0.1, 100.0),
    ("admission_rate", 0.04, 0.2),
    ("isolation_rate", 0.04, 0.2),
    ("discharge_rate", 0.01, 0.5),
    ("death_rate", 0.01, 0.2),
    ("home_recovery_rate", 0.01, 0.2),
    ("susceptible_share", 0.001, 0.05),
    ("fear_threshold", 0.001, 0.1),
)
_RELEASE_LIMITS = (
    ("release_days", 14.0, 1000.0),
    ("hsr", 0.001, 5.0),
    ("admission_multiplier", 0.1, 2.0),
    ("death_multiplier", 0.1, 2.0),
)


def from_paper(found: Named) -> Named:
    """The authors fit β₀, and start from as many infectious as there are cases."""
    params = {name: value for name, value in found.items() if name != "contact_rate"}
    return params | {
        "transmission_rate": found["contact_rate"] * found["susceptible_share"],
        "initial_ratio": 1.0,
    }


def fit_paper_loss(
    bounds: Bounds,
    shares: Mapping[str, float],
    model: Model,
    window: Window,
    inputs: Inputs,
    seed: int,
) -> PointFit:
    """`shares` are the paper's θ. Each phase is weighted towards its own last day."""
    weights = {}
    for series, share in shares.items():
        values = window.table.reindex(columns=[series])[series].to_numpy(float)
        phases = np.split(values, [window.reopen_day + 1] if model.levers else [])
        by_day = np.concatenate([geometric_weights(phase) for phase in phases])
        weights[series] = share * unexplained_share(window, series, by_day)
    params, result = fit_curves(model, window, inputs.setting, bounds, weights, seed)
    description = "This is Zhang and Kapoor's fit: weighted 1 − R² by multi-start L-BFGS-B."
    return PointFit(params, result.fun, result.success, description)


fit_in_lockdown = partial(
    fit_paper_loss,
    Bounds(_LOCKDOWN_LIMITS, from_paper),
    {"cases": 0.9, "deaths": 0.05, "hospitalized": 0.05},
)
fit_with_release = partial(
    fit_paper_loss,
    Bounds(_LOCKDOWN_LIMITS + _RELEASE_LIMITS, from_paper),
    {"cases": 0.45, "deaths": 0.45, "hospitalized": 0.1},
)
