"""A reparameterisation in which NUTS can cross QSIR's posterior.

Log incidence is the running integral of the growth rate, so the posterior is a thin curved ridge.
Given the hidden layer, though, log incidence is nearly linear in θ: the log of the first day's
incidence, the output layer, the reopening step and the drift. Under that linear-Gaussian
approximation θ has a normal posterior, and the sampler moves in its standardised form. The prior
and the ODE likelihood still apply to θ itself.
"""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bayes_reopen._priors import sample_all
from bayes_reopen.catalogue.qsir.reparam import closed_loop
from bayes_reopen.catalogue.qsir.reparam.closed_loop import auxiliary
from bayes_reopen.catalogue.qsir.reparam.linearisation import linearise
from bayes_reopen.catalogue.qsir.reparam.smoother import conditioned
from bayes_reopen.catalogue.qsir.strength import (
    PATH,
    WIDTH,
    QuarantineStrength,
    floored,
    linear_parameters,
    linear_prior,
    recorded,
)
from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Model, Reparameterisation
from bayes_reopen.modelling.window import Window

_CLEAR_OF_THE_FLOOR = 0.05


def preconditioner_of(model: Model, window: Window, constants: Named) -> Named:
    preconditioner = linearise(model, window, constants)
    if _strength(model).feedback:
        # With no drift to steer it, the closed loop keeps its plain sites.
        return (
            preconditioner | {"auxiliary": auxiliary(preconditioner)}
            if closed_loop.has_drift(model)
            else {}
        )
    return preconditioner


def _strength(model: Model) -> QuarantineStrength:
    return cast(QuarantineStrength, model.network.rates["quarantine_strength"])


def sample(model: Model, constants: Named, preconditioner: Named) -> Named:
    strength, params, g = _strength(model), sample_all(model.priors), Values(preconditioner)
    params |= strength.sample_hidden(Values(params))
    p = Values(constants | params)
    inputs, (centre, scale) = p.network_inputs, linear_prior(p)
    logs, known = g.log_incidence, _known(model, params, p, g)
    dispersion = model.main.own(p, "dispersion")
    precision = 1 / (1 / g.expected + dispersion**2 * model.main.period / g.width)
    if strength.feedback:
        noisy_logs, course = g.auxiliary.sample()
        inputs, precision = (
            closed_loop.likely_inputs(course, g, p),
            precision + g.auxiliary.precision,
        )
        logs += g.auxiliary.precision / precision * (noisy_logs - logs)
    units, unit = strength.hidden_units(inputs, p), dist.Normal().expand(centre.shape).to_event()
    whitened = numpyro.sample("linear_whitened", unit)
    standard, log_density, planned = _standard(g, p, units, logs - known, precision, whitened)
    if strength.feedback:
        so_far = constants | params | linear_parameters(centre + scale * standard)
        path, change = closed_loop.steer(model, strength, so_far, units, planned)
        standard, params[PATH] = standard + change / scale, path.rates["quarantine_strength"]
        incidence = p.contact_rate * g.susceptible[0] * path.state["infectious"]
        log_density += g.auxiliary.log_density(noisy_logs, g.on_days @ jnp.log(incidence) + known)
    numpyro.factor("whitening", unit.log_prob(standard) + log_density - unit.log_prob(whitened))
    return params | recorded(centre + scale * standard)


def _standard(
    g: Values, p: Values, units: Number, logs: Number, precision: Number, whitened: Number
) -> tuple[Number, Number, Number]:
    """θ in units of its prior, the log of the Jacobian, and Q before its floor."""
    (centre, scale), weights = linear_prior(p), jnp.sqrt(precision)
    likely = p.contact_rate * g.susceptible - p.recovery_rate - g.daily_growth
    lift = floored(likely := jnp.maximum(likely, _CLEAR_OF_THE_FLOOR)) - likely
    integrals = g.integrate @ jnp.column_stack([units, lift])
    design = jnp.column_stack([jnp.ones_like(g.day), -g.day, -g.step_days, -integrals[:, :-1]])
    target = logs + integrals[:, -1] + p.recovery_rate * g.day - p.contact_rate * g.susceptible_days
    standard, log_jacobian = conditioned(
        g.walk,
        -weights * p.drift_scale * p.drift_basis[-1, 0],
        design * scale[: 3 + WIDTH] * weights[:, None],
        (target - design @ centre[: 3 + WIDTH]) * weights,
        whitened,
    )
    theta = centre + scale * standard
    planned = theta[1] + theta[2] * g.step + units @ theta[3 : 3 + WIDTH]
    planned += p.drift_basis @ theta[3 + WIDTH :]
    # Where Q meets its floor, all later incidence drops at once, which no linear model sees.
    # Raising the first day's by as much cancels that. It is a shear, with no Jacobian of its own.
    lost_growth = g.days_left @ (floored(planned) - planned - lift)
    return standard + (np.arange(len(centre)) == 0) * lost_growth / scale[0], log_jacobian, planned


def _known(model: Model, params: Named, p: Values, preconditioner: Values) -> Number:
    """What reporting and other policies add to each bin's log count."""
    main = model.main.series
    added = params.get(f"{main}_tests_power", 0.0) * preconditioner.log_tests
    added += params.get(f"{main}_earlier_growth", 0.0) * preconditioner.days_earlier
    added -= (
        params.get(f"{main}_delay", preconditioner.delay) - preconditioner.delay
    ) * preconditioner.growth
    if callable(factor := model.network.rates.get(TRANSMISSION)):
        factors = jax.vmap(lambda day: factor(day, p))(
            jnp.arange(len(preconditioner.step), dtype=float)
        )
        added += p.contact_rate * preconditioner.integrate @ (factors - 1)
        added += preconditioner.on_days @ jnp.log(factors)
    return added


WHITENED = Reparameterisation(preconditioner_of, sample)
