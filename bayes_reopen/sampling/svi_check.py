"""Whether short chains of NUTS, started from an approximation's draws, move away from them.

The method is that of Wang, Kasprzak and Huggins (2023). It bounds the error from below only: a
part of the posterior that no short chain reaches goes unnoticed.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from bayes_reopen.sampling.convergence import varies

Arrays = dict[str, np.ndarray]
CHAINS = 32
MOST_SHIFT = 0.5  # standard deviations of the approximation
_MOST_SPREAD_RATIO = 1.5
_MOST_CORRELATION = 0.5
_STANDARD_ERRORS = 2  # for a movement to count as clear
_EXTENSIONS = (6, 6, 12, 24)  # draws added to each chain before each look
_UNUSED_DRAWS = 2  # at the start of each chain, where it has had no time to move


class Drift(NamedTuple):
    """How a quantity moved under NUTS, in normal scores of the approximation's own draws.

    A value's normal score is the standard normal quantile of its rank among those draws. `shift`
    is the scores' mean, with its standard `error`, and `spread` is their standard deviation.
    `memory` is the correlation between the chains' starts and their ends.

    Slow chains cover only part of the way to the posterior, so `shift` understates the error.
    `pull` allows for that. Chains move towards the posterior's centre at any speed, so it lies
    within `MOST_SHIFT` if chains that start that far out, on either side, move inwards. `pull`
    is that movement on the worse side, in standard errors.
    """

    shift: float
    error: float
    spread: float
    memory: float
    pull: float

    @property
    def stays(self) -> bool:
        """Whether the posterior's centre is clearly near the approximation's."""
        return self.pull >= _STANDARD_ERRORS and self.memory <= _MOST_CORRELATION

    @property
    def moves(self) -> bool:
        """Whether the posterior's centre is clearly far from the approximation's."""
        return self.pull < -_STANDARD_ERRORS

    @property
    def changes_width(self) -> bool:
        """Whether the approximation is too narrow or too wide."""
        return not 1 / _MOST_SPREAD_RATIO <= self.spread <= _MOST_SPREAD_RATIO


def follow_chains(
    extend: Callable[[int], Arrays], before: Arrays, deciding: Sequence[str]
) -> dict[str, Drift]:
    """Lengthen the chains until every `deciding` quantity clearly stays, or one clearly moves.

    `before` has each quantity at the approximation's draws, from which the chains start in order.
    `extend(count)` adds `count` draws to each chain, and returns all so far, chain after chain.
    """
    for count in _EXTENSIONS:
        after = extend(count)
        drifts = {
            name: _drift(values, after[name].reshape(CHAINS, -1)[:, _UNUSED_DRAWS:])
            for name, values in before.items()
            if varies(values)
        }
        decisive = [drifts[name] for name in deciding if name in drifts]
        if all(drift.stays for drift in decisive) or any(drift.moves for drift in decisive):
            break
    return drifts


def _drift(before: Float[np.ndarray, " sample"], after: Float[np.ndarray, "chain draw"]) -> Drift:
    ordered = np.sort(before)

    def normal_scores(values: np.ndarray) -> np.ndarray:
        # A value that ties with others takes the middle of their ranks.
        ranks = sum(np.searchsorted(ordered, values, side) for side in ("left", "right")) / 2
        return ndtri((ranks + 0.5) / (len(ordered) + 1))

    reference = normal_scores(before)  # whose mean and sd are not 0 and 1 where there are ties
    scores = (normal_scores(after) - reference.mean()) / reference.std()
    starts = (np.resize(reference, len(after)) - reference.mean()) / reference.std()
    chain_means = scores.mean(1)
    ends = scores[:, -1]
    covariance = np.mean((starts - starts.mean()) * ends)
    return Drift(
        shift=float(scores.mean()),
        error=float(chain_means.std() / np.sqrt(len(after))),
        spread=float(scores.std()),
        memory=float(covariance / (starts.std() * ends.std() + 1e-12)),
        pull=_inward_pull(starts, chain_means),
    )


def _inward_pull(starts: Float[np.ndarray, " chain"], means: Float[np.ndarray, " chain"]) -> float:
    """Regress the chains' means on their starts, and read the line at ±`MOST_SHIFT`."""
    design = np.column_stack([np.ones_like(starts), starts])
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ means
    residual_sd = np.std(means - design @ coefficients, ddof=2)

    # How far a chain that starts at each edge is predicted to move towards zero, and the standard
    # error of that prediction.
    edges = np.array([-MOST_SHIFT, MOST_SHIFT])
    at_edges = np.column_stack([np.ones(2), edges])
    inwards = np.sign(edges) * (edges - at_edges @ coefficients)
    errors = residual_sd * np.linalg.norm(at_edges @ inverse, axis=1)
    return float((inwards / (errors + 1e-12)).min())
