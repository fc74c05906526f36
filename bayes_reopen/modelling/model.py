"""What a user declares: compartments and flows, priors, and the series that are observed."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple, Self

from bayes_reopen._arguments import require, require_list
from bayes_reopen._priors import Prior, as_text, check_prior, describe, is_fixed
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.ode import Path, Solver
from bayes_reopen.dynamics.values import Named, Scalar, Values
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.about import About, Paper
from bayes_reopen.modelling.questions import Questions
from bayes_reopen.modelling.window import Window, WindowRules
from bayes_reopen.observation.observed import Observed

INFECTIONS = "infections"
# These arguments of `Model` need the package's internal modules.
_DEPRECATED = (
    "coordinates",
    "questions",
    "paper",
    "window",
    "about",
    "for_regions",
    "for_series",
    "solver",
    "renamed",
    "as_saved",
)


class Reparameterisation(NamedTuple):
    """Other sample sites for the same posterior, in which it is easier to sample.

    Attributes:
        preconditioner: From the model, the window and the constants to the arrays that `sample`
            needs. If it returns none, the plain sites are used.
        sample: From the model, the constants and those arrays to the model's parameters.
        obstacle: From a model to the reason why the reparameterisation does not apply to it, as a
            clause, or to None if it does apply.
    """

    preconditioner: Callable[["Model", Window, Named], Named]
    sample: Callable[["Model", Named, Named], Named]
    obstacle: Callable[["Model"], str | None] = lambda model: None


def nothing(_: object) -> Named:
    """Return no values. This is the default for a model's optional functions."""
    return {}


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A compartmental model, from which the fit, the simulators and the report are all derived.

    Its functions read `p`, which has the parameters by name, and also `population`, `first_cases`,
    `first_deaths`, `reopen_day` and `last_day`. To change a model, use `with_priors` or
    `dataclasses.replace`. docs/own-models.md has a whole example.

    Args:
        name: The model's name in reports and saved fits.
        network: The compartments and the flows between them.
        priors: For each parameter, text such as "LogNormal(0, 1)", a NumPyro distribution, or a
            number that fixes it. The priors of the observed series' own parameters are added.
        initial: A function `(p)` that gives the people in each compartment on day 0. Compartments
            that it leaves out are empty.
        observed: The series that are fitted.
        lever: The rate or rates that reopening changes. Scenarios hold or delay them.
        per_group: The priors that give a separate value for each of the network's groups.
        latent: A function `(p)` that samples further parameters with NumPyro, and returns them.
        derived: A function `(p)` that returns further values by name, computed from the others.
        constants: A function of the window of data that returns further constants by name.
        evidence: A function `(path, p)` that returns an extra term of the log likelihood.

    The arguments from `coordinates` onwards serve the built-in models, and are deprecated. They
    still work, with a DeprecationWarning. `brought` is set by the model itself. To use a built-in
    model's parts, start from `br.model(name)`.

    Example:
        >>> def infections(x, p):
        ...     return p.beta * x.S * x.I / p.population
        >>> flows = [
        ...     br.Flow("infection", "S", "I", infections, infects=True),
        ...     br.Flow("recovery", "I", "R", "gamma"),
        ... ]
        >>> model = br.Model(
        ...     name="my-sir",
        ...     network=br.Network(flows, infected=["I"]),
        ...     priors={"beta": "LogNormal(log(0.3), 0.5)", "gamma": 0.2},
        ...     initial=lambda p: {"S": p.population - p.first_cases, "I": p.first_cases},
        ...     observed=[br.Observed("cases", "infection")],
        ... )
    """

    name: str
    network: Network
    priors: Mapping[str, Prior]
    initial: Callable[[Values], Named]
    observed: Sequence[Observed]
    lever: str | Sequence[str] = ()
    _: KW_ONLY
    per_group: Sequence[str] = ()
    latent: Callable[[Values], Named] = nothing
    derived: Callable[[Values], Named] = nothing
    constants: Callable[[Window], Named] = nothing
    evidence: Callable[[Path, Values], Scalar] | None = None
    coordinates: Reparameterisation | None = None  # in which it is sampled faster
    questions: Questions = Questions()  # its scenarios and its own estimates
    paper: Paper = Paper()
    window: WindowRules = WindowRules()  # how the stretch of data to fit is chosen
    about: About = About()  # its words in reports
    # For a model of many regions: from their names, and those of the policies, to their model.
    for_regions: Callable[[tuple[str, ...], tuple[str, ...]], "Model"] | None = None
    # For a model that takes any series: itself, with the window's series and disease.
    for_series: Callable[["Model", Window], "Model"] | None = None
    solver: Solver | None = None  # a fit chooses it
    # Those of the priors that the observed series brought with them.
    brought: Mapping[str, Prior] = dataclasses.field(default_factory=dict, repr=False)
    # For a model whose saved fits are older than it is: their priors under today's names, and
    # the model that had the priors and constants with these names.
    renamed: Callable[[Mapping[str, Any]], dict[str, Any]] = lambda priors: dict(priors)
    as_saved: Callable[["Model", Set[str]], "Model"] = lambda model, _: model

    _may_use_internals: ClassVar[bool] = False

    def __post_init__(self) -> None:
        """Check the declaration, and add the priors that its series need."""
        self._check_types()
        observed = [series.within(self.network) for series in self.observed]
        is_list = isinstance(self.observed, list)  # kept, so that a user may add a list to it
        object.__setattr__(self, "observed", observed if is_list else tuple(observed))
        self._check_names()
        self._add_priors_of_series()
        if not self._may_use_internals:
            self._warn_of_deprecated_arguments()

    def _check_types(self) -> None:
        require("Model", "name", self.name, str, "text")
        require("Model", "network", self.network, Network, "a Network(flows, infected)")
        require("Model", "priors", self.priors, Mapping, "a dict of priors by name")
        require_list("Model", "observed", self.observed, Observed, "a list of Observed")
        if not isinstance(self.lever, str):
            require_list("Model", "lever", self.lever, str, "a rate's name, or a list of them")
        require("Model", "initial", self.initial, Callable, "a function (p) that gives a dict")
        require("Model", "derived", self.derived, Callable, "a function (p) that gives a dict")
        for name, prior in self.priors.items():
            check_prior(name, prior)
        require_list("Model", "per_group", self.per_group, str, "a list of priors by name")

    def _check_names(self) -> None:
        series_names = [observed.series for observed in self.observed]
        if not series_names or len(set(series_names)) < len(series_names):
            raise InputError(
                f"{self.name} must observe at least one series, and each series once. List them "
                'in `observed`, as in Observed("cases", "infection").'
            )
        if self.per_group and not (self.network.groups and set(self.per_group) <= set(self.priors)):
            raise InputError("`per_group` must list priors, and needs a Network with `groups`.")
        if unknown := sorted(set(self.levers) - set(self.network.rates)):
            raise InputError(
                f"The lever {unknown[0]!r} does not vary over time. Add it to the network's "
                "`rates`, as a function (day, p)."
            )

    def _add_priors_of_series(self) -> None:
        """Add the default prior of each parameter of a series, unless the model declares one.

        In a copy that observes other series, the priors that the former ones brought are dropped.
        """
        declared = {
            name: prior
            for name, prior in self.priors.items()
            if self.brought.get(name) is not prior
        }
        brought = {}
        for observed in self.observed:
            for name, prior in observed.priors.items():
                if name not in declared:
                    brought[name] = prior
        # The order decides the layout of the sampler's vector, so each name keeps its place.
        combined = declared | brought
        priors = {name: combined[name] for name in self.priors if name in combined}
        object.__setattr__(self, "priors", priors | brought)
        object.__setattr__(self, "brought", brought)

    def _warn_of_deprecated_arguments(self) -> None:
        for field in dataclasses.fields(Model):
            if field.name in _DEPRECATED and getattr(self, field.name) != field.default:
                warnings.warn(
                    f"The argument `{field.name}` of Model is deprecated, because it needs the "
                    "package's internal modules. To build on a built-in model, start from "
                    "bayes_reopen.model(name).",
                    DeprecationWarning,
                    stacklevel=4,  # the user's call, past `__post_init__` and `__init__`
                )

    def __repr__(self) -> str:
        """List the flows, the priors and the observed series."""
        lines = [f"Model {self.name!r}", "Flows:"]
        for flow in self.network.flows:
            ends = f"{flow.source or 'outside'} -> {flow.target or 'outside'}"
            rate = f", at {flow.rate}" if isinstance(flow.rate, str) else ""
            lines.append(f"  {flow.name}: {ends}{rate}")
        if self.network.rates:
            lines.append(f"Rates that vary: {', '.join(self.network.rates)}")
        lines.append("Priors:")
        lines += [f"  {name}: {describe(prior)}" for name, prior in self.priors.items()]
        lines.append("Observed:")
        lines += [
            f"  {observed.series}: {' + '.join(observed.parts)}" for observed in self.observed
        ]
        return "\n".join(lines)

    # Copies with changes.

    def with_priors(self, **priors: Prior) -> Self:
        """Return a copy with some of its priors replaced. A number fixes a parameter.

        Example:
            >>> br.model("qsir").with_priors(contact_rate="LogNormal(log(0.4), 0.2)")
        """
        priors = self.renamed(priors)
        if unknown := sorted(set(priors) - set(self.priors)):
            raise InputError(
                f"{self.name} has no parameter {unknown[0]!r}. Choose from "
                f"{', '.join(self.priors)}."
            )
        for name, prior in priors.items():
            check_prior(name, prior)
        texts = {name: as_text(prior) for name, prior in priors.items()}
        return dataclasses.replace(self, priors={**self.priors, **texts})

    def with_saved_priors(self, texts: Mapping[str, str]) -> Self:
        """Return a copy with a saved fit's priors, where they differ from the model's."""
        changed = {
            name: text
            for name, text in self.renamed(texts).items()
            if text != describe(self.priors[name])
        }
        return self.with_priors(**changed)

    def with_solver(self, solver: Solver) -> Self:
        """Return the model with this solver of its differential equations."""
        if solver == self.chosen_solver:
            return self
        return dataclasses.replace(self, solver=solver)

    # What follows from the declaration.

    @property
    def chosen_solver(self) -> Solver:
        """The solver that a fit chose, or else RK4 at the network's own steps."""
        return self.solver or Solver("rk4", self.network.steps_per_day)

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
        """The names of the rates that reopening changes."""
        return (self.lever,) if isinstance(self.lever, str) else tuple(self.lever)

    @property
    def free(self) -> list[str]:
        """The names of the parameters that are not fixed."""
        return [name for name, prior in self.priors.items() if not is_fixed(prior)]

    @property
    def network_weights(self) -> set[str]:
        """The names of the weights of its neural networks."""
        return {name for rate in self.network.learnt.values() for name in rate.weight_names}

    @property
    def main(self) -> Observed:
        """The series that sets the window: the cases, or else the first that is listed."""
        for observed in self.observed:
            if observed.series == "cases":
                return observed
        return self.observed[0]

    @property
    def outcome(self) -> str:
        """The name of the running total by which a policy is judged."""
        totals = [observed.series for observed in self.observed if observed.cumulative]
        if self.questions.outcome in (*totals, INFECTIONS):
            return self.questions.outcome
        return totals[0] if totals else INFECTIONS

    @property
    def shows_infections(self) -> bool:
        """Whether infections are reported as a curve of their own, beside the observed series."""
        return self.outcome == INFECTIONS or not self.main.is_direct

    def observation(self, series: str) -> Observed:
        """Return the observed series with this name."""
        return next(observed for observed in self.observed if observed.series == series)

    def complete(self, params: Named) -> Named:
        """Return the parameters, with the values that are derived from them."""
        return params | self.derived(Values(params))
