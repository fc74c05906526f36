"""A model: a short declaration, and a few parts that can be swapped."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

from bayes_reopen._arguments import require, require_list
from bayes_reopen._priors import Prior, as_text, check_prior, describe, is_fixed
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.ode import Path, Solver
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.about import About, Paper
from bayes_reopen.modelling.questions import Questions
from bayes_reopen.modelling.window import Window, WindowRules
from bayes_reopen.observation.observed import Observed

INFECTIONS = "infections"


class Reparameterisation(NamedTuple):
    """Other sample sites for the same posterior, in which it is easier to sample.

    `preconditioner(model, window, constants)` gives the arrays that they need, or none to keep the
    plain sites. `sample(model, constants, preconditioner)` then gives the parameters.
    """

    preconditioner: Callable[["Model", Window, Named], Named]
    sample: Callable[["Model", Named, Named], Named]


def _nothing(_: object) -> Named:
    return {}


@dataclass(frozen=True, eq=False)
class Model:
    """Compartments and flows (`network`), `priors` by name, and the series `observed`.

    `initial(p)` gives the compartments on day 0; those left out are empty. Besides the priors,
    `p` has `population`, `first_cases`, `first_deaths`, `reopen_day` and `last_day`, and whatever
    `derived(p)` computes. `lever` names the rates that reopening changes: scenarios hold or delay
    them. The priors in `per_group` give a value for each group. For the other parts, which serve
    the built-in models, see docs/architecture.md.
    """

    name: str
    network: Network
    priors: Mapping[str, Prior]
    initial: Callable[[Values], Named]
    observed: Sequence[Observed]
    lever: str | Sequence[str] = ()
    _: KW_ONLY
    per_group: Sequence[str] = ()
    latent: Callable[[Values], Named] = _nothing  # samples what has no prior of its own
    derived: Callable[[Values], Named] = _nothing
    constants: Callable[[Window], Named] = _nothing
    evidence: Callable[[Path, Values], Number] | None = None  # an extra log likelihood
    coordinates: Reparameterisation | None = None  # for speed alone
    questions: Questions = Questions()
    paper: Paper = Paper()
    window: WindowRules = WindowRules()
    about: About = About()
    for_regions: Callable[[tuple[str, ...], tuple[str, ...]], "Model"] | None = None
    # For a model that takes any series: itself, observing the window's, and with its disease.
    for_series: Callable[["Model", Window], "Model"] | None = None
    solver: Solver | None = None  # a fit sets it
    brought: Mapping[str, Prior] = dataclasses.field(default_factory=dict, repr=False)
    # For earlier releases: their priors in today's names, and the model that had such priors.
    renamed: Callable[[Mapping[str, Any]], dict[str, Any]] = lambda priors: dict(priors)
    as_saved: Callable[["Model", Set[str]], "Model"] = lambda model, _: model

    def __post_init__(self) -> None:
        self._check_types()
        kind = list if isinstance(self.observed, list) else tuple
        observed: Sequence[Observed] = kind(item.within(self.network) for item in self.observed)
        if not 0 < len(observed) == len({item.series for item in observed}):
            raise InputError(
                f'{self.name} must observe each series once: Observed("cases", <flow>).'
            )
        if self.per_group and not (self.network.groups and set(self.per_group) <= set(self.priors)):
            raise InputError("`per_group` must list priors, and needs a Network with `groups`.")
        if unknown := sorted(set(self.levers) - set(self.network.rates)):
            raise InputError(
                f"The lever {unknown[0]!r} does not vary. Add it to the network's rates."
            )
        # In a copy with other series, the priors that the former ones brought must not linger.
        own = {k: v for k, v in self.priors.items() if self.brought.get(k) is not v}
        brought = {k: v for item in observed for k, v in item.priors.items() if k not in own}
        order = [name for name in self.priors if name in own | brought]
        priors = {name: (brought | own)[name] for name in [*order, *brought]}
        for name, value in (("observed", observed), ("priors", priors), ("brought", brought)):
            object.__setattr__(self, name, value)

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
        require_list("Model", "per_group", self.per_group, str, "a list of priors by name")

    def with_solver(self, solver: Solver) -> "Model":
        return self if solver == self.chosen_solver else _with_solver(self, solver)

    @property
    def chosen_solver(self) -> Solver:
        return self.solver or Solver("rk4", self.network.steps_per_day)

    def with_priors(self, **priors: Prior) -> Self:
        """A copy with some priors replaced. A number fixes a parameter."""
        priors = self.renamed(priors)
        if unknown := sorted(set(priors) - set(self.priors)):
            raise InputError(
                f"{self.name} has no parameter {unknown[0]!r}. Choose from "
                f"{', '.join(self.priors)}."
            )
        for name, prior in priors.items():
            check_prior(name, prior)
        return _with_priors(self, tuple((name, as_text(prior)) for name, prior in priors.items()))

    def with_saved_priors(self, texts: Mapping[str, str]) -> Self:
        texts = self.renamed(texts)
        return self.with_priors(**{k: v for k, v in texts.items() if v != describe(self.priors[k])})

    @property
    def many_regions(self) -> bool:
        """Whether it is fitted to a set of regions at once."""
        return self.for_regions is not None

    @property
    def groups(self) -> Mapping[str, Sequence[str]]:
        """The name of the dimension by which its curves are split, if any, with its labels."""
        return self.network.groups

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of its groups."""
        return self.network.labels

    @property
    def levers(self) -> tuple[str, ...]:
        return (self.lever,) if isinstance(self.lever, str) else tuple(self.lever)

    @property
    def free(self) -> list[str]:
        return [name for name, prior in self.priors.items() if not is_fixed(prior)]

    @property
    def network_weights(self) -> set[str]:
        return {name for rate in self.network.learnt.values() for name in rate.weight_names}

    @property
    def main(self) -> Observed:
        """The series that sets the window."""
        return next((item for item in self.observed if item.series == "cases"), self.observed[0])

    @property
    def outcome(self) -> str:
        """The total that a policy is judged by."""
        totals = [item.series for item in self.observed if item.cumulative]
        return next(
            k
            for k in (self.questions.outcome, *totals, INFECTIONS)
            if k in totals or k == INFECTIONS
        )

    @property
    def shows_infections(self) -> bool:
        """Whether they differ from all that is observed."""
        return self.outcome == INFECTIONS or not self.main.is_direct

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
