"""What a joint fit reports: the policies' effects on growth, on R, and on each series' total."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from bayes_reopen.joint.policy_effects import growth_effect, in_force, summed_effects
from bayes_reopen.joint.posterior import JointDraws
from bayes_reopen.joint.scenarios import arms_of_chunk, experiment_of
from bayes_reopen.joint.simulate import reproduction_number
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
    own_part = summed_effects(data, draws.params)[..., is_chosen].sum(axis=(1, 2))
    without = ((draws.course.growth * days).sum(axis=(1, 2)) - own_part) / max(days.sum(), 1)
    both = np.stack([without + growth_effect(data, draws.params, policies), without])
    generation_days = draws.course.coefficient("generation_days")[:, 0]
    with_policies, without_policies = reproduction_number(data.model, both, generation_days)
    return 100 * (with_policies / without_policies - 1)


def estimates_of(draws: JointDraws, seed: int) -> Arrays:
    """Return every estimate, the headline first. Names that end in `BY_GROUP` are by region."""
    estimates: Arrays = {}
    if has_headline(draws.model, draws.window):
        on_growth = _on_growth(draws)
        headline = next(iter(on_growth))
        estimates = {headline: on_growth[headline]} | _on_totals(draws, seed) | on_growth
    last = draws.curves[REPRODUCTION][:, -1]
    is_modelled = draws.data.is_modelled[-1]
    return estimates | {"last_r": last[:, is_modelled].mean(axis=1), f"last_r{BY_GROUP}": last}


def _on_totals(draws: JointDraws, seed: int) -> Arrays:
    changes = experiment_of(draws, Scenario()).changes
    changed = arms_of_chunk(draws, [changes], draws.window.last_day, "sde", seed)[0]
    totals = effects(draws, Arms(draws.curves, changed), changes)
    # Each region's own trends go on in both arms, so all of the difference is attributable.
    first = f"{draws.model.outcome}_averted_pct"
    return {first: totals[first], ATTRIBUTABLE: totals[first]} | totals


def _on_growth(draws: JointDraws) -> Arrays:
    data = draws.data
    policies = data.model.policies
    groups: dict[str, Sequence[str]] = {name: [name] for name in policies}
    if len(policies) > 1:
        groups = {ALL_POLICIES: policies} | groups
    by_region = summed_effects(data, draws.params) / np.maximum(in_force(data).sum(axis=-1), 1)
    pooled = {}
    regional = {}
    for label, names in groups.items():
        pooled[f"growth_effect[{label}]"] = growth_effect(data, draws.params, names)
        pooled[f"r_change_pct[{label}]"] = r_change_pct(draws, names)
        is_chosen = np.isin(policies, names)
        regional[f"growth_effect[{label}]{BY_GROUP}"] = by_region[..., is_chosen].sum(axis=-1)
    return pooled | regional
