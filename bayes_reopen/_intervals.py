"""An estimate's median and credible interval."""

from collections.abc import Mapping
from typing import NamedTuple, Self

DEFAULT_LEVEL = 0.9


class Interval(NamedTuple):
    """A median with the central interval that has the probability `level`."""

    low: float
    median: float
    high: float
    level: float = DEFAULT_LEVEL

    @classmethod
    def of(cls, estimate: Mapping[str, float]) -> Self:
        """Return the interval to show for an estimate, as a fit's summary holds it."""
        return cls(estimate["q05"], estimate["q50"], estimate["q95"])

    @property
    def name(self) -> str:
        """The interval's name in a sentence, such as "90% interval"."""
        return f"{percent(self.level)} interval"

    @property
    def excludes_zero(self) -> bool:
        """Whether the whole interval lies on one side of zero."""
        return self.low > 0 or self.high < 0


def percent(probability: float) -> str:
    """Write a probability with no more digits than it has, such as "90%" or "2.5%"."""
    return f"{100 * probability:.6g}%"
