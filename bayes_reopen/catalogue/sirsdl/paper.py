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
# Our name for each of the paper's symbols.
TABLE_5 = {
    "beta0": "contact_rate",
    "gamma": "admission_rate",
    "gamma2": "isolation_rate",
    "alpha2": "death_rate",
}
# The paper does not say whether its New York is Manhattan or the whole city, so both match its row.
# 36061 is Manhattan's FIPS code.
_SAME_ROW = {"NYC": "36061"}
# The search is on the log scale, so bounds of zero (1 − c₁, h, H₀/S₀) are small numbers here.
# Each row has a parameter, with its lowest and highest value.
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


# The weight θ of each series in the paper's loss.
_SHARES_IN_LOCKDOWN = {"cases": 0.9, "deaths": 0.05, "hospitalized": 0.05}
_SHARES_WITH_RELEASE = {"cases": 0.45, "deaths": 0.45, "hospitalized": 0.1}
_DAYS_FROM_PAPERS_END = 3  # within which a window counts as the paper's


def published_county(key: str | None) -> pd.Series | None:
    """Return the published values of the county with this key, if it is one of the paper's."""
    table = published_table(__package__)
    kind, _, code = (key or "").partition(":")
    rows = table[table["fips"] == _SAME_ROW.get(code, code)]
    return rows.iloc[0] if kind == "county" and len(rows) else None


def preset(key: str | None) -> Request:
    """Return the paper's reopening date for a region, if it has one."""
    row = published_county(key)
    return Request() if row is None else Request(reopen=row.reopened)


def published_rmse(column: str, window: Window) -> list[Published]:
    """Return the paper's error for one model, if the window is the county's lockdown."""
    row = published_county(window.key)
    if row is None or abs((window.end - row.reopened).days) > _DAYS_FROM_PAPERS_END:
        return []
    return [Published("weighted_rmse", row[column])]


def published_values(window: Window) -> list[Published]:
    """Return the paper's delay ratio and rates, if the window has the paper's county and dates."""
    row = published_county(window.key)
    if row is None or window.reopen != row.reopened:
        return []
    if abs((window.end - PAPER_END).days) > _DAYS_FROM_PAPERS_END:
        return []
    rates = [
        Published(name, row[symbol], row[f"{symbol}_low"], row[f"{symbol}_high"])
        for symbol, name in TABLE_5.items()
    ]
    return [Published("delay_ratio", row.delay_ratio), *rates]


def from_paper(fitted: Named) -> Named:
    """Turn the paper's parameters into the model's.

    The authors fit β₀, and start from as many infectious people as there are cases.
    """
    params = {name: value for name, value in fitted.items() if name != "contact_rate"}
    return params | {
        "transmission_rate": fitted["contact_rate"] * fitted["susceptible_share"],
        "initial_ratio": 1.0,
    }


_IN_LOCKDOWN = Bounds(_LOCKDOWN_LIMITS, from_paper)
_WITH_RELEASE = Bounds(_LOCKDOWN_LIMITS + _RELEASE_LIMITS, from_paper)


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
    """Minimise the loss. The lockdown and the release are each weighted towards their last day."""
    weights = {}
    for series, share in shares.items():
        values = window.table.reindex(columns=[series])[series].to_numpy(float)
        # A model without a release has no rate that reopening changes, and so has one phase.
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
    has_cases = np.minimum(reported, fitted) >= 1
    size = float(np.std(reported[has_cases] / fitted[has_cases])) if has_cases.any() else 0.0
    return Perturbed(np.maximum(fitted * (1 + size * normals), 0), size)


def bootstrap(model: Model, window: Window, inputs: Inputs, resampling: Resampling) -> Refits:
    """Refit noisy copies of the best fit's curves: the Monte Carlo of the paper's Program 2."""
    best = _least_squares(
        _WITH_RELEASE, _SHARES_WITH_RELEASE, model, window, inputs, resampling.seed
    )
    return refit_curves(best, gaussian_scatter, resampling, "the best fit with Gaussian scatter")


fit_in_lockdown = partial(fit_paper_loss, _IN_LOCKDOWN, _SHARES_IN_LOCKDOWN)
fit_with_release = partial(fit_paper_loss, _WITH_RELEASE, _SHARES_WITH_RELEASE)
