"""The one definition from which the ODE, the SDE, the jump process and R are derived."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen.errors import InputError

# Numbers, NumPy arrays and JAX tracers all pass through the same formulas.
Number = Any
Named = dict[str, Number]


class Values:
    """Named numbers as attributes, so that a flow reads like its formula."""

    def __init__(self, values: Mapping[str, Number]) -> None:
        self.__dict__.update(values)

    def __getattr__(self, name: str) -> Number:
        if name.startswith("__"):
            raise AttributeError(name)
        raise InputError(
            f"The model uses {name!r}, which it does not define. Correct the name or add it to "
            f"the priors or compartments. Known here: {', '.join(sorted(self.__dict__))}."
        )


class _Reader(Values):
    """Has every name, and remembers those asked for."""

    def __init__(self) -> None:
        pass

    def __getattr__(self, name: str) -> Number:
        return vars(self).setdefault(name, np.float64(0.5))


@dataclass(frozen=True)
class Flow:
    """People moving from one compartment to another.

    `rate` is the name of a rate per person per day, or a function `(x, p)` of the compartments
    and the parameters that gives people per day. `infects` marks new infections.
    """

    name: str
    source: str
    target: str
    rate: str | Callable[[Values, Values], Number]
    infects: bool = False


class LearntRate:
    """A rate read off the state once a day, and reached linearly by the next day."""

    def sample_weights(self, p: Values) -> Named:
        """Parameters of its own, beyond the model's priors."""
        return {}

    def log_priors(self, p: Values) -> Named:
        """Of those among its parameters whose prior a user might set differently."""
        return {}

    def shift(self, days: jax.Array, p: Values) -> jax.Array:
        """The part that depends on the date alone, computed for all days at once."""
        return jnp.zeros_like(days)

    def value(self, x: Values, p: Values, shift: Number) -> Number:
        raise NotImplementedError

    def future(self, last: np.ndarray, x: Values, p: Values, normals: np.ndarray) -> np.ndarray:
        """The days after the data, from the last one's rate and state. `normals` has a row a day
        and a column a draw, and so has the result. A network is never extrapolated.
        """
        return np.broadcast_to(last, normals.shape)


@dataclass(frozen=True, eq=False)
class Network:
    """Compartments and the flows between them.

    `infected` lists the compartments whose people transmit, now or later. `rates` holds those
    that vary: a function `(day, p)`, or a `NeuralRate`. Flows see them among the parameters.
    `steps_per_day` should be at least the fastest outflow per day.
    """

    flows: Sequence[Flow]
    infected: Sequence[str]
    rates: Mapping[str, Callable[[Number, Values], Number] | LearntRate] = field(
        default_factory=dict
    )
    steps_per_day: int = 1

    def __post_init__(self) -> None:
        names = [flow.name for flow in self.flows]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f"Two flows are called {repeated[0]!r}. Give each its own name.")
        if unknown := sorted(set(self.infected) - set(self.compartments)):
            raise InputError(
                f"`infected` lists {unknown[0]!r}, which no flow touches. "
                f"Choose from {', '.join(self.compartments)}."
            )
        entries = {flow.target for flow in self.flows if flow.infects}
        if not entries or not entries <= set(self.infected):
            raise InputError(
                "Mark each flow of new infections with infects=True, and list its target in "
                "`infected`; the reproduction number is derived from them."
            )
        if self.steps_per_day < 1:
            raise InputError(f"steps_per_day is {self.steps_per_day}. Use 1 or more.")

    @property
    def compartments(self) -> tuple[str, ...]:
        ends = (end for flow in self.flows for end in (flow.source, flow.target))
        return tuple(dict.fromkeys(ends))

    @property
    def learnt(self) -> dict[str, LearntRate]:
        return {name: rate for name, rate in self.rates.items() if isinstance(rate, LearntRate)}

    def rate_names(self) -> list[str]:
        """The names that the flows read, which are those an intervention can change."""
        reader = _Reader()
        for flow in self.flows:
            if isinstance(flow.rate, str):
                getattr(reader, flow.rate)
            else:
                jax.eval_shape(partial(flow.rate, _Reader(), reader))
        return sorted(set(vars(reader)) - {"population"})

    def scheduled(self, day: Number, params: Named) -> Named:
        """The rates that are functions of time."""
        p = Values(params)
        return {
            name: rate(day, p)
            for name, rate in self.rates.items()
            if not isinstance(rate, LearntRate)
        }

    def fluxes(self, state: Named, rates: Named) -> Named:
        """People per day along each flow."""
        x, p = Values(state), Values(rates)
        return {
            flow.name: getattr(p, flow.rate) * state[flow.source]
            if isinstance(flow.rate, str)
            else flow.rate(x, p)
            for flow in self.flows
        }

    def move(self, state: Named, amounts: Named, scale: Number = 1.0) -> Named:
        """The state after `scale` times each amount has moved along its flow."""
        moved = dict(state)
        for flow in self.flows:
            amount = scale * amounts[flow.name]
            moved[flow.source] = moved[flow.source] - amount
            moved[flow.target] = moved[flow.target] + amount
        return moved


def ramp(day: Number, start: Number) -> Number:
    """0 until `start` and 1 a day later: a switch that keeps the equations continuous."""
    return jnp.clip(day - start, 0.0, 1.0)
