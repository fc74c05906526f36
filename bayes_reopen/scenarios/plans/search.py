"""Searches for the most open plan whose risk of exceeding a cap is acceptable.

The method is sequential linear programming with a trust region and an exact penalty. Each linear
program constrains only the draws that are nearest to the quantile of the risk.

A plan has a level for each period, from 0 for closed upwards. The excess is the log of a series
over its cap, so it is positive where the cap is exceeded.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.scenarios.plans.simulator import Simulator

_BINDING_DRAWS = 16
_PENALTY = 20.0  # the mean level that is given up to lower the log of a peak over its cap by 1
_MOST_STEPS = 40
# The search stops when a step promises less merit, or the trust region's radius is smaller.
_LEAST_GAIN = 2e-4
_LEAST_REACH = 1e-3
_MOST_REACH = 0.3
_REACH_GROWTH = 1.6  # after a step whose gain was predicted well
_EXCESS_OF_A_FAILED_PATH = 50.0
# A constraint whose excess is this far below the worst is left out of the linear program.
_NEGLIGIBLE_EXCESS = 3
_BISECTIONS = 7
_SINGLE_STARTS = 5

_Levels = Float[np.ndarray, " period"]


class Limits(NamedTuple):
    """What a plan must keep to.

    Attributes:
        caps: The highest acceptable value of each series.
        risk: The acceptable probability of exceeding any cap.
        lengths: Each period's share of the plan's time.
        most_change: The largest change in level from one period to the next.
        tightening: Whether the level may fall after the first period.
    """

    caps: Mapping[str, float]
    risk: float
    lengths: Float[np.ndarray, " period"]
    most_change: float
    tightening: bool

    def excess(self, paths: Arrays) -> Float[np.ndarray, "draw cap*day"]:
        """Return the log of each series over its cap, with one cap's days after another's."""
        log_ratios = [
            np.log(np.maximum(paths[series], 1e-9 * cap) / cap) for series, cap in self.caps.items()
        ]
        return np.nan_to_num(np.hstack(log_ratios), nan=_EXCESS_OF_A_FAILED_PATH)

    def at_risk(self, paths: Arrays) -> float:
        """Return the value at risk: the 1 − `risk` quantile of the paths' peak excess."""
        return float(np.quantile(self.excess(paths).max(1), 1 - self.risk, method="higher"))

    def chance(self, paths: Arrays) -> float:
        """Return the share of the paths that ever exceed a cap."""
        return float((self.excess(paths).max(1) > 0).mean())


class _Constraints(NamedTuple):
    """The binding draws, with the excess of each on each day and its slopes in the levels."""

    draws: Int[np.ndarray, " draw"]
    excess: Float[np.ndarray, " constraint"]
    slopes: Float[np.ndarray, "constraint period"]


