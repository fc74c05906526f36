"""Which scenarios a model offers, and which quantities it derives."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from bayes_reopen.dynamics.simulate import Feedback
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.modelling.controls import Control
from bayes_reopen.modelling.scenario import Scenario, Step
from bayes_reopen.modelling.window import Window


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


@dataclass(frozen=True)
class Questions:
    """A function left out gets the default, which asks about the model's lever: the rates
    that reopening changes. `arms` are the simulated paths without a scenario and with it.

    `headline(window, shift)` is the scenario that `fit` answers, with its date moved by `shift`
    days. `steps(model, scenario, window)` turns a scenario into interventions, and understands the
    extra `options`. `families(draws)` are the scenarios worth seeing together. `estimates(draws,
    arms, seed)` and `curves(draws)` add to the usual quantities, and `lead` goes first among them.
    `control` says what a plan's levels do, and `sliders(window)` what those of `explore` do.

    A model of many regions has the rest. `estimator(draws)` gives the estimator for its refits, and
    `for_forecast(draws, seed)` the draws to forecast from.
    `future(draws, day, last_day, rng)` gives more parameters for a run between those days, which
    `feedback(p, day)` may read.
    """

    outcome: str = "cases"
    horizon: Callable[[Window], dt.date] = attrgetter("end")
    headline: Callable[[Window, int], Scenario] | None = None
    options: frozenset[str] = frozenset()
    steps: Callable[..., list[Step]] | None = None
    families: Callable[..., dict[str, Family]] | None = None
    estimates: Callable[..., dict[str, np.ndarray]] | None = None
    curves: Callable[..., dict[str, np.ndarray]] | None = None
    lead: str | None = None
    control: Control | None = None
    sliders: Callable[[Window], Sliders] | None = None
    estimator: Callable[..., Any] | None = None
    for_forecast: Callable[..., Any] = lambda draws, seed: draws
    future: Callable[..., dict[str, np.ndarray]] | None = None
    feedback: Callable[..., Feedback] | None = None
    # False for some fits by earlier releases, in which each scenario branches on its own date.
    shares_factual_arm: bool = True
