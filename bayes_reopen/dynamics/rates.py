"""Rates that vary: with the date, with a given daily series, or as a network has learnt."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jaxtyping import Float

from bayes_reopen.dynamics.values import Array, Daily, Named, PerGroup, Scalar, Values

# The name of a parameter from 0 to 1: the share of the random change in growth that continues
# after the data end.
FUTURE_CHANGE = "future_change"


def ramp(day: Array | float, start: Array | float) -> Array:
    """Switch from 0 to 1 over one day, which keeps a model's equations continuous.

    Use it in a rate in place of `if day > start`, which JAX cannot trace.

    Args:
        day: The time, in days since the first day.
        start: The time at which the switch begins.

    Returns:
        0 until `start`, 1 from a day later, and a straight line in between.

    Example:
        >>> def transmission(day, p):  # halves on day 30
        ...     return p.beta * (1 - 0.5 * br.ramp(day, 30))
    """
    return jnp.clip(day - start, 0.0, 1.0)


def interpolate(daily: Daily, day: Scalar) -> PerGroup:
    """Interpolate linearly between daily values, and hold them constant beyond both ends."""
    daily = jnp.asarray(daily)
    day = jnp.clip(day, 0, len(daily) - 1)
    index = jnp.minimum(jnp.floor(day).astype(int), len(daily) - 2)
    # `index` stops one short of the last day, so that `index + 1` exists.
    return daily[index] + (day - index) * (daily[index + 1] - daily[index])


def to_length(daily: Daily, n_days: int) -> Daily:
    """Cut daily values to `n_days`, or pad them by repeating the last."""
    n_missing = max(n_days - len(daily), 0)
    padding = [(0, n_missing)] + [(0, 0)] * (daily.ndim - 1)
    return jnp.pad(daily[:n_days], padding, "edge")


@dataclass(frozen=True)
class Given:
    """A rate interpolated from the daily values `p.<series>`, or from one `column` of them.

    Other rates can read it.
    """

    series: str
    column: int | None = None

    def __call__(self, day: Scalar, p: Values) -> PerGroup:
        """Return the rate on a day, interpolated between its daily values."""
        return interpolate(self._daily(p), day)

    def on_grid(
        self, n_days: int, fractions: Float[Array, " fraction"], p: Values
    ) -> Float[Array, " day*fraction *group"]:
        """Return the rate at these fractions of each day, day after day.

        This uses slices, which cost far less than the indexing in `interpolate`.
        """
        daily = to_length(self._daily(p), n_days + 1)[:, None]
        group_shape = daily.shape[2:]
        fractions = fractions.reshape(-1, *[1] * len(group_shape))
        values = daily[:-1] + fractions * jnp.diff(daily, axis=0)
        return values.reshape(-1, *group_shape)

    def _daily(self, p: Values) -> Daily:
        daily = getattr(p, self.series)
        return daily if self.column is None else daily[:, self.column]


class LearntRate:
    """The base class of rates that are computed from the state, such as by a neural network.

    The solver evaluates the rate once a day, and moves linearly to that value by the next day.
    """

    # Parameters that only a forecast or a scenario reads, which must not be reported as unused.
    reads_later: tuple[str, ...] = ()

    @property
    def weight_names(self) -> tuple[str, ...]:
        """The names of any raw network weights, which are not identifiable: units can swap."""
        return ()

    def sample_weights(self, p: Values) -> Named:
        """Sample the rate's own parameters, which are additional to the model's priors."""
        return {}

    def log_priors(self, p: Values) -> Named:
        """Return the log prior density of each parameter whose prior a user might change."""
        return {}

    def shift(self, days: Float[Array, " day"], p: Values) -> Daily:
        """Return the part of the rate that depends only on the date, for all days at once."""
        return jnp.zeros_like(days)

    def value(self, x: Values, p: Values, shift: Scalar) -> PerGroup:
        """Return the rate, given the compartments, the parameters and that day's `shift`."""
        raise NotImplementedError

    def first_memory(self, p: Values) -> Any:
        """Return the memory that `remembering` is given on day 0."""
        return ()

    def remembering(self, x: Values, p: Values, shift: Any, memory: Any) -> tuple:
        """Return the rate, and the memory to pass on to the next day."""
        return self.value(x, p, shift), memory
