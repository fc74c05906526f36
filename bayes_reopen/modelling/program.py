"""A model and a window of data as a NumPyro program."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import numpyro

from bayes_reopen.dynamics import ode
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling import reporting
from bayes_reopen.modelling.given import given_series
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.periods import Periods
from bayes_reopen.modelling.priors import resolve, sample_all, typical
from bayes_reopen.modelling.window import Window, padded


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
        "first_cases": max(window.filled(model.main.series)[0], 1.0),
        "first_deaths": window.filled("deaths")[0],
        "reopen_day": window.reopen_day,
        "last_day": window.last_day,
    }
    for item in model.observed:
        delay = model.priors.get(f"{item.series}_delay", 0)
        setting |= reporting.constants(item, window, typical(delay))
    setting |= given_series(model, window) | model.constants(window)
    return {name: np.asarray(value, float) for name, value in setting.items()}


def inputs_for(
    model: Model, window: Window, setting: Named | None = None, *, whiten: bool = True
) -> Inputs:
    n_days, setting = padded(len(window.table)), setting or setting_of(model, window)
    reports = {item.series: item.periods(window, n_days) for item in model.observed}
    guide = model.coordinates.guide(model, window, setting) if model.coordinates and whiten else {}
    return Inputs(np.arange(float(n_days)), setting, reports, guide)


def sample_priors(model: Model) -> Named:
    return sample_all(model.priors, dict.fromkeys(model.per_group, model.network.shape))


def latent_samplers(model: Model) -> list[Callable[[Values], Named]]:
    return [*(rate.sample_weights for rate in model.network.learnt.values()), model.latent]


def sample_parameters(model: Model, inputs: Inputs) -> Named:
    if model.coordinates and inputs.guide:
        params = model.coordinates.sample(model, inputs.setting, inputs.guide)
    else:
        params = sample_priors(model)
        for sample in latent_samplers(model):
            params |= sample(Values(inputs.setting | params))
    for item in model.observed:
        weights = reporting.weights(item, len(inputs.days), len(model.network.labels))
        params |= {k: numpyro.sample(k, v) for k, v in weights.items() if k not in params}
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
        daily = reporting.expected_reports(item, item.source(path.state, path.flows), p)
        counts = item.distribution(item.mean(daily, periods), periods, p)
        numpyro.sample(series, counts.mask(periods.used), obs=periods.count if condition else None)
    if condition and model.evidence:
        numpyro.factor("evidence", model.evidence(path, p))


def program(model: Model, inputs: Inputs, condition: bool = True) -> None:
    params = model.complete(inputs.setting | sample_parameters(model, inputs))
    observe(model, inputs, solve(model, params, len(inputs.days)), Values(params), condition)
