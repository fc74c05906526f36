"""The paper's region and dates, Table S2, and its least squares."""

import datetime as dt

from bayes_reopen.modelling.about import Paper, PointFit, Published, published_table
from bayes_reopen.modelling.least_squares import Bounds, fit_curves, unexplained_share
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import Inputs
from bayes_reopen.modelling.window import Request, Window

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
_KEY, _END, _PEAK_R = "state:New York", dt.date(2020, 4, 28), 5.7
_REQUEST = Request(
    14_750_000, start=dt.date(2020, 3, 4), lockdown=dt.date(2020, 3, 22), density=2.726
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
    if (window.key, window.start, window.end) != (_KEY, _REQUEST.start, _END):
        return []
    table = published_table(__package__)
    values = [Published(name, *table.loc[symbol]) for symbol, name in TABLE_S2.items()]
    return [*values, Published("peak_r", _PEAK_R)]


def point_fit(model: Model, window: Window, inputs: Inputs, seed: int) -> PointFit:
    reported = window.table.reindex(columns=[item.series for item in model.observed]).notna()
    weights = {
        str(name): unexplained_share(window, str(name), reported[name].to_numpy(float))
        for name in reported
    }
    params, result = fit_curves(
        model, window, inputs.constants, _BOUNDS, weights, seed, evolve=True
    )
    description = "This is the paper's kind of fit: bounded least squares, global and then local."
    return PointFit(params, result.fun, result.success, description)


PAPER = Paper(
    preset=lambda key: _REQUEST if key == _KEY else Request(),
    end=_END,
    source="tracking",
    region="New York",
    published=published,
    point_fit=point_fit,
)
