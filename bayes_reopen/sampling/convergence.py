"""What "converged" means, measured by ArviZ on every reported quantity."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen._words import counted
from bayes_reopen.sampling.screening import Chains, Mixing, screen

LEAST_CHAINS = 4
MOST_RHAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT_SHARE = 0.005
MOST_PARETO_K = 0.7  # above which importance weights are unreliable
FAILING = 99.0  # stands for an R-hat or a Pareto k that is undefined
_ROUNDING = 1e-9  # relative to a quantity's size
_SCREENED_AT_ONCE = 64
_WORST_MEASURED = 5  # quantities, for each of the three diagnostics


class Diagnosis(NamedTuple):
    """The worst diagnostics over all quantities. `draws` is the total over the chains."""

    max_rhat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    draws: int
    chains: int
    worst_rhat_of: str
    least_ess_of: str

    @property
    def min_ess(self) -> float:
        """The smaller of the bulk and tail effective sample sizes."""
        return min(self.min_ess_bulk, self.min_ess_tail)

    @property
    def diverges(self) -> bool:
        """Whether too many transitions diverged."""
        return self.divergences >= MOST_DIVERGENT_SHARE * self.draws

    @property
    def problems(self) -> list[str]:
        """The reasons why the chains have not converged, each as a clause."""
        problems = []
        if self.chains < LEAST_CHAINS:
            chains = counted(self.chains, "chain")
            problems.append(f"only {chains} ran, and {LEAST_CHAINS} are needed")
        if self.max_rhat > MOST_RHAT:
            problems.append(
                f"R-hat is {_failing_rhat(self.max_rhat)} for {self.worst_rhat_of}, above the "
                f"limit of {MOST_RHAT}"
            )
        if self.min_ess < LEAST_ESS:
            problems.append(
                f"the effective sample size is {int(self.min_ess)} for {self.least_ess_of}, below "
                f"the minimum of {LEAST_ESS}"
            )
        if self.diverges:
            problems.append(
                f"{self.divergences} of {self.draws} transitions diverged, and fewer than "
                f"{MOST_DIVERGENT_SHARE:.1%} should"
            )
        return problems

    def labelled(self, label: Callable[[str], str]) -> "Diagnosis":
        """Return the same with each quantity called by its `label`, for its `problems` to quote."""
        return self._replace(
            worst_rhat_of=f"“{label(self.worst_rhat_of)}”",
            least_ess_of=f"“{label(self.least_ess_of)}”",
        )

    @property
    def shortfall(self) -> float:
        """About how many times as many draws are needed."""
        # ESS grows in proportion to the draws, and R-hat − 1 falls in inverse proportion.
        for_ess = LEAST_ESS / max(self.min_ess, 1.0)
        for_rhat = (self.max_rhat - 1) / (MOST_RHAT - 1)
        return max(for_ess, for_rhat)


def _failing_rhat(rhat: float) -> str:
    """Write an R-hat to three decimals, or to as many as show that it is above the limit."""
    decimals = 3
    while round(rhat, decimals) == MOST_RHAT:
        decimals += 1
    return f"{rhat:.{decimals}f}"


def array_stats() -> Any:
    """Return ArviZ's statistics of arrays, which are slow to import."""
    from arviz_stats.base import array_stats

    return array_stats


def varies(values: Float[np.ndarray, "draw ..."]) -> Bool[np.ndarray, "..."]:
    """Return whether the draws differ by more than rounding. NaN counts, so that it is caught."""
    spread = np.ptp(values, axis=0)
    return ~(spread <= _ROUNDING * np.abs(values).max(0))


def diagnose(
    quantities: Mapping[str, np.ndarray], diverging: Bool[np.ndarray, "chain draw"]
) -> Diagnosis:
    """Return the worst diagnostics of any element of any quantity that varies.

    Each quantity has a row for each draw, chain after chain, and may have further axes.
    """
    names: list[str] = []
    elements: list[np.ndarray] = []
    for name, values in quantities.items():
        columns = values.reshape(diverging.size, -1)
        columns = columns[:, varies(columns)]
        names.extend(name for _ in columns.T)
        elements.extend(columns.T.reshape(-1, *diverging.shape))

    # ArviZ is slow on a thousand elements, so it measures only those that look worst.
    worst = _worst_by_screening(elements)
    mixing = measure(np.array([elements[index] for index in worst]))
    least_ess = np.minimum(mixing.ess_bulk, mixing.ess_tail)
    return Diagnosis(
        max_rhat=float(mixing.rhat.max()),
        min_ess_bulk=float(mixing.ess_bulk.min()),
        min_ess_tail=float(mixing.ess_tail.min()),
        divergences=int(diverging.sum()),
        draws=diverging.size,
        chains=len(diverging),
        worst_rhat_of=names[worst[mixing.rhat.argmax()]],
        least_ess_of=names[worst[least_ess.argmin()]],
    )


def _worst_by_screening(elements: list[Float[np.ndarray, "chain draw"]]) -> np.ndarray:
    """Return the indices of the few elements that are worst by each diagnostic. NaN is worst."""
    batches = [
        np.array(elements[first : first + _SCREENED_AT_ONCE])
        for first in range(0, len(elements), _SCREENED_AT_ONCE)
    ]
    mixing = Mixing(*np.hstack(on_all_cores(screen, batches)))
    lower_is_worse = np.array([-mixing.rhat, mixing.ess_bulk, mixing.ess_tail])
    worst_first = np.argsort(np.nan_to_num(lower_is_worse, nan=-np.inf))
    return np.unique(worst_first[:, :_WORST_MEASURED])


def measure(values: Chains) -> Mixing:
    """Return ArviZ's diagnostics. One that is undefined gets a value that fails."""
    with np.errstate(all="ignore"):
        rhat = array_stats().rhat(values)
        ess_bulk = array_stats().ess(values, method="bulk")
        ess_tail = array_stats().ess(values, method="tail", prob=(0.05, 0.95))
    return Mixing(
        rhat=np.nan_to_num(rhat, nan=FAILING, posinf=FAILING),
        ess_bulk=np.nan_to_num(ess_bulk),
        ess_tail=np.nan_to_num(ess_tail),
    )
