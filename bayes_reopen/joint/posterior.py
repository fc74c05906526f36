"""Draws of the joint model, with the curves that follow from them.

The course is the fitted growth, infections and reports, and an arm is the same under one scenario.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from jaxtyping import Float

from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.data.reporting import holiday_covariates
from bayes_reopen.joint.paths import Course, Draw, delayed, draw_of, fitted_course
from bayes_reopen.joint.refits import Estimator
from bayes_reopen.joint.scalar_priors import scalar_prior
from bayes_reopen.joint.simulate import Arm, reproduction_number
from bayes_reopen.joint.specification import JointModel
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays
from bayes_reopen.modelling.model import INFECTIONS
from bayes_reopen.modelling.window import Window

COMPARTMENTS = ("susceptible", "infected", "removed")
_NUMBERS_IN_A_CHUNK = 1_200_000  # of one daily curve
_NUMBERS_IN_A_FIGURE = 2_500_000
_LEAST_DRAWS_IN_A_FIGURE = 20


@dataclass(frozen=True, eq=False)
class JointDraws:
    """`params` has each sample site of the program, with a row a draw.

    What follows from them is by draw, day and region.
    """

    estimator: Estimator
    params: Arrays

    @property
    def data(self) -> JointData:
        """The model's view of its window."""
        return self.estimator.data

    @property
    def model(self) -> JointModel:
        """The model that was fitted."""
        return self.data.model

    @property
    def window(self) -> Window:
        """The data that it was fitted to."""
        return self.data.window

    def __len__(self) -> int:
        """Return the number of draws."""
        return len(self.params["seeds"])

    def take(self, count: int) -> "JointDraws":
        """Return `count` draws at even spacing, repeated if there are fewer."""
        return self._rows(np.arange(count) * len(self) // count)

    def halves(self) -> tuple["JointDraws", "JointDraws"]:
        """Return the first chains and the last, which know nothing of each other."""
        return self._rows(slice(len(self) // 2)), self._rows(slice(len(self) // 2, None))

    def chunks(self, last_day: int = 0) -> Iterator["JointDraws"]:
        """Split the draws, so that each part's curves up to `last_day` are small in memory."""
        n_days = max(last_day, self.window.last_day) + 1
        size = max(_NUMBERS_IN_A_CHUNK // (n_days * len(self.model.labels)), 1)
        for first in range(0, len(self), size):
            yield self._rows(slice(first, first + size))

    def _rows(self, index: np.ndarray | slice) -> "JointDraws":
        params = {name: values[index] for name, values in self.params.items()}
        return dataclasses.replace(self, params=params)

    @property
    def batch(self) -> int:
        """How many draws a search simulates at once: fewer, the more regions there are."""
        # About 1,000 paths of a region in all, as a multiple of 5 draws.
        return min(200, 5 * math.ceil(200 / len(self.model.labels)))

    @cached_property
    def some(self) -> "JointDraws":
        """As many of the draws as a figure needs."""
        most = _NUMBERS_IN_A_FIGURE // (len(self.window.table) * len(self.model.labels))
        return self.take(min(len(self), max(most, _LEAST_DRAWS_IN_A_FIGURE)))

    @cached_property
    def each(self) -> list[Draw]:
        """The parameters of each draw."""
        rows = (
            {name: values[row] for name, values in self.params.items()} for row in range(len(self))
        )
        return [draw_of(self.data, sites) for sites in rows]

    @cached_property
    def course(self) -> Course:
        """The fitted course."""
        return fitted_course(self.data, self.each)

    @property
    def fitted(self) -> Arm:
        """The fitted course, as the arm of no scenario."""
        return Arm(self.course.growth, self.course.infections, self.course.reports)

    @cached_property
    def curves(self) -> Arrays:
        """Each series in the data's own terms, the total of infections, and R."""
        return curves_of(self.data, self.course, self.fitted)

    @property
    def totals(self) -> list[str]:
        """The names of the curves that are running totals."""
        return [*(stream.series for stream in self.model.observed if stream.cumulative), INFECTIONS]

    def expected(self, series: str) -> Float[np.ndarray, "draw day region"]:
        """Return a series' expected reports on each day, with the effects of holidays."""
        reports = self.course.reports[series]
        return reports * holiday_factors(self.data, self.each, series, reports.shape[1])

    @property
    def compartment_keys(self) -> dict[str, str]:
        """Each compartment's name among a scenario's curves."""
        return {name: name for name in COMPARTMENTS}

    @property
    def compartments(self) -> Arrays:
        """The people in each compartment along the fitted course."""
        return compartments_of(self.data, self.course, self.fitted)

    def prior_densities(self) -> Arrays:
        """Return the log density of each prior that a user can set, by draw."""
        return {
            name: scalar_prior(self.model.priors[name]).distribution.logpdf(self.params[name])
            for name in self.model.free
        }


def _modelled_infections(data: JointData, arm: Arm) -> Float[np.ndarray, "draw day region"]:
    days = np.arange(arm.infections.shape[1])
    return arm.infections * data.is_modelled.take(days, axis=0, mode="clip")


def curves_of(data: JointData, course: Course, arm: Arm) -> Arrays:
    """Return an arm's curves. Each region's running totals go on from its own first report."""
    days = np.arange(arm.growth.shape[1])
    is_modelled = data.is_modelled.take(days, axis=0, mode="clip")
    curves = {INFECTIONS: _modelled_infections(data, arm).cumsum(axis=1)}
    for stream in data.model.observed:
        reported = data.window.by_group[stream.series]
        is_reported = reported.notna().to_numpy()
        daily = arm.reports[stream.series] * (is_modelled & is_reported.any(axis=0))
        if stream.cumulative:
            first_total = reported.bfill().iloc[0].fillna(0).to_numpy()
            daily *= days[:, None] > is_reported.argmax(axis=0)
            curves[stream.series] = first_total + daily.cumsum(axis=1)
        else:
            curves[stream.series] = daily
    generation_days = course.coefficient("generation_days")[..., None]
    curves[REPRODUCTION] = reproduction_number(data.model, arm.growth, generation_days)
    return curves


def compartments_of(data: JointData, course: Course, arm: Arm) -> Arrays:
    """Return the compartments that an arm's infections imply.

    A person counts as infected until the end of a generation interval. In a history of several
    years the population is counted once for each year, since people are infected again.
    """
    infections = _modelled_infections(data, arm)
    total = infections.cumsum(axis=1)
    mean = course.coefficient("generation_days")
    spread = data.model.generation_spread
    # The generation interval is a gamma distribution, cut off 6 sds above its mean.
    lags = np.arange(int(mean.max() * (1 + 6 * spread)) + 1)
    still_infected = scipy.stats.gamma.sf(lags + 0.5, spread**-2, scale=mean * spread**2)
    # `delayed` repeats the first day into the past, so put a day with no infections first.
    from_nothing = np.pad(infections, [(0, 0), (1, 0), (0, 0)])
    infected = delayed(still_infected, from_nothing)[:, 1:]
    susceptible = course.people[:, None] - total
    return dict(zip(COMPARTMENTS, (susceptible, infected, total - infected), strict=True))


def holiday_factors(
    data: JointData, draws: list[Draw], series: str, n_days: int
) -> Float[np.ndarray, "draw day 1"]:
    """Return the factor that holidays put on each day's reports."""
    index = [stream.series for stream in data.model.observed].index(series)
    effects = np.array([draw.coefficients.series[index].holidays for draw in draws])
    return np.exp(effects @ holiday_covariates(data.window, n_days).T)[..., None]
