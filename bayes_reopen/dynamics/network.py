"""The one definition from which the ODE, the SDE, the jump process and R are derived."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import jax
import jax.numpy as jnp

from bayes_reopen._arguments import require, require_list
from bayes_reopen.dynamics.rates import Given, LearntRate
from bayes_reopen.dynamics.values import Named, PerGroup, Scalar, Values
from bayes_reopen.errors import InputError

# Where a rate has this name, it multiplies every flow of infections from within the population.
TRANSMISSION = "transmission_factor"


@dataclass(frozen=True)
class Flow:
    """A movement of people from one compartment to another.

    Args:
        name: The flow's name, by which `Observed` can count it.
        source: The compartment that people leave, or None for outside the population.
        target: The compartment that they enter, or None for outside the population.
        rate: The name of a rate per person per day, or a function `(x, p)` of the compartments
            and the parameters that gives people per day. If `source` is None, a named rate is in
            people per day too.
        infects: Whether the flow is of new infections.

    Example:
        >>> br.Flow("recovery", "I", "R", "gamma")
        >>> br.Flow("infection", "S", "I", lambda x, p: p.beta * x.S * x.I / p.population, True)
    """

    name: str
    source: str | None
    target: str | None
    rate: str | Callable[[Values, Values], PerGroup]
    infects: bool = False

    def __post_init__(self) -> None:
        """Check the name, the two ends and the rate."""
        where = f"Flow {self.name!r}"
        require(where, "name", self.name, str, "text")
        for end in ("source", "target"):
            require(where, end, getattr(self, end), str | None, "a compartment's name, or None")
        if not callable(self.rate):
            require(where, "rate", self.rate, str, "a prior's name, or a function (x, p)")
        if self.source is None and self.target is None:
            raise InputError(f"{where} has None at both ends. Name a compartment at one of them.")

    def flux(self, x: Values, p: Values) -> PerGroup:
        """Return the number of people who move along this flow per day."""
        if callable(self.rate):
            return self.rate(x, p)
        rate = getattr(p, self.rate)
        people = 1.0 if self.source is None else getattr(x, self.source)
        return rate * people


@dataclass(frozen=True, eq=False)
class Network:
    """A model's compartments and the flows between them.

    The ODE, the SDE, the exact process and the reproduction number are all derived from it.

    Args:
        flows: The flows. The compartments are the names at their ends.
        infected: The compartments whose people transmit, now or later.
        rates: The rates that vary, by name: each a function `(day, p)` or a `NeuralRate`. Flows
            read them from `p`, like parameters.
        steps_per_day: The number of solver steps a day to try first.
        jumps: A function `(p)` that lists the times at which a rate jumps. Jumps at midnight need
            not be listed.
        groups: One dimension with its labels, such as `{"age": ["young", "old"]}`. Each
            compartment and flow is then a vector.
        mixing: Whether the groups infect each other. If not, each has its own outbreak and R.

    Example:
        >>> def infections(x, p):
        ...     return p.beta * x.S * x.I / p.population
        >>> infection = br.Flow("infection", "S", "I", infections, infects=True)
        >>> br.Network([infection, br.Flow("recovery", "I", "R", "gamma")], infected=["I"])
    """

    flows: Sequence[Flow]
    infected: Sequence[str]
    rates: Mapping[str, Callable[[Scalar, Values], PerGroup] | LearntRate] = field(
        default_factory=dict
    )
    steps_per_day: int = 1
    _: KW_ONLY
    jumps: Callable[[Values], Sequence[Scalar]] | None = None
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    mixing: bool = True

    def __post_init__(self) -> None:
        """Check that the flows and the infected compartments agree."""
        self._check_types()
        names = [flow.name for flow in self.flows]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f"Two flows are called {repeated[0]!r}. Give each its own name.")
        if unknown := sorted(set(self.infected) - set(self.compartments)):
            raise InputError(
                f"`infected` lists {unknown[0]!r}, which no flow touches. "
                f"Choose from {', '.join(self.compartments)}."
            )
        newly_infected = {flow.target for flow in self.flows if flow.infects}
        if not newly_infected or not newly_infected <= set(self.infected):
            raise InputError(
                "Mark each flow of new infections with infects=True, and list its target in "
                "`infected`; the reproduction number is derived from them."
            )
        if self.steps_per_day < 1:
            raise InputError(f"steps_per_day is {self.steps_per_day}. Use 1 or more.")

    def _check_types(self) -> None:
        require_list("Network", "flows", self.flows, Flow, "a list of Flow")
        if isinstance(self.infected, str) and self.infected in self.compartments:
            object.__setattr__(self, "infected", (self.infected,))
        require_list("Network", "infected", list(self.infected), str, "a list of compartments")
        require("Network", "rates", self.rates, Mapping, "a dict of functions (day, p) by name")
        for name, rate in self.rates.items():
            if not callable(rate):
                remedy = "a function (day, p) or a NeuralRate; a constant belongs in the priors"
                require("Network", f"rates[{name!r}]", rate, LearntRate, remedy)
        if not callable(self.jumps):
            require("Network", "jumps", self.jumps, type(None), "a function (p) that lists days")
        remedy = 'one dimension with different names, such as {"age": ["young", "old"]}'
        require("Network", "groups", self.groups, Mapping, remedy)
        for labels in self.groups.values():
            require_list("Network", "groups", labels, str, remedy)
            has_repeats = len(set(labels)) < len(labels)
            if len(self.groups) > 1 or len(labels) == 0 or has_repeats:
                raise InputError(f"Network: `groups` is {self.groups!r}. Give {remedy}.")

    @property
    def compartments(self) -> tuple[str, ...]:
        """The compartments' names, in the order in which the flows first mention them."""
        ends = (end for flow in self.flows for end in (flow.source, flow.target))
        return tuple(dict.fromkeys(end for end in ends if end is not None))

    @property
    def labels(self) -> tuple[str, ...]:
        """The groups' names, if there are any."""
        return tuple(next(iter(self.groups.values()), ()))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a compartment or a flow."""
        return (len(self.labels),) if self.groups else ()

    @property
    def learnt(self) -> dict[str, LearntRate]:
        """The rates that are computed from the state, by name."""
        return {name: rate for name, rate in self.rates.items() if isinstance(rate, LearntRate)}

    def state(self, occupied: Named) -> Named:
        """Return the people in every compartment. Those not in `occupied` are empty."""
        return {name: self._per_group(occupied.get(name, 0.0)) for name in self.compartments}

    def given(self, day: Scalar, params: Named) -> Named:
        """Return the rates that are read from daily series."""
        p = Values(params)
        return {name: rate(day, p) for name, rate in self.rates.items() if isinstance(rate, Given)}

    def scheduled(self, day: Scalar, params: Named, given: Named | None = None) -> Named:
        """Return the rates that are functions of time. `given` replaces those of daily series."""
        if given is None:
            given = self.given(day, params)
        p = Values(params | given)
        return given | {
            name: rate(day, p)
            for name, rate in self.rates.items()
            if not isinstance(rate, LearntRate | Given)
        }

    def fluxes(self, state: Named, rates: Named) -> Named:
        """Return the people per day along each flow."""
        x = Values(state)
        p = Values(rates)
        fluxes = {flow.name: self._per_group(flow.flux(x, p)) for flow in self.flows}
        if TRANSMISSION in rates:
            for flow in self.flows:
                if flow.infects and flow.source:  # imported infections are not scaled
                    fluxes[flow.name] = fluxes[flow.name] * rates[TRANSMISSION]
        return fluxes

    def infections(self, flows: Named) -> Any:
        """Return the sum of the flows of new infections."""
        return sum(flows[flow.name] for flow in self.flows if flow.infects)

    def move(self, state: Named, amounts: Named, scale: Scalar = 1.0) -> Named:
        """Return the state after `scale` times each amount has moved along its flow."""
        moved = dict(state)
        for flow in self.flows:
            amount = scale * amounts[flow.name]
            if flow.source is not None:
                moved[flow.source] = moved[flow.source] - amount
            if flow.target is not None:
                moved[flow.target] = moved[flow.target] + amount
        return moved

    def fastest_rate(self, state: Named, rates: Named) -> Scalar:
        """Return the largest derivative of a compartment's outflow or inflow by its own size.

        No eigenvalue of a compartmental system is more than twice this, so it bounds the step.
        """
        speeds = []
        for name, people in state.items():

            def fluxes(people: PerGroup, name: str = name) -> Named:
                return self.fluxes(state | {name: people}, rates)

            _, slopes = jax.jvp(fluxes, (people,), (jnp.ones_like(people),))
            outflow_slopes = [slopes[flow.name] for flow in self.flows if flow.source == name]
            inflow_slopes = [slopes[flow.name] for flow in self.flows if flow.target == name]
            for side in (outflow_slopes, inflow_slopes):
                if side:
                    speeds.append(jnp.abs(sum(side)).max())
        # A fractional power of an empty compartment has an infinite slope, but is not stiff.
        return jnp.nan_to_num(jnp.stack(speeds), posinf=0.0).max()

    def _per_group(self, value: PerGroup) -> PerGroup:
        return jnp.broadcast_to(jnp.asarray(value, float), self.shape)
