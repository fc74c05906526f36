"""A model and a window of data as a NumPyro program."""

import threading
from typing import NamedTuple

import numpy as np
import numpyro

from bayes_reopen.dynamics import ode
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.observation import Count, Periods
from bayes_reopen.modelling.priors import resolve, sample_all
from bayes_reopen.modelling.window import Window, padded

# NumPyro keeps one stack of handlers for all threads, so only one may trace a program at a time.
TRACING = threading.RLock()


class Inputs(NamedTuple):
    """The arrays that the program reads. Only their shapes are compiled in."""

    days: np.ndarray
    setting: Named
    reports: dict[str, Periods]
    guide: Named  # shapes the sampler's coordinates, never the posterior


def setting_of(model: Model, window: Window) -> Named:
    """The constants of a fit. They are saved with it."""
    setting = {
        "population": window.population,
        # At least one, since models seed their outbreak in proportion to it.
        "first_cases": max(window.filled("cases")[0], 1.0),
        "first_deaths": window.filled("deaths")[0],
        "reopen_day": window.reopen_day,
        "last_day": window.last_day,
    }
    return {k: np.asarray(v, float) for k, v in (setting | model.constants(window)).items()}


def inputs_for(model: Model, window: Window, setting: Named | None = None) -> Inputs:
    n_days, setting = padded(len(window.table)), setting or setting_of(model, window)
    table = window.table.reindex(columns=[item.series for item in model.observed])
    reports = {
        item.series: item.periods(table[item.series].to_numpy(float), n_days)
        for item in model.observed
    }
    guide = model.coordinates.guide(model, window, setting) if model.coordinates else {}
    return Inputs(np.arange(float(n_days)), setting, reports, guide)


def sample_parameters(model: Model, inputs: Inputs) -> Named:
    if model.coordinates and inputs.guide:
        return model.coordinates.sample(model, inputs.setting, inputs.guide)
    params = sample_all(model.priors)
    for rate in model.network.learnt.values():
        params |= rate.sample_weights(Values(inputs.setting | params))
    return params


def log_priors(model: Model, params: Named) -> Named:
    """The log density of each prior that a user might set differently."""
    priors = {name: resolve(prior) for name, prior in model.priors.items()}
    logs = {k: v.log_prob(params[k]).sum() for k, v in priors.items() if not isinstance(v, float)}
    for rate in model.network.learnt.values():
        logs |= rate.log_priors(Values(params))
    return logs


def solve(model: Model, params: Named, n_days: int, until: Number = None) -> ode.Path:
    initial, last_day = (
        model.initial(Values(params)),
        params["last_day"] if until is None else until,
    )
    return ode.solve(model.network, model.chosen_solver, params, initial, n_days, last_day)


def observe(model: Model, inputs: Inputs, path: ode.Path, p: Values, condition: bool) -> None:
    for series, periods in inputs.reports.items():
        item = model.observation(series)
        mean = item.mean(item.daily(path.state, path.flows), periods)
        counts = Count(mean, item.size(mean, periods, p), validate_args=False)
        numpyro.sample(series, counts.mask(periods.used), obs=periods.count if condition else None)
    if condition and model.evidence:
        numpyro.factor("evidence", model.evidence(path, p))


def program(model: Model, inputs: Inputs, condition: bool = True) -> None:
    params = model.complete(inputs.setting | sample_parameters(model, inputs))
    observe(model, inputs, solve(model, params, len(inputs.days)), Values(params), condition)
