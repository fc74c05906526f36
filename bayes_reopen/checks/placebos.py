"""Placebos: policies that did not happen, and the rules by which such a policy may start."""

import datetime as dt
import html
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen._words import number
from bayes_reopen.modelling.window import Window
from bayes_reopen.results.fit import Fit

# The rules by which an invented policy starts.
HIGH = "when incidence is high"
LOW = "when incidence is low"
RANDOM = "at random"
FALLING = "after a fall"
RISING = "after a rise"

# The kinds of placebo, as they are saved in placebo.json.
DATES = "invented date"
REGIONS = "other region"
PERMUTED = "dates dealt at random"
BEFORE = "before the policy"
BY_RULE = {f"starts {rule}": rule for rule in (HIGH, LOW)}

CLEAR_DAYS = 14  # the least distance between a real date and an invented one
# The weeks of data that an invented policy needs on each side.
_WEEKS_BEFORE = 3
_WEEKS_AFTER = 3

# The draws of each estimate, by its name.
Estimates = dict[str, Float[np.ndarray, " draw"]]


class Trial(NamedTuple):
    """One placebo. `run()` refits it, and returns its estimates with the one to compare first."""

    kind: str
    label: str
    run: Callable[[], Estimates]


@dataclass(frozen=True, eq=False, repr=False)
class Placebos:
    """The result of `placebo`.

    Attributes:
        answer: How the real policy compares with the placebos, in words.
        estimate: The name of the estimate that is compared.
        real: That estimate's mean and quantiles for the real policy.
        table: The same for each placebo, with its kind, or the reason why it was not run.
        fit: The fit of the real policy.
    """

    answer: str
    estimate: str
    real: dict[str, float]
    table: pd.DataFrame
    fit: Fit

    def __repr__(self) -> str:
        """Show the answer."""
        return self.answer

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.answer)}</p>{self.table.to_html(float_format=number)}"


def weekly_rates(totals: pd.DataFrame, populations: Float[np.ndarray, " region"]) -> pd.DataFrame:
    """Return each region's reports per person, in weeks that are counted back from the last day.

    If any population is unknown, each region's reports are divided by their own mean instead.
    """
    daily_totals = totals.interpolate(limit_area="inside")
    at_week_ends = daily_totals[::-7].sort_index()
    weekly = at_week_ends.diff().dropna(how="all")
    if np.isfinite(populations).all():
        return weekly / populations
    return weekly / (weekly.mean() + 1e-9)


def rates_of_regions(window: Window, series: str) -> pd.DataFrame:
    """Return the `weekly_rates` of a panel's series."""
    assert window.places is not None
    return weekly_rates(window.by_group[series], window.places["population"].to_numpy(float))


def starts_by_rule(rates: pd.DataFrame, rule: str, rng: np.random.Generator) -> dict[str, dt.date]:
    """Return each region's start: a random day within a week of the rule's first being met.

    Weeks near either end of the data do not count. A region that never meets the rule is left out.
    """
    has_history = rates.shift(_WEEKS_BEFORE - 1).notna()
    is_met = (_meets_rule(rates, rule, rng) & has_history)[:-_WEEKS_AFTER]
    days_waited = rng.integers(7, size=rates.shape[1]).tolist()
    starts = {}
    for (region, weeks), wait in zip(is_met.items(), days_waited, strict=True):
        if weeks.any():
            starts[str(region)] = (weeks.idxmax() + pd.Timedelta(days=wait)).date()
    return starts


def _meets_rule(rates: pd.DataFrame, rule: str, rng: np.random.Generator) -> pd.DataFrame:
    """Return whether the rule is met in each week and region. Thresholds are drawn at random."""
    if rule == HIGH:
        return rates > np.nanquantile(rates, rng.uniform(0.6, 0.85))
    if rule == LOW:
        return rates < np.nanquantile(rates, rng.uniform(0.2, 0.4))
    if rule == FALLING:  # for two weeks in a row
        return (rates.diff() < 0) & (rates.diff().shift() < 0)
    if rule == RISING:  # by half in three weeks
        return rates > 1.5 * rates.shift(3)
    assert rule == RANDOM
    weekly_chance = 2 / len(rates)  # so that a region meets it twice on average
    return rates.notna() & (rng.random(rates.shape) < weekly_chance)
