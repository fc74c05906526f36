"""The quick checks of a panel's net effect, which its verdict reads. Each takes a refit or two.

The net effect is the incidence ratio. It includes feedback, which is people's response to
incidence. A cluster is the regions that were assigned a policy together.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayes_reopen._intervals import Interval
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen.checks.event_study import lead_spells
from bayes_reopen.checks.panel_weeks import panel_weeks
from bayes_reopen.joint.net_effects import NetEffect, net_effect_at_mode
from bayes_reopen.joint.refits import Estimator
from bayes_reopen.modelling.constants import build_up_name, effect_name

_TREND_TEST_SIZE = 0.05  # shared among the policies
_WEEKS_OF_OVERLAP = 4
_LEAST_CONTROLS = 3
_OVERLAP_MARGIN = 1.5  # the factor by which the controls' range of incidence is widened
_LEAST_CLUSTERS = 3


class Change(NamedTuple):
    """The incidence ratio after one change to the analysis, and whether the move `matters`.

    It matters if it exceeds half the interval's width, or if it halves an effect that was detected.
    """

    name: str
    ratio: float
    matters: bool


class PriorTrend(NamedTuple):
    """The change in daily growth just before a policy's starts, which should be none."""

    policy: str
    growth: float
    p_value: float
    is_present: bool


class Overlap(NamedTuple):
    """How many treated regions had an incidence like some control's, before their policy."""

    n_inside: int
    n_treated: int

    @property
    def is_enough(self) -> bool:
        """Whether at least half did."""
        return 2 * self.n_inside >= self.n_treated


def without_feedback(estimator: Estimator, ratio: Interval) -> Change | None:
    """Refit with feedback off. Return None if the fit has none, or if the refit fails."""
    if estimator.data.model.is_switched_off("feedback"):
        return None
    return _change("feedback", estimator, estimator.with_priors({"feedback": 0}), ratio)


def without_most_influential(estimator: Estimator, ratio: Interval) -> Change | None:
    """Refit without the cluster or region on which the ratio depends most."""
    clusters = estimator.data.window.clusters
    if len(clusters) < _LEAST_CLUSTERS:
        return None
    changes = []
    for name in _influential_clusters(estimator):
        refit = estimator.without_regions(clusters[name])
        if change := _change(name, estimator, refit, ratio):
            changes.append(change)

    def importance(change: Change) -> tuple[bool, float]:
        return change.matters, abs(np.log(change.ratio / ratio.median))

    return max(changes, key=importance, default=None)


def largest_move_by_date(estimator: Estimator, n_days: int) -> float:
    """Return the ratio's larger move, as a share of itself, if all dates are early or late."""
    usual = net_effect_at_mode(estimator).ratio.item()

    def move(shift: int) -> float:
        moved = [spell.moved(shift) for spell in estimator.data.window.policies]
        refit = estimator.with_policies(moved)
        return abs(net_effect_at_mode(refit).ratio.item() / usual - 1)

    return max(on_all_cores(move, (-n_days, n_days)))


def prior_trend(estimator: Estimator) -> PriorTrend | None:
    """Refit with a placebo before each policy's starts, and return the most significant."""
    window = estimator.data.window
    leads = {name: spells for name in window.policy_names if (spells := lead_spells(window, name))}
    if not leads:
        return None
    placebos = {name: spells[0].policy for name, spells in leads.items()}  # each placebo's name
    placebo_spells = [spell for spells in leads.values() for spell in spells]
    constant_effects = {build_up_name(placebo): 0.0 for placebo in placebos.values()}
    refit = estimator.with_policies([*window.policies, *placebo_spells], constant_effects)
    if refit.approximation.problems:
        return None
    sites = refit.draw_coefficients()
    trends = []
    for policy, placebo in placebos.items():
        growth = sites[effect_name(placebo)]
        p_value = 2 * scipy.stats.norm.sf(abs(growth.mean()) / growth.std())
        is_present = bool(p_value < _TREND_TEST_SIZE / len(placebos))
        trends.append(PriorTrend(policy, growth.mean(), p_value, is_present))
    return min(trends, key=lambda trend: trend.p_value)


