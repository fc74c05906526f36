"""A reported series: what it counts, how it is reported, and its noise.

A signal is a series that is not a count, such as a concentration in wastewater. A "size" is the
negative binomial's, whose variance is mean + mean² / size, or the shape of a signal's gamma.
"""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, Literal, cast

import numpy as np
import numpyro.distributions as dist

from bayes_reopen._arguments import require, require_list
from bayes_reopen._priors import Prior, check_prior
from bayes_reopen._words import identifier
from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.values import Daily, Named, PerGroup, SameArray, Values
from bayes_reopen.errors import InputError
from bayes_reopen.observation.diseases import CUMULATIVE, SERIES, SIGNALS
from bayes_reopen.observation.likelihoods import BetaBinomial, Contaminated, Gamma, NegativeBinomial
from bayes_reopen.observation.periods import Periods, PerPeriod

# Keeps a stray count possible where the model expects none.
_LEAST_MEAN = 0.01
_LEAST_SIGNAL = 1e-15
_DISPERSION_PRIORS = {
    "relative": "LogNormal(log(0.25), 0.75)",
    "intermediate": "LogNormal(0, 1.5)",
    "quasi-poisson": "LogNormal(log(10), 2)",
    "gamma": "LogNormal(log(0.25), 0.75)",
    "student-t": "LogNormal(log(0.25), 0.75)",
}
_DEGREES_OF_FREEDOM = "Gamma(2, 0.1)"
# Ascertainment is proportional to this power of the tests (Chiu and Ndeffo-Mbah, 2021). Cases also
# cause tests, so a free power would explain everything.
_TESTS_POWER = "Normal(0.46, 0.055)"

NoiseName = Literal["relative", "intermediate", "quasi-poisson", "gamma", "student-t"]
# From each period's expected report, and the parameters, to the distribution of the reports.
NoiseFunction = Callable[[PerPeriod, Values], dist.Distribution]


