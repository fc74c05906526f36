"""The time axis: weekly knots, and the blocks into which a long history is cut.

The cost of a block grows with the cube of its length, so a long history is cut into equal blocks.
They share every parameter, but each has its own seeds and trends, which start a few weeks before
its first report. The cost of the whole is then linear in the number of weeks.

A knot is a day on which a trend in growth has a free value. A seed is a region's first infections.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bayes_reopen.joint.specification import MOST_WEEKS_UNCUT

_MOST_WEEKS_IN_A_BLOCK = 36


class Blocks(NamedTuple):
    """Blocks that each have `lead_weeks` of infections, and then `n_weeks` with reports too.

    Days are numbered from the window's first, and the last block ends on its `last_day`.
    """

    n_blocks: int
    lead_weeks: int
    n_weeks: int
    last_day: int

    @property
    def n_knots(self) -> int:
        """The number of knots in a block. They are a week apart, with one at each end."""
        return self.lead_weeks + self.n_weeks + 1

    @property
    def week_ends(self) -> Int[np.ndarray, "block period"]:
        """The last day of each week with reports."""
        weeks_left = np.arange(self.n_blocks * self.n_weeks)[::-1]
        return (self.last_day - 7 * weeks_left).reshape(self.n_blocks, self.n_weeks)

    @property
    def days(self) -> Int[np.ndarray, "block day"]:
        """Each block's days. The first block's may begin before the window does."""
        days_left = np.arange(7 * (self.n_knots - 1) + 1)[::-1]
        return self.week_ends[:, -1:] - days_left

    def joined(
        self, values: Float[np.ndarray, "... block region day"], earlier: int = 0
    ) -> Float[np.ndarray, "... window_day region"]:
        """Join the blocks' daily values into one series, from the window's first day.

        Each block gives the days of its reports, or else the same days moved `earlier`.
        """
        days = np.arange(self.last_day + 1)
        block = np.searchsorted(self.week_ends[:-1, -1] - earlier, days)
        day_in_block = np.maximum(days - self.days[block, 0], 0)
        return values.swapaxes(-1, -2)[..., block, day_in_block, :]


def blocks_of(first_report: int, last_day: int, lead_days: int) -> Blocks:
    """Cut a window into blocks, whose infections begin at least `lead_days` before any report."""
    total_weeks = (last_day - first_report) // 7 + 1
    n_blocks = 1
    if total_weeks > MOST_WEEKS_UNCUT:
        n_blocks = math.ceil(total_weeks / _MOST_WEEKS_IN_A_BLOCK)
    return Blocks(
        n_blocks=n_blocks,
        lead_weeks=math.ceil(lead_days / 7),
        n_weeks=math.ceil(total_weeks / n_blocks),
        last_day=last_day,
    )


def knot_basis(days: Int[np.ndarray, " day"], n_knots: int) -> Float[np.ndarray, "knot day"]:
    """Return the weights that join weekly knots by straight lines. The first is on day 0."""
    return np.maximum(1 - np.abs(days / 7 - np.arange(n_knots)[:, None]), 0)
