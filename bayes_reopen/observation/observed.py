"""A reported series: what it counts, how it is reported, and its noise."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Literal

import numpy as np
import numpyro.distributions as dist

from bayes_reopen._arguments import require, require_list
from bayes_reopen._priors import Prior, check_prior
from bayes_reopen._words import identifier
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.errors import InputError
from bayes_reopen.observation.diseases import CUMULATIVE, SERIES
from bayes_reopen.observation.likelihoods import BetaBinomial, Contaminated, Gamma, NegativeBinomial
from bayes_reopen.observation.periods import Periods

# Keeps a stray count possible where the model expects none.
_LEAST_MEAN, _LEAST_SIGNAL = 0.01, 1e-15
_DISPERSION_PRIORS = {
    "relative": "LogNormal(log(0.25), 0.75)",
    "intermediate": "LogNormal(0, 1.5)",
    "quasi-poisson": "LogNormal(log(10), 2)",
    "gamma": "LogNormal(log(0.25), 0.75)",
}
# Chiu and Ndeffo-Mbah (2021). Cases also cause tests, so a free power would explain everything.
_TESTS_POWER = "Normal(0.46, 0.055)"


@dataclass(frozen=True)
class Observed:
    """A data column and what it counts: events (flows), or people in a state (compartments).

    Reports are summed, or for compartments thinned, to one every `period` days. The learnt
    `<series>_dispersion` d sets the variance of a count with mean m: m + d²m² for "relative"
    noise, m + d·m^1.5 for "intermediate" and m + d·m for "quasi-poisson". A series that is not
    a count, such as a share or a concentration, takes "gamma" noise, of variance d²m², and is
    averaged over each period.

    The rest are the observation process; see docs/reporting.md. `delay` is a mean in days, or the
    delay's PMF from day 0. `found` is the ascertainment, which may `drift` as a random walk,
    `ramp_up`, follow the column `tests`, or be multiplied by `factor(p)`, (day, group). `filling`
    is the mean wait under right truncation. Those, `clumping`, `outliers` and `holidays` are
    numbers or priors. With the column `out_of`, the series is a survey's beta-binomial positives.
    """

    series: str
    of: str | Sequence[str]
    period: int = 7
    noise: Literal["relative", "intermediate", "quasi-poisson", "gamma"] = "relative"
    _: KW_ONLY
    delay: Prior | Sequence[float] | None = None
    delay_sd: float | None = None
    found: Prior | None = None
    drift: Prior | None = None
    tests: str | None = None
    weekday: bool | Literal["auto"] = False
    filling: Prior | None = None
    out_of: str | None = None
    by_group: bool = False
    ramp_up: Prior | None = None
    drift_days: int = 7
    in_state: bool | None = None  # the model works it out, unless a flow and a state share a name
    clumping: Prior | None = None
    outliers: Prior | None = None
    holidays: Prior | None = None
    factor: Callable[[Values], Number] | None = None
    of_flows: bool = False  # worked out too: a level may be a delayed flow

    def __post_init__(self) -> None:
        require("Observed", "series", self.series, str, "a column's name")
        require_list("Observed", "of", self.parts, str, "flows or compartments by name")
        require("Observed", "period", self.period, Integral, "a whole number of days")
        for name in ("series", "tests", "out_of"):
            require("Observed", name, text := getattr(self, name), str | None, "a column's name")
            object.__setattr__(self, name, text and identifier(text))
        if isinstance(self.delay, list | tuple | np.ndarray):
            object.__setattr__(self, "delay", tuple(map(float, self.delay)))
        for name, prior in self.priors.items() if self.noise in _DISPERSION_PRIORS else ():
            check_prior(name, prior)
        delay_pmf = self.delay if isinstance(self.delay, tuple) else (1.0,)
        rules = {
            f"Use {' or '.join(_DISPERSION_PRIORS)} noise": self.noise in _DISPERSION_PRIORS,
            "Use a period of 1 day or more": self.period >= 1,
            "Use `drift_days` from 1 to 60": self.drift_days in range(1, 61),
            "A delay's chances must add up to 1, with none negative": (
                abs(sum(delay_pmf) - 1) < 0.01 and min(delay_pmf) >= 0
            ),
            "`delay_sd` must be positive, and needs a mean `delay`": self.delay_sd is None
            or (self.delay_sd > 0 and f"{self.series}_delay" in self.priors),
            "A survey cannot be `by_group`": not (self.out_of and self.by_group),
            "Gamma noise takes no `out_of` or `clumping`": self.is_count
            or (self.out_of, self.clumping) == (None, None),
            "A survey takes no `outliers`": not self.out_of or self.outliers is None,
        }
        for remedy in (remedy for remedy, holds in rules.items() if not holds):
            raise InputError(f"Observed({self.series!r}) is not valid. {remedy}.")

    def within(self, network: Network) -> "Observed":
        """The same, knowing whether it counts flows or compartments."""
        flows, in_state = [flow.name for flow in network.flows], self.in_state
        are_states = set(self.parts) <= set(network.compartments)
        if self.series in SERIES and (self.series != "admissions" or not are_states):
            in_state = self.series not in CUMULATIVE
        elif self.out_of or in_state is None:
            in_state = bool(self.out_of) or are_states or not self.is_count
        may_flow = (self.delay is not None or not self.is_count) and not self.out_of
        of_flows = not in_state or (may_flow and not are_states)
        known = flows if of_flows else network.compartments
        if unknown := sorted(set(self.parts) - set(known)):
            others = "compartments" if of_flows else "flows"
            raise InputError(
                f"{self.series} is said to count {unknown[0]!r}. Choose from {', '.join(known)}. "
                f"To count {others}, list only those, under a name other than {', '.join(SERIES)}."
            )
        if self.by_group and not network.groups:
            raise InputError(f"{self.series} is `by_group`. Give the Network `groups`.")
        period = 1 if self.out_of else self.period  # each survey is a new sample
        return dataclasses.replace(self, in_state=in_state, period=period, of_flows=of_flows)

    @property
    def parts(self) -> tuple[str, ...]:
        return (
            tuple(self.of)
            if isinstance(self.of, Iterable) and not isinstance(self.of, str)
            else (self.of,)
        )

    @property
    def cumulative(self) -> bool:
        return self.series in CUMULATIVE if self.in_state is None else not self.in_state

    @property
    def is_count(self) -> bool:
        return self.noise != "gamma"

    @property
    def is_direct(self) -> bool:
        """Whether every event is reported, on its own day."""
        return self.delay is None and not self.has_share

    @property
    def has_share(self) -> bool:
        return (self.found, self.drift, self.tests, self.ramp_up, self.factor) != (None,) * 5

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors of its own parameters, which are called `<series>_<name>`."""
        priors = {
            "dispersion": _DISPERSION_PRIORS[self.noise],
            "delay": None if isinstance(self.delay, tuple) else self.delay,
            "earlier_growth": None if self.delay is None else "Normal(0, 0.15)",
            "found": self.found,
            "drift": self.drift,
            "tests_power": self.tests and _TESTS_POWER,
            "filling": self.filling,
            "ramp_up": self.ramp_up,
            "ramp_up_days": None if self.ramp_up is None else "LogNormal(log(14), 0.7)",
            "clumping": self.clumping,
            "outliers": self.outliers,
            "holiday_change": self.holidays,
            "holiday_rebound": self.holidays,
        }
        return {f"{self.series}_{k}": v for k, v in priors.items() if v is not None}

    def own(self, p: Values, name: str) -> Number:
        return getattr(p, f"{self.series}_{name}")

    def source(self, state: Named, flows: Named) -> Number:
        """Events each day, or the people in a state, before any reporting."""
        counted: Number = sum((flows if self.of_flows else state)[part] for part in self.parts)
        return counted if self.by_group or counted.ndim == 1 else counted.sum(-1)

    def mean(self, daily: Number, periods: Periods) -> Number:
        sums = abs(periods.sums(daily.swapaxes(-1, -2) if self.by_group else daily))
        if self.is_count:
            return sums + _LEAST_MEAN
        return sums / (periods.end - periods.start) + _LEAST_SIGNAL

    def size(self, mean: Number, periods: Periods, p: Values) -> Number:
        """The negative binomial's size, which adds up over the days of a longer period."""
        ratios = self.own(p, "noise_ratios")[..., None] if self.by_group else 1.0
        dispersion, clumping = (
            self._by_period(p, name) if f"{self.series}_{name}" in self.priors else 0.0
            for name in ("dispersion", "clumping")
        )
        dispersion = dispersion * ratios
        lengths = (periods.end - periods.start) / self.period if self.cumulative else 1.0
        if self.noise == "quasi-poisson":
            size = mean / dispersion
        elif self.noise == "intermediate":
            size = (lengths * mean) ** 0.5 / dispersion
        else:
            size = lengths / dispersion**2
        return size if self.clumping is None else 1 / (1 / size + clumping * ratios**2 / mean)

    def _by_period(self, p: Values, name: str) -> Number:
        value = self.own(p, name)
        return value[..., None] if self.by_group and np.ndim(value) else value

    def sizes(self, mean: Number, periods: Periods, p: Values) -> tuple[Number, Number]:
        """The size of a usual count, and of an outlier, such as a backlog or an unfiled week.

        An outlier's mean is also multiplied by an exponential of mean 1, near enough.
        """
        size = self.size(mean, periods, p)
        return size, size / (1 + size)

    def outlier_share(self, p: Values) -> Number:
        return 0.0 if self.outliers is None else self._by_period(p, "outliers")

    def log_components(self, mean: Number, periods: Periods, p: Values) -> tuple[Number, Number]:
        """The log chance of each count and of its being usual, and the same for an outlier."""
        return self._mixture(mean, periods, p).log_components(periods.count)

    def _mixture(self, mean: Number, periods: Periods, p: Values) -> Contaminated:
        sizes, family = self.sizes(mean, periods, p), NegativeBinomial if self.is_count else Gamma
        return Contaminated(mean, *sizes, self.outlier_share(p), family)

    def survey_shapes(self, mean: Number, periods: Periods, p: Values) -> tuple[Number, Number]:
        """A beta-binomial's, whose extra noise at a small share is the negative binomial's."""
        share = (mean / p.population).clip(1e-12, 1 - 1e-6)
        size = self.size(share * periods.tested, periods, p)
        return size / (1 - share), size / share

    def distribution(self, mean: Number, periods: Periods, p: Values) -> dist.Distribution:
        if self.out_of:
            shapes = self.survey_shapes(mean, periods, p)
            return BetaBinomial(*shapes, periods.tested, validate_args=False)
        if self.outliers is not None:
            return self._mixture(mean, periods, p)
        family = NegativeBinomial if self.is_count else Gamma
        return family(mean, self.size(mean, periods, p), validate_args=False)
