"""What a joint fit reports: the policies' effects on reports, on growth, on R and on totals.

An arm is the course of the outbreak under one scenario. The headline is the scenario that a fit
answers by default, which here is that none of the policies was in force.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from bayes_reopen.joint.net_effects import arm_without, net_effect
from bayes_reopen.joint.policy_effects import growth_effect, in_force, summed_effects
from bayes_reopen.joint.posterior import JointDraws, curves_of
from bayes_reopen.joint.scenarios import experiment_of
from bayes_reopen.joint.simulate import Arm, reproduction_number
from bayes_reopen.modelling.constants import ALL_POLICIES
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.scenarios.changes import has_headline
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, BY_GROUP, effects
from bayes_reopen.scenarios.forward import Arms


def r_change_pct(draws: JointDraws, policies: Sequence[str]) -> Float[np.ndarray, " draw"]:
    """Return some policies' effect on R, from the growth that their days would have had without."""
    data = draws.data
    is_chosen = np.isin(data.model.policies, policies)
    days = in_force(data)[:, is_chosen].any(axis=1).T
    summed_growth = (draws.course.growth * days).sum(axis=(1, 2))
    due_to_policies = summed_effects(data, draws.params)[..., is_chosen].sum(axis=(1, 2))
    growth_without = (summed_growth - due_to_policies) / max(days.sum(), 1)
    growth_with = growth_without + growth_effect(data, draws.params, policies)
    both = np.stack([growth_with, growth_without])
    generation_days = draws.course.coefficient("generation_days")[:, 0]
    with_policies, without_policies = reproduction_number(data.model, both, generation_days)
    return 100 * (with_policies / without_policies - 1)


def estimates_of(draws: JointDraws, seed: int) -> Arrays:
    """Return every estimate, the pooled effect on growth first.

    Names that end in `BY_GROUP` are by region.
    """
    estimates: Arrays = {}
    if has_headline(draws.model, draws.window):
        on_growth = _on_growth(draws)
        first = next(iter(on_growth))
        without_any = arm_without(draws, draws.model.policies, "sde", seed)
        estimates = {first: on_growth[first]} | _on_reports(draws, without_any, seed)
        estimates |= _on_totals(draws, without_any) | on_growth
    last = draws.curves[REPRODUCTION][:, -1]
    is_modelled = draws.data.is_modelled[-1]
    return estimates | {"last_r": last[:, is_modelled].mean(axis=1), f"last_r{BY_GROUP}": last}


def policy_groups(policies: Sequence[str]) -> dict[str, Sequence[str]]:
    """Return the sets of policies that have estimates, by label: all together, and then each."""
    groups: dict[str, Sequence[str]] = {name: [name] for name in policies}
    return {ALL_POLICIES: policies} | groups if len(policies) > 1 else groups


def _on_reports(draws: JointDraws, without_any: Arm, seed: int) -> Arrays:
    """Return the net effects on the main series, where and while each policy was in force."""
    estimates = {}
    for label, names in policy_groups(draws.model.policies).items():
        is_all = len(names) == len(draws.model.policies)
        without = without_any if is_all else arm_without(draws, names, "sde", seed)
        effect = net_effect(draws.data, draws.fitted, without, names)
        estimates[f"incidence_ratio[{label}]"] = effect.ratio
        if is_all:
            estimates[f"incidence_ratio[{label}]{BY_GROUP}"] = effect.ratio_by_region
        if draws.model.main.cumulative:
            prevented = f"{draws.window.main}_prevented"
            estimates[f"{prevented}[{label}]"] = effect.prevented
            if effect.population > 0:
                per_100k = 100_000 * effect.prevented / effect.population
                estimates[f"{prevented}_per_100k[{label}]"] = per_100k
    return estimates


def _on_totals(draws: JointDraws, without_any: Arm) -> Arrays:
    changes = experiment_of(draws, Scenario()).changes  # an empty scenario drops every policy
    changed = curves_of(draws.data, draws.course, without_any)
    totals = effects(draws, Arms(draws.curves, changed), changes)
    # Each region's own trends go on in both arms, so all of the difference is attributable.
    first = f"{draws.model.outcome}_averted_pct"
    return {first: totals[first], ATTRIBUTABLE: totals[first]} | totals


def _on_growth(draws: JointDraws) -> Arrays:
    data = draws.data
    policies = data.model.policies
    by_region = summed_effects(data, draws.params) / np.maximum(in_force(data).sum(axis=-1), 1)
    pooled = {}
    regional = {}
    for label, names in policy_groups(policies).items():
        pooled[f"growth_effect[{label}]"] = growth_effect(data, draws.params, names)
        pooled[f"r_change_pct[{label}]"] = r_change_pct(draws, names)
        is_chosen = np.isin(policies, names)
        regional[f"growth_effect[{label}]{BY_GROUP}"] = by_region[..., is_chosen].sum(axis=-1)
    return pooled | regional