@dataclass(frozen=True)
class Observed:
    """A column of the data, what it counts in the model, and how it is reported.

    The arguments after `noise` describe the observation process; see docs/reporting.md. `delay`,
    `found`, `drift`, `filling`, `ramp_up`, `clumping`, `outliers` and `holidays` each take a
    number or a prior.

    Args:
        series: The column's name.
        of: The flows whose events it counts, or the compartments whose people it counts.
        period: The days between the reports that are fitted. Events are summed over each period,
            and counts of people are taken on its last day.
        noise: How the estimated `<series>_dispersion` d sets the variance of a count with mean m:
            m + d²m² for "relative", m + d·m^1.5 for "intermediate" and m + d·m for
            "quasi-poisson". A series that is not a count, such as a share or a concentration,
            takes "gamma", with variance d²m², and is averaged over each period. "student-t"
            is Student's t with the squared scale m + d²m² and an estimated
            `<series>_degrees_of_freedom`, for large counts with outliers. A function `(mean, p)`
            may give any NumPyro distribution; put its parameters among the model's priors.
        delay: The mean reporting delay in days, or the probability of each delay from 0 days.
        delay_sd: The standard deviation of a delay that is given by its mean.
        found: The ascertainment: the share of events or people that is reported.
        drift: The weekly standard deviation of a random walk in the log of the ascertainment.
        tests: A column of tests, which the ascertainment follows.
        weekday: Whether reports vary by day of the week. With "auto", the data decide.
        filling: The mean days until a report is in the data, where the latest are incomplete.
        out_of: A column with the number tested. The series is then a survey's positives, with a
            beta-binomial distribution.
        by_group: Whether each of the network's groups has its own counts.
        ramp_up: How much lower the log of the ascertainment is on the first day. This fades.
        drift_days: The days between the steps of the random walk.
        in_state: Whether the series counts people rather than events. It is needed only if a flow
            and a compartment share a name.
        clumping: Extra variance in proportion to the mean, for reports that come in clusters.
        outliers: The share of reports that are outliers, such as backlogs.
        holidays: The prior of two changes in the log of reports: during a holiday, and after it.
        factor: A function `(p)` that gives a further factor on the ascertainment, by day and group.
        of_flows: Whether `of` names flows. The model sets it, since a count of people may be a
            delayed flow.

    Example:
        >>> br.Observed("cases", "onset")
        >>> br.Observed("admissions", "onset", delay=7, found="Beta(2, 50)")
        >>> br.Observed("cases", "onset", noise=lambda mean, p: dist.Poisson(mean))
    """

    series: str
    of: str | Sequence[str]
    period: int = 7
    noise: NoiseName | NoiseFunction = "relative"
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
    in_state: bool | None = None
    clumping: Prior | None = None
    outliers: Prior | None = None
    holidays: Prior | None = None
    factor: Callable[[Values], Daily] | None = None
    of_flows: bool = False

    def __post_init__(self) -> None:
        """Check each argument's type and range."""
        require("Observed", "series", self.series, str, "a column's name")
        require_list("Observed", "of", self.parts, str, "flows or compartments by name")
        require("Observed", "period", self.period, Integral, "a whole number of days")
        for argument in ("series", "tests", "out_of"):
            column = getattr(self, argument)
            require("Observed", argument, column, str | None, "a column's name")
            if column:
                object.__setattr__(self, argument, identifier(column))
        if isinstance(self.delay, list | tuple | np.ndarray):
            object.__setattr__(self, "delay", tuple(map(float, self.delay)))
        is_named = isinstance(self.noise, str) and self.noise in _DISPERSION_PRIORS
        is_function = callable(self.noise) and not isinstance(self.noise, dist.Distribution)
        if not (is_named or is_function):
            raise self._invalid(
                f"Use {' or '.join(_DISPERSION_PRIORS)} noise, or a function (mean, p) that gives "
                "a NumPyro distribution"
            )
        for name, prior in self.priors.items():
            check_prior(name, prior)
        self._check_options()

    def _check_options(self) -> None:
        if not self.period >= 1:
            raise self._invalid("Use a period of 1 day or more")
        if self.drift_days not in range(1, 61):
            raise self._invalid("Use `drift_days` from 1 to 60")
        if isinstance(self.delay, tuple):
            is_distribution = abs(sum(self.delay) - 1) < 0.01 and min(self.delay) >= 0
            if not is_distribution:
                raise self._invalid("A delay's probabilities must add up to 1, with none negative")
        has_mean_delay = f"{self.series}_delay" in self.priors
        if self.delay_sd is not None and not (self.delay_sd > 0 and has_mean_delay):
            raise self._invalid("`delay_sd` must be positive, and needs a mean `delay`")
        if self.out_of and self.by_group:
            raise self._invalid("A survey cannot be `by_group`")
        if callable(self.noise) and (self.out_of, self.clumping, self.outliers) != (None,) * 3:
            raise self._invalid("A noise function takes no `out_of`, `clumping` or `outliers`")
        if self.noise == "student-t" and (self.out_of or self.outliers is not None):
            raise self._invalid("Student's t noise takes no `out_of` or `outliers`")
        if not self.is_count and (self.out_of is not None or self.clumping is not None):
            raise self._invalid("Gamma noise takes no `out_of` or `clumping`")
        if self.out_of and self.outliers is not None:
            raise self._invalid("A survey takes no `outliers`")

    def _invalid(self, remedy: str) -> InputError:
        return InputError(f"Observed({self.series!r}) is not valid. {remedy}.")

    def within(self, network: Network) -> "Observed":
        """Return a copy that knows whether it counts this network's flows or its compartments."""
        are_compartments = set(self.parts) <= set(network.compartments)
        in_state = self._counts_people(are_compartments)
        # A count of people, or a signal, may also be modelled as a flow spread over time.
        may_be_flows = (self.delay is not None or not self.is_count) and not self.out_of
        of_flows = not in_state or (may_be_flows and not are_compartments)

        choices = [flow.name for flow in network.flows] if of_flows else network.compartments
        if unknown := sorted(set(self.parts) - set(choices)):
            others = "compartments" if of_flows else "flows"
            raise InputError(
                f"{self.series} is said to count {unknown[0]!r}. Choose from {', '.join(choices)}. "
                f"To count {others}, list only those, under a name other than {', '.join(SERIES)}."
            )
        if self.by_group and not network.groups:
            raise InputError(f"{self.series} is `by_group`. Give the Network `groups`.")
        period = 1 if self.out_of else self.period  # each survey is a new sample
        return dataclasses.replace(self, in_state=in_state, period=period, of_flows=of_flows)

    def _counts_people(self, are_compartments: bool) -> bool:
        # A standard series' name decides, except that "admissions" may count compartments.
        if self.series in SERIES and not (self.series == "admissions" and are_compartments):
            return self.series not in CUMULATIVE
        if self.out_of:
            return True
        if self.in_state is None:
            return are_compartments or not self.is_count
        return self.in_state

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the flows or compartments that are counted."""
        if isinstance(self.of, Iterable) and not isinstance(self.of, str):
            return tuple(self.of)
        return (self.of,)

    @property
    def cumulative(self) -> bool:
        """Whether the data's column is a running total of events."""
        return self.series in CUMULATIVE if self.in_state is None else not self.in_state

    @property
    def is_count(self) -> bool:
        """Whether the series is a count, and not a signal such as a concentration."""
        if callable(self.noise):
            return self.series not in SIGNALS
        return self.noise != "gamma"

    @property
    def is_direct(self) -> bool:
        """Whether every event is reported, on its own day."""
        return self.delay is None and not self.has_share

    @property
    def has_share(self) -> bool:
        """Whether the series has an ascertainment."""
        options = (self.found, self.drift, self.tests, self.ramp_up, self.factor)
        return any(option is not None for option in options)

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors of the series' own parameters, which are called `<series>_<name>`."""
        priors = {
            "dispersion": None if callable(self.noise) else _DISPERSION_PRIORS[self.noise],
            "degrees_of_freedom": _DEGREES_OF_FREEDOM if self.noise == "student-t" else None,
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
        return {
            f"{self.series}_{name}": prior for name, prior in priors.items() if prior is not None
        }

    def own(self, p: Values, name: str) -> Any:
        """Return this series' parameter or constant `<series>_<name>`."""
        return getattr(p, f"{self.series}_{name}")

    def source(self, state: Named, flows: Named) -> Daily:
        """Return the events, or the people in the compartments, each day before any reporting."""
        by_name = flows if self.of_flows else state
        counted = cast(Daily, sum(by_name[part] for part in self.parts))
        if self.by_group or counted.ndim == 1:
            return counted
        return counted.sum(-1)

    def mean(self, daily: SameArray, periods: Periods) -> SameArray:
        """Return each period's expected report. `daily` ends in (day,), or in (day, group)."""
        days_last = daily.swapaxes(-1, -2) if self.by_group else daily
        sums: Any = periods.sums(days_last)
        sums = abs(sums)  # a difference of running totals can round to just below zero
        if self.is_count:
            return sums + _LEAST_MEAN
        return sums / (periods.end - periods.start) + _LEAST_SIGNAL

    def size(self, mean: PerPeriod, periods: Periods, p: Values) -> PerPeriod:
        """Return the negative binomial's size, which adds up over the days of a longer period."""
        return self.size_over(mean, periods.end - periods.start, p)

    def size_over(self, mean: PerPeriod, days: PerPeriod | int, p: Values) -> PerPeriod:
        """Return that size for periods of these lengths."""
        group_ratios = self.own(p, "noise_ratios")[..., None] if self.by_group else 1.0
        dispersion = self._by_period(p, "dispersion")
        clumping = 0.0 if self.clumping is None else self._by_period(p, "clumping")
        dispersion = dispersion * group_ratios
        relative_length = days / self.period if self.cumulative else 1.0
        # Each size makes mean² / size the extra variance that the class's `noise` describes.
        if self.noise == "quasi-poisson":
            size = mean / dispersion
        elif self.noise == "intermediate":
            size = (relative_length * mean) ** 0.5 / dispersion
        else:
            size = relative_length / dispersion**2
        if self.clumping is None:
            return size
        return 1 / (1 / size + clumping * group_ratios**2 / mean)  # the two variances add

    def _by_period(self, p: Values, name: str) -> Any:
        """Return a parameter in a shape that broadcasts over periods."""
        value = self.own(p, name)
        return value[..., None] if self.by_group and np.ndim(value) else value

    def sizes(self, mean: PerPeriod, periods: Periods, p: Values) -> tuple[PerPeriod, PerPeriod]:
        """Return the size of a usual count, and that of an outlier such as a backlog.

        An outlier is roughly a usual count whose mean was multiplied by a unit exponential.
        """
        size = self.size(mean, periods, p)
        return size, size / (1 + size)

    def outlier_share(self, p: Values) -> PerGroup:
        """Return the prior probability that a report is an outlier."""
        return 0.0 if self.outliers is None else self._by_period(p, "outliers")

    def log_components(
        self, mean: PerPeriod, periods: Periods, p: Values
    ) -> tuple[PerPeriod, PerPeriod]:
        """Return log P(count and usual) and log P(count and outlier) for each period."""
        return self._mixture(mean, periods, p).log_components(periods.count)

    @property
    def _family(self) -> type:
        return NegativeBinomial if self.is_count else Gamma

    def _mixture(self, mean: PerPeriod, periods: Periods, p: Values) -> Contaminated:
        size, outlier_size = self.sizes(mean, periods, p)
        return Contaminated(mean, size, outlier_size, self.outlier_share(p), self._family)

    def survey_shapes(
        self, mean: PerPeriod, periods: Periods, p: Values
    ) -> tuple[PerPeriod, PerPeriod]:
        """Return the beta-binomial's α and β.

        At a low prevalence, they give the same overdispersion as the negative binomial.
        """
        prevalence = (mean / p.population).clip(1e-12, 1 - 1e-6)
        size = self.size(prevalence * periods.tested, periods, p)
        return size / (1 - prevalence), size / prevalence

    def student_t_shape(
        self, mean: PerPeriod, periods: Periods, p: Values
    ) -> tuple[PerGroup, PerPeriod]:
        """Return the t's degrees of freedom, and its scale, which is the negative binomial's sd."""
        scale = (mean + mean**2 / self.size(mean, periods, p)) ** 0.5
        return self._by_period(p, "degrees_of_freedom"), scale

    def distribution(self, mean: PerPeriod, periods: Periods, p: Values) -> dist.Distribution:
        """Return the distribution of each period's report."""
        if callable(self.noise):
            return self.noise(mean, p)
        if self.noise == "student-t":
            degrees, scale = self.student_t_shape(mean, periods, p)
            return dist.StudentT(degrees, mean, scale, validate_args=False)
        if self.out_of:
            alpha, beta = self.survey_shapes(mean, periods, p)
            return BetaBinomial(alpha, beta, periods.tested, validate_args=False)
        if self.outliers is not None:
            return self._mixture(mean, periods, p)
        return self._family(mean, self.size(mean, periods, p), validate_args=False)
