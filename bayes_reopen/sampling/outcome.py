"""What any method hands back: draws, the quantities derived from them, and how it went."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.estimates import curves_of, estimates_of


@dataclass(frozen=True, eq=False)
class Quantities:
    """Everything that is reported about some draws."""

    draws: Draws
    seed: int

    @cached_property
    def derived(self) -> Arrays:
        return estimates_of(self.draws, self.seed)

    @cached_property
    def scalars(self) -> Arrays:
        """The headline first, and no network weights."""
        values = self.draws.values
        return self.derived | {
            name: values[name]
            for name in dict.fromkeys([*self.draws.model.priors, *values])
            if name in values and values[name].ndim == 1 and not name.endswith("output_bias")
        }

    @cached_property
    def curves(self) -> Arrays:
        return curves_of(self.draws)

    @property
    def monitored(self) -> Arrays:
        daily = {f"daily {name}": values for name, values in self.draws.daily.items()}
        return self.scalars | self.curves | daily


@dataclass(frozen=True, eq=False)
class Outcome:
    """Any `problems` mean that the fit has not converged; `notes` are only worth knowing."""

    quantities: Quantities
    diagnostics: dict[str, Any]
    problems: list[str]
    notes: list[str] = field(default_factory=list)
    chains: int = 1
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
