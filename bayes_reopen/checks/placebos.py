"""Placebos: policies that did not happen, and the rules by which such a policy may start."""

import datetime as dt
import html
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen._words import number
from bayes_reopen.modelling.window import Window
from bayes_reopen.results.fit import Fit

HIGH, LOW, RANDOM = "when incidence is high", "when incidence is low", "at random"
FALLING, RISING = "after a fall", "after a rise"
_WEEKS_BEFORE, _WEEKS_AFTER = 3, 3
# Kinds of placebo, as saved in placebo.json.
DATES, REGIONS, PERMUTED, BEFORE = (
    "invented date",
    "other region",
    "dates dealt at random",
    "before the policy",
)
BY_RULE = {f"starts {rule}": rule for rule in (HIGH, LOW)}
CLEAR_DAYS = 14  # between a real date and an invented one
Found = dict[str, dict[str, float]]


def _percentile(rates: pd.DataFrame, rng: np.random.Generator, low: float, high: float) -> float:
    return np.nanquantile(rates, rng.uniform(low, high))


# From weekly reports a head, by week and region, to the weeks in which the rule would fire.
RULES: dict[str, Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]] = {
    HIGH: lambda rates, rng: rates > _percentile(rates, rng, 0.6, 0.85),
    LOW: lambda rates, rng: rates < _percentile(rates, rng, 0.2, 0.4),
    FALLING: lambda rates, _: (rates.diff() < 0) & (rates.diff().shift() < 0),
    RISING: lambda rates, _: rates > 1.5 * rates.shift(3),
    RANDOM: lambda rates, rng: rates.notna() & (rng.random(rates.shape) < 2 / len(rates)),
}


def weekly_rates(totals: pd.DataFrame, people: np.ndarray) -> pd.DataFrame:
    """Reports a head in the weeks that end on the last day. Without all populations, each region's
    are over its own mean.
    """
    weekly = totals.interpolate(limit_area="inside")[::-7][::-1].diff().dropna(how="all")
    return weekly / (people if np.isfinite(people).all() else weekly.mean() + 1e-9)


def starts_by_rule(rates: pd.DataFrame, rule: str, rng: np.random.Generator) -> dict[str, dt.date]:
    """Each region's start, in the week after the rule first fires, and clear of the data's ends."""
    fires = RULES[rule](rates, rng) & rates.shift(_WEEKS_BEFORE - 1).notna()
    fires, waits = fires[:-_WEEKS_AFTER], rng.integers(7, size=rates.shape[1]).tolist()
    return {
        str(region): (weeks.idxmax() + pd.Timedelta(days=wait)).date()
        for (region, weeks), wait in zip(fires.items(), waits, strict=True)
        if weeks.any()
    }


def rates_of_regions(window: Window, series: str) -> pd.DataFrame:
    assert window.places is not None
    return weekly_rates(window.by_group[series], window.places["population"].to_numpy(float))


class Trial(NamedTuple):
    """`run` gives the estimates, the one that is compared first."""

    kind: str
    label: str
    run: Callable[[], Found]


@dataclass(frozen=True, eq=False, repr=False)
class Placebos:
    """`table` has a row a placebo, with the estimate that `real` is of the real policy."""

    answer: str
    estimate: str
    real: dict[str, float]
    table: pd.DataFrame
    fit: Fit

    def __repr__(self) -> str:
        return self.answer

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.answer)}</p>{self.table.to_html(float_format=number)}"
