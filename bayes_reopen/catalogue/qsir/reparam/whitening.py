"""A reparameterisation in which NUTS can cross QSIR's posterior.

Log incidence is the running integral of the growth rate, so the posterior is a thin curved ridge.
Given the hidden layer, though, log incidence is nearly linear in θ: the log of the first day's
incidence, the output layer, the reopening step and the drift. Under that linear-Gaussian
approximation θ has a normal posterior, and the sampler moves in its standardised form. The prior
and the ODE likelihood still apply to θ itself.

Q is the quarantine strength, a bin is a few days of reports, and `linear` holds the arrays from
`linearise`. With `feedback`, Q's network reads the model's own state: see `closed_loop`.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float

from bayes_reopen._priors import sample_all
from bayes_reopen.catalogue.built_in import common_obstacle
from bayes_reopen.catalogue.qsir.reparam import closed_loop
from bayes_reopen.catalogue.qsir.reparam.closed_loop import auxiliary
from bayes_reopen.catalogue.qsir.reparam.departures import departures, has_other_flows
from bayes_reopen.catalogue.qsir.reparam.linearisation import linearise
from bayes_reopen.catalogue.qsir.reparam.smoother import conditioned
from bayes_reopen.catalogue.qsir.strength import (
    PATH,
    QuarantineStrength,
    floored,
    linear_parameters,
    linear_prior,
    recorded,
)
from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.dynamics.values import Array, Named, Scalar, Values
from bayes_reopen.modelling.model import Model, Reparameterisation
from bayes_reopen.modelling.window import Window

_CLEAR_OF_THE_FLOOR = 0.05  # the lowest Q about which its floor is linearised
_TYPICAL_DISPERSION = 0.25  # stands in for that of a user's own noise
_PRIORS_READ = ("contact_rate", "recovery_rate", "quarantine_exit_rate")

_PerBin = Float[Array, " bin"]


class _Unwhitened(NamedTuple):
    """θ in units of its prior, the log Jacobian of the map to it, and Q before its floor."""

    standardised: Float[Array, " theta"]
    log_jacobian: Scalar
    planned: Float[Array, " day"]


def obstacle(model: Model) -> str | None:
    """Return why log incidence is not nearly linear in θ, if a user's change has made it so."""
    network = model.network
    if not isinstance(network.rates.get("quarantine_strength"), QuarantineStrength):
        return "the quarantine strength is not QSIR's own network"
    if tuple(network.infected) != ("infectious",):
        return "the infected are not in one compartment called 'infectious'"
    infections = {flow.name for flow in network.flows if flow.infects}
    if not (model.main.cumulative and set(model.main.parts) == infections):
        return f"the series {model.main.series!r} does not count the infections"
    return common_obstacle(model, _PRIORS_READ, learnt=["quarantine_strength"])


def preconditioner_of(model: Model, window: Window, constants: Named) -> Named:
    """Return the arrays that `sample` needs, or none if the model must keep its plain sites."""
    preconditioner = linearise(model, window, constants)
    if not _strength(model).feedback:
        return preconditioner
    if not closed_loop.has_drift(model):  # there is nothing to steer the closed loop with
        return {}
    return preconditioner | {"auxiliary": auxiliary(preconditioner)}


def _strength(model: Model) -> QuarantineStrength:
    return cast(QuarantineStrength, model.network.rates["quarantine_strength"])


def sample(model: Model, constants: Named, preconditioner: Named) -> Named:
    """Sample all of QSIR's parameters, with θ in its whitened form."""
    strength = _strength(model)
    linear = Values(preconditioner)
    params = sample_all(model.priors)
    params |= strength.sample_hidden(Values(params))
    p = Values(constants | params)
    centre, scale = linear_prior(p, strength.width)

    # The Gaussian observations of log incidence, and the network's inputs.
    logs = linear.log_incidence
    offsets = _offsets(model, params, p, linear)
    dispersion = _relative_noise(model, p, linear)
    # A log count's variance is Poisson's 1 / mean, plus dispersion² over the reports in the bin.
    precision = 1 / (1 / linear.expected + dispersion**2 * model.main.period / linear.width)
    added_growth: _PerBin | float = 0.0
    if has_other_flows(model):
        factor, extra_exits = departures(model, constants | params, len(linear.step))
        offsets += linear.on_days @ jnp.log(factor)
        extra_infections = p.contact_rate * linear.susceptible * (factor - 1)
        added_growth = linear.integrate @ (extra_infections - extra_exits)
    inputs = p.network_inputs
    if strength.feedback:
        noisy_logs, course = linear.auxiliary.sample()
        inputs = closed_loop.likely_inputs(course, linear, p)
        # The auxiliary variable is a second observation, which joins the first by their precisions.
        precision = precision + linear.auxiliary.precision
        logs += linear.auxiliary.precision / precision * (noisy_logs - logs)

    units = strength.hidden_units(inputs, p)
    unit_normal = dist.Normal().expand(centre.shape).to_event()
    whitened = numpyro.sample("linear_whitened", unit_normal)
    standardised, log_density, planned = _unwhiten(
        linear, p, units, logs - offsets - added_growth, precision, whitened
    )

    if strength.feedback:
        theta = linear_parameters(centre + scale * standardised, strength.width)
        unsteered = constants | params | theta
        path, change = closed_loop.steer(
            model, strength, unsteered, units, planned, jnp.mean(dispersion)
        )
        standardised = standardised + change / scale
        params[PATH] = path.rates["quarantine_strength"]
        incidence = p.contact_rate * linear.susceptible[0] * path.state["infectious"]
        real_logs = linear.on_days @ jnp.log(incidence) + offsets
        log_density += linear.auxiliary.log_density(noisy_logs, real_logs)

    # Replace the whitened site's own density by the one that θ's prior gives it.
    log_prior = unit_normal.log_prob(standardised)
    numpyro.factor("whitening", log_prior + log_density - unit_normal.log_prob(whitened))
    return params | recorded(centre + scale * standardised, strength.width)


