"""What any method hands back: draws, the quantities derived from them, and how it went."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.dynamics.ode import Solver
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.predictive import fit_error
from bayes_reopen.scenarios.estimands import BY_GROUP, curves_of, estimates_of


class Derived(NamedTuple):
    """What follows from some draws: estimates, other numbers, curves, and daily reports."""

    estimates: Arrays
    values: Arrays
    curves: Arrays
    daily: Arrays

    @classmethod
    def joined(cls, parts: Sequence["Derived"]) -> "Derived":
        """Put the draws of several parts end to end."""
        return cls._make(
            {name: np.concatenate([part[name] for part in same]) for name in same[0]}
            for same in zip(*parts, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Quantities:
    """Everything that is reported about some draws."""

    draws: Any
    seed: int

    every: ClassVar[int] = 1  # the days between two values of a curve

    @cached_property
    def _derived(self) -> Derived:
        def of_chunk(numbered: tuple[int, Draws]) -> Derived:
            index, chunk = numbered
            # A copy, whose paths are freed once it is done.
            chunk = chunk if chunk is self.draws else dataclasses.replace(chunk)
            derived = {k: v for k, v in chunk.values.items() if k not in chunk.params}
            return Derived(
                estimates_of(chunk, self.seed + index), derived, curves_of(chunk), chunk.daily
            )

        first, *later = enumerate(self.draws.chunks())
        return Derived.joined([of_chunk(first), *on_all_cores(of_chunk, later)])

    @property
    def derived(self) -> Arrays:
        return {k: v for k, v in self._derived.estimates.items() if not k.endswith(BY_GROUP)}

    @property
    def by_group(self) -> Arrays:
        found = self._derived.estimates
        return {k.removesuffix(BY_GROUP): v for k, v in found.items() if k.endswith(BY_GROUP)}

    @cached_property
    def parameters(self) -> Arrays:
        """The sampled numbers, a group's as `name[group]`, and no network weights."""
        model, params, found = self.draws.model, self.draws.params, {}
        for name in (name for name in dict.fromkeys([*model.priors, *params]) if name in params):
            if params[name].ndim == 1 and name not in model.network_weights:
                found[name] = params[name]
            elif name in model.priors and params[name].shape[1:] == model.network.shape:
                labels = [f"{name}[{label}]" for label in model.network.labels]
                found |= dict(zip(labels, params[name].T, strict=True))
        return found

    @cached_property
    def scalars(self) -> Arrays:
        """The headline first."""
        values = {k: v for k, v in self._derived.values.items() if v.ndim == 1}
        return self.derived | self.parameters | values

    @property
    def curves(self) -> Arrays:
        return self._derived.curves

    @property
    def vectors(self) -> Arrays:
        """The other parameters, but for network weights."""
        exempt = self.draws.model.network_weights
        return {k: v for k, v in self.draws.params.items() if v.ndim > 1 and k not in exempt}

    @property
    def dimensions(self) -> dict[str, list[str]]:
        """The parameters that have a value for each group."""
        return {name: list(self.draws.model.groups) for name in self.draws.model.per_group}

    @property
    def fit_error(self) -> dict[str, float]:
        """How far the main series' median is from its reports."""
        return fit_error(self.draws)

    @property
    def solver(self) -> Solver | None:
        """How the differential equations were solved."""
        return self.draws.model.chosen_solver

    @property
    def monitored(self) -> Arrays:
        daily = {f"daily {name}": values for name, values in self._derived.daily.items()}
        return self.scalars | self.vectors | self._derived.estimates | self.curves | daily


@dataclass(frozen=True, eq=False)
class Outcome:
    """Any `problems` mean that the fit has not converged; `notes` are only worth knowing.

    `faults` are the problems of the model or the solver, which no more draws would mend.
    """

    quantities: Quantities
    diagnostics: dict[str, Any]
    problems: list[str]
    notes: list[str] = field(default_factory=list)
    chains: int = 1
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
