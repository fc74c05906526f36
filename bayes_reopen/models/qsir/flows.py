"""QSIR's flow diagram, and the quarantine strength Q(t) that the network learns."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from bayes_reopen.dynamics.network import Flow, LearntRate, Named, Network, Number, Values, ramp
from bayes_reopen.models.neural import Perceptron, flax_variables

WIDTH = 10
QUARANTINED_AT_START = 10.0
_FLOOR_SOFTNESS = 0.02


def infection(x: Values, p: Values) -> Number:
    return p.contact_rate * x.susceptible * x.infectious / p.population


def network(strength: LearntRate | Callable[[Number, Values], Number]) -> Network:
    """β is `contact_rate`, γ `recovery_rate`, δ `quarantine_exit_rate` and T `quarantined`."""
    return Network(
        flows=(
            Flow("infection", "susceptible", "infectious", infection, infects=True),
            Flow("recovery", "infectious", "removed", "recovery_rate"),
            Flow("quarantine", "infectious", "quarantined", "quarantine_strength"),
            Flow("quarantine_exit", "quarantined", "removed", "quarantine_exit_rate"),
        ),
        infected=("infectious",),
        rates={"quarantine_strength": strength},
    )


def initial(p: Values) -> Named:
    """The infectious are as many as the first day's incidence needs; other cases are isolated."""
    infectious = p.initial_incidence / (p.contact_rate * (1 - p.first_cases / p.population))
    active = p.first_cases - p.first_removed
    quarantined = smooth_floor(active - infectious, 0.1 * active + 1)
    return with_susceptibles(p, infectious, quarantined)


def with_susceptibles(p: Values, infectious: Number, quarantined: Number) -> Named:
    others = {"infectious": infectious, "quarantined": quarantined, "removed": p.first_removed}
    return others | {"susceptible": p.population - sum(others.values())}


def smooth_floor(value: Number, softness: Number) -> Number:
    """max(value, 0) without the corner."""
    return (value + jnp.sqrt(value**2 + softness**2)) / 2


def network_inputs(ever_infected: Number, infectious: Number, removed: Number, p: Values) -> Number:
    """Scaled logs of (N − S, I, R). I enters as β·I, so that β does not move the inputs."""
    counts = [ever_infected, p.contact_rate * infectious + 1, removed + p.first_cases / 2]
    return (jnp.log(jnp.stack(counts, -1)) - p.input_centres) / p.input_scales


@dataclass(frozen=True)
class QuarantineStrength(LearntRate):
    """The network, plus a slow drift and a step at the reopening for what it is too smooth for."""

    activation: str = "tanh"

    @property
    def perceptron(self) -> Perceptron:
        return Perceptron(WIDTH, self.activation)

    def shift(self, days: jax.Array, p: Values) -> jax.Array:
        return p.drift_basis @ p.drift_steps + p.reopening_step * ramp(days, p.reopen_day)

    def value(self, x: Values, p: Values, shift: Number) -> Number:
        inputs = network_inputs(p.population - x.susceptible, x.infectious, x.removed, p)
        return smooth_floor(
            self.perceptron.apply(flax_variables(p), inputs) + shift, _FLOOR_SOFTNESS
        )

    def daily_drift(self, p: Values) -> Number:
        return p.future_drift / 7**0.5
