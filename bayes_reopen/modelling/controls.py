"""What a level of opening does to a model: 0 is closed, and `highest` is open."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from bayes_reopen.dynamics.interventions import HoldDaily, Intervention, Rewrite, ScaleDaily
from bayes_reopen.dynamics.values import Number


@dataclass(frozen=True)
class Control:
    """`meaning` completes "A level is ...". A model's data have seen levels up to `seen`."""

    meaning: str
    now: float
    seen: float
    highest: float = 1.0

    def changes(self, levels: Number, planned: Number) -> tuple[Intervention, ...]:
        """From a level for each day from day 0, which counts where it is `planned`."""
        raise NotImplementedError


def _register(kind: type, *arrays: str) -> type:
    static = [name for name in kind.__dataclass_fields__ if name not in arrays]  # type: ignore[attr-defined]
    return jax.tree_util.register_dataclass(kind, list(arrays), static)


@dataclass(frozen=True)
class LeverControl(Control):
    """The share of the reopening's change in some rates, as a scenario's `share` means it."""

    rates: tuple[str, ...] = ()
    reopen_day: float = 0.0

    def changes(self, levels: Number, planned: Number) -> tuple[Intervention, ...]:
        shares = jnp.where(planned, levels, 1.0)
        return tuple(HoldDaily(rate, self.reopen_day, shares) for rate in self.rates)


@dataclass(frozen=True)
class FactorControl(Control):
    """One rate is multiplied by `factor(level)`."""

    rate: str = ""
    factor: Callable[[Number], Number] = abs

    def changes(self, levels: Number, planned: Number) -> tuple[Intervention, ...]:
        return (ScaleDaily(self.rate, 0.0, jnp.where(planned, self.factor(levels), 1.0)),)


@dataclass(frozen=True)
class PolicyControl(Control):
    """Each policy lies between its `closed` and `opened` values, or before that is as `dated`."""

    series: str = ""
    dated: Number = None
    closed: Number = None
    opened: Number = None

    def changes(self, levels: Number, planned: Number) -> tuple[Intervention, ...]:
        by_day = (-1,) + (1,) * (np.ndim(self.dated) - 1)
        values = self.closed + levels.reshape(by_day) * (self.opened - self.closed)
        values = jnp.where(planned.reshape(by_day), values, self.dated)
        return (Rewrite(self.series, 0.0, values, self.dated),)


_register(LeverControl)
_register(FactorControl)
_register(PolicyControl, "dated", "closed", "opened")
