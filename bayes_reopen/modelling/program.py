"""A model and a window of data as a NumPyro program: priors, the ODE, and the likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import numpyro
from jaxtyping import Float

from bayes_reopen._priors import resolve, sample_all
from bayes_reopen.dynamics import ode
from bayes_reopen.dynamics.values import Named, Scalar, Values
from bayes_reopen.modelling.constants import constants_of
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window, padded
from bayes_reopen.observation import reporting
from bayes_reopen.observation.periods import Periods


class Inputs(NamedTuple):
    """The arrays that the program reads. Only their shapes are compiled in.

    Attributes:
        days: The days from 0, padded beyond the window.
        constants: The constants that the model's functions read.
        reports: Each observed series, in periods.
        preconditioner: The reparameterisation's arrays. Without any, the plain sites are sampled.
    """

    days: Float[np.ndarray, " day"]
    constants: Named
    reports: dict[str, Periods]
    preconditioner: Named


def program(
    model: Model, inputs: Inputs, condition: bool = True, draw: Named | None = None
) -> None:
    """Sample the parameters, solve the ODE, and observe the reports.

    Without `condition`, the reports are sampled too. A saved `draw` takes the place of the priors.
    """
    sampled = draw or sample_parameters(model, inputs)
    params = model.complete(inputs.constants | sampled)
    path = solve(model, params, len(inputs.days))
    p = Values(params)
    for series, periods in inputs.reports.items():
        observed = model.observation(series)
        daily = reporting.expected_reports(observed, observed.source(path.state, path.flows), p)
        reports = observed.distribution(observed.mean(daily, periods), periods, p)
        numpyro.sample(series, reports.mask(periods.used), obs=periods.count if condition else None)
    if condition and model.evidence:
        numpyro.factor("evidence", model.evidence(path, p))


def inputs_for(
    model: Model, window: Window, constants: Named | None = None, *, whiten: bool = True
) -> Inputs:
    """Return the program's arrays.

    With `whiten`, they include those of the model's reparameterisation, `model.coordinates`.
    """
    n_days = padded(len(window.table))
    constants = constants or constants_of(model, window)
    reports = {observed.series: window.periods(observed, n_days) for observed in model.observed}
    preconditioner = {}
    if whiten and model.coordinates and not reparameterisation_obstacle(model):
        preconditioner = model.coordinates.preconditioner(model, window, constants)
    return Inputs(np.arange(float(n_days)), constants, reports, preconditioner)


def reparameterisation_obstacle(model: Model) -> str | None:
    """Return the reason, as a clause, why the model cannot use its reparameterisation."""
    if model.coordinates is None:
        return None
    return model.coordinates.obstacle(model)


def sample_parameters(model: Model, inputs: Inputs) -> Named:
    """Sample all of the model's parameters, through its reparameterisation if it has one."""
    if model.coordinates and inputs.preconditioner:
        params = model.coordinates.sample(model, inputs.constants, inputs.preconditioner)
    else:
        params = sample_priors(model)
        for sample in latent_samplers(model):
            params |= sample(Values(inputs.constants | params))
    return with_reporting_vectors(model, len(inputs.days), params)


def sample_priors(model: Model) -> Named:
    """Sample the parameters that are listed in the model's priors."""
    return sample_all(model.priors, dict.fromkeys(model.per_group, model.network.shape))


def latent_samplers(model: Model) -> list[Callable[[Values], Named]]:
    """Return the functions that sample the other parameters, such as a network's weights."""
    return [*(rate.sample_weights for rate in model.network.learnt.values()), model.latent]


def with_reporting_vectors(model: Model, n_days: int, params: Named) -> Named:
    """Sample those of the series' vectors, such as weekday effects, that `params` lacks."""
    params = dict(params)
    for observed in model.observed:
        for name, prior in reporting.weights(observed, n_days, len(model.labels)).items():
            if name not in params:
                params[name] = numpyro.sample(name, prior)
    return params


def log_priors(model: Model, params: Named) -> Named:
    """Return the log density of each prior that a user might set differently."""
    log_densities = {}
    for name, prior in model.priors.items():
        distribution = resolve(prior)
        if not isinstance(distribution, float):
            log_densities[name] = distribution.log_prob(params[name]).sum()
    for rate in model.network.learnt.values():
        log_densities |= rate.log_priors(Values(params))
    return log_densities


def solve(model: Model, params: Named, n_days: int, until: Scalar | None = None) -> ode.Path:
    """Solve the ODE from day 0 to `until`, by default the data's last day, padded to `n_days`."""
    initial = model.initial(Values(params))
    last_day = params["last_day"] if until is None else until
    return ode.solve(model.network, model.chosen_solver, params, initial, n_days, last_day)
