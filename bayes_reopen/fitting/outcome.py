"""What any method hands back: draws, the quantities derived from them, and how it went."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen._words import in_words
from bayes_reopen.dynamics.ode import Solver
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.predictive import fit_error
from bayes_reopen.sampling.modes import Mode, nearest_mode
from bayes_reopen.scenarios.estimands import BY_GROUP, curves_of, estimates_of

_LEAST_MODE_SHARE = 0.02  # of the draws, for a mode to be mentioned


class Derived(NamedTuple):
    """What follows from some draws.

    Attributes:
        estimates: The policy's effects, and the other numbers in the table of results.
        values: What the model's own `derived` function computes from the parameters.
        curves: The quantities that have a value for each date.
        daily: Each series' expected daily reports.
    """

    estimates: Arrays
    values: Arrays
    curves: Arrays
    daily: Arrays

    @classmethod
    def joined(cls, parts: Sequence["Derived"]) -> "Derived":
        """Put the draws of several parts end to end."""
        return cls(
            estimates=_concatenated([part.estimates for part in parts]),
            values=_concatenated([part.values for part in parts]),
            curves=_concatenated([part.curves for part in parts]),
            daily=_concatenated([part.daily for part in parts]),
        )


def _concatenated(parts: Sequence[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@dataclass(frozen=True, eq=False)
class Quantities:
    """Everything that is reported about some draws. It is computed when first needed.

    Attributes:
        draws: The draws, of either kind of model.
        seed: The seed of the simulations with and without the policy.
    """

    draws: Any
    seed: int

    every: ClassVar[int] = 1  # the days between two values of a curve

    @cached_property
    def _derived(self) -> Derived:
        def of_chunk(numbered: tuple[int, Draws]) -> Derived:
            index, chunk = numbered
            if chunk is not self.draws:
                chunk = dataclasses.replace(chunk)  # a copy, whose paths are freed once it is done
            values = {name: rows for name, rows in chunk.values.items() if name not in chunk.params}
            estimates = estimates_of(chunk, self.seed + index)
            return Derived(estimates, values, curves_of(chunk), chunk.daily)

        # The first chunk runs alone, and compiles the programs that the others share.
        first, *later = enumerate(self.draws.chunks())
        return Derived.joined([of_chunk(first), *on_all_cores(of_chunk, later)])

    @property
    def derived(self) -> Arrays:
        """The estimates. The first is the headline: the one that the fit's answer states."""
        estimates = self._derived.estimates
        return {name: rows for name, rows in estimates.items() if not name.endswith(BY_GROUP)}

    @property
    def by_group(self) -> Arrays:
        """The estimates that have a column for each group."""
        return {
            name.removesuffix(BY_GROUP): rows
            for name, rows in self._derived.estimates.items()
            if name.endswith(BY_GROUP)
        }

    @cached_property
    def parameters(self) -> Arrays:
        """The scalar parameters, without network weights. A group's is called `name[group]`."""
        model = self.draws.model
        params = self.draws.params
        in_order = [name for name in dict.fromkeys([*model.priors, *params]) if name in params]
        scalars = {}
        for name in in_order:
            values = params[name]
            if values.ndim == 1 and name not in model.network_weights:
                scalars[name] = values
            elif name in model.priors and values.shape[1:] == model.network.shape:
                for label, column in zip(model.labels, values.T, strict=True):
                    scalars[f"{name}[{label}]"] = column
        return scalars

    @cached_property
    def scalars(self) -> Arrays:
        """The estimates, the scalar parameters, and the numbers that the model derives."""
        values = {name: rows for name, rows in self._derived.values.items() if rows.ndim == 1}
        return self.derived | self.parameters | values

    @property
    def vectors(self) -> Arrays:
        """The parameters that are not scalars, without network weights."""
        weights = self.draws.model.network_weights
        return {
            name: rows
            for name, rows in self.draws.params.items()
            if rows.ndim > 1 and name not in weights
        }

    @property
    def curves(self) -> Arrays:
        """The quantities that have a value for each date."""
        return self._derived.curves

    @property
    def monitored(self) -> Arrays:
        """All the quantities that must converge."""
        daily = {f"daily {series}": rows for series, rows in self._derived.daily.items()}
        return self.scalars | self.vectors | self._derived.estimates | self.curves | daily

    @property
    def dimensions(self) -> dict[str, list[str]]:
        """The dimension of each parameter that has a value for each group."""
        return {name: list(self.draws.model.groups) for name in self.draws.model.per_group}

    @property
    def fit_error(self) -> dict[str, float]:
        """How far the main series' median is from its reports."""
        return fit_error(self.draws)

    @property
    def solver(self) -> Solver | None:
        """How the differential equations were solved."""
        return self.draws.model.chosen_solver


# From the parameters of some draws to all that is reported about them.
QuantitiesOf = Callable[[Arrays], Quantities]


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of one method of fitting.

    Attributes:
        quantities: The draws, and all that is reported about them.
        diagnostics: The method's own diagnostics, as they are saved.
        problems: The reasons why the fit has not converged, each as a clause.
        notes: Sentences that are worth knowing, and are not problems.
        chains: The number of chains that the draws came from.
        statistics: The sampler's statistics, by chain and draw.
        faults: Those of the problems that are the model's or the solver's. More draws would not
            mend them.
    """

    quantities: Quantities
    diagnostics: dict[str, Any]
    problems: list[str]
    notes: list[str] = field(default_factory=list)
    chains: int = 1
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)


def mode_notes(
    modes: list[Mode], positions: Float[np.ndarray, "... coordinate"], quantities: Quantities
) -> list[str]:
    """Return a note on each mode's share and first estimate, if the draws are in several modes."""
    if len(modes) < 2:
        return []
    mode_of_draw = nearest_mode(modes, positions.reshape(-1, positions.shape[-1]))
    headline, values = next(iter(quantities.derived.items()))
    descriptions = []
    for index, share in enumerate(np.bincount(mode_of_draw) / len(mode_of_draw)):
        if share >= _LEAST_MODE_SHARE:
            median = np.median(values[mode_of_draw == index])
            descriptions.append(f"{median:.3g} in a mode with {share:.0%} of the draws")
    if len(descriptions) < 2:
        return []
    window = quantities.draws.window
    about = dataclasses.replace(quantities.draws.model.about, cases_are=window.called(window.main))
    return [
        f"The posterior has {len(descriptions)} modes. The median of “{about.label(headline)}” is "
        f"{in_words(descriptions)}. Every estimate combines the modes in these shares."
    ]
