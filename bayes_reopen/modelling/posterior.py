"""What reports and checks read from a fit's draws, whichever kind of model they are of."""

from collections.abc import Iterator
from typing import Any, Protocol, Self

import numpy as np

from bayes_reopen.modelling.window import Window


class Posterior(Protocol):
    """A compartmental model's `Draws`, or `JointDraws`. Arrays are by draw, day and any region."""

    @property
    def model(self) -> Any:
        """The `Model` or `JointModel`. Both have a name, priors and observed series."""

    @property
    def window(self) -> Window:
        """The data that were fitted."""

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The parameters, with a row a draw."""

    @property
    def curves(self) -> dict[str, np.ndarray]:
        """Each series in the data's own terms, and R."""

    @property
    def totals(self) -> list[str]:
        """The names of the curves that are running totals."""

    @property
    def compartments(self) -> dict[str, np.ndarray]:
        """The people in each compartment."""

    @property
    def compartment_keys(self) -> dict[str, str]:
        """Each compartment's name among a scenario's curves."""

    @property
    def batch(self) -> int:
        """How many draws are simulated at once."""

    @property
    def some(self) -> Self:
        """As many of the draws as fit in memory with their curves."""

    def __len__(self) -> int:
        """Return the number of draws."""

    def take(self, count: int) -> Self:
        """Return `count` draws at even spacing."""

    def halves(self) -> tuple[Self, Self]:
        """Return the first chains and the last."""

    def chunks(self) -> Iterator[Self]:
        """Split the draws into parts that fit in memory."""

    def expected(self, series: str) -> np.ndarray:
        """Return a series' expected reports on each day."""
