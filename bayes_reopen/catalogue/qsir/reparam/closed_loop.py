"""A reparameterisation for the network that reads the model's own state.

In the closed loop a small change in a weight grows exponentially. So a course for Q is planned as
in the open loop, and the drift steers the loop back to it, as gently as the data allow. A day's
correction depends on earlier days alone, so the map is triangular, with a Jacobian of 1.

The network's inputs are guessed from an auxiliary variable, a noisy copy of log incidence that is
drawn first. It is normal around the real path, so the posterior of everything else is unchanged.

Q is the quarantine strength. The loop is "closed" when Q's network reads the model's compartments,
and "open" when it reads the data. The drift is a random walk that is added to Q, θ is the vector of
parameters in which log incidence is nearly linear, and a bin is a few days of reports.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d

from bayes_reopen._priors import is_fixed, resolve
from bayes_reopen.catalogue.qsir import flows
from bayes_reopen.catalogue.qsir.strength import (
    QuarantineStrength,
    floored,
    own_inputs,
    unfloored,
)
from bayes_reopen.dynamics import ode
from bayes_reopen.dynamics.rates import LearntRate
from bayes_reopen.dynamics.values import Array, Named, Scalar, Values
from bayes_reopen.modelling.model import Model

_SHARPER = 9.0  # the auxiliary variable's precision, over that of the reports
_LEAST_TURN = 0.004  # the lowest sd of a day's change in the spline's growth rate

_PerDay = Float[Array, " day"]
_PerBin = Float[Array, " bin"]
_Inputs = Float[Array, "day input"]


def has_drift(model: Model) -> bool:
    """Return whether Q has a drift, without which the loop cannot be steered."""
    prior = model.priors["drift_scale"]
    return not (is_fixed(prior) and resolve(prior) == 0)


def likely_inputs(course: _PerDay, linear: Values, p: Values) -> _Inputs:
    """Approximate the network's inputs if log incidence took this course.

    `linear` holds the result of `linearise`.
    """
    incidence = jnp.exp(course) * linear.susceptible / linear.susceptible[0]
    infectious = incidence / (p.contact_rate * linear.susceptible)
    reported_active = p.first_cases - p.first_removed
    # As in `flows.initial`: the infectious, and the other active cases in quarantine.
    first_active = infectious[0] + flows.smooth_floor(
        reported_active - infectious[0], 0.1 * reported_active + 1
    )

    # Active cases are removed at the rate δ, and the infectious among them faster by γ − δ.
    share_leaving = -jnp.expm1(-p.quarantine_exit_rate)
    new_cases = (incidence + jnp.roll(incidence, -1)) / 2
    extra_removals = (p.recovery_rate - p.quarantine_exit_rate) * infectious

    def one_day(totals: tuple, today: tuple) -> tuple[tuple, tuple]:
        ever_infected, removed = totals
        new, extra = today
        next_removed = removed + share_leaving * (ever_infected + new / 2 - removed) + extra
        return (ever_infected + new, jnp.maximum(next_removed, removed)), totals

    first_totals = (first_active + p.first_removed, p.first_removed)
    _, (ever_infected, removed) = jax.lax.scan(one_day, first_totals, (new_cases, extra_removals))
    susceptible = p.population - ever_infected
    state = {"susceptible": susceptible, "infectious": infectious, "removed": removed}
    return _lagged_inputs(state, p)


def _lagged_inputs(state: Named, p: Values) -> _Inputs:
    """Return the inputs that set each day's Q, which come from the state on the day before."""
    inputs = own_inputs(Values(state), p)
    return jnp.concatenate([inputs[:1], inputs[:-1]])


@dataclasses.dataclass(frozen=True)
class _Steered(LearntRate):
    """Q with a correction that a proportional-integral regulator adjusts to follow a plan.

    A day's `shift` has two parts: what the plan adds to the network, and the planned Q. The memory
    has two too: the correction, and the running sum of Q's excess over the plan.
    """

    strength: QuarantineStrength

    def shift(self, days: Float[Array, " day"], p: Values) -> Float[jax.Array, "day 2"]:
        return p.plan

    def first_memory(self, p: Values) -> Float[Array, " 2"]:
        return jnp.stack([p.first_correction, 0.0])

    def remembering(self, x: Values, p: Values, shift: Array, memory: Array) -> tuple:
        added = shift[0]
        planned = shift[1]
        correction = memory[0]
        total_excess = memory[1]
        units = self.strength.hidden_units(own_inputs(x, p), p)
        value = (units * p.output_weights).sum() + added + correction
        # The excess is taken before the floor, at which the regulator would otherwise wind up.
        excess = value - planned
        total_excess = total_excess + excess
        # The gains √2·pace and pace² give a second-order response with a damping ratio of 1/√2.
        correction = correction - p.pace * (2**0.5 * excess + p.pace * total_excess)
        return floored(value), jnp.stack([correction, total_excess])