def overlap(estimator: Estimator) -> Overlap | None:
    """Compare each treated region's incidence before its policy with the regions still untreated.

    Return None where there are too few of those, or no populations to make them comparable.
    """
    weeks = panel_weeks(estimator.data)
    if np.isnan(weeks.per_100k).any():
        return None
    rates = pd.DataFrame(weeks.weekly * weeks.per_100k)
    # By week and region, the mean rate over the weeks just before.
    recent = rates.rolling(_WEEKS_OF_OVERLAP, min_periods=1).mean().shift().to_numpy()
    is_inside = []
    for region in np.flatnonzero(weeks.is_ever_treated):
        week = weeks.first_treated_week[region]
        treated_rate = recent[week, region]
        controls = recent[week, (weeks.first_treated_week > week) & np.isfinite(recent[week])]
        if np.isfinite(treated_rate) and len(controls) >= _LEAST_CONTROLS:
            low = controls.min() / _OVERLAP_MARGIN
            high = controls.max() * _OVERLAP_MARGIN
            is_inside.append(low <= treated_rate <= high)
    return Overlap(int(sum(is_inside)), len(is_inside)) if is_inside else None


def _change(name: str, estimator: Estimator, refit: Estimator, ratio: Interval) -> Change | None:
    """Compare the two approximations' centres, and apply their difference to the fit's ratio."""
    if refit.approximation.problems:
        return None
    before = net_effect_at_mode(estimator)
    after = net_effect_at_mode(refit)
    is_kept = after.with_policies[0] > 0  # by region, in the only draw: it still has treated days
    if not is_kept.any():
        return None
    new_ratio = ratio.median * after.ratio.item() / before.ratio.item()

    # Regions differ in how long they had the policy, so the move is of the same regions' ratio.
    move = abs(np.log(after.ratio.item() / _ratio_among(before, is_kept)))
    is_large = move > np.log(ratio.high / ratio.low) / 2
    was_detected = not ratio.low <= 1 <= ratio.high
    is_halved = was_detected and np.log(new_ratio) / np.log(ratio.median) < 0.5
    return Change(name, new_ratio, bool(is_large or is_halved))


def _ratio_among(effect: NetEffect, is_kept: np.ndarray) -> float:
    kept = effect._replace(
        with_policies=effect.with_policies * is_kept,
        without_policies=effect.without_policies * is_kept,
    )
    return kept.ratio.item()


def _influential_clusters(estimator: Estimator) -> list[str]:
    """Return the cluster that most moves the pooled effects, and the one that most moves the ratio.

    The first is by Cook's distance. The second is found by leaving it out of the ratio's sums.
    """
    model = estimator.data.model
    fitted = estimator.approximation
    space = fitted.space
    solution = fitted.solution
    mixed = solution.mixed
    members = {
        name: np.isin(model.labels, regions)
        for name, regions in estimator.data.window.clusters.items()
    }

    effects = [effect_name(policy) for policy in model.policies]
    # The positions, among the coefficients, of the policies' effects and of their build-ups.
    entries = [index for index, name in enumerate(space.names) if name in effects]
    entries += list(space.build_ups.change)
    prior_mean, _ = space.working_prior
    fixed_part = mixed.design.fixed @ (solution.path.coefficients - prior_mean)
    # By how much each region moves those coefficients (DFBETA), as (region, entry).
    influence = mixed.influence(solution.response - fixed_part)[:, entries]
    precision = np.linalg.inv(mixed.fixed_covariance[np.ix_(entries, entries)])

    def cooks_distance(name: str) -> float:
        shift = influence[members[name]].sum(axis=0)
        return shift @ precision @ shift

    whole = net_effect_at_mode(estimator)

    def move_of_sums(name: str) -> float:
        return abs(np.log(_ratio_among(whole, ~members[name]) / whole.ratio.item()))

    return list(dict.fromkeys([max(members, key=cooks_distance), max(members, key=move_of_sums)]))
