"""Which scenarios a model offers, and which quantities it derives."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from bayes_reopen.dynamics.simulate import Feedback
from bayes_reopen.dynamics.values import Named, Scalar
from bayes_reopen.modelling.controls import Control
from bayes_reopen.modelling.scenario import Scenario, Step
from bayes_reopen.modelling.window import Window


class Lines(NamedTuple):
    """Scenarios to draw over time beside the path as it was fitted."""

    title: str
    scenarios: Mapping[str, Scenario]
    until: dt.date
    series: tuple[str, ...] = ("cases",)


class Axis(NamedTuple):
    """One side of a grid of scenarios."""

    name: str
    values: Sequence[Any]


class Measure(NamedTuple):
    """One number that summarises a simulated path.

    `of` takes the path's curves, which start where the scenario branches off, and the index of
    their last day. A probability is averaged over the draws, and anything else gets quantiles.
    """

    name: str
    label: str
    of: Callable[[Named, int], Scalar]
    is_probability: bool = False


class Grid(NamedTuple):
    """A scenario for each pair of a row's value and a column's, and what to measure in them.

    Every scenario must make the same kinds of change, so that they can run as one batch.
    """

    title: str
    rows: Axis
    columns: Axis
    scenario: Callable[[Any, Any], Scenario]
    until: dt.date
    measures: tuple[Measure, ...]


# A set of scenarios that are worth seeing together.
Family = Lines | Grid


class Sliders(NamedTuple):
    """The choices that `explore` offers.

    Attributes:
        days: The dates, as days from the real one.
        sizes: The sizes of the change.
        first_size: The size that is shown first.
        scenario: From a number of days and a size to the scenario.
        date_label: From a number of days to its label.
    """

    days: tuple[int, ...]
    sizes: tuple[float, ...]
    first_size: float
    scenario: Callable[[int, float], Scenario]
    date_label: Callable[[int], str]


@dataclass(frozen=True)
class Questions:
    """The scenarios that a model offers, and the quantities that it derives.

    Without `headline`, `steps`, `families`, `control` or `sliders`, the default asks about the
    model's lever: the rates that reopening changes. Without `estimates`, `curves`, `future` or
    `feedback`, nothing is added. `estimator` has no default, and only a model of many regions
    needs it.

    Attributes:
        outcome: The series by which a policy is judged.
        horizon: From the window to the last date of a scenario.
        headline: From the window, and a number of days by which to move the policy's date, to the
            scenario that `fit` answers.
        options: The model's own options of a scenario.
        steps: A function `(model, scenario, window)` that splits a scenario into its parts, each in
            words and as interventions. It understands those options.
        families: From the draws to the sets of scenarios that are worth seeing together.
        estimates: A function `(draws, arms, seed)` that adds to the usual estimates. `arms` are
            the paths simulated without the headline scenario and with it.
        curves: From the draws to further curves.
        lead: The estimate that is listed first.
        control: How a reopening plan's levels, from closed to open, change the model.
        sliders: From the window to the choices of `explore`.
        estimator: For a model of many regions, from the draws to the estimator of its refits.
        for_forecast: From the draws and a seed to the draws to forecast from.
        future: A function `(draws, day, last_day, rng)` that gives more parameters for a run
            between those days.
        feedback: A function `(p, day)` that gives such a run's feedback. `p` has one draw's
            parameters by name, with those from `future` among them.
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
    # Whether all scenarios are compared with the same simulated paths of the fitted course. It is
    # False for some fits by earlier releases, in which each scenario branches on its own date.
    shares_factual_arm: bool = True
