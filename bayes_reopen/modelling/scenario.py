"""A what-if in the user's terms. Each model turns it into interventions on its own rates.

`levers` are the names of the rates that reopening changes.
"""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from bayes_reopen._arguments import DateLike, as_date, require_list, wrong_type
from bayes_reopen._words import counted, spoken
from bayes_reopen.dynamics.interventions import (
    Delay,
    Follow,
    Hold,
    Intervention,
    Rewrite,
    Scale,
    Shift,
)
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.window import Window

# A part of a scenario in words, with its interventions.
Step = tuple[str, list[Intervention]]
# A larger share of a reopening than this was surely meant as a percentage.
_LARGEST_SHARE = 4


@dataclass(frozen=True)
class Scenario:
    """A what-if, in the arguments of `counterfactual`, which describes each of them.

    With nothing set, it is the question that `fit` answers.
    """

    delay: float | None = None
    share: float | None = None
    scale: float | None = None
    rate: str | None = None
    start: DateLike | None = None
    slower: float | None = None
    two_phase_rule: bool | None = None
    relax: Sequence[tuple[DateLike, float]] | None = None
    changes: Sequence[Intervention] | None = None
    drop: Sequence[str] | None = None
    move: Mapping[str, float] | None = None
    resize: Mapping[str, float] | None = None
    region: Sequence[str] | None = None
    shift: float | None = None
    paper_convention: bool | None = None
    follow: Mapping[Any, float] | pd.Series | None = None

    def __post_init__(self) -> None:
        """Refuse values out of range and options that contradict each other."""
        function = "counterfactual"
        if isinstance(self.share, Real) and _LARGEST_SHARE < self.share < math.inf:
            raise InputError(
                f"{option('share')} is a fraction: {self.share:g} would mean {self.share:,.0%}. "
                f"For {self.share:g}%, give {self.share / 100:g}."
            )
        if isinstance(self.share, Real) and not 0 <= self.share < math.inf:
            raise InputError(
                f"{option('share')} is {self.share:g}. It is the share of the real reopening or "
                "policy that still happens. Give a finite number, 0 or more, such as 0.5 for half."
            )
        if self.changes is not None:
            wanted = "a list of Scale, Shift, Hold, Delay or Follow"
            require_list(function, "changes", self.changes, Intervention, wanted)
        for name in ("drop", "region"):
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])
            require_list(function, name, getattr(self, name) or [], str, "a list of names")
        for name in ("move", "resize"):
            numbers = list((getattr(self, name) or {}).values())
            require_list(function, name, numbers, Real, "a dict of numbers by policy")
        if self.relax is not None:
            wanted = 'a list of (date, share) pairs, such as [("2020-06-01", 0.5)]'
            require_list(function, "relax", self.relax, tuple | list, wanted)
            if not all(len(pair) == 2 and isinstance(pair[1], Real) for pair in self.relax):
                raise wrong_type(function, "relax", self.relax, wanted)

    @property
    def given(self) -> set[str]:
        """The names of the options that are set."""
        return {field.name for field in fields(self) if getattr(self, field.name) is not None}

    @property
    def is_empty(self) -> bool:
        """Whether it names no change. `paper_convention` only says how a change is made."""
        return not self.given - {"paper_convention"}

    def allow(self, model: str, options: set[str]) -> None:
        """Refuse any option that is not among those of the model with this name."""
        if unknown := sorted(self.given - options):
            offered = ", ".join(_spelt(name) for name in sorted(options - {"changes"}))
            raise InputError(f"{model} has no {_spelt(unknown[0])} scenario. It takes {offered}.")


def _spelt(name: str) -> str:
    """Spell a scenario's option for the user. On the command line, `start` is spelt as `from_`."""
    return option("from_" if name == "start" else name)


class Experiment(NamedTuple):
    """A scenario made concrete. `label` completes a sentence such as "With ..., there are"."""

    label: str
    changes: tuple[Intervention, ...]
    until: dt.date


def standard_steps(scenario: Scenario, window: Window, levers: Sequence[str]) -> list[Step]:
    """Return the steps for those of a scenario's options that mean the same in every model."""
    steps: list[Step] = []
    if (share := scenario.share) is not None:
        label = f"{100 * share:g}% of the reopening" if share else "no reopening"
        steps.append((label, [Hold(rate, window.reopen_day, share) for rate in levers]))
    if (delay := scenario.delay) is not None:
        direction = "earlier" if delay < 0 else "later"
        label = f"reopening {counted(abs(delay), 'day')} {direction}"
        steps.append((label, [Delay(rate, window.reopen_day, delay) for rate in levers]))
    if scenario.follow is not None:
        steps.append(_following(scenario.rate or next(iter(levers), None), scenario.follow))
    if scenario.scale is not None:
        rate, start = _rate_and_date(scenario, window, levers)
        label = f"{rate.replace('_', ' ')} times {scenario.scale:g} from {spoken(start)}"
        steps.append((label, [Scale(rate, start, scenario.scale)]))
    if scenario.shift is not None:
        rate, start = _rate_and_date(scenario, window, levers)
        direction = "lowered" if scenario.shift < 0 else "raised"
        size = f"{direction} by {abs(scenario.shift):g}"
        label = f"{rate.replace('_', ' ')} {size} from {spoken(start)}"
        steps.append((label, [Shift(rate, start, scenario.shift)]))
    if scenario.changes:
        steps.append(("the given changes", list(scenario.changes)))
    return steps


def _following(rate: str | None, series: Mapping[Any, float] | pd.Series) -> Step:
    """Return the step that gives a rate a course of values by date."""
    if rate is None:
        raise InputError(f"Say which rate follows that course with {option('rate')}.")
    change = Follow(rate, series)
    return f"{rate.replace('_', ' ')} on the given course from {spoken(change.start)}", [change]


def _rate_and_date(
    scenario: Scenario, window: Window, levers: Sequence[str]
) -> tuple[str, dt.date]:
    """Return the rate to scale or shift, and from when: by default the lever, on reopening."""
    rate = scenario.rate or next(iter(levers), None)
    start = scenario.start or window.reopen
    if rate is None or start is None:
        raise InputError(
            f"Say which rate to change with {option('rate')}, and from when with {option('from_')}."
        )
    return rate, as_date(start, option("from_"))


def check_rate(change: Intervention, names: Sequence[str]) -> None:
    """Refuse a change to a rate that is not among the model's `names`.

    A `Rewrite` is exempt, since it names one of the daily constants and not a rate.
    """
    if change.rate not in names and not isinstance(change, Rewrite):
        raise InputError(f"The model has no rate {change.rate!r}. Choose from {', '.join(names)}.")


def check_date(change: Intervention, window: Window) -> None:
    """Refuse a change that would begin before the window."""
    if change.first_effect() < 0:
        raise InputError(
            f"The change would begin on {window.date(change.first_effect())}, before the "
            f"fitted window. Choose a date from {window.start} on."
        )
