"""The fitted course of infections and reports, day by day, and its continuation after the data.

A trend is a weekly process in growth, and a drift is one in a series' ascertainment. Feedback is
the response of growth to recent reports. A long history is fitted in blocks, which are joined here.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_reopen.joint.arrays import SiteValues
from bayes_reopen.joint.data.blocks import knot_basis
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.model import daily_growth, daily_infections, delay_distribution, lead_time
from bayes_reopen.joint.parameters import Coefficients, coefficients_of
from bayes_reopen.joint.random_effects import RandomEffects, layout_of, packed_effects, terms_of
from bayes_reopen.modelling.growth import FREEDOM

DAYS_IN_A_YEAR = 365.25
MOST_INFECTED = 0.75  # of a population, in each year of the data
_UNLIMITED = 250  # people for each infection, where the population is unknown
_LARGEST_LOG_CHANGE = 40.0  # in infections after the data, so that none overflows


class Draw(NamedTuple):
    """One posterior draw: its sample sites, and the parameters that they give."""

    values: SiteValues
    coefficients: Coefficients
    effects: RandomEffects


class Course(NamedTuple):
    """Some draws' daily growth, infections and expected reports, from the window's first day.

    `infections` stand still, and are not zero, before a region's are modelled. `people` is the
    pool of people who can be infected. `is_capped` says where the assumed ascertainment implied
    more infections than that allows, so that they were scaled down.
    """

    draws: list[Draw]
    growth: Float[np.ndarray, "draw day region"]
    infections: Float[np.ndarray, "draw day region"]
    reports: dict[str, Float[np.ndarray, "draw day region"]]
    delays: dict[str, Float[np.ndarray, "draw lag"]]
    people: Float[np.ndarray, "draw region"]
    is_capped: np.ndarray

    def rows(self, index: np.ndarray) -> "Course":
        """Select some of the draws."""
        return Course(
            draws=[self.draws[row] for row in index],
            growth=self.growth[index],
            infections=self.infections[index],
            reports={name: values[index] for name, values in self.reports.items()},
            delays={name: values[index] for name, values in self.delays.items()},
            people=self.people[index],
            is_capped=self.is_capped[index],
        )

    def coefficient(self, name: str) -> Float[np.ndarray, "draw 1"]:
        """Return a scalar coefficient in each draw."""
        return np.array([[getattr(draw.coefficients, name)] for draw in self.draws], float)


def draw_of(data: JointData, sites: SiteValues) -> Draw:
    """Return the parameters of one draw of the sample sites."""
    values = {**data.model.fixed, **sites}
    layout = layout_of(data.model, data.panel)
    terms = terms_of(data.model, data.panel, layout, values)
    effects = layout.unpack(packed_effects(terms, values, layout))
    return Draw(values, coefficients_of(data.model, values), effects)


def delayed(
    delay: Float[np.ndarray, "draw lag"], daily: Float[np.ndarray, "draw day region"]
) -> Float[np.ndarray, "draw day region"]:
    """Convolve each draw's daily values with its delay. Earlier days have the first day's values.

    The days are cut into pieces as long as the delay, so that the work is a few matrix products.
    """
    n_draws, n_days, n_regions = daily.shape
    size = delay.shape[1]
    padded = np.pad(daily, [(0, 0), (size, -n_days % size), (0, 0)], "edge")
    pieces = padded.reshape(n_draws, -1, size, n_regions)
    lag = np.arange(size)[:, None] - np.arange(size)
    by_lag = delay.take(lag % size, axis=1)[:, None]
    # A day gets what its own piece gives at the lags from 0 up, and the rest from the piece before.
    result = (by_lag * (lag >= 0)) @ pieces[:, 1:] + (by_lag * (lag < 0)) @ pieces[:, :-1]
    return result.reshape(n_draws, -1, n_regions)[:, :n_days]


def fitted_course(data: JointData, draws: list[Draw]) -> Course:
    """Return the course within the data."""
    model = data.model
    panel = data.panel
    blocks = data.blocks
    growth = [daily_growth(draw.coefficients, draw.effects, panel.covariates) for draw in draws]
    by_block = np.array(
        [
            daily_infections(model, panel, draw.coefficients, draw.effects, rates)
            for draw, rates in zip(draws, growth, strict=True)
        ]
    )
    delays = {}
    reports = {}
    for index, stream in enumerate(model.observed):
        delay = np.array([delay_distribution(stream, k.coefficients.series[index]) for k in draws])
        earlier_growth = np.array([k.coefficients.series[index].earlier_growth for k in draws])
        source = by_block
        if earlier_growth.any():
            source = source * np.exp(
                np.multiply.outer(earlier_growth, panel.covariates.days_until_start)
            )
        days_first = np.moveaxis(source, -1, 1)
        convolved = delayed(delay, days_first.reshape(*days_first.shape[:2], -1))
        joined = blocks.joined(np.moveaxis(convolved.reshape(days_first.shape), 1, -1))
        delays[stream.series] = delay
        reports[stream.series] = joined * _daily_ascertainment(data, draws, index)

    infections = blocks.joined(by_block, data.handover_days)
    # Scale down infections that the population could not hold. The reports stay as fitted.
    total = (infections * data.is_modelled).sum(axis=1)
    years = max(1.0, len(data.window.table) / DAYS_IN_A_YEAR)
    people = np.where(
        np.isnan(data.populations), _UNLIMITED * (total + 1), years * data.populations
    )
    scale = np.minimum(MOST_INFECTED * people / (total + 1e-9), 1.0)
    joined_growth = blocks.joined(np.array(growth), data.handover_days)
    return Course(
        draws, joined_growth, infections * scale[:, None], reports, delays, people, scale < 1
    )


def _daily_ascertainment(
    data: JointData, draws: list[Draw], index: int
) -> Float[np.ndarray, "draw day region"]:
    """Return the reports that an infection gives, on an ordinary day and once all are in."""
    stream = data.model.observed[index]
    blocks = data.blocks
    parameters = [draw.coefficients.series[index] for draw in draws]
    logs = np.array([draw.effects.share[..., index, None] for draw in draws])
    logs = logs + np.zeros(blocks.days.shape[1])
    if len(data.model.observed) > 1:
        # A week's drift is that of its middle day.
        first_middle = blocks.week_ends[0, 0] - 3
        days = np.clip(blocks.days[0] - first_middle, 0, 7 * (blocks.n_weeks - 1))
        drift = np.array([draw.effects.drift[:, :, index] for draw in draws])
        logs += drift @ knot_basis(days, blocks.n_weeks)
    logs = blocks.joined(logs)
    if stream.follows_tests:
        logs += np.multiply.outer([k.tests_power for k in parameters], data.log_tests)
    found = np.array([k.found for k in parameters])[:, None, None]
    return np.exp(logs) * found * data.units[stream.series]


def continued(data: JointData, course: Course, last_day: int, rng: np.random.Generator) -> Course:
    """Continue the trends and drifts at random up to `last_day`, under the real policies.

    Feedback stays as it was at the end of the data. `simulate.py` lets it respond.
    """
    model = data.model
    panel = data.panel
    end = data.window.last_day
    n_ahead = last_day - end
    if n_ahead <= 0:
        return course
    weeks_ahead = -(-n_ahead // 7)
    layout = layout_of(model, panel, weeks_ahead)
    covariates = data.covariates(np.arange(end, last_day + 1)[None], data.blocks.days[-1, 0])

    growth = []
    drift = []
    for draw in course.draws:
        terms = terms_of(model, panel, layout, draw.values)
        innovations = {}
        for term in terms:
            fitted = draw.values[term.name][-1:]
            shape = (*fitted.shape[:2], len(term.root) - fitted.shape[2])
            if term.has_heavy_tails:
                # Student's t, scaled to unit variance.
                fresh = np.sqrt(1 - 2 / FREEDOM) * rng.standard_t(FREEDOM, shape)
            else:
                fresh = rng.standard_normal(shape)
            innovations[term.name] = np.concatenate([fitted, fresh], axis=-1)
        effects = layout.unpack(packed_effects(terms, innovations, layout))
        growth.append(daily_growth(draw.coefficients, effects, covariates)[0].T)
        drift.append(effects.drift[0, :, :, -weeks_ahead - 1 :])

    rates = np.array(growth)
    lead = lead_time(model, course.coefficient("generation_days"))[..., None]
    log_change = rates[:, 1:].cumsum(axis=1) + lead * (rates[:, 1:] - rates[:, :1])
    later = course.infections[:, -1:] * np.exp(
        log_change.clip(-_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE)
    )
    infections = np.concatenate([course.infections, later], axis=1)

    reports = {}
    # A week's drift is that of its middle day, which for the last fitted week was 3 days ago.
    days_since_middle = np.minimum(np.arange(1, n_ahead + 1) + 3, 7 * weeks_ahead)
    weights = knot_basis(days_since_middle, weeks_ahead + 1)
    for index, (name, delay) in enumerate(course.delays.items()):
        tail = infections[:, max(end - delay.shape[1], 0) :]
        convolved = delayed(delay, tail)[:, -n_ahead - 1 :]
        ahead = course.reports[name][:, -1:] * convolved[:, 1:] / convolved[:, :1]
        if len(model.observed) > 1:
            walk = np.array(drift)[:, :, index]
            ahead *= np.exp((walk - walk[..., :1]) @ weights).swapaxes(1, 2)
        reports[name] = np.concatenate([course.reports[name], ahead], axis=1)
    all_growth = np.concatenate([course.growth, rates[:, 1:]], axis=1)
    return course._replace(growth=all_growth, infections=infections, reports=reports)
