"""What any method hands back: draws, the quantities derived from them, and how it went."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays, Draws
from bayes_reopen.scenarios.estimands import BY_GROUP, curves_of, estimates_of


class _Found(NamedTuple):
    estimates: Arrays
    values: Arrays
    curves: Arrays
    daily: Arrays


@dataclass(frozen=True, eq=False)
class Quantities:
    """Everything that is reported about some draws."""

    draws: Draws
    seed: int

    @property
    def every(self) -> int:
        """The days between two values of a curve."""
        return 7 if self.draws.model.for_regions else 1

    @cached_property
    def _found(self) -> _Found:
        def of_chunk(numbered: tuple[int, Draws]) -> _Found:
            index, chunk = numbered
            # A copy, whose paths are freed once it is done.
            chunk = chunk if chunk is self.draws else dataclasses.replace(chunk)
            curves, daily = curves_of(chunk), chunk.daily
            if self.every > 1:
                curves, daily = {k: curves[k] for k in (*daily, REPRODUCTION)}, {}
                curves = {
                    k: v[:, :: -self.every][:, ::-1].astype(np.float32) for k, v in curves.items()
                }
            derived = {k: v for k, v in chunk.values.items() if k not in chunk.params}
            return _Found(estimates_of(chunk, self.seed + index), derived, curves, daily)

        first, *later = enumerate(self.draws.chunks())
        parts = [of_chunk(first), *on_all_cores(of_chunk, later)]
        return _Found._make(
            {name: np.concatenate([part[name] for part in same]) for name in same[0]}
            for same in zip(*parts, strict=True)
        )

    @property
    def derived(self) -> Arrays:
        return {k: v for k, v in self._found.estimates.items() if not k.endswith(BY_GROUP)}

    @property
    def by_group(self) -> Arrays:
        found = self._found.estimates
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
        values = {k: v for k, v in self._found.values.items() if v.ndim == 1}
        return self.derived | self.parameters | values

    @property
    def curves(self) -> Arrays:
        return self._found.curves

    @property
    def vectors(self) -> Arrays:
        """The other parameters, but for network weights."""
        exempt = self.draws.model.network_weights
        return {k: v for k, v in self.draws.params.items() if v.ndim > 1 and k not in exempt}

    @property
    def monitored(self) -> Arrays:
        daily = {f"daily {name}": values for name, values in self._found.daily.items()}
        return self.scalars | self.vectors | self._found.estimates | self.curves | daily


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
