"""What "converged" means, measured by ArviZ on every reported quantity."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen._words import counted
from bayes_reopen.sampling.screening import screen

LEAST_CHAINS = 4
MOST_RHAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT_SHARE = 0.005
MOST_PARETO_K = 0.7
_MEASURED = 5


class Diagnosis(NamedTuple):
    """The worst values over all quantities; `draws` counts all chains."""

    max_rhat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    draws: int
    chains: int
    worst_rhat_of: str
    least_ess_of: str

    @property
    def diverges(self) -> bool:
        return self.divergences >= MOST_DIVERGENT_SHARE * self.draws

    @property
    def problems(self) -> list[str]:
        ess = min(self.min_ess_bulk, self.min_ess_tail)
        found = []
        if self.chains < LEAST_CHAINS:
            found.append(f"only {counted(self.chains, 'chain')} ran, and {LEAST_CHAINS} are needed")
        if self.max_rhat > MOST_RHAT:
            found.append(
                f"R-hat is {self.max_rhat:.4f} for {self.worst_rhat_of}, above {MOST_RHAT}"
            )
        if ess < LEAST_ESS:
            found.append(
                f"the effective sample size is {int(ess)} for {self.least_ess_of}, below "
                f"{LEAST_ESS}"
            )
        if self.diverges:
            found.append(
                f"{self.divergences} of {self.draws} transitions diverged, "
                f"{MOST_DIVERGENT_SHARE:.1%} or more"
            )
        return found

    @property
    def shortfall(self) -> float:
        """About how many times as many draws are needed."""
        ess = min(self.min_ess_bulk, self.min_ess_tail)
        return max(LEAST_ESS / max(ess, 1.0), (self.max_rhat - 1) / (MOST_RHAT - 1))


def array_stats() -> Any:
    """Return ArviZ's statistics of arrays, which are slow to import."""
    from arviz_stats.base import array_stats

    return array_stats


def varies(values: np.ndarray) -> np.ndarray:
    """Whether rows differ by more than rounding. NaN counts, so that it is caught."""
    spread = np.ptp(values, axis=0)
    return ~(spread <= 1e-9 * np.abs(values).max(0))


def diagnose(quantities: Mapping[str, np.ndarray], diverging: np.ndarray) -> Diagnosis:
    """A quantity has a row a draw, chain after chain, and may have a column a day."""
    names, columns = [], []
    for name, values in quantities.items():
        table = values.reshape(diverging.size, -1)
        table = table[:, varies(table)]
        names += [name] * table.shape[1]
        columns += list(table.T.reshape(-1, *diverging.shape))
    # ArviZ takes its time over a thousand columns, so it gets those that screen worst.
    parts = [np.array(columns[first : first + 64]) for first in range(0, len(columns), 64)]
    screened = np.hstack(on_all_cores(screen, parts)) * [[-1], [1], [1]]
    worst = np.unique(np.argsort(np.nan_to_num(screened, nan=-np.inf))[:, :_MEASURED])
    names = [names[index] for index in worst]
    rhat, bulk, tail = measure(np.array([columns[index] for index in worst]))
    return Diagnosis(
        max_rhat=float(rhat.max()),
        min_ess_bulk=float(bulk.min()),
        min_ess_tail=float(tail.min()),
        divergences=int(diverging.sum()),
        draws=diverging.size,
        chains=len(diverging),
        worst_rhat_of=names[rhat.argmax()],
        least_ess_of=names[np.minimum(bulk, tail).argmin()],
    )


def measure(values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        rhat = array_stats().rhat(values)
        bulk = array_stats().ess(values, method="bulk")
        tail = array_stats().ess(values, method="tail", prob=(0.05, 0.95))
    return np.array(
        [np.nan_to_num(rhat, nan=99.0, posinf=99.0), np.nan_to_num(bulk), np.nan_to_num(tail)]
    )