class Search(NamedTuple):
    """A search that simulates by the ODE.

    Attributes:
        simulator: Turns a plan's levels into paths.
        limits: What the plan must keep to.
        draw_index: The indices of the posterior draws to simulate.
        margin: The value at risk that is allowed.
    """

    simulator: Simulator
    limits: Limits
    draw_index: Int[np.ndarray, " draw"]
    margin: float = 0.0

    def paths(self, levels: _Levels) -> Arrays:
        """Simulate a plan on the search's draws."""
        return self.simulator.paths(levels, "ode", self.draw_index)

    def merit(self, levels: _Levels, excess: float) -> float:
        """Return the plan's mean level, minus a penalty on any excess beyond the margin."""
        return float(self.limits.lengths @ levels - _PENALTY * max(excess - self.margin, 0))

    def allowed(self, wanted: _Levels) -> _Levels:
        """Return the levels that follow `wanted` as fast as the limits allow."""
        most_rise = self.limits.most_change
        previous = self.simulator.control.now
        levels = []
        for period, level in enumerate(wanted):
            most_fall = most_rise if self.limits.tightening or period == 0 else 0
            previous = float(np.clip(level, previous - most_fall, previous + most_rise))
            levels.append(previous)
        return np.array(levels).clip(0, self.simulator.control.highest)

    def single_steps(self) -> list[_Levels]:
        """Return starting plans, each of which opens once, on one of a few dates."""
        n_periods = len(self.limits.lengths)
        first_periods = np.unique(np.arange(_SINGLE_STARTS) * n_periods // _SINGLE_STARTS)
        return [self._highest_single_step(first) for first in first_periods]

    def _highest_single_step(self, first_period: int) -> _Levels:
        """Find by bisection the highest level that can be held from this period to the end."""
        is_open = np.arange(len(self.limits.lengths)) >= first_period
        low = 0.0
        high = self.simulator.control.highest
        for attempt in range(_BISECTIONS):
            level = high if attempt == 0 else (low + high) / 2
            if self.limits.at_risk(self.paths(self.allowed(level * is_open))) <= self.margin:
                low = level
            else:
                high = level
            if low == high:
                break
        return self.allowed(low * is_open)

    def improved(self, levels: _Levels, reach: float = 0.1) -> tuple[float, _Levels]:
        """Improve a plan, and return the best merit found with its levels.

        `reach` is the trust region's first radius: the most that a step changes any level.
        """
        paths, merit = self._evaluate(levels)
        constraints = None
        for _ in range(_MOST_STEPS):
            if constraints is None:
                constraints = self._linearised(levels, paths)
            slopes = constraints.slopes
            move, predicted_merit = self._best_move(levels, constraints.excess, slopes, reach)
            predicted_gain = predicted_merit - merit
            if predicted_gain < _LEAST_GAIN or reach < _LEAST_REACH:
                break

            new_paths, new_merit = self._evaluate(levels + move)
            if new_merit - merit < predicted_gain / 2:
                # A second-order correction: solve again from the excess that the move really gave.
                actual_excess = self.limits.excess(new_paths)[constraints.draws].ravel()
                move = self._best_move(levels, actual_excess - slopes @ move, slopes, reach)[0]
                new_paths, new_merit = self._evaluate(levels + move)

            was_predicted_well = new_merit - merit > predicted_gain / 2
            reach = min(_REACH_GROWTH * reach, _MOST_REACH) if was_predicted_well else reach / 2
            if new_merit > merit:
                levels = levels + move
                paths = new_paths
                merit = new_merit
                constraints = None
        return merit, levels.clip(0, self.simulator.control.highest)

    def _evaluate(self, levels: _Levels) -> tuple[Arrays, float]:
        paths = self.paths(levels)
        return paths, self.merit(levels, self.limits.at_risk(paths))

    def _linearised(self, levels: _Levels, paths: Arrays) -> _Constraints:
        """Linearise the excess of the worst draws among those that must keep to the caps."""
        excess = self.limits.excess(paths)
        n_within = int(np.ceil((1 - self.limits.risk) * (len(excess) - 1))) + 1
        within = np.argsort(excess.max(1))[:n_within]

        # Take the worst overall, and the worst on each day, since peaks may come early or late.
        worst_overall = within[::-1][: _BINDING_DRAWS // 2]
        worst_days_first = np.argsort(-excess[within].max(0))
        worst_by_day = within[excess[within].argmax(0)][worst_days_first]
        distinct = list(dict.fromkeys([*worst_overall, *worst_by_day]))
        binding = np.array(distinct[:_BINDING_DRAWS])

        slopes = self.simulator.slopes(levels, self.draw_index[binding])
        log_slopes = [
            slopes[series] / np.maximum(paths[series][binding], 1e-9 * cap)[..., None]
            for series, cap in self.limits.caps.items()
        ]
        by_constraint = np.nan_to_num(np.hstack(log_slopes)).reshape(-1, len(levels))
        return _Constraints(binding, excess[binding].ravel(), by_constraint)

    def _best_move(
        self,
        levels: _Levels,
        excess: Float[np.ndarray, " constraint"],
        slopes: Float[np.ndarray, "constraint period"],
        reach: float,
    ) -> tuple[_Levels, float]:
        """Solve the linear program, and return the move with the merit that it predicts.

        The unknowns are the move in each level, and a slack by which the caps are still missed.
        """
        control = self.simulator.control
        limits = self.limits
        n_periods = len(levels)

        # The caps, leaving out the constraints that no move within reach could make binding.
        highest_excess = excess + reach * np.abs(slopes).sum(1)
        can_bind = highest_excess > max(self.margin, excess.max() - _NEGLIGIBLE_EXCESS)
        cap_rows = [slopes[can_bind], -np.ones((can_bind.sum(), 1))]
        cap_room = self.margin - excess[can_bind]

        # The limits on rises and falls between periods.
        difference = np.eye(n_periods) - np.eye(n_periods, k=-1)
        change_rows = [np.vstack([difference, -difference]), np.zeros((2 * n_periods, 1))]
        changes = np.diff(levels, prepend=control.now)
        may_fall = limits.tightening | (np.arange(n_periods) == 0)
        rise_room = limits.most_change - changes
        fall_room = np.where(may_fall, limits.most_change, 0) + changes

        bounds = [(max(-reach, -level), min(reach, control.highest - level)) for level in levels]
        solution = scipy.optimize.linprog(
            np.append(-limits.lengths, _PENALTY),
            A_ub=np.block([cap_rows, change_rows]),
            b_ub=np.hstack([cap_room, rise_room, fall_room]),
            bounds=[*bounds, (0, None)],
        )
        if not solution.success:
            return 0 * levels, -np.inf
        return solution.x[:-1], float(limits.lengths @ levels - solution.fun)
