"""The paper's 24 counties, its Tables 1, 3 and 5, and its own fit and uncertainty."""

import datetime as dt
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.about import PointFit, Published, Refits, Resampling, published_table
from bayes_reopen.modelling.least_squares import (
    Bounds,
    CurveFit,
    Perturbed,
    fit_curves,
    geometric_weights,
    refit_curves,
    unexplained_share,
)
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import Inputs
from bayes_reopen.modelling.window import Request, Window

PAPER_END = dt.date(2020, 8, 31)
TABLE_5 = {
    "beta0": "contact_rate",
    "gamma": "admission_rate",
    "gamma2": "isolation_rate",
    "alpha2": "death_rate",
}
# The paper does not say whether its New York is Manhattan or the whole city, so both match its row.
_SAME_ROW = {"NYC": "36061"}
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


def published_county(key: str | None) -> pd.Series | None:
    table = published_table(__package__)
    kind, _, code = (key or "").partition(":")
    rows = table[table["fips"] == _SAME_ROW.get(code, code)]
    return rows.iloc[0] if kind == "county" and len(rows) else None


def preset(key: str | None) -> Request:
    row = published_county(key)
    return Request() if row is None else Request(reopen=row.reopened)


def published_rmse(column: str, window: Window) -> list[Published]:
    row = published_county(window.key)
    in_lockdown = row is not None and abs((window.end - row.reopened).days) <= 3
    return [Published("weighted_rmse", row[column])] if row is not None and in_lockdown else []


def published_values(window: Window) -> list[Published]:
    row = published_county(window.key)
    if row is None or window.reopen != row.reopened or abs((window.end - PAPER_END).days) > 3:
        return []
    rates = [
        Published(name, row[c], row[f"{c}_low"], row[f"{c}_high"]) for c, name in TABLE_5.items()
    ]
    return [Published("delay_ratio", row.delay_ratio), *rates]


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
    """Return the optimum of the paper's loss, whose θ are the `shares` of each series."""
    best = _least_squares(bounds, shares, model, window, inputs, seed)
    return best.point_fit(
        "This is Zhang and Kapoor's fit: weighted 1 − R² by multi-start L-BFGS-B."
    )


def _least_squares(
    bounds: Bounds,
    shares: Mapping[str, float],
    model: Model,
    window: Window,
    inputs: Inputs,
    seed: int,
) -> CurveFit:
    """Each phase is weighted towards its own last day."""
    weights = {}
    for series, share in shares.items():
        values = window.table.reindex(columns=[series])[series].to_numpy(float)
        phases = np.split(values, [window.reopen_day + 1] if model.levers else [])
        by_day = np.concatenate([geometric_weights(phase) for phase in phases])
        weights[series] = share * unexplained_share(window, series, by_day)
    return fit_curves(model, window, inputs.constants, bounds, weights, seed)


def gaussian_scatter(
    reported: Float[np.ndarray, " day"],
    fitted: Float[np.ndarray, " day"],
    normals: Float[np.ndarray, "refit day"],
) -> Perturbed:
    """Scatter the fitted curve by the relative standard deviation of the reports around it.

    A ratio means nothing until both counts have reached one, so earlier days do not set the size.
    """
    days = np.minimum(reported, fitted) >= 1
    size = float(np.std(reported[days] / fitted[days])) if days.any() else 0.0
    return Perturbed(np.maximum(fitted * (1 + size * normals), 0), size)


def bootstrap(model: Model, window: Window, inputs: Inputs, resampling: Resampling) -> Refits:
    """Run the Monte Carlo of the paper's Program 2."""
    best = _least_squares(_WITH_RELEASE, _SHARES, model, window, inputs, resampling.seed)
    return refit_curves(best, gaussian_scatter, resampling, "the best fit with Gaussian scatter")


fit_in_lockdown = partial(
    fit_paper_loss,
    Bounds(_LOCKDOWN_LIMITS, from_paper),
    {"cases": 0.9, "deaths": 0.05, "hospitalized": 0.05},
)
_WITH_RELEASE = Bounds(_LOCKDOWN_LIMITS + _RELEASE_LIMITS, from_paper)
_SHARES = {"cases": 0.45, "deaths": 0.45, "hospitalized": 0.1}
fit_with_release = partial(fit_paper_loss, _WITH_RELEASE, _SHARES)
