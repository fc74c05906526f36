"""Which scenarios a model takes, and which quantities it derives."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from bayes_reopen.modelling.dials import Dial
from bayes_reopen.modelling.families import Family
from bayes_reopen.modelling.scenario import Scenario, Step
from bayes_reopen.modelling.window import Window


@dataclass(frozen=True)
class Questions:
    """A function left out gets the kit's own, which asks about the model's lever.

    `headline(window, shift)` is the scenario that `fit` answers, with its date moved by `shift`
    days. `steps(model, scenario, window)` turns a scenario into interventions, and understands the
    extra `options`. `families(draws)` are the scenarios worth seeing together. `estimates(draws,
    arms, seed)` and `curves(draws)` add to the kit's quantities, and `lead` goes first among them.
    `regression(draws)` gives a function that quickly estimates policies' effects at other levels.
    `dial` says what a plan's levels do. `outlook(window, days, paths, seed)` forecasts the weeks
    that end on those days from the data alone.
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
    dial: Dial | None = None
    outlook: Callable[[Window, np.ndarray, int, int], dict[str, np.ndarray]] | None = None
    regression: Callable[..., Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]] | None = None
