"""A proposal for each region's outlier indicators and noise ratios together.

A run of odd reports is either a few outliers or a noisy series, and HMC seldom crosses between
those modes. This independence proposal does: a kernel density estimate from the warm-up's draws,
for each series in each region.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

# In turn: a width in standard deviations of the draws, and what is added to the log odds.
_USUAL, _MORE_OUTLIERS, _NO_OUTLIERS = (0.5, 0.0), (1.0, 2.0), (3.0, -1e4)
_KERNELS = [_USUAL, _USUAL, _MORE_OUTLIERS, _USUAL, _USUAL, _MORE_OUTLIERS, _NO_OUTLIERS]
_MOST_LOG_ODDS = 3.0


class Proposal(NamedTuple):
    """One series' mixture. A kernel is a normal for the noise, and a Bernoulli for each report.

    `centres` and `widths` are (region, kernel), and `log_odds` is (region, kernel, period).
    `weights` (region, kernel) add up to 1, and `log_none` is a kernel's log chance of no outlier.
    """

    centres: np.ndarray
    widths: np.ndarray
    log_odds: np.ndarray
    log_none: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, noise: Sequence[np.ndarray], log_odds: Sequence[np.ndarray]) -> "Proposal":
        """A kernel for each draw of the noise (region,), with its reports' log odds."""
        centres, odds = np.stack(noise, 1), np.stack(log_odds, 1)
        sd = np.maximum(centres.std(1, keepdims=True), 1)
        # A chain would stick in what is proposed too seldom. So far kernels weigh more, and some
        # reach for what the warm-up has not seen.
        weights = 2 + ((centres - centres.mean(1, keepdims=True)) / sd) ** 2
        width, more = np.resize(_KERNELS, (len(noise), 2)).T
        widths, odds = sd * width, np.minimum(odds + more[:, None], _MOST_LOG_ODDS)
        return cls(
            centres, widths, odds, log_expit(-odds).sum(2), weights / weights.sum(1)[:, None]
        )

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The noise (region,), and the indicators (region, period)."""
        chosen = np.arange(len(self.weights)), rng.multinomial(1, self.weights).argmax(1)
        chances = expit(self.log_odds[chosen])
        noise = rng.normal(self.centres[chosen], self.widths[chosen])
        return noise, 1.0 * (rng.random(chances.shape) < chances)

    def log_density(self, noise: np.ndarray, is_outlier: np.ndarray) -> np.ndarray:
        """The log density (region,), up to a constant."""
        logs = (self.log_odds @ is_outlier[..., None])[..., 0] + self.log_none
        logs -= ((noise[:, None] - self.centres) / self.widths) ** 2 / 2 + np.log(self.widths)
        return np.logaddexp.reduce(logs + np.log(self.weights), 1)
