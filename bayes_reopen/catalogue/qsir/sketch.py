"""A noisy sketch of log incidence, drawn first, from which the closed loop's inputs are guessed.

It is an auxiliary variable: its density given the real path is a normal one, so the posterior of
everything else is unchanged. The real path then lies closer to the guess than the data alone say.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.ndimage import gaussian_filter1d

from bayes_reopen.dynamics.values import Named, Number

_SHARPER = 9.0  # than the reports, in precision
_LEAST_TURN = 0.004  # of growth, a day


class Sketcher(NamedTuple):
    """The sketch is by bin. `to_course` maps its change to that of daily log incidence."""

    centre: Number
    root: Number
    precision: Number
    course: Number
    to_course: Number

    def sample(self) -> tuple[Number, Number]:
        """A sketch, and the course that goes with it."""
        flat = dist.Normal().expand(self.centre.shape).to_event().mask(False)
        change = self.root @ numpyro.sample("sketch", flat)
        return self.centre + change, self.course + self.to_course @ change

    def log_density(self, sketch: Number, real: Number) -> Number:
        return -(self.precision * jnp.square(sketch - real)).sum() / 2


def sketcher(guide: Named) -> Sketcher:
    """From a smoothing spline through the bins, which may turn faster where it has to."""
    seen, logs = guide["on_days"], guide["log_incidence"]
    noise = max(np.mean(np.diff(logs, 2) ** 2) / 6 - np.mean(1 / guide["expected"]), 1e-3)
    weights = 1 / (1 / guide["expected"] + noise)
    turns, variance = np.diff(np.eye(seen.shape[1]), 2, axis=0), np.full(seen.shape[1] - 2, 1e-4)
    data = seen.T * weights @ seen
    for _ in range(5):
        precision = turns.T / variance @ turns + data + 1e-9 * np.eye(len(data))
        course = np.linalg.solve(precision, seen.T @ (weights * logs))
        variance = _LEAST_TURN**2 + 6 * gaussian_filter1d((turns @ course) ** 2, 3)
    covariance = seen @ np.linalg.solve(precision, seen.T) + np.diag(1 / (_SHARPER * weights))
    return Sketcher(
        seen @ course,
        np.linalg.cholesky(covariance),
        _SHARPER * weights,
        course,
        np.linalg.solve(precision + _SHARPER * data, _SHARPER * seen.T * weights),
    )
