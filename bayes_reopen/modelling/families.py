"""Sets of scenarios that a model offers together: a few lines, or a grid."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.modelling.scenario import Scenario


class Lines(NamedTuple):
    """Scenarios to draw over time beside the factual path."""

    title: str
    scenarios: Mapping[str, Scenario]
    until: dt.date
    series: tuple[str, ...] = ("cases",)


class Axis(NamedTuple):
    name: str
    values: Sequence[Any]


class Measure(NamedTuple):
    """One number from a path's curves, which start at the branch, and the index of their last day.

    A probability is averaged over draws; anything else is summarised by quantiles.
    """

    name: str
    label: str
    of: Callable[[Named, int], Number]
    is_probability: bool = False


class Grid(NamedTuple):
    """Every scenario must make the same kinds of change, so that they run as one batch."""

    title: str
    rows: Axis
    columns: Axis
    scenario: Callable[[Any, Any], Scenario]
    until: dt.date
    measures: tuple[Measure, ...]


Family = Lines | Grid


class Sliders(NamedTuple):
    """The stops of `explore`: `days` from the real date, and `sizes`, at first `first_size`."""

    days: tuple[int, ...]
    sizes: tuple[float, ...]
    first_size: float
    scenario: Callable[[int, float], Scenario]
    date_label: Callable[[int], str]
