"""The policies' effects on growth and on R."""

from collections.abc import Sequence

import numpy as np

from bayes_reopen.catalogue.joint import flows, future, growth
from bayes_reopen.catalogue.joint.reparam.regression import regression
from bayes_reopen.dynamics.values import Values
from bayes_reopen.modelling.constants import ALL_POLICIES, LEVELS, build_up_name, effect_name
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.questions import Questions
from bayes_reopen.scenarios.estimands import BY_GROUP
from bayes_reopen.scenarios.forward import Arms


def _in_force(draws: Draws) -> np.ndarray:
    """(day, policy, region), on the days that each region has."""
    days, p = np.arange(len(draws.window.table))[:, None], Values(draws.constants)
    seen = (p.first_days <= days) & (days <= p.last_days)
    return (draws.constants[LEVELS][: len(days)] != 0) & seen[:, None]


def _total_effects(draws: Draws) -> np.ndarray:
    """(draw, policy, region): the effect on growth, summed over the days in force."""
    params, names, days = draws.params, draws.window.policy_names, _in_force(draws)
    pooled = np.column_stack([params[effect_name(name)] for name in names])
    spread, levels = params["effect_spread"][:, None, None], draws.constants[LEVELS][: len(days)]
    totals = growth.regional_effects(pooled, spread, params["effect_deviations"])
    totals = totals * (levels * days).sum(0)
    if "effect_weeks" in params:  # a fit by release 0.2 has level effects
        later = np.asarray(growth.build_up(levels, params["effect_weeks"].mean()))
        build_ups = np.column_stack([params[build_up_name(name)] for name in names])
        totals += (pooled * build_ups)[..., None] * (later * days).sum(0)
    return totals


def growth_effect(draws: Draws, names: Sequence[str]) -> np.ndarray:
    """The sum of these policies' mean effects while in force."""
    each = _total_effects(draws).sum(2) / np.maximum(_in_force(draws).sum((0, 2)), 1)
    return each[:, np.isin(draws.window.policy_names, names)].sum(1)


def r_change_pct(draws: Draws, names: Sequence[str]) -> np.ndarray:
    """What that does to R, from the growth that their days would have had without them."""
    stages = {"n_stages": len(draws.model.network.infected)}
    chosen, p = np.isin(draws.window.policy_names, names), Values(draws.params | stages)
    days, potential = _in_force(draws)[:, chosen].any(1), draws.path.rates["potential"]
    total = (potential[:, days] ** (1 / p.n_stages) - 1).sum(1) / flows.stage_days(p)
    without = (total - _total_effects(draws)[:, chosen].sum((1, 2))) / max(days.sum(), 1)
    ratio = flows.reproduction(without + growth_effect(draws, names), p)
    return 100 * (ratio / flows.reproduction(without, p) - 1)


def estimates(draws: Draws, arms: Arms | None, seed: int) -> Arrays:
    names, found = draws.window.policy_names, {}
    sets = ({ALL_POLICIES: names} if len(names) > 1 else {}) | {name: [name] for name in names}
    for label, some in sets.items():
        found[f"growth_effect[{label}]"] = growth_effect(draws, some)
        found[f"r_change_pct[{label}]"] = r_change_pct(draws, some)
    each = _total_effects(draws) / np.maximum(_in_force(draws).sum(0), 1)
    if len(names) > 1:
        found[f"growth_effect[{ALL_POLICIES}]{BY_GROUP}"] = each.sum(1)
    return found | {f"growth_effect[{name}]{BY_GROUP}": each[:, k] for k, name in enumerate(names)}


QUESTIONS = Questions(
    estimates=estimates,
    lead="growth_effect",
    growth_effect=growth_effect,
    regression=regression,
    future=future.future,
    feedback=future.feedback,
)
