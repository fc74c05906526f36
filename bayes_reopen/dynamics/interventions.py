"""Dated changes to named rates.

Each turns one schedule, which gives all the rates as a function of time, into another.
"""

import dataclasses
import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self, TypeVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen._arguments import as_date, wrong_type
from bayes_reopen._jax.records import register_record
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.rates import Given, interpolate, ramp
from bayes_reopen.dynamics.values import Array, Daily, Named, PerGroup, Scalar
from bayes_reopen.errors import InputError

# All rates and parameters as a function of the time, in days since the first day.
Schedule = Callable[[Scalar], Named]
# One rate as a function of that time.
_RateCurve = Callable[[Scalar], PerGroup]

_ChangeType = TypeVar("_ChangeType", bound=type)

_NEVER = 1e6  # a day that no simulation reaches


@dataclass(frozen=True)
class Intervention:
    """The base class of changes to the rate named `rate`.

    `start` is a date, or a number of days since the first day. A subclass gives the lowest allowed
    value of each of its own fields as "least" in that field's metadata.
    """

    rate: str
    start: Any

    def changed(self, original: _RateCurve, day: Scalar) -> PerGroup:
        """Return the rate on `day` with this change, given its `original` course."""
        raise NotImplementedError

    def first_effect(self) -> float:
        """Return the last day on which the paths with and without the change are the same."""
        return self.start

    def postponed(self) -> Self:
        """Return the same change, on a day that no simulation reaches.

        It does nothing, and runs in the same compiled program as the real change.
        """
        return dataclasses.replace(self, start=_NEVER)

    def counted_from(self, origin: dt.date) -> "Intervention":
        """Return the same change with `start` in days since `origin`, and check its numbers."""
        start = self.start
        if isinstance(start, dt.date | str):
            start = (as_date(start, "The intervention date") - origin).days
        numbers = {"start": self._one_number("start", start)}
        for argument in dataclasses.fields(self):
            if argument.name not in ("rate", "start"):
                numbers[argument.name] = self._checked(argument.name, argument.metadata["least"])
        return dataclasses.replace(self, **numbers)  # type: ignore[arg-type]

    def _checked(self, argument: str, least: float) -> float:
        value = self._one_number(argument, getattr(self, argument))
        if not (math.isfinite(value) and value >= least):
            bound = f", {least:g} or more" if math.isfinite(least) else ""
            raise InputError(
                f"{type(self).__name__} of {self.rate} has {argument} = {value:g}. "
                f"Give a finite number{bound}."
            )
        return value

    def _one_number(self, argument: str, value: Any) -> float:
        try:
            return float(value)
        except (TypeError, ValueError):
            raise wrong_type(type(self).__name__, argument, value, "one number") from None


def _traceable(change_type: _ChangeType) -> _ChangeType:
    """Let a change be an argument of a compiled program, which then serves all of its numbers."""
    register_record(change_type, static=["rate"])
    return change_type


@_traceable
@dataclass(frozen=True)
class Scale(Intervention):
    """Multiply a rate by a factor, phased in over one day.

    Args:
        rate: The name of one of the model's rates or parameters.
        start: A date, or a number of days since the first day.
        factor: The multiplier, 0 or more.

    Example:
        >>> br.counterfactual(fit, changes=[br.Scale("contact_rate", "2020-06-01", 0.7)])
    """

    factor: Scalar = field(metadata={"least": 0.0})

    def changed(self, original: _RateCurve, day: Scalar) -> PerGroup:
        """Return the scaled rate."""
        return original(day) * (1 + (self.factor - 1) * ramp(day, self.start))


@_traceable
@dataclass(frozen=True)
class Shift(Intervention):
    """Add an amount to a rate, phased in over one day. The rate never falls below zero.

    Where the data inform a rate's changes but not its level, as with QSIR's Q(t), the effect of a
    shift is well determined and that of a `Scale` is not.

    Args:
        rate: The name of one of the model's rates or parameters.
        start: A date, or a number of days since the first day.
        amount: What to add, in the rate's own units. It may be negative.

    Example:
        >>> br.counterfactual(fit, changes=[br.Shift("quarantine_strength", "2020-06-01", 0.02)])
    """

    amount: Scalar = field(metadata={"least": -math.inf})

    def changed(self, original: _RateCurve, day: Scalar) -> PerGroup:
        """Return the shifted rate."""
        unchanged = original(day)
        shifted = unchanged + self.amount * ramp(day, self.start)
        # A user's own rate may be negative already, and a shift of zero must leave it so.
        return jnp.maximum(shifted, jnp.minimum(unchanged, 0.0))


