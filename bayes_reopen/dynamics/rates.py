"""Rates that vary: with the date, with a given daily series, or as a network has learnt."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from bayes_reopen.dynamics.values import Named, Number, Values

# A parameter: how much of the growth process's change is let through after the data, from 0 to 1.
FUTURE_CHANGE = "future_change"


def ramp(day: Number, start: Number) -> Number:
    """0 until `start` and 1 a day later: a switch that keeps the equations continuous."""
    return jnp.clip(day - start, 0.0, 1.0)


def interpolate(daily: Number, day: Number) -> Number:
    """Straight lines between a value a day, and level beyond the ends."""
    daily, day = jnp.asarray(daily), jnp.clip(day, 0, len(daily) - 1)
    index = jnp.minimum(jnp.floor(day).astype(int), len(daily) - 2)
    return daily[index] + (day - index) * (daily[index + 1] - daily[index])


def to_length(daily: Number, n_days: int) -> Number:
    """Daily values cut to `n_days`, or padded with the last."""
    later = [(0, max(n_days - len(daily), 0))] + [(0, 0)] * (daily.ndim - 1)
    return jnp.pad(daily[:n_days], later, "edge")


@dataclass(frozen=True)
class Given:
    """Read off the daily values in `series`, or in one `column` of it. Other rates can use it."""

    series: str
    column: int | None = None

    def __call__(self, day: Number, p: Values) -> Number:
        return interpolate(self._daily(p), day)

    def on_grid(self, n_days: int, fractions: Number, p: Values) -> Number:
        """The rate at these fractions of each day, in order. Slices cost far less than indexing."""
        daily = to_length(self._daily(p), n_days + 1)[:, None]
        values = daily[:-1] + fractions.reshape(-1, *[1] * (daily.ndim - 2)) * jnp.diff(
            daily, axis=0
        )
        return values.reshape(-1, *daily.shape[2:])

    def _daily(self, p: Values) -> Number:
        daily = getattr(p, self.series)
        return daily if self.column is None else daily[:, self.column]


class LearntRate:
    """A rate read off the state once a day, and reached linearly by the next day.

    Its `value` is of the compartments `x`, the parameters `p`, and the day's `shift`.
    """

    # Parameters that only a run past the data, or a question, uses.
    reads_later: tuple[str, ...] = ()

    @property
    def weight_names(self) -> tuple[str, ...]:
        """A network's raw weights, by name. Units can swap places, so these have no one value."""
        return ()

    def sample_weights(self, p: Values) -> Named:
        """Parameters of its own, beyond the model's priors."""
        return {}

    def log_priors(self, p: Values) -> Named:
        """The log prior of each of its parameters that a user might set differently."""
        return {}

    def shift(self, days: jax.Array, p: Values) -> jax.Array:
        """The part that depends on the date alone, computed for all days at once."""
        return jnp.zeros_like(days)

    def value(self, x: Values, p: Values, shift: Number) -> Number:
        raise NotImplementedError

    def first_memory(self, p: Values) -> Number:
        """What `remembering` is given on day 0."""
        return ()

    def remembering(self, x: Values, p: Values, shift: Number, memory: Number) -> tuple:
        """The value, and what to pass on to the next day."""
        return self.value(x, p, shift), memory
