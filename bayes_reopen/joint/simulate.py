"""The fitted course under other policies, or with a changed reproduction number.

A scenario is simulated as a change from the fitted course, so a region that it does not touch keeps
that course exactly. The change feeds back in two ways: people respond to the scenario's own
reports, which is called feedback, and the extra infections use up susceptibles. An arm is the
course under one scenario.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float

from bayes_reopen.dynamics.interventions import Intervention, Rewrite
from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.dynamics.values import Scalar
from bayes_reopen.joint.data.covariates import Exposure, exposure_of
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.model import feedback_response, lead_time, policy_growth
from bayes_reopen.joint.paths import DAYS_IN_A_YEAR, MOST_INFECTED, Course, delayed
from bayes_reopen.joint.specification import JointModel
from bayes_reopen.modelling.draws import REPRODUCTION

# The rates that a scenario can change. All but the first are their names in release 0.3.
TRANSMISSION_RATES = (REPRODUCTION, "potential", "catching_up")
SPEED_RATE = "progress"  # a factor on the speed of each generation, which leaves R as it is
_LEAST_BASE = 0.02  # of R's power, which no growth rate may push below zero
_LARGEST_LOG_CHANGE = 60.0  # in infections, so that none overflows


class Arm(NamedTuple):
    """A scenario's daily growth, infections and expected reports."""

    growth: Float[np.ndarray, "draw day region"]
    infections: Float[np.ndarray, "draw day region"]
    reports: dict[str, Float[np.ndarray, "draw day region"]]


def reproduction_number(
    model: JointModel, growth: np.ndarray, generation_days: np.ndarray
) -> np.ndarray:
    """Return the R that gives a growth rate, for a gamma generation interval.

    This is the Euler-Lotka equation, as in Wallinga and Lipsitch (2007): R = (1 + r·G·s²)^(1/s²),
    for the growth r and an interval with the mean G and the standard deviation s·G.
    """
    squared_spread = model.generation_spread**2
    base = np.maximum(1 + growth * generation_days * squared_spread, _LEAST_BASE)
    return base ** (1 / squared_spread)


