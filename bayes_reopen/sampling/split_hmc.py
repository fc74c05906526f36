"""Split HMC (Casas, Sanz-Serna and Shaw, 2023), for a posterior that is nearly normal.

The metric's normal is followed exactly, so the step need not shrink with the dimension. A normal
forgets its start in a quarter of its period, so trajectories are about that long. Those of NUTS
would be two to four times longer.

An unstable trajectory is run again in finer steps. That delayed rejection (Modi, Barnett and
Carpenter, 2024) is reversible if the coarse steps fail on the way back too.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.sampling.adaptation import Metric

_LENGTHS, _MOST_STEPS = (1.4, 2.1), 32  # a quarter of the period is 1.57
_NODE = 0.5 - 3**0.5 / 6  # of two-point Gauss-Legendre quadrature
_UNSTABLE_ENERGY, _DIVERGENT_ENERGY = 4.0, 1000.0
_FINER = 3


class State(NamedTuple):
    """A point in phase space, and the evaluation `at` its position."""

    position: np.ndarray
    momentum: np.ndarray
    at: Any

    @property
    def energy(self) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            found = float(self.at.potential + self.momentum @ self.momentum / 2)
        return found if math.isfinite(found) else math.inf


class SplitHMC(NamedTuple):
    """`evaluate(position)` has a `potential`, whose `gradient(position)` is (dimension,)."""

    evaluate: Callable[[np.ndarray], Any]
    gradient: Callable[[np.ndarray], Number]
    metric: Metric

    def transition(
        self, position: np.ndarray, step_size: float, rng: np.random.Generator
    ) -> tuple[State, Named]:
        """Also gives statistics, under ArviZ's names. The acceptance rate is the first try's."""
        length = min(rng.uniform(*_LENGTHS), _MOST_STEPS * step_size)
        count = max(int(length / step_size + rng.random()), 1)
        start = State(position, rng.standard_normal(len(position)), self.evaluate(position))
        end, steps, allowed = self._follow(start, length, count), count, rng.exponential()
        taken = (first_error := end.energy - start.energy) < allowed
        if abs(first_error) > _UNSTABLE_ENERGY:
            end, steps = self._follow(start, length, _FINER * count), steps + _FINER * count
            if taken := end.energy - start.energy < allowed:
                back = self._follow(end._replace(momentum=-end.momentum), length, count)
                taken, steps = abs(back.energy - end.energy) > _UNSTABLE_ENERGY, steps + count
        kept = end if taken else start
        return kept, {
            "energy": kept.energy,
            "n_steps": 2 * steps,
            "acceptance_rate": math.exp(-max(first_error, 0)),
            "diverging": end.energy - start.energy > _DIVERGENT_ENERGY,
            "lp": -kept.at.potential,
            "step_size": length / count,
        }

    def _follow(self, start: State, length: float, count: int) -> State:
        """A step is the normal's rotation, with two kicks by what the posterior has beyond it."""
        (scale, _, centre), step = self.metric, length / count
        kicks = step * (np.arange(count)[:, None] + [_NODE, 1 - _NODE]).ravel()
        # As one complex number, the standardised position and the momentum turn on a circle.
        z = self.metric.standardised(start.position) + 1j * start.momentum
        with np.errstate(over="ignore", invalid="ignore"):
            for time in np.diff(kicks, prepend=0):
                z *= np.exp(-1j * time)
                gradient = np.asarray(self.gradient(centre + scale @ z.real))
                z += 1j * step / 2 * (z.real - scale.T @ gradient)
            z *= np.exp(-1j * step * _NODE)
            position = centre + scale @ z.real
        return State(position, z.imag, self.evaluate(position))
