"""A model: a short declaration, and a few parts that can be swapped."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

from bayes_reopen._arguments import require, require_list
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.ode import Path
from bayes_reopen.dynamics.solvers import Solver
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.observation import Observed
from bayes_reopen.modelling.paper import Paper
from bayes_reopen.modelling.priors import Prior, as_text, check_prior, describe, is_fixed
from bayes_reopen.modelling.questions import Questions
from bayes_reopen.modelling.window import Window, WindowRules


class Coordinates(NamedTuple):
    """How the sampler moves. They change its geometry, and never the posterior.

    `guide(model, window, setting)` gives the arrays that they need, or none to stay plain.
    `sample(model, setting, guide)` then gives the parameters.
    """

    guide: Callable[["Model", Window, Named], Named]
    sample: Callable[["Model", Named, Named], Named]


def _nothing(_: object) -> Named:
    return {}


@dataclass(frozen=True, eq=False)
class Model:
    """Compartments and flows (`network`), `priors` by name, and the series `observed`.

    `initial(p)` gives the compartments on day 0; those left out are empty. Besides the priors,
    `p` has `population`, `first_cases`, `first_deaths`, `reopen_day` and `last_day`, and whatever
    `derived(p)` computes. `lever` names the rates that reopening changes: scenarios hold or delay
    them. The other parts serve the built-in models; see docs/architecture.md.
    """

    name: str
    network: Network
    priors: Mapping[str, Prior]
    initial: Callable[[Values], Named]
    observed: Sequence[Observed]
    lever: str | Sequence[str] = ()
    _: KW_ONLY
    derived: Callable[[Values], Named] = _nothing
    constants: Callable[[Window], Named] = _nothing
    evidence: Callable[[Path, Values], Number] | None = None  # a log likelihood beyond the series
    coordinates: Coordinates | None = None
    questions: Questions = Questions()
    paper: Paper = Paper()
    window: WindowRules = WindowRules()
    about: About = About()
    solver: Solver | None = None  # a fit sets it

    def __post_init__(self) -> None:
        self._check_types()
        flows = [flow.name for flow in self.network.flows]
        for item in self.observed:
            known = flows if item.cumulative else self.network.compartments
            if unknown := sorted(set(item.parts) - set(known)):
                raise InputError(
                    f"{item.series} is said to count {unknown[0]!r}. Choose from "
                    f"{', '.join(known)}."
                )
        if "cases" not in (item.series for item in self.observed):
            raise InputError(f'{self.name} must observe cases. Add Observed("cases", <flow>).')
        if unknown := sorted(set(self.levers) - set(self.network.rates)):
            raise InputError(
                f"The lever {unknown[0]!r} does not vary. Add it to the network's rates."
            )
        defaults = {k: v for item in self.observed for k, v in item.dispersion_prior.items()}
        missing = {name: prior for name, prior in defaults.items() if name not in self.priors}
        object.__setattr__(self, "priors", dict(self.priors) | missing)

    def _check_types(self) -> None:
        require("Model", "name", self.name, str, "text")
        require("Model", "network", self.network, Network, "a Network(flows, infected)")
        require("Model", "priors", self.priors, Mapping, "a dict of priors by name")
        require_list("Model", "observed", self.observed, Observed, "a list of Observed")
        if not isinstance(self.lever, str):
            require_list("Model", "lever", self.lever, str, "a rate's name, or a list of them")
        for part in ("initial", "derived"):
            require(
                "Model", part, getattr(self, part), Callable, "a function (p) that gives a dict"
            )
        for name, prior in self.priors.items():
            check_prior(name, prior)

    def with_solver(self, solver: Solver) -> "Model":
        return self if solver == self.chosen_solver else _with_solver(self, solver)

    @property
    def chosen_solver(self) -> Solver:
        return self.solver or Solver("rk4", self.network.steps_per_day)

    def with_priors(self, **priors: Prior) -> Self:
        """A copy with some priors replaced. A number fixes a parameter."""
        if unknown := sorted(set(priors) - set(self.priors)):
            raise InputError(
                f"{self.name} has no parameter {unknown[0]!r}. Choose from "
                f"{', '.join(self.priors)}."
            )
        for name, prior in priors.items():
            check_prior(name, prior)
        return _with_priors(self, tuple((name, as_text(prior)) for name, prior in priors.items()))

    def with_saved_priors(self, texts: Mapping[str, str]) -> Self:
        return self.with_priors(**{k: v for k, v in texts.items() if v != describe(self.priors[k])})

    @property
    def levers(self) -> tuple[str, ...]:
        return (self.lever,) if isinstance(self.lever, str) else tuple(self.lever)

    @property
    def free(self) -> list[str]:
        return [name for name, prior in self.priors.items() if not is_fixed(prior)]

    def observation(self, series: str) -> Observed:
        return next(item for item in self.observed if item.series == series)

    def complete(self, params: Named) -> Named:
        return params | self.derived(Values(params))


@lru_cache(maxsize=64)
def _with_priors(model: Model, texts: tuple[tuple[str, str], ...]) -> Any:
    """Remembered, because programs are compiled once for each model object."""
    return dataclasses.replace(model, priors=dict(model.priors) | dict(texts)) if texts else model


@lru_cache(maxsize=64)
def _with_solver(model: Model, solver: Solver) -> Model:
    return dataclasses.replace(model, solver=solver)