def simulate(
    data: JointData, course: Course, changes: Sequence[Intervention], engine: Engine, seed: int
) -> Arm:
    """Run a course under some changes. After the data, feedback responds even with none."""
    n_days = course.growth.shape[1]
    first_changes = [int(change.first_effect()) + 1 for change in changes]
    start = max(min([data.window.last_day + 1, *first_changes]), 1)
    if start >= n_days:
        return Arm(course.growth, course.infections, course.reports)

    direct = course.growth + _change_from_policies(data, course, changes)
    transmission, speed = _rate_factors(data.model, course, direct, changes)
    run = _Run(data, course, start, engine, seed)
    for day in range(start, n_days):
        run.step(day, direct[:, day], transmission[:, day], speed[:, day])

    reports = {}
    for name, delay in course.delays.items():
        # A multiple of the delay's length, so that rounding does not depend on the start.
        length = delay.shape[1]
        first = max(start // length - 1, 0) * length
        fitted = course.infections[:, first:]
        ratio = delayed(delay, run.infections[:, first:]) / delayed(delay, fitted)
        reports[name] = course.reports[name].copy()
        reports[name][:, first:] *= ratio
    return Arm(run.growth, run.infections, reports)


class _Run:
    """The state of a scenario as it is stepped from day to day."""

    def __init__(
        self, data: JointData, course: Course, start: int, engine: Engine, seed: int
    ) -> None:
        self.data = data
        self.course = course
        self.engine = engine
        self.seed = seed
        self.growth = course.growth.copy()
        self.infections = course.infections.copy()
        self.generation_days = course.coefficient("generation_days")
        self.feedback = course.draws[0].coefficients._replace(
            feedback=course.coefficient("feedback"),
            feedback_floor=course.coefficient("feedback_floor"),
        )
        self.response = np.zeros(course.people.shape)
        self.log_change = np.zeros(course.people.shape)
        self.waning, self.pool = _immunity(data, course)
        # Stepping from day 0 gives the same rounding, whichever day an arm starts on.
        self.susceptible = self.pool
        for day, is_modelled in enumerate(data.is_modelled[:start]):
            fitted = course.infections[:, day] * is_modelled
            self.susceptible = self._a_day_later(self.susceptible, fitted)
        self.fitted_susceptible = self.susceptible
        self.susceptible_at_end = self.susceptible
        self.period_ends = _period_ends(data, course.growth.shape[1])
        # The weight of each earlier day's infections in a week's reports, the oldest first.
        delay = course.delays[data.window.main]
        by_weekday = [np.pad(delay, [(0, 0), (day, 6 - day)]) for day in range(7)]
        self.week_weights = np.sum(by_weekday, axis=0)[:, ::-1]

    def step(
        self, day: int, direct: np.ndarray, transmission: np.ndarray, speed: np.ndarray
    ) -> None:
        """Advance one day, given growth with the policies' direct effects and factors on rates."""
        data = self.data
        last_day = data.window.last_day
        is_modelled = data.is_modelled[min(day, last_day)]
        if self.period_ends[day - 1].any():
            self._respond(day)

        # Multiply R by these factors, and find the growth that it then gives. By the formula in
        # `reproduction_number`, a factor f on R multiplies r + 1 / (G·s²) by f^(s²).
        squared_spread = data.model.generation_spread**2
        factor = (transmission * self._depletion(day)) ** squared_spread
        growth = direct + self.response
        base = np.maximum(growth + 1 / (self.generation_days * squared_spread), 0)
        growth = speed * (growth + base * (factor - 1))

        change = (growth - self.course.growth[:, day]) * is_modelled
        self.log_change = self.log_change + change
        log_ratio = self.log_change + lead_time(data.model, self.generation_days) * change
        fitted = self.course.infections[:, day]
        infections = fitted * np.exp(log_ratio.clip(-_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE))
        infections = np.where(is_modelled, np.minimum(infections, self.susceptible), fitted)
        if self.engine != "ode" and day <= last_day:
            self.log_change = self.log_change + self._chance(day, infections, fitted)

        self.growth[:, day] += change
        self.infections[:, day] = infections
        self.susceptible = self._a_day_later(self.susceptible, infections * is_modelled)
        if day <= last_day:
            self.fitted_susceptible = self._a_day_later(
                self.fitted_susceptible, fitted * is_modelled
            )
            self.susceptible_at_end = self.susceptible

    def _a_day_later(self, susceptible: np.ndarray, infections: np.ndarray) -> np.ndarray:
        return susceptible - infections + self.waning * (self.pool - susceptible)

    def _respond(self, day: int) -> None:
        """Let feedback read the scenario's reports, in the regions whose week has just ended."""
        data = self.data
        length = min(self.week_weights.shape[1], day)
        weights = self.week_weights[:, None, -length:]
        days = slice(day - length, day)
        in_scenario = weights @ self.infections[:, days]
        as_fitted = weights @ self.course.infections[:, days]
        ratio = (in_scenario / as_fitted)[:, 0]
        fitted_recent = data.recent[min(day, len(data.recent) - 1)]
        recent = fitted_recent
        if day > data.window.last_day + 1:
            week = self.course.reports[data.window.main][:, day - 7 : day]
            recent = week.mean(axis=1) / data.usual_reports
        response = feedback_response(self.feedback, recent * ratio)
        response -= feedback_response(self.feedback, fitted_recent)
        self.response = np.where(self.period_ends[day - 1], response, self.response)

    def _depletion(self, day: int) -> Float[np.ndarray, "draw region"]:
        """Return the factor on R from having fewer susceptibles than the fit.

        Feedback was learnt with the loss of susceptibles in it. So after the data that loss is not
        counted again, until half of them are gone.
        """
        factor = self.susceptible / self.fitted_susceptible
        if day > self.data.window.last_day and not self.data.model.is_switched_off("feedback"):
            factor /= np.clip(self.susceptible / (self.susceptible_at_end + 1e-9), 0.5, 1.0)
        return factor

    def _chance(self, day: int, infections: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Return the lasting change in log infections from chance in those the arms do not share.

        The fitted trends already hold the chance in the rest, and after the data in all of them.
        One infection more raises all later ones by its share of a generation.
        """
        # Each day has its own stream, so scenarios that begin on different days share its numbers.
        rng = np.random.default_rng([self.seed, day])
        unshared = np.abs(infections - fitted)
        if self.engine == "exact":
            surprise = rng.poisson(unshared) - unshared
        else:
            surprise = np.sqrt(unshared) * rng.standard_normal(unshared.shape)
        generation = self.generation_days * np.maximum(infections, fitted).clip(1.0)
        return np.sign(infections - fitted) * surprise / generation


class _Immunity(NamedTuple):
    """The daily rate at which immunity is lost, and the people who can be infected."""

    waning: float
    pool: Float[np.ndarray, "draw region"]


def _immunity(data: JointData, course: Course) -> _Immunity:
    """Return the fitted course's terms of immunity.

    In a history of over a year, immunity lasts a year on average. If it were permanent, a
    scenario's extra infections in one season would go on damping all the later ones.
    """
    infections = course.infections[:, : len(data.is_modelled)] * data.is_modelled
    years = len(data.is_modelled) / DAYS_IN_A_YEAR
    if years <= 1:
        return _Immunity(0.0, course.people)
    waning = 1 / DAYS_IN_A_YEAR
    # immune[t] = (1 − waning)·immune[t − 1] + infections[t].
    immune = scipy.signal.lfilter([1], [1, waning - 1], infections, axis=1)
    pool = np.maximum(course.people / years, immune.max(axis=1) / MOST_INFECTED)
    return _Immunity(waning, pool)


def _period_ends(data: JointData, n_days: int) -> Bool[np.ndarray, "day region"]:
    """Return the days on which a week of the main series ends, within the data and after it."""
    periods = data.periods[data.window.main]
    ends = np.zeros((n_days, len(data.model.labels)), bool)
    period, region = np.nonzero(periods.observed & (periods.end < n_days))
    ends[periods.end[period, region], region] = True
    days = np.arange(n_days)
    ends[(days > data.window.last_day) & ((days - data.last_days.max()) % 7 == 0)] = True
    return ends


def _change_from_policies(
    data: JointData, course: Course, changes: Sequence[Intervention]
) -> Float[np.ndarray, "draw day region"]:
    """Return the direct change in growth from other levels of the policies."""
    growth_change = np.zeros(course.growth.shape)
    n_days = course.growth.shape[1]
    # The days on which one block of a long history takes over. Each has its own regional effects.
    handovers = np.minimum(data.blocks.week_ends[:-1, -1] - data.handover_days + 1, n_days)
    for rewrite in (change for change in changes if isinstance(change, Rewrite)):
        after, before = (
            exposure_of(data.model, np.take(levels, np.arange(n_days), axis=0, mode="clip"))
            for levels in (np.asarray(rewrite.values), rewrite.before)
        )
        for block, days in enumerate(map(slice, [0, *handovers], [*handovers, n_days])):
            difference = Exposure._make(
                None if new is None or old is None else new[..., days] - old[..., days]
                for new, old in zip(after, before, strict=True)
            )
            for row, draw in enumerate(course.draws):
                deviations = draw.effects.policy[block]
                growth_change[row, days] += policy_growth(
                    draw.coefficients.policies, deviations, difference
                ).T
    return growth_change


def _rate_factors(
    model: JointModel,
    course: Course,
    growth: Float[np.ndarray, "draw day region"],
    changes: Sequence[Intervention],
) -> tuple[Float[np.ndarray, "draw day region"], Float[np.ndarray, "draw day region"]]:
    """Return the factors on R, and on the speed of each generation, from changes to rates."""
    days = np.arange(growth.shape[1])
    transmission = np.ones((1, len(days), 1))
    speed = np.ones((1, len(days), 1))

    def factor_of(change: Intervention, values: np.ndarray) -> np.ndarray:
        def original(when: Scalar) -> np.ndarray:
            return values.take(np.round(np.ravel(when)).astype(int), axis=1, mode="clip")

        return np.asarray(change.changed(original, days[None, :, None] * 1.0)) / (values + 1e-300)

    for change in changes:
        if change.rate == SPEED_RATE:
            speed = speed * factor_of(change, speed)
        elif change.rate in TRANSMISSION_RATES:
            generation_days = course.coefficient("generation_days")[..., None]
            reproduction = transmission * reproduction_number(model, growth, generation_days)
            transmission = transmission * factor_of(change, reproduction)
    return transmission, speed
