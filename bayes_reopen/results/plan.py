"""The result of a search for a reopening schedule."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayes_reopen.results.fit import Fit, warning


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """`schedule` has the level from each date. `risk` is that on fresh paths, which are in `paths`.

    If no schedule meets the cap, `met` is False and this is the one with the least risk found.
    `trade_off` has the days open, the outcome and the risk of this and of other schedules.
    """

    answer: str
    schedule: pd.Series
    met: bool
    risk: float
    days_open: float
    paths: xr.Dataset
    trade_off: pd.DataFrame
    limits: tuple[str, ...]
    fit: Fit

    def __repr__(self) -> str:
        return "\n".join([*warning(self.fit), self.answer, self.schedule.to_string(header=False)])