def steer(
    model: Model,
    strength: QuarantineStrength,
    params: Named,
    units: Float[Array, "day unit"],
    planned: _PerDay,
    dispersion: Scalar,
) -> tuple[ode.Path, Float[Array, " theta"]]:
    """Solve the closed loop while steering Q towards `planned`, which is before Q's floor.

    `units` are the hidden units that the plan assumed, and `dispersion` is the reports' relative
    noise. Returns the path, and the change in θ with which the unsteered model would follow it.
    """
    params = model.complete(params)
    p = Values(params)
    initial = model.initial(p)
    added = planned - units @ p.output_weights

    def network_output(inputs: Array) -> Array:
        return strength.hidden_units(inputs, p) @ p.output_weights

    daily_drift = p.drift_scale * p.drift_basis[-1, 0]  # the sd of one day's step
    noise = dispersion + 0.1
    first_inputs = own_inputs(Values(initial), p)
    steering = {
        "plan": jnp.column_stack([added, planned]),
        "first_correction": units[0] @ p.output_weights - network_output(first_inputs),
        # The optimal regulator's gain for a random walk in growth, and more for a stronger loop.
        "pace": jnp.tanh(jnp.sqrt(daily_drift / noise) + p.output_scale),
    }
    rates = {**model.network.rates, "quarantine_strength": _Steered(strength)}
    network = dataclasses.replace(model.network, rates=rates)
    solver = model.chosen_solver
    path = ode.solve(network, solver, params | steering, initial, len(planned), p.last_day)

    # The first correction goes into the output bias, and its later changes into the drift's steps.
    steered = unfloored(path.rates["quarantine_strength"])
    corrections = steered - network_output(_lagged_inputs(path.state, p)) - added
    is_in_data = np.arange(1, len(corrections)) <= p.last_day
    drift_steps = jnp.where(is_in_data, jnp.diff(corrections), 0.0) / p.drift_basis[-1, 0]
    # θ's order is: log incidence, output bias, reopening step, output weights, and drift steps.
    return path, jnp.hstack([0.0, corrections[0], jnp.zeros(1 + strength.width), drift_steps])


class Auxiliary(NamedTuple):
    """The auxiliary variable: a noisy copy of the bins' log incidence.

    Attributes:
        centre: Its approximate posterior mean.
        root: The Cholesky factor of its approximate posterior covariance.
        precision: The precision of its noise around the real log incidence.
        course: The daily log incidence that goes with `centre`.
        to_course: The map from its change to the change in `course`.
    """

    centre: _PerBin
    root: Float[Array, "bin bin"]
    precision: _PerBin
    course: _PerDay
    to_course: Float[Array, "day bin"]

    def sample(self) -> tuple[_PerBin, _PerDay]:
        """Sample its value, and return that with the daily log incidence that goes with it."""
        no_density = dist.Normal().expand(self.centre.shape).to_event().mask(False)
        change = self.root @ numpyro.sample("auxiliary", no_density)
        return self.centre + change, self.course + self.to_course @ change

    def log_density(self, noisy_logs: _PerBin, real: _PerBin) -> Scalar:
        """Return its log density given the real log incidence, up to a constant."""
        return -(self.precision * jnp.square(noisy_logs - real)).sum() / 2


def auxiliary(preconditioner: Named) -> Auxiliary:
    """Approximate the auxiliary variable's posterior, by a smoothing spline through the bins.

    The spline's penalty is reweighted a few times, so that it may turn faster where it has to.
    """
    to_bins = preconditioner["on_days"]
    logs = preconditioner["log_incidence"]
    n_days = to_bins.shape[1]
    # The bins' noise beyond Poisson's is estimated from their roughness.
    # Second differences of white noise have six times its variance.
    poisson_variance = 1 / preconditioner["expected"]
    extra_variance = max(np.mean(np.diff(logs, 2) ** 2) / 6 - np.mean(poisson_variance), 1e-3)
    weights = 1 / (poisson_variance + extra_variance)
    data_precision = to_bins.T * weights @ to_bins

    turns = np.diff(np.eye(n_days), 2, axis=0)  # from log incidence to each day's change in growth
    turn_variance = np.full(n_days - 2, 1e-4)
    for _ in range(5):
        precision = turns.T / turn_variance @ turns + data_precision + 1e-9 * np.eye(n_days)
        course = np.linalg.solve(precision, to_bins.T @ (weights * logs))
        turn_variance = _LEAST_TURN**2 + 6 * gaussian_filter1d((turns @ course) ** 2, 3)

    covariance = to_bins @ np.linalg.solve(precision, to_bins.T) + np.diag(1 / (_SHARPER * weights))
    to_course = np.linalg.solve(
        precision + _SHARPER * data_precision, _SHARPER * to_bins.T * weights
    )
    return Auxiliary(
        centre=to_bins @ course,
        root=np.linalg.cholesky(covariance),
        precision=_SHARPER * weights,
        course=course,
        to_course=to_course,
    )