@_traceable
@dataclass(frozen=True)
class Hold(Intervention):
    """Keep a rate at the value that it had on a date.

    Args:
        rate: The name of one of the model's rates or parameters.
        start: A date, or a number of days since the first day.
        share: The share of the rate's later change that still happens: 0 holds the rate
            constant, and 1 leaves it as fitted.

    Example:
        >>> br.counterfactual(fit, changes=[br.Hold("quarantine_strength", "2020-05-15")])
    """

    share: Scalar = field(default=0.0, metadata={"least": 0.0})

    def changed(self, original: _RateCurve, day: Scalar) -> PerGroup:
        """Return the held rate, plus `share` of its change since `start`."""
        unchanged = original(day)
        held = original(jnp.minimum(day, self.start))
        return jnp.maximum(unchanged + (1 - self.share) * (held - unchanged), 0.0)


@_traceable
@dataclass(frozen=True)
class Delay(Intervention):
    """Make everything that a rate did after a date happen later, or earlier.

    In the meantime, the rate stays at its value on `start`.

    Args:
        rate: The name of one of the model's rates or parameters.
        start: A date, or a number of days since the first day.
        days: How many days later. A negative number brings the changes forward.

    Example:
        >>> br.counterfactual(fit, changes=[br.Delay("quarantine_strength", "2020-05-15", 14)])
    """

    days: Scalar = field(metadata={"least": -3650.0})  # ten years earlier

    def changed(self, original: _RateCurve, day: Scalar) -> PerGroup:
        """Return the rate of `days` earlier, or that of `start` until the delay is over."""
        has_resumed = day > self.start + self.days
        return original(jnp.where(has_resumed, day - self.days, jnp.minimum(day, self.start)))

    def first_effect(self) -> float:
        """Return `start`, or the earlier day to which the changes are brought forward."""
        return self.start + min(self.days, 0.0)


@dataclass(frozen=True)
class Follow(Intervention):
    """Give a rate a course of your own, which is the same in every posterior draw.

    The rate keeps its fitted course until a day before the first date. It then moves in straight
    lines through the given values, and stays at the last one.

    Args:
        rate: The name of one of the model's rates or parameters.
        series: The rate's values, 0 or more, by date: a pandas Series or a dict.

    Example:
        >>> course = {"2020-06-01": 0.30, "2020-07-01": 0.35}
        >>> br.counterfactual(fit, changes=[br.Follow("quarantine_strength", course)])
    """

    start: dt.date = field(init=False, repr=False)
    series: Mapping[Any, float] | pd.Series

    def __post_init__(self) -> None:
        """Check the series, and keep it as values by date."""
        if not isinstance(self.series, Mapping | pd.Series) or len(self.series) == 0:
            wanted = 'a pandas Series or a dict of values by date, such as {"2020-06-01": 0.3}'
            raise wrong_type("Follow", "series", self.series, wanted)
        values = {}
        for key, given in self.series.items():
            date = as_date(key, f"In the course of {self.rate}, the date")
            if date in values:
                raise InputError(f"The course of {self.rate} has {date} twice. Keep one value.")
            if not (isinstance(given, Real) and 0 <= float(given) < math.inf):
                raise InputError(
                    f"The course of {self.rate} has {given} on {date}. Give a finite number, 0 or "
                    "more, or leave that date out."
                )
            values[date] = float(given)
        object.__setattr__(self, "series", dict(sorted(values.items())))
        object.__setattr__(self, "start", min(values))

    def counted_from(self, origin: dt.date) -> "FollowDays":
        """Return the same course, by days since `origin`."""
        points = [((date - origin).days, value) for date, value in self.series.items()]
        days, values = np.array(points, float).T
        # The rate moves to the first value over the day before, unless the data have no such day.
        start = days[0] - 1 if days[0] > 0 else days[0]
        return FollowDays(self.rate, float(start), days, values)


