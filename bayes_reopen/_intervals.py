"""An estimate's median and credible interval, at any level.

A summary always has the quantiles `q05`, `q50` and `q95`. At a level other than 90%, it also has
that interval's ends under names of the same form, such as `q2.5` and `q97.5`.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from bayes_reopen.errors import InputError, option

DEFAULT_LEVEL = 0.9
_SAVED_QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}


class Interval(NamedTuple):
    """A median with the central interval that has the probability `level`."""

    low: float
    median: float
    high: float
    level: float = DEFAULT_LEVEL

    @classmethod
    def of(cls, estimate: Mapping[str, float]) -> Self:
        """Return the interval of an estimate, at the level at which it was summarised."""
        level = DEFAULT_LEVEL
        for key in dict(estimate):
            if re.fullmatch(r"q[\d.]+", key) and key not in _SAVED_QUANTILES:
                # Either end gives it: q2.5 and q97.5 both mean 0.95.
                level = round(abs(2 * float(key[1:]) - 100) / 100, 6)
        low, median, high = (estimate[key] for key in band_keys(level))
        return cls(low, median, high, level)

    @property
    def name(self) -> str:
        """The interval's name in a sentence, such as "90% interval"."""
        return f"{percent(self.level)} interval"

    @property
    def excludes_zero(self) -> bool:
        """Whether the whole interval lies on one side of zero."""
        return self.low > 0 or self.high < 0


def require_level(level: float) -> None:
    """Refuse a level whose tails a few hundred draws, or a forecast's quantiles, cannot give."""
    if not 0.5 <= level <= 0.98:
        raise InputError(
            f"{option('interval')} is {level:g}. Give a probability from 0.5 to 0.98, such as 0.95."
        )


def percent(probability: float) -> str:
    """Write a probability with no more digits than it has, such as "90%" or "2.5%"."""
    return f"{100 * probability:.6g}%"


def band_probabilities(level: float) -> list[float]:
    """Return the probabilities of an interval's lower end, the median and its upper end."""
    return [round((1 - level) / 2, 8), 0.5, round((1 + level) / 2, 8)]


def band_keys(level: float) -> list[str]:
    """Return the names of those three quantiles, such as q05, q50 and q95."""
    return [f"q{100 * probability:02.6g}" for probability in band_probabilities(level)]


def quantiles_for(level: float) -> dict[str, float]:
    """Return the probability of each quantile that a summary at this level has, by name."""
    return _SAVED_QUANTILES | dict(zip(band_keys(level), band_probabilities(level), strict=True))


def summarise(values: Float[np.ndarray, " draw"], level: float = DEFAULT_LEVEL) -> dict[str, float]:
    """Return the mean of some draws, and their quantiles by name."""
    wanted = quantiles_for(level)
    quantiles = np.quantile(values, list(wanted.values())).tolist()
    return {"mean": float(np.mean(values)), **dict(zip(wanted, quantiles, strict=True))}
