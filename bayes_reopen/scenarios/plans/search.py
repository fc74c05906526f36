"""Sequential linear programming, on the draws that are nearest to the quantile of the risk."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.scenarios.plans.simulator import Simulator

_BINDING = 16
_PENALTY = 20.0  # of the log of a peak over its cap, in mean levels
_MOST_STEPS, _LEAST_GAIN, _LEAST_REACH = 40, 2e-4, 1e-3
_HALVINGS, _SINGLE_STARTS = 7, 5


class Limits(NamedTuple):
    """`lengths` are the periods' shares of the time."""

    caps: Mapping[str, float]
    risk: float
    lengths: np.ndarray
    most_change: float
    tightening: bool

    def excess(self, paths: Arrays) -> np.ndarray:
        """The log of each series over its cap, by draw, and by day for one cap after another."""
        logs = [np.log(np.maximum(paths[k], 1e-9 * cap) / cap) for k, cap in self.caps.items()]
        return np.nan_to_num(np.hstack(logs), nan=50.0)

    def at_risk(self, paths: Arrays) -> float:
        """Value at risk: the 1 − `risk` quantile of the paths' peak excess."""
        return float(np.quantile(self.excess(paths).max(1), 1 - self.risk, method="higher"))

    def chance(self, paths: Arrays) -> float:
        """The share of the paths that ever exceed a cap."""
        return float((self.excess(paths).max(1) > 0).mean())


class Search(NamedTuple):
    """By ODE on the draws `some`, whose excess may reach `margin`."""

    simulator: Simulator
    limits: Limits
    some: np.ndarray
    margin: float = 0.0

    def paths(self, levels: np.ndarray) -> Arrays:
        return self.simulator.paths(levels, "ode", self.some)

    def merit(self, levels: np.ndarray, excess: float) -> float:
        return float(self.limits.lengths @ levels - _PENALTY * max(excess - self.margin, 0))

    def allowed(self, wanted: np.ndarray) -> np.ndarray:
        """The levels that follow `wanted` as fast as they may."""
        levels, most = [self.simulator.control.now], self.limits.most_change
        for index, level in enumerate(wanted):
            fall = most if self.limits.tightening or not index else 0
            levels.append(float(np.clip(level, levels[-1] - fall, levels[-1] + most)))
        return np.array(levels[1:]).clip(0, self.simulator.control.highest)

    def single_steps(self) -> list[np.ndarray]:
        """From each of a few dates, the highest level that can be held to the end."""
        count, found = len(self.limits.lengths), []
        for first in np.unique(np.arange(_SINGLE_STARTS) * count // _SINGLE_STARTS):
            low, high, later = 0.0, self.simulator.control.highest, np.arange(count) >= first
            for done in range(_HALVINGS):
                level = (low + high) / 2 if done else high
                safe = self.limits.at_risk(self.paths(self.allowed(level * later))) <= self.margin
                low, high = (level, high) if safe else (low, level)
                if low == high:
                    break
            found.append(self.allowed(low * later))
        return found

    def improved(self, levels: np.ndarray, reach: float = 0.1) -> tuple[float, np.ndarray]:
        """Trust-region steps of up to `reach`. Gives the merit of the best levels, and those."""
        paths = self.paths(levels)
        merit, linear = self.merit(levels, self.limits.at_risk(paths)), None
        for _ in range(_MOST_STEPS):
            linear = linear or self._linearised(levels, paths)
            rows, excess, slopes = linear
            move, hoped = self._best_move(levels, excess, slopes, reach)
            if hoped - merit < _LEAST_GAIN or reach < _LEAST_REACH:
                break
            tried = self.paths(levels + move)
            found = self.merit(levels + move, self.limits.at_risk(tried))
            if found - merit < (hoped - merit) / 2:
                # The curves bend, so aim again from where the move really led.
                bent = self.limits.excess(tried)[rows].ravel() - slopes @ move
                move = self._best_move(levels, bent, slopes, reach)[0]
                tried = self.paths(levels + move)
                found = self.merit(levels + move, self.limits.at_risk(tried))
            reach = min(1.6 * reach, 0.3) if found - merit > (hoped - merit) / 2 else reach / 2
            if found > merit:
                levels, paths, merit, linear = levels + move, tried, found, None
        return merit, levels.clip(0, self.simulator.control.highest)

    def _linearised(self, levels: np.ndarray, paths: Arrays) -> tuple:
        """The worst draws that must keep to the caps, their excess, and its slopes."""
        excess, caps = self.limits.excess(paths), self.limits.caps
        kept = np.argsort(excess.max(1))[
            : int(np.ceil((1 - self.limits.risk) * (len(excess) - 1))) + 1
        ]
        # The worst overall, and the worst at each time, since peaks may come early or late.
        by_time = kept[excess[kept].argmax(0)][np.argsort(-excess[kept].max(0))]
        rows = np.array([*dict.fromkeys([*kept[::-1][: _BINDING // 2], *by_time])][:_BINDING])
        slopes = self.simulator.slopes(levels, self.some[rows])
        logs = [
            slopes[k] / np.maximum(paths[k][rows], 1e-9 * cap)[..., None] for k, cap in caps.items()
        ]
        return rows, excess[rows].ravel(), np.nan_to_num(np.hstack(logs)).reshape(-1, len(levels))

    def _best_move(
        self,
        levels: np.ndarray,
        excess: np.ndarray,
        slopes: np.ndarray,
        reach: float,
    ) -> tuple[np.ndarray, float]:
        """The unknowns are the move, and by how much the cap is still missed."""
        control, limits, count = self.simulator.control, self.limits, len(levels)
        near = excess + reach * np.abs(slopes).sum(1) > max(self.margin, excess.max() - 3)
        steps, taken = np.eye(count) - np.eye(count, k=-1), np.diff(levels, prepend=control.now)
        falls = np.where(limits.tightening | (np.arange(count) == 0), limits.most_change, 0)
        found = scipy.optimize.linprog(
            np.append(-limits.lengths, _PENALTY),
            np.block(
                [
                    [slopes[near], -np.ones((near.sum(), 1))],
                    [np.vstack([steps, -steps]), np.zeros((2 * count, 1))],
                ]
            ),
            np.hstack([self.margin - excess[near], limits.most_change - taken, falls + taken]),
            bounds=[
                *((max(-reach, -x), min(reach, control.highest - x)) for x in levels),
                (0, None),
            ],
        )
        if not found.success:
            return 0 * levels, -np.inf
        return found.x[:-1], float(limits.lengths @ levels - found.fun)
