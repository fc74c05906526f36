"""A model and a window of data as a NumPyro program."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import numpyro

from bayes_reopen._priors import resolve, sample_all
from bayes_reopen.dynamics import ode
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.constants import constants_of
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation import reporting
from bayes_reopen.observation.periods import Periods


class Inputs(NamedTuple):
    """The arrays that the program reads. Only their shapes are compiled in."""

    days: np.ndarray
    constants: Named
    reports: dict[str, Periods]
    preconditioner: Named  # the reparameterisation's arrays; empty for the plain sites


def inputs_for(
    model: Model, window: Window, constants: Named | None = None, *, whiten: bool = True
) -> Inputs:
    n_days, constants = padded(len(window.table)), constants or constants_of(model, window)
    reports = {item.series: window.periods(item, n_days) for item in model.observed}
    preconditioner = (
        model.coordinates.preconditioner(model, window, constants)
        if model.coordinates and whiten
        else {}
    )
    return Inputs(np.arange(float(n_days)), constants, reports, preconditioner)


def sample_priors(model: Model) -> Named:
    return sample_all(model.priors, dict.fromkeys(model.per_group, model.network.shape))


def latent_samplers(model: Model) -> list[Callable[[Values], Named]]:
    return [*(rate.sample_weights for rate in model.network.learnt.values()), model.latent]


def sample_parameters(model: Model, inputs: Inputs) -> Named:
    if model.coordinates and inputs.preconditioner:
        params = model.coordinates.sample(model, inputs.constants, inputs.preconditioner)
    else:
        params = sample_priors(model)
        for sample in latent_samplers(model):
            params |= sample(Values(inputs.constants | params))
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


def program(
    model: Model, inputs: Inputs, condition: bool = True, draw: Named | None = None
) -> None:
    """Priors, the ODE, then the likelihood. A saved `draw` takes the place of the priors."""
    params = model.complete(inputs.constants | (draw or sample_parameters(model, inputs)))
    observe(model, inputs, solve(model, params, len(inputs.days)), Values(params), condition)
