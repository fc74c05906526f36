"""Translates a plan's levels of opening into changes to a model. A level of 0 is closed.

A plan is a schedule of such levels for the days after the data. A lever is a rate that reopening
changes.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from bayes_reopen._jax.records import register_record
from bayes_reopen.dynamics.interventions import HoldDaily, Intervention, Rewrite, ScaleDaily
from bayes_reopen.dynamics.values import Array, Daily

_Levels = Float[Array, " day"]
_IsPlanned = Bool[Array, " day"]


@dataclass(frozen=True)
class Control:
    """The base class of the things that a plan can open and close.

    Attributes:
        meaning: Words that complete the sentence "A level is ...".
        now: The level when the plan begins.
        seen: The highest level that the data cover.
        highest: The level that is fully open.
    """

    meaning: str
    now: float
    seen: float
    highest: float = 1.0

    def changes(self, levels: _Levels, planned: _IsPlanned) -> tuple[Intervention, ...]:
        """Return the changes that set each `planned` day to its level. Days count from day 0."""
        raise NotImplementedError


def _register(control_type: type, *arrays: str) -> None:
    """Let JAX pass a control to compiled code. Its fields other than `arrays` are static."""
    static = [field.name for field in fields(control_type) if field.name not in arrays]
    register_record(control_type, static)


@dataclass(frozen=True)
class LeverControl(Control):
    """A level is the share of the reopening's change in `rates`, like a scenario's `share`."""

    rates: tuple[str, ...] = ()
    reopen_day: float = 0.0

    def changes(self, levels: _Levels, planned: _IsPlanned) -> tuple[Intervention, ...]:
        """Hold each rate as it was on `reopen_day`, apart from each day's share of its change."""
        shares = jnp.where(planned, levels, 1.0)
        return tuple(HoldDaily(rate, self.reopen_day, shares) for rate in self.rates)


@dataclass(frozen=True)
class FactorControl(Control):
    """A level multiplies one rate by `factor(level)`."""

    rate: str = ""
    factor: Callable[[Array], Array] = jnp.abs

    def changes(self, levels: _Levels, planned: _IsPlanned) -> tuple[Intervention, ...]:
        """Scale the rate on the planned days."""
        factors = jnp.where(planned, self.factor(levels), 1.0)
        return (ScaleDaily(self.rate, 0.0, factors),)


@dataclass(frozen=True)
class PolicyControl(Control):
    """A level puts each policy between its `closed` and `opened` values.

    On days that are not planned, the policies keep their actual values, `dated`.
    """

    series: str = ""
    _: KW_ONLY
    dated: Daily
    closed: Float[Array, "policy ..."]
    opened: Float[Array, "policy ..."]

    def changes(self, levels: _Levels, planned: _IsPlanned) -> tuple[Intervention, ...]:
        """Rewrite the daily policy levels, which are the constant named `series`."""
        by_day = (-1,) + (1,) * (np.ndim(self.dated) - 1)
        values = self.closed + levels.reshape(by_day) * (self.opened - self.closed)
        values = jnp.where(planned.reshape(by_day), values, self.dated)
        return (Rewrite(self.series, 0.0, values, self.dated),)


_register(LeverControl)
_register(FactorControl)
_register(PolicyControl, "dated", "closed", "opened")
