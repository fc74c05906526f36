"""Dated changes to named rates. Each turns one schedule of rates into another."""

import dataclasses
import datetime as dt
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Self

import jax
import jax.numpy as jnp

from bayes_reopen._arguments import as_date, wrong_type
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.rates import Given, interpolate, ramp
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.errors import InputError

Schedule = Callable[[Number], Named]


@dataclass(frozen=True)
class Intervention:
    """A change to `rate` from `start`: a date, or a number of days since the first day."""

    rate: str = field(metadata={"static": True})
    start: Any

    def changed(self, original: Callable[[Number], Number], day: Number) -> Number:
        raise NotImplementedError

    def first_effect(self) -> Number:
        """The last day on which the two arms are still the same."""
        return self.start

    def postponed(self) -> Self:
        """The same change, on a day that no simulation reaches."""
        return dataclasses.replace(self, start=1e6)

    def counted_from(self, origin: dt.date) -> Self:
        """The same change with `start` in days, and its numbers checked."""
        start = self.start
        if isinstance(start, dt.date | str):
            start = (as_date(start, "The intervention date") - origin).days
        numbers = {"start": self._one_number("start", start)}
        for item in dataclasses.fields(self)[2:]:
            value = self._one_number(item.name, getattr(self, item.name))
            least = item.metadata["least"]
            if not (math.isfinite(value) and value >= least):
                bound = f", {least:g} or more" if math.isfinite(least) else ""
                raise InputError(
                    f"{type(self).__name__} of {self.rate} has {item.name} = {value:g}. "
                    f"Give a finite number{bound}."
                )
            numbers[item.name] = value
        return dataclasses.replace(self, **numbers)  # type: ignore[arg-type]

    def _one_number(self, argument: str, value: Any) -> float:
        try:
            return float(value)
        except (TypeError, ValueError):
            raise wrong_type(type(self).__name__, argument, value, "one number") from None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Scale(Intervention):
    """Multiply the rate by `factor`, phased in over one day."""

    factor: Number = field(metadata={"least": 0.0})

    def changed(self, original: Callable[[Number], Number], day: Number) -> Number:
        return original(day) * (1 + (self.factor - 1) * ramp(day, self.start))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shift(Intervention):
    """Add `amount` to the rate, phased in over one day. The rate never falls below zero.

    Where the data inform a rate's changes but not its level, as with QSIR's Q(t), the effect of a
    shift is well determined and that of a `Scale` is not.
    """

    amount: Number = field(metadata={"least": -math.inf})

    def changed(self, original: Callable[[Number], Number], day: Number) -> Number:
        now = original(day)
        # A user's own rate may be negative already, and a shift of nothing must leave it so.
        return jnp.maximum(now + self.amount * ramp(day, self.start), jnp.minimum(now, 0.0))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Hold(Intervention):
    """Keep the rate at its value on `start`, letting through `share` of its later change."""

    share: Number = field(default=0.0, metadata={"least": 0.0})

    def changed(self, original: Callable[[Number], Number], day: Number) -> Number:
        now = original(day)
        held = original(jnp.minimum(day, self.start))
        return jnp.maximum(now + (1 - self.share) * (held - now), 0.0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Delay(Intervention):
    """What the rate did after `start` happens `days` later, or earlier if that is negative."""

    days: Number = field(metadata={"least": -3650.0})

    def changed(self, original: Callable[[Number], Number], day: Number) -> Number:
        moved = day > self.start + self.days
        return original(jnp.where(moved, day - self.days, jnp.minimum(day, self.start)))

    def first_effect(self) -> Number:
        return self.start + min(self.days, 0.0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Spread(Intervention):
    """The same total after `start`, over `factor` times as long. For rates in people per day."""

    factor: Number = field(metadata={"least": 0.1})

    def changed(self, original: Callable[[Number], Number], day: Number) -> Number:
        since = jnp.maximum(day - self.start, 0.0)
        slowed = original(day - since * (1 - 1 / self.factor))
        return jnp.where(since > 0, slowed / self.factor, slowed)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rewrite(Intervention):
    """Other daily `values` for the constant `rate`. They equal those `before` until `start`."""

    values: Number
    before: Number

    def postponed(self) -> Self:
        return dataclasses.replace(self, start=1e6, values=self.before)

    def counted_from(self, origin: dt.date) -> Self:
        return self


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScaleDaily(Intervention):
    """`Scale`, with a factor for each day from day 0."""

    factors: Number

    def changed(self, original: Callable[[Number], Number], day: Number) -> Number:
        return original(day) * interpolate(self.factors, day)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HoldDaily(Intervention):
    """`Hold`, with a share for each day from day 0."""

    shares: Number

    def changed(self, original: Callable[[Number], Number], day: Number) -> Number:
        return Hold(self.rate, self.start, interpolate(self.shares, day)).changed(original, day)


def schedule_of(
    network: Network, params: Named, replay: Named, changes: Sequence[Intervention] = ()
) -> Schedule:
    """All rates as functions of time, after `changes` in order.

    Learnt rates replay their fitted daily values: the network has seen one trajectory only, and
    says nothing about the states that a counterfactual visits.
    """

    changes = [change for change in changes if not isinstance(change, Rewrite)]
    is_given = {name for name, rate in network.rates.items() if isinstance(rate, Given)}
    # A change to a given series comes first, since the other rates may be computed from it.
    given = reduce(
        _changed,
        [change for change in changes if change.rate in is_given],
        lambda day: network.given(day, params),
    )

    def factual(day: Number) -> Named:
        learnt = {name: interpolate(values, day) for name, values in replay.items()}
        return params | network.scheduled(day, params, given(day)) | learnt

    schedule: Schedule = factual
    return reduce(_changed, [change for change in changes if change.rate not in is_given], schedule)


def _changed(before: Schedule, change: Intervention) -> Schedule:
    def after(day: Number) -> Named:
        rates = before(day)

        def original(when: Number) -> Number:
            return (rates if when is day else before(when))[change.rate]

        return rates | {change.rate: change.changed(original, day)}

    return after