@_traceable
@dataclass(frozen=True)
class FollowDays(Intervention):
    """A `Follow` whose dates are numbers of days. It is phased in over the day after `start`."""

    days: Float[Array, " point"]
    values: Float[Array, " point"]

    def changed(self, original: _RateCurve, day: Scalar) -> PerGroup:
        """Return the given course, or the original one until `start`."""
        weight = ramp(day, self.start)
        return (1 - weight) * original(day) + weight * jnp.interp(day, self.days, self.values)


@_traceable
@dataclass(frozen=True)
class Spread(Intervention):
    """Spread the same total after `start` over `factor` times as long.

    This suits rates in people per day.
    """

    factor: Scalar = field(metadata={"least": 0.1})

    def changed(self, original: _RateCurve, day: Scalar) -> PerGroup:
        """Return the rate on a clock that runs `factor` times slower after `start`."""
        days_since = jnp.maximum(day - self.start, 0.0)
        slowed = original(day - days_since * (1 - 1 / self.factor))
        return jnp.where(days_since > 0, slowed / self.factor, slowed)


@_traceable
@dataclass(frozen=True)
class Rewrite(Intervention):
    """Replace the daily constant named `rate` by `values`, which equal `before` until `start`."""

    values: Daily
    before: Daily

    def postponed(self) -> Self:
        """Return a rewrite that keeps the original values."""
        return dataclasses.replace(self, start=_NEVER, values=self.before)

    def counted_from(self, origin: dt.date) -> Self:
        """Return this rewrite, whose `start` is always in days."""
        return self


@_traceable
@dataclass(frozen=True)
class ScaleDaily(Intervention):
    """A `Scale` with its own factor for each day from day 0."""

    factors: Daily

    def changed(self, original: _RateCurve, day: Scalar) -> PerGroup:
        """Return the rate times that day's factor."""
        return original(day) * interpolate(self.factors, day)


@_traceable
@dataclass(frozen=True)
class HoldDaily(Intervention):
    """A `Hold` with its own share for each day from day 0."""

    shares: Daily

    def changed(self, original: _RateCurve, day: Scalar) -> PerGroup:
        """Return the held rate, plus that day's share of its change since `start`."""
        share = interpolate(self.shares, day)
        return Hold(self.rate, self.start, share).changed(original, day)


def schedule_of(
    network: Network, params: Named, replay: Named, changes: Sequence[Intervention] = ()
) -> Schedule:
    """Return all rates as a function of time, with `changes` applied in order.

    Learnt rates follow their fitted daily values in `replay`. A neural network has seen only one
    trajectory, and says nothing about the states that a counterfactual visits.
    """
    # A `Rewrite` is already in `params`.
    changes = [change for change in changes if not isinstance(change, Rewrite)]
    given_names = {name for name, rate in network.rates.items() if isinstance(rate, Given)}

    # Changes to given series come first, since the other rates may be computed from those.
    given_rates = _with_changes(
        lambda day: network.given(day, params),
        [change for change in changes if change.rate in given_names],
    )

    def all_rates(day: Scalar) -> Named:
        learnt = {name: interpolate(values, day) for name, values in replay.items()}
        return params | network.scheduled(day, params, given_rates(day)) | learnt

    other_changes = [change for change in changes if change.rate not in given_names]
    return _with_changes(all_rates, other_changes)


def _with_changes(schedule: Schedule, changes: Sequence[Intervention]) -> Schedule:
    for change in changes:
        schedule = _with_change(schedule, change)
    return schedule


def _with_change(before: Schedule, change: Intervention) -> Schedule:
    def after(day: Scalar) -> Named:
        rates = before(day)

        def original(time: Scalar) -> PerGroup:
            rates_then = rates if time is day else before(time)  # avoids tracing them twice
            return rates_then[change.rate]

        return rates | {change.rate: change.changed(original, day)}

    return after
