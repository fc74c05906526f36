"""Finds a plan's levels by the ODE, and then adjusts them until SDE paths keep to the risk.

A plan has a level for each period, from 0 for closed upwards. Its risk is the probability that a
series exceeds its cap. A path's excess is the log of its peak over the cap, and the value at risk
is the quantile of the excess that the allowed risk leaves above it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_reopen.sampling.convergence import array_stats
from bayes_reopen.scenarios.plans.search import Limits, Search
from bayes_reopen.scenarios.plans.simulator import Simulator

_SEARCHED_DRAWS = 200
_MOST_ADJUSTMENTS = 5
_ONE_SIDED_5_PCT = 1.645  # standard errors
# A plan that takes this share of the allowed risk is open enough.
_ENOUGH_OF_THE_RISK = 0.93
_SAFETY_MARGIN = 5e-4  # in the log of a peak over its cap
_FIRST_REACH_OF_AN_ADJUSTMENT = 0.02  # the most that its first step changes a level
# If no adjustment is safe, these shares of the way from closed to the last plan are tried in turn.
_RETREATS = (0.998, 0.99, 0.97, 0.9, 0.7, 0)

_Levels = Float[np.ndarray, " period"]


class BestLevels(NamedTuple):
    """The result of the search.

    Attributes:
        levels: The most open levels that meet the caps, or else those with the least risk.
        single_step: The best plan found among those that open only once.
        met: Whether `levels` keep to the allowed risk on the draws that were searched.
    """

    levels: _Levels
    single_step: _Levels
    met: bool


class _Attempt(NamedTuple):
    """Some levels, with their SDE paths' risk of exceeding a cap and their value at risk."""

    levels: _Levels
    risk: float
    excess: float


def best_levels(simulator: Simulator, limits: Limits) -> BestLevels:
    """Return the most open levels whose SDE paths keep to the limits."""

    def openness(levels: _Levels) -> float:
        return float(limits.lengths @ levels)

    n_draws = len(simulator.draws)
    n_searched = min(_SEARCHED_DRAWS, n_draws, 4 * simulator.draws.batch)
    search = Search(simulator, limits, np.arange(n_searched) * n_draws // n_searched)
    single_steps = search.single_steps()
    earliest_step = single_steps[0]
    best_step = max(single_steps, key=openness)

    # Opening late and opening early can each be a local optimum, so start from both.
    merit, levels = search.improved(best_step)
    if not np.array_equal(earliest_step, best_step):
        early_merit, early_levels = search.improved(earliest_step)
        if early_merit >= merit:
            levels = early_levels

    target_risk = _cautious_risk(simulator, limits, levels)
    attempts = _adjusted(search._replace(limits=limits._replace(risk=target_risk)), levels)
    safe_levels = [attempt.levels for attempt in attempts if attempt.risk <= target_risk]
    if safe_levels:
        return BestLevels(max(safe_levels, key=openness), best_step, met=True)
    # Among equals, the latest attempt is the most closed.
    safest = min(reversed(attempts), key=lambda attempt: (attempt.risk, round(attempt.excess, 3)))
    return BestLevels(safest.levels, best_step, met=safest.risk <= limits.risk)


def _cautious_risk(simulator: Simulator, limits: Limits, levels: _Levels) -> float:
    """Return a risk to aim for, low enough that fresh draws should confirm the allowed one.

    The draws of the search and the fresh ones each miss the true risk by their Monte Carlo error.
    """
    peaks = limits.excess(simulator.paths(levels, "sde")).max(1)
    ess = np.nan_to_num(array_stats().ess(peaks[None], method="bulk"), nan=len(peaks))
    # The error of the difference between two such shares.
    standard_error = np.sqrt(2 * limits.risk * (1 - limits.risk) / min(ess, len(peaks)))
    return max(limits.risk - _ONE_SIDED_5_PCT * standard_error, limits.risk / 2)


def _adjusted(search: Search, levels: _Levels) -> list[_Attempt]:
    """Adjust the levels until their risk by SDE is just within the limit. Return every attempt.

    Chance in transmission adds to the risk, so the SDE's paths set the margin of the ODE's search.
    """
    limits = search.limits

    def attempt_at(levels: _Levels) -> _Attempt:
        paths = search.simulator.paths(levels, "sde")
        return _Attempt(levels, limits.chance(paths), limits.at_risk(paths))

    attempts = []
    for _ in range(_MOST_ADJUSTMENTS):
        attempt = attempt_at(np.floor(levels * 1e4 + 1e-6) / 1e4)  # round down to four places
        attempts.append(attempt)
        if _ENOUGH_OF_THE_RISK * limits.risk <= attempt.risk <= limits.risk:
            return attempts
        ode_excess = limits.at_risk(search.paths(attempt.levels))
        search = search._replace(margin=ode_excess - attempt.excess - _SAFETY_MARGIN)
        _, levels = search.improved(attempt.levels, _FIRST_REACH_OF_AN_ADJUSTMENT)
        if np.allclose(attempt.levels, levels, atol=1e-4):
            break

    closed = search.allowed(np.zeros_like(levels))
    for share in _RETREATS:
        if any(attempt.risk <= limits.risk for attempt in attempts):
            break
        attempts.append(attempt_at(closed + share * (levels - closed)))
    return attempts
