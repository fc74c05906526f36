"""The priors as SciPy distributions on an unconstrained scale, for use without compiling."""

from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np
import scipy

from bayes_reopen._priors import parse
from bayes_reopen.joint.arrays import Array

_STEP = 1e-3  # of a finite difference


@dataclass(frozen=True)
class ScalarPrior:
    """A prior with its support, from `low` to `high`, and a smooth map onto it from all numbers."""

    distribution: Any
    low: float
    high: float

    def constrain(self, free: Array, xp: ModuleType = np) -> Array:
        """Map any number into the support."""
        if np.isfinite(self.low) and np.isfinite(self.high):
            return self.low + (self.high - self.low) / (1 + xp.exp(-free))
        if np.isfinite(self.low):
            return self.low + xp.exp(free)
        if np.isfinite(self.high):
            return self.high - xp.exp(-free)
        return free

    def unconstrain(self, value: Array) -> Array:
        """Invert `constrain`."""
        if not (np.isfinite(self.low) or np.isfinite(self.high)):
            return value
        above_low = np.log(value - self.low) if np.isfinite(self.low) else 0.0
        below_high = np.log(self.high - value) if np.isfinite(self.high) else 0.0
        return above_low - below_high

    def log_slope(self, free: Array, xp: ModuleType = np) -> Array:
        """Return the log of the derivative of `constrain`."""
        if np.isfinite(self.low) and np.isfinite(self.high):
            return np.log(self.high - self.low) + free - 2 * xp.logaddexp(0.0, free)
        if np.isfinite(self.low):
            return free
        if np.isfinite(self.high):
            return -free
        return 0.0 * free

    @property
    def median(self) -> float:
        """The median, on the parameter's own scale."""
        return float(self.distribution.median())

    def score_and_curvature(self, free: float) -> tuple[float, float]:
        """Return the first, and minus the second, derivative of the unconstrained log density."""
        points = free + _STEP * np.array([-1.0, 0.0, 1.0])
        log_densities = self.distribution.logpdf(self.constrain(points)) + self.log_slope(points)
        below, at, above = log_densities
        return (above - below) / (2 * _STEP), (2 * at - above - below) / _STEP**2


@lru_cache(maxsize=256)
def scalar_prior(text: str) -> ScalarPrior:
    """Return the prior that a text such as `LogNormal(0, 1)` describes."""
    distribution = _scipy_distribution(text)
    low, high = distribution.support()
    return ScalarPrior(distribution, float(low), float(high))


def typical_value(text: str) -> float:
    """Return a fixed parameter's value, or the median of a prior."""
    family, numbers = parse(text)
    return numbers[0] if family is None else scalar_prior(text).median


def _scipy_distribution(text: str) -> Any:
    match parse(text):
        case "Normal", [mean, sd]:
            return scipy.stats.norm(mean, sd)
        case "LogNormal", [log_median, log_sd]:
            return scipy.stats.lognorm(log_sd, scale=np.exp(log_median))
        case "TruncatedNormal", [mean, sd, low, *upper]:
            high = upper[0] if upper else np.inf
            return scipy.stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)
        case "StudentT", arguments:
            return scipy.stats.t(*arguments)
        case "HalfNormal", [scale]:
            return scipy.stats.halfnorm(scale=scale)
        case "Exponential", [rate]:
            return scipy.stats.expon(scale=1 / rate)
        case "Gamma", [shape, rate]:
            return scipy.stats.gamma(shape, scale=1 / rate)
        case "Beta", shapes:
            return scipy.stats.beta(*shapes)
        case "Uniform", [low, high]:
            return scipy.stats.uniform(low, high - low)
        case "LogUniform", [low, high]:
            return scipy.stats.loguniform(low, high)
    raise ValueError(f"{text} is not a distribution")
