"""How a reported series relates to the flows: negative binomial counts over reporting periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import gammaln

from bayes_reopen.data.counts import CUMULATIVE, SERIES
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.errors import InputError

# Keeps a stray count possible where the model expects none.
_LEAST_MEAN = 0.01
_DISPERSION_PRIORS = {
    "relative": "LogNormal(log(0.25), 0.75)",
    "intermediate": "LogNormal(0, 1.5)",
    "quasi-poisson": "LogNormal(log(10), 2)",
}


class Periods(NamedTuple):
    """Counts over the days `(start, end]`, padded to a fixed length; `used` marks the real ones.

    `of_day` is the period that each day counts towards, or -1.
    """

    start: Number
    end: Number
    count: Number
    used: Number
    of_day: Number

    def real(self) -> "Periods":
        return Periods._make([*(column[self.used] for column in self[:-1]), self.of_day])

    def sums(self, daily: Number) -> Number:
        """`daily` is a NumPy or JAX array with days on its last axis."""
        total = daily.cumsum(-1)
        return (total[..., self.end] - total[..., self.start]) * self.used


# The automatic gradient is a scatter, which stops XLA from compiling the sampler as one function.
_sums = jax.custom_vjp(Periods.sums)
_sums.defvjp(
    lambda periods, daily: (periods.sums(daily), periods.of_day),
    lambda of_day, gradient: (None, jnp.where(of_day >= 0, gradient[of_day], 0.0)),
)


class Count(dist.NegativeBinomial2):
    """The same distribution, by a formula that compiles and differentiates faster."""

    def log_prob(self, value: Number) -> Number:
        size, rate = self.concentration, self.rate
        ways = gammaln(value + size) - gammaln(size) - gammaln(value + 1)
        return ways - size * jnp.log1p(1 / rate) - value * jnp.log1p(rate)


@dataclass(frozen=True)
class Observed:
    """A data column and what it counts: the named flows or, for `hospitalized`, compartments.

    Reports are summed, or for compartments thinned, to one every `period` days. The learnt
    `<series>_dispersion` d sets the variance of a count with mean m: m + d²m² for "relative"
    noise, m + d·m^1.5 for "intermediate" and m + d·m for "quasi-poisson".
    """

    series: str
    of: str | Sequence[str]
    period: int = 7
    noise: Literal["relative", "intermediate", "quasi-poisson"] = "relative"

    def __post_init__(self) -> None:
        if self.series not in SERIES:
            raise InputError(f"{self.series!r} is not a data series. Use {', '.join(SERIES)}.")
        if self.noise not in _DISPERSION_PRIORS or self.period < 1:
            raise InputError(
                f"{self.series}: noise is {self.noise!r} and period is {self.period}. Use "
                f"{' or '.join(_DISPERSION_PRIORS)} noise and a period of 1 day or more."
            )

    @property
    def parts(self) -> tuple[str, ...]:
        return (self.of,) if isinstance(self.of, str) else tuple(self.of)

    @property
    def cumulative(self) -> bool:
        return self.series in CUMULATIVE

    @property
    def dispersion_prior(self) -> dict[str, str]:
        return {f"{self.series}_dispersion": _DISPERSION_PRIORS[self.noise]}

    def daily(self, state: Named, flows: Named) -> Number:
        """New counts each day, or for compartments the people in them."""
        return sum((flows if self.cumulative else state)[part] for part in self.parts)

    def periods(self, values: np.ndarray, n_days: int, period: int | None = None) -> Periods:
        """Group the reported days, from the last backwards so that the latest period is whole."""
        chosen: list[int] = []
        period = period or self.period
        reported = np.flatnonzero(~np.isnan(values))
        for day in reported[::-1]:
            if not chosen or chosen[-1] - day >= period:
                chosen.append(day)
        if self.cumulative and chosen and chosen[-1] != reported[0]:
            chosen.append(reported[0])
        days = np.array(chosen[::-1], int)
        if self.cumulative:
            columns = (days[:-1], days[1:], np.diff(values[days]))
        else:
            days = days[days > 0]
            columns = (days - 1, days, values[days])
        padding = n_days // period + 1 - len(columns[0])
        filled = [
            np.pad(c, (0, padding), constant_values=v)
            for c, v in zip(columns, (0, 1, 0), strict=True)
        ]
        of_day = np.full(n_days, -1)
        for index, (start, end) in enumerate(zip(*columns[:2], strict=True)):
            of_day[start + 1 : end + 1] = index
        return Periods._make(
            [*filled, np.pad(np.ones(len(columns[0]), bool), (0, padding)), of_day]
        )

    def mean(self, daily: Number, periods: Periods) -> Number:
        sums = periods.sums(daily) if isinstance(daily, np.ndarray) else _sums(periods, daily)
        return abs(sums) + _LEAST_MEAN

    def size(self, mean: Number, periods: Periods, p: Values) -> Number:
        """The negative binomial's size, which adds up over the days of a longer period."""
        dispersion = getattr(p, f"{self.series}_dispersion")
        if self.noise == "quasi-poisson":
            return mean / dispersion
        lengths = (periods.end - periods.start) / self.period if self.cumulative else 1.0
        if self.noise == "intermediate":
            return (lengths * mean) ** 0.5 / dispersion
        return lengths / dispersion**2