def _relative_noise(model: Model, p: Values, linear: Values) -> _PerBin | Scalar:
    """Return a report's standard deviation beyond Poisson's, over its mean."""
    main = model.main
    if callable(main.noise):
        return _TYPICAL_DISPERSION
    if main.noise in ("relative", "student-t"):
        return main.own(p, "dispersion")
    mean = linear.expected * main.period / linear.width
    return main.size_over(mean, main.period, p) ** -0.5


def _unwhiten(
    linear: Values,
    p: Values,
    units: Float[Array, "day unit"],
    logs: _PerBin,
    precision: _PerBin,
    whitened: Float[Array, " theta"],
) -> _Unwhitened:
    """Map the whitened site to θ, through θ's posterior in the linear-Gaussian approximation."""
    width = units.shape[1]
    centre, scale = linear_prior(p, width)
    weights = jnp.sqrt(precision)

    # The smooth floor lifts Q a little. Estimate that at the Q which the data's growth implies.
    implied = p.contact_rate * linear.susceptible - p.recovery_rate - linear.daily_growth
    implied = jnp.maximum(implied, _CLEAR_OF_THE_FLOOR)
    lift = floored(implied) - implied

    # Log incidence is its first value plus the integral of β·S/N − γ − Q.
    integrals = linear.integrate @ jnp.column_stack([units, lift])
    unit_days = integrals[:, :-1]
    lift_days = integrals[:, -1]
    # The columns are in θ's order: log incidence, output bias, reopening step, output weights.
    design = jnp.column_stack(
        [jnp.ones_like(linear.day), -linear.day, -linear.step_days, -unit_days]
    )
    recoveries = p.recovery_rate * linear.day
    target = logs + lift_days + recoveries - p.contact_rate * linear.susceptible_days
    before_drift = slice(design.shape[1])
    standardised, log_jacobian = conditioned(
        linear.walk,
        # The last row of the basis has each step at its full height.
        walk_weights=-weights * p.drift_scale * p.drift_basis[-1, 0],
        columns=design * scale[before_drift] * weights[:, None],
        residual=(target - design @ centre[before_drift]) * weights,
        normals=whitened,
    )

    theta = Values(linear_parameters(centre + scale * standardised, width))
    planned = theta.output_bias + theta.reopening_step * linear.step + units @ theta.output_weights
    planned += p.drift_basis @ theta.drift_steps

    # Where Q meets its floor, all later incidence drops at once, which no linear model sees.
    # Raising the first day's by as much cancels that. It is a shear, with no Jacobian of its own.
    lost_growth = linear.days_left @ (floored(planned) - planned - lift)
    is_first_incidence = np.arange(len(centre)) == 0
    standardised = standardised + is_first_incidence * lost_growth / scale[0]
    return _Unwhitened(standardised, log_jacobian, planned)


def _offsets(model: Model, params: Named, p: Values, linear: Values) -> _PerBin:
    """Return what reporting and any other policies add to each bin's log count."""
    series = model.main.series
    offsets = params.get(f"{series}_tests_power", 0.0) * linear.log_tests
    offsets += params.get(f"{series}_earlier_growth", 0.0) * linear.days_earlier
    extra_delay = params.get(f"{series}_delay", linear.delay) - linear.delay
    offsets -= extra_delay * linear.growth
    if model.main.found is not None:
        offsets += jnp.log(model.main.own(p, "found"))

    transmission = model.network.rates.get(TRANSMISSION)
    if callable(transmission):
        days = jnp.arange(len(linear.step), dtype=float)
        factors = jax.vmap(lambda day: transmission(day, p))(days)
        # A factor on transmission changes all later growth, and also that day's incidence directly.
        offsets += p.contact_rate * linear.integrate @ (factors - 1)
        offsets += linear.on_days @ jnp.log(factors)
    return offsets


WHITENED = Reparameterisation(preconditioner_of, sample, obstacle)
