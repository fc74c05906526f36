"""The paper's region and dates, Table S2, and its own fit and uncertainty."""

import datetime as dt

import numpy as np
from jaxtyping import Float

from bayes_reopen.modelling.about import (
    Paper,
    PointFit,
    Published,
    Refits,
    Resampling,
    published_table,
)
from bayes_reopen.modelling.least_squares import (
    Bounds,
    CurveFit,
    Perturbed,
    fit_curves,
    refit_curves,
    unexplained_share,
)
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import Inputs
from bayes_reopen.modelling.window import Request, Window

# Our name for each of the paper's symbols.
TABLE_S2 = {
    "alpha": "protection_rate",
    "zeta": "leak_rate",
    "beta": "contact_rate",
    "lambda": "hospital_recovery_rate",
    "epsilon": "recovery_change_rate",
    "sigma": "recovery_ratio",
    "kappa": "death_rate",
    "psi": "death_change_rate",
    "mu": "death_reduction",
}
RELAXATION = dt.date(2020, 6, 1)
_KEY = "state:New York"
_END = dt.date(2020, 4, 28)
_PEAK_R = 5.7  # as published
_REQUEST = Request(
    population=14_750_000, start=dt.date(2020, 3, 4), lockdown=dt.date(2020, 3, 22), density=2.726
)
# The supplement gives no bounds. These span the priors' central 99% or more.
_BOUNDS = Bounds(
    (
        ("transmission_rate", 0.1, 3.0),
        ("protection_rate", 0.01, 1.0),
        ("leak_rate", 0.001, 0.3),
        ("hospital_recovery_rate", 0.01, 1.0),
        ("recovery_change_rate", 0.01, 1.0),
        ("recovery_ratio", 0.2, 5.0),
        ("death_rate", 0.005, 0.5),
        ("death_change_rate", 0.01, 1.0),
        ("death_reduction", 0.3, 8.0),
        ("initial_exposed", 1.0, 20_000.0),
    )
)


def published(window: Window) -> list[Published]:
    """Return the paper's parameters and peak R, if the window is the paper's."""
    if (window.key, window.start, window.end) != (_KEY, _REQUEST.start, _END):
        return []
    table = published_table(__package__)
    values = [Published(name, *table.loc[symbol]) for symbol, name in TABLE_S2.items()]
    return [*values, Published("peak_r", _PEAK_R)]


def point_fit(model: Model, window: Window, inputs: Inputs, seed: int) -> PointFit:
    """Return the optimum of the squared errors, with each series scaled by its variance."""
    return _least_squares(model, window, inputs, seed).point_fit(
        "This is the paper's kind of fit: bounded least squares, global and then local."
    )


def _least_squares(model: Model, window: Window, inputs: Inputs, seed: int) -> CurveFit:
    weights = {}
    for observed in model.observed:
        is_reported = ~np.isnan(window.reports(observed))
        weights[observed.series] = unexplained_share(
            window, observed.series, is_reported.astype(float)
        )
    return fit_curves(model, window, inputs.constants, _BOUNDS, weights, seed, evolve=True)


def lognormal_noise(
    reported: Float[np.ndarray, " day"],
    fitted: Float[np.ndarray, " day"],
    normals: Float[np.ndarray, "refit day"],
) -> Perturbed:
    """Multiply the reports by lognormal noise with a mean of one.

    The paper gives no size. This one adds as much squared error as the best fit leaves.
    """
    if not reported.any():
        return Perturbed(np.zeros_like(normals), 0.0)
    size = float(np.linalg.norm(reported - fitted) / np.linalg.norm(reported))
    log_sd = np.sqrt(np.log1p(size**2))  # of a lognormal whose sd over its mean is `size`
    return Perturbed(reported * np.exp(log_sd * normals - log_sd**2 / 2), size)


def bootstrap(model: Model, window: Window, inputs: Inputs, resampling: Resampling) -> Refits:
    """Repeat the local search on noisy copies of the data, as for the paper's Table S2."""
    best = _least_squares(model, window, inputs, resampling.seed)
    return refit_curves(best, lognormal_noise, resampling, "the data with lognormal noise")


PAPER = Paper(
    preset=lambda key: _REQUEST if key == _KEY else Request(),
    end=_END,
    source="tracking",
    region="New York",
    published=published,
    point_fit=point_fit,
    bootstrap=bootstrap,
)
