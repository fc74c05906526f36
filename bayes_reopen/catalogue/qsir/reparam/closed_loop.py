"""A reparameterisation for the network that reads the model's own state.

In the closed loop a small change in a weight grows exponentially. So a course for Q is planned as
in the open loop, and the drift steers the loop back to it, as gently as the data allow. A day's
correction depends on earlier days alone, so the map is triangular, with a Jacobian of 1.

The network's inputs are guessed from an auxiliary variable, a noisy copy of log incidence that is
drawn first. It is normal around the real path, so the posterior of everything else is unchanged.
"""

import dataclasses
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.ndimage import gaussian_filter1d

from bayes_reopen._priors import is_fixed, resolve
from bayes_reopen.catalogue.qsir import flows
from bayes_reopen.catalogue.qsir.strength import (
    WIDTH,
    QuarantineStrength,
    floored,
    own_inputs,
    unfloored,
)
from bayes_reopen.dynamics import ode
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.rates import LearntRate
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.model import Model

_SHARPER = 9.0  # than the reports, in precision
_LEAST_TURN = 0.004  # of growth, a day


def has_drift(model: Model) -> bool:
    return not (is_fixed(prior := model.priors["drift_scale"]) and resolve(prior) == 0)


def likely_inputs(course: Number, g: Values, p: Values) -> Number:
    """The network's inputs, were incidence to take this course."""
    incidence = jnp.exp(course) * g.susceptible / g.susceptible[0]
    infectious = incidence / (p.contact_rate * g.susceptible)
    first = p.first_cases - p.first_removed
    first = infectious[0] + flows.smooth_floor(first - infectious[0], 0.1 * first + 1)
    leaving, new = -jnp.expm1(-p.quarantine_exit_rate), (incidence + jnp.roll(incidence, -1)) / 2
    sooner = (p.recovery_rate - p.quarantine_exit_rate) * infectious

    def one_day(carry: tuple, today: tuple) -> tuple[tuple, tuple]:
        (total, removed), (new, sooner) = carry, today
        later = removed + leaving * (total + new / 2 - removed) + sooner
        return (total + new, jnp.maximum(later, removed)), carry

    total, removed = jax.lax.scan(
        one_day, (first + p.first_removed, p.first_removed), (new, sooner)
    )[1]
    state = {"susceptible": p.population - total, "infectious": infectious, "removed": removed}
    return _as_read(state, p)


def _as_read(state: Named, p: Values) -> Number:
    """Each day's Q is set from the state on the day before."""
    inputs = own_inputs(Values(state), p)
    return jnp.concatenate([inputs[:1], inputs[:-1]])


@dataclasses.dataclass(frozen=True)
class _Steered(LearntRate):
    """A day's `shift` is what is planned to be added to the network, and the planned Q."""

    strength: QuarantineStrength

    def shift(self, days: jax.Array, p: Values) -> jax.Array:
        return p.plan

    def first_memory(self, p: Values) -> Number:
        return jnp.stack([p.first_correction, 0.0])

    def remembering(self, x: Values, p: Values, shift: Number, memory: Number) -> tuple:
        units = self.strength.hidden_units(own_inputs(x, p), p)
        value = (units * p.output_weights).sum() + shift[0] + memory[0]
        excess = value - shift[1]  # before the floor, on which steering Q itself would wind up
        lost = memory[1] + excess
        correction = memory[0] - p.pace * (2**0.5 * excess + p.pace * lost)
        return floored(value), jnp.stack([correction, lost])


@cache
def _steered(model: Model, strength: QuarantineStrength) -> Network:
    rates = {**model.network.rates, "quarantine_strength": _Steered(strength)}
    return dataclasses.replace(model.network, rates=rates)


def steer(
    model: Model, strength: QuarantineStrength, params: Named, units: Number, planned: Number
) -> tuple[ode.Path, Number]:
    """The path, and the change in θ that gives it. `planned` is Q before its floor."""
    p = Values(params)
    first, added = model.initial(p), planned - units @ p.output_weights

    def network_of(inputs: Number) -> Number:
        return strength.hidden_units(inputs, p) @ p.output_weights

    daily_drift = p.drift_scale * p.drift_basis[-1, 0]
    steering = {
        "plan": jnp.column_stack([added, planned]),
        "first_correction": units[0] @ p.output_weights - network_of(own_inputs(Values(first), p)),
        # The optimal regulator's for a random walk in growth, and more for a stronger loop.
        "pace": jnp.tanh(
            jnp.sqrt(daily_drift / (model.main.own(p, "dispersion") + 0.1)) + p.output_scale
        ),
    }
    network, solver = _steered(model, strength), model.chosen_solver
    path = ode.solve(network, solver, params | steering, first, len(planned), p.last_day)
    found = path.rates["quarantine_strength"]
    gap = unfloored(found) - network_of(_as_read(path.state, p)) - added
    steps = jnp.where(np.arange(1, len(gap)) <= p.last_day, jnp.diff(gap), 0.0)
    return path, jnp.hstack([0.0, gap[0], jnp.zeros(1 + WIDTH), steps / p.drift_basis[-1, 0]])


class Auxiliary(NamedTuple):
    """Normal in the bins' log incidence: `centre`, `precision` (bin,), and the Cholesky `root`.

    `to_course` (day, bin) maps its change to that of daily log incidence, which is `course`.
    """

    centre: Number
    root: Number
    precision: Number
    course: Number
    to_course: Number

    def sample(self) -> tuple[Number, Number]:
        """Its value (bin,), and the daily log incidence that goes with it."""
        flat = dist.Normal().expand(self.centre.shape).to_event().mask(False)
        change = self.root @ numpyro.sample("auxiliary", flat)
        return self.centre + change, self.course + self.to_course @ change

    def log_density(self, noisy_logs: Number, real: Number) -> Number:
        return -(self.precision * jnp.square(noisy_logs - real)).sum() / 2


def auxiliary(preconditioner: Named) -> Auxiliary:
    """Its normal, from a smoothing spline through the bins that may turn faster where it has to."""
    seen, logs = preconditioner["on_days"], preconditioner["log_incidence"]
    noise = max(np.mean(np.diff(logs, 2) ** 2) / 6 - np.mean(1 / preconditioner["expected"]), 1e-3)
    weights = 1 / (1 / preconditioner["expected"] + noise)
    turns, variance = np.diff(np.eye(seen.shape[1]), 2, axis=0), np.full(seen.shape[1] - 2, 1e-4)
    data = seen.T * weights @ seen
    for _ in range(5):
        precision = turns.T / variance @ turns + data + 1e-9 * np.eye(len(data))
        course = np.linalg.solve(precision, seen.T @ (weights * logs))
        variance = _LEAST_TURN**2 + 6 * gaussian_filter1d((turns @ course) ** 2, 3)
    covariance = seen @ np.linalg.solve(precision, seen.T) + np.diag(1 / (_SHARPER * weights))
    return Auxiliary(
        seen @ course,
        np.linalg.cholesky(covariance),
        _SHARPER * weights,
        course,
        np.linalg.solve(precision + _SHARPER * data, _SHARPER * seen.T * weights),
    )
