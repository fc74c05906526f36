"""The result of a search for a reopening schedule."""

import json
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayes_reopen.results.fit import Fit, warning
from bayes_reopen.results.summary import MAKER


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The schedule that opens the most within some caps, or else the least risky one found."""

    answer: str
    """The schedule's open days, risk and outcome in a few sentences."""
    schedule: pd.Series
    """The level of opening from each date, where 0 is closed and 1 is fully open."""
    met: bool
    """Whether any schedule kept within the caps at the allowed risk."""
    risk: float
    """The share of `paths` that exceed a cap."""
    days_open: float
    """The sum of the daily levels."""
    paths: xr.Dataset
    """The capped series under the schedule, on paths that the search did not use."""
    trade_off: pd.DataFrame
    """The open days, the outcome and the risk of this schedule and of others."""
    limits: tuple[str, ...]
    """The ways in which the plan goes beyond the data."""
    fit: Fit
    """The fit that the paths were simulated from."""

    def __repr__(self) -> str:
        """Show the answer and the schedule, after any warning about the fit."""
        return "\n".join([*warning(self.fit), self.answer, self.schedule.to_string(header=False)])


def plan_json(plan: Plan) -> bytes:
    """Return the content of plan.json."""
    content = {
        "created_by": MAKER,
        "format_version": 1,
        "answer": plan.answer,
        "schedule": [{"date": str(date), "level": level} for date, level in plan.schedule.items()],
        "until": plan.paths.attrs["until"],
        "caps": plan.paths.attrs["caps"],
        "risk_allowed": plan.paths.attrs["risk"],
        "risk": plan.risk,
        "met": plan.met,
        "days_open": plan.days_open,
        "limits": plan.limits,
    }
    return (json.dumps(content, indent=2, ensure_ascii=False) + "\n").encode()
