"""A mixture of flows, a part for each mode, improved round by round on its own weighted draws."""

import math
from typing import NamedTuple

import numpy as np

from bayes_reopen.sampling.flow import Flow, effective_size, fitted
from bayes_reopen.sampling.target import Target

_LEAST_ROUNDS, _ROUNDS_KEPT = 3, 4
_ROUNDS = (4096,) * 16
# A flow that bends everywhere has thousands of weights, and its tails need many draws.
_GROWING_ROUNDS = (4096,) * 9 + (12_288, 32_768, 49_152)
_GOOD_SHARE = 0.3  # of effective draws, at which the even rounds stop
_UNCUT, _LEAST_TO_FIT = 0.997, 60
ALL_BEND = 32  # up to this size. Beyond it, only the scalars do.


class Weighted(NamedTuple):
    """`claims` are each part's share in each draw."""

    positions: np.ndarray
    log_ratios: np.ndarray
    claims: np.ndarray


class Guide(NamedTuple):
    parts: list[Flow]
    shares: np.ndarray

    def by_part(self, positions: np.ndarray) -> np.ndarray:
        logs = np.array([part.log_density(positions) for part in self.parts])
        return logs + np.log(self.shares)[:, None]

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self.by_part(positions))

    def weighted(self, target: Target, count: int, rng: np.random.Generator) -> Weighted:
        """Independent draws, in the order of the parts."""
        counts = rng.multinomial(count, self.shares)
        drawn = [part.sample(n, rng) for part, n in zip(self.parts, counts, strict=True) if n]
        positions = np.vstack([rows for rows, _ in drawn])
        logs = self.by_part(positions) if len(self.parts) > 1 else drawn[0][1][None]
        total = np.logaddexp.reduce(logs)
        return Weighted(positions, -target.potentials(positions) - total, np.exp(logs - total))


def adapted(
    target: Target, parts: list[Flow], rng: np.random.Generator, known: np.ndarray | None = None
) -> Guide:
    """Each fit is to the last few rounds, by their effective draws. `known` draws come first."""
    small, layout = target.density.size <= ALL_BEND, target.density.layout
    leading = [small or not shape for _, shape in layout for _ in range(math.prod(shape))]
    guide, rounds = Guide(parts, np.full(len(parts), 1 / len(parts))), []
    grows = small and not target.model.chosen_solver.adaptive  # whose draws cost far more
    for done, count in enumerate(_GROWING_ROUNDS if grows else _ROUNDS):
        if known is not None and not done:
            logs = guide.by_part(known)
            rounds.append((known.T, np.exp(logs - np.logaddexp.reduce(logs))))
        else:
            positions, logs, claims = guide.weighted(target, count, rng)
            # The largest are cut down, so that no few draws decide the fit.
            found = np.exp(np.minimum(logs - np.quantile(logs, _UNCUT, method="lower"), 0))
            if not grows and done >= _LEAST_ROUNDS and effective_size(found) > _GOOD_SHARE * count:
                break
            rounds.append((positions.T, claims * found * effective_size(found) / found.sum()))
        positions, weights = map(np.hstack, zip(*rounds[-_ROUNDS_KEPT:], strict=True))
        parts = [
            fitted(positions.T, own, leading) if own.sum() > _LEAST_TO_FIT else part
            for part, own in zip(parts, weights, strict=True)
        ]
        shares = weights.sum(1) / weights.sum() + 0.05
        guide = Guide(parts, shares / shares.sum())
    return guide
