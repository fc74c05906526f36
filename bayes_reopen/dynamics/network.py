"""The one definition from which the ODE, the SDE, the jump process and R are derived."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import jax
import jax.numpy as jnp

from bayes_reopen._arguments import require, require_list
from bayes_reopen.dynamics.rates import Given, LearntRate
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.errors import InputError

# Where a rate has this name, it multiplies every flow of infections from within the population.
TRANSMISSION = "transmission_factor"


@dataclass(frozen=True)
class Flow:
    """People moving from one compartment to another. None is outside the population.

    `rate` is the name of a rate per person per day, or a function `(x, p)` of the compartments
    and the parameters that gives people per day. From outside, a name is in people per day too.
    `infects` marks new infections.
    """

    name: str
    source: str | None
    target: str | None
    rate: str | Callable[[Values, Values], Number]
    infects: bool = False

    def __post_init__(self) -> None:
        where = f"Flow {self.name!r}"
        require(where, "name", self.name, str, "text")
        for end in ("source", "target"):
            require(where, end, getattr(self, end), str | None, "a compartment's name, or None")
        if not callable(self.rate):
            require(where, "rate", self.rate, str, "a prior's name, or a function (x, p)")
        if self.source is None and self.target is None:
            raise InputError(f"{where} has None at both ends. Name a compartment at one of them.")

    def flux(self, x: Values, p: Values) -> Number:
        if callable(self.rate):
            return self.rate(x, p)
        return getattr(p, self.rate) * (1.0 if self.source is None else getattr(x, self.source))


@dataclass(frozen=True, eq=False)
class Network:
    """Compartments and the flows between them.

    `infected` lists the compartments whose people transmit, now or later. `rates` holds those
    that vary: a function `(day, p)`, or a `NeuralRate`. Flows see them among the parameters.
    A rate may jump at any midnight, and at the days that `jumps(p)` lists. With `groups`, such as
    `{"age": ["young", "old"]}`, each compartment and flow is a vector; without `mixing`, each
    group has an outbreak and an R of its own. `steps_per_day` is where the solver's choice starts.
    """

    flows: Sequence[Flow]
    infected: Sequence[str]
    rates: Mapping[str, Callable[[Number, Values], Number] | LearntRate] = field(
        default_factory=dict
    )
    steps_per_day: int = 1
    _: KW_ONLY
    jumps: Callable[[Values], Sequence[Number]] | None = None
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    mixing: bool = True

    def __post_init__(self) -> None:
        self._check_types()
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
            if len(self.groups) > 1 or not 0 < len(labels) == len(set(labels)):
                raise InputError(f"Network: `groups` is {self.groups!r}. Give {remedy}.")

    @property
    def compartments(self) -> tuple[str, ...]:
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
        return {name: rate for name, rate in self.rates.items() if isinstance(rate, LearntRate)}

    def state(self, some: Named) -> Named:
        """Every compartment, those left out being empty."""
        return {name: self._full(some.get(name, 0.0)) for name in self.compartments}

    def given(self, day: Number, params: Named) -> Named:
        p = Values(params)
        return {name: rate(day, p) for name, rate in self.rates.items() if isinstance(rate, Given)}

    def scheduled(self, day: Number, params: Named, given: Named | None = None) -> Named:
        """The rates that are functions of time. `given` replaces the daily series' own values."""
        given = self.given(day, params) if given is None else given
        p = Values(params | given)
        return given | {
            name: rate(day, p)
            for name, rate in self.rates.items()
            if not isinstance(rate, LearntRate | Given)
        }

    def fluxes(self, state: Named, rates: Named) -> Named:
        """People per day along each flow."""
        x, p = Values(state), Values(rates)
        fluxes = {flow.name: self._full(flow.flux(x, p)) for flow in self.flows}
        if TRANSMISSION in rates:
            local = [flow.name for flow in self.flows if flow.infects and flow.source]
            fluxes |= {name: fluxes[name] * rates[TRANSMISSION] for name in local}
        return fluxes

    def infections(self, flows: Named) -> Number:
        return sum(flows[flow.name] for flow in self.flows if flow.infects)

    def move(self, state: Named, amounts: Named, scale: Number = 1.0) -> Named:
        """The state after `scale` times each amount has moved along its flow."""
        moved = dict(state)
        for flow in self.flows:
            amount = scale * amounts[flow.name]
            if flow.source is not None:
                moved[flow.source] = moved[flow.source] - amount
            if flow.target is not None:
                moved[flow.target] = moved[flow.target] + amount
        return moved

    def fastest_rate(self, state: Named, rates: Named) -> Number:
        """The most by which one more person in a compartment changes its outflow or its inflow.

        No eigenvalue of a compartmental system is more than twice this, so it bounds the step.
        """
        speeds = []
        for name, people in state.items():

            def fluxes(people: Number, name: str = name) -> Named:
                return self.fluxes(state | {name: people}, rates)

            slopes = jax.jvp(fluxes, (people,), (jnp.ones_like(people),))[1]
            for end in ("source", "target"):
                if own := [slopes[flow.name] for flow in self.flows if getattr(flow, end) == name]:
                    speeds.append(jnp.abs(sum(own)).max())
        # A power of an empty compartment has no finite slope, and is no fast stage.
        return jnp.nan_to_num(jnp.stack(speeds), posinf=0.0).max()

    def _full(self, value: Number) -> Number:
        return jnp.broadcast_to(jnp.asarray(value, float), self.shape)
