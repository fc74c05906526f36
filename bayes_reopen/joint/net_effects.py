"""The policies' net effect on the main series, where and while they were in force.

It compares the fitted reports with those of a scenario without the policies. So it includes how
people would have responded to the other incidence, which the direct effect on growth leaves out.
An arm is the course of the outbreak under one scenario.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.paths import Draw, fitted_course
from bayes_reopen.joint.policy_effects import in_force
from bayes_reopen.joint.posterior import JointDraws
from bayes_reopen.joint.random_effects import layout_of
from bayes_reopen.joint.refits import Estimator
from bayes_reopen.joint.scenarios import experiment_of
from bayes_reopen.joint.simulate import Arm, simulate
from bayes_reopen.modelling.scenario import Scenario

REFIT_DRAWS = 200
_TINY = 1e-30  # gives a region that never had the policy a ratio of 1


class NetEffect(NamedTuple):
    """The expected reports on the policies' days, in each region.

    `population` is that of the regions that had them, or NaN if it is unknown.
    """

    with_policies: Float[np.ndarray, "draw region"]
    without_policies: Float[np.ndarray, "draw region"]
    population: float

    @property
    def ratio(self) -> Float[np.ndarray, " draw"]:
        """The reports with the policies over those without."""
        return (self.with_policies.sum(1) + _TINY) / (self.without_policies.sum(1) + _TINY)

    @property
    def ratio_by_region(self) -> Float[np.ndarray, "draw region"]:
        """The same in each region."""
        return (self.with_policies + _TINY) / (self.without_policies + _TINY)

    @property
    def prevented(self) -> Float[np.ndarray, " draw"]:
        """The reports that the policies prevented. It is negative if they caused some."""
        return (self.without_policies - self.with_policies).sum(axis=1)


def treated_days(data: JointData, policies: Sequence[str]) -> Bool[np.ndarray, "day region"]:
    """Return the days, from each region's first report, on which any of the policies applied."""
    is_in_force = in_force(data)[:, np.isin(data.model.policies, policies)].any(axis=1).T
    days = np.arange(is_in_force.shape[0])[:, None]
    return is_in_force & (days > data.first_days + data.window.lead_days)


def region_weights(data: JointData) -> Float[np.ndarray, " region"]:
    """Return the weights with which regions are added: 1 for counts, and people for a rate."""
    if data.model.main.is_count or np.isnan(data.populations).any():
        return np.ones(len(data.populations))
    return data.populations


def arm_without(draws: JointDraws, policies: Sequence[str], engine: Engine, seed: int) -> Arm:
    """Simulate the days of the data without some policies."""
    changes = experiment_of(draws, Scenario(drop=policies)).changes
    return simulate(draws.data, draws.course, changes, engine, seed)


def net_effect(data: JointData, fitted: Arm, without: Arm, policies: Sequence[str]) -> NetEffect:
    """Add up both arms' reports over the policies' days."""
    days = treated_days(data, policies)
    weights = days * region_weights(data)
    series = data.window.main
    return NetEffect(
        with_policies=(fitted.reports[series] * weights).sum(axis=1),
        without_policies=(without.reports[series] * weights).sum(axis=1),
        population=float(data.populations[days.any(axis=0)].sum()),
    )


def incidence_ratio(
    estimator: Estimator, policies: Sequence[str] = (), seed: int = 0, count: int = REFIT_DRAWS
) -> Float[np.ndarray, " draw"]:
    """Return draws of the incidence ratio of some policies, or by default of all, for a refit."""
    policies = policies or estimator.data.model.policies
    draws = JointDraws(estimator, estimator.draw(count, seed))
    ratios = []
    for index, chunk in enumerate(draws.chunks()):
        without = arm_without(chunk, policies, "sde", seed + index)
        ratios.append(net_effect(chunk.data, chunk.fitted, without, policies).ratio)
    return np.concatenate(ratios)


def net_effect_at_mode(estimator: Estimator) -> NetEffect:
    """Return all the policies' net effect at the approximation's centre, as a single draw."""
    data = estimator.data
    policies = data.model.policies
    fitted = estimator.approximation
    path = fitted.solution.path
    effects = layout_of(data.model, data.panel).unpack(path.effects)
    coefficients = fitted.space.coefficients(path.coefficients)
    course = fitted_course(data, [Draw(values={}, coefficients=coefficients, effects=effects)])
    changes = experiment_of(JointDraws(estimator, {}), Scenario(drop=policies)).changes
    without = simulate(data, course, changes, "ode", seed=0)
    as_fitted = Arm(course.growth, course.infections, course.reports)
    return net_effect(data, as_fitted, without, policies)
