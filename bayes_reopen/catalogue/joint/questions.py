"""The policies' effects on growth and on R, and a quick estimate of them for other dates."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from scipy.linalg import cho_factor, cho_solve

from bayes_reopen._compiled import kept
from bayes_reopen.catalogue.joint import flows, growth, stand_in
from bayes_reopen.catalogue.joint.outlook import outlook
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.estimates import BY_GROUP
from bayes_reopen.modelling.forward import Arms
from bayes_reopen.modelling.given import ALL_POLICIES, LEVELS, effect_name
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.periods import Periods
from bayes_reopen.modelling.questions import Questions
from bayes_reopen.modelling.window import padded

_QUICK_PRIOR_SD = 0.04


def _effects(draws: Draws) -> np.ndarray:
    """By draw, policy and region."""
    params = draws.params
    pooled = np.column_stack([params[effect_name(name)] for name in draws.window.policy_names])
    return growth.regional_effects(
        pooled, params["effect_spread"][:, None, None], params["effect_deviations"]
    )


def _levels(draws: Draws) -> np.ndarray:
    """On the days that each region has."""
    days, setting = np.arange(len(draws.setting[LEVELS]))[:, None], draws.setting
    return (
        setting[LEVELS]
        * ((setting["first_days"] <= days) & (days <= setting["last_days"]))[:, None]
    )


def together(draws: Draws, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The sum of these policies' mean effects on growth, and what it does to R in per cent."""
    levels, effects = _levels(draws), _effects(draws)
    chosen = np.isin(draws.window.policy_names, names)
    each = np.einsum("npr,pr->np", effects, levels.sum(0)) / np.maximum(
        (levels != 0).sum((0, 2)), 1
    )
    days = (levels[:, chosen] != 0).any(1)
    without = np.einsum("nwr,wr->n", draws.params["knots"], draws.setting["knot_basis"].T @ days)
    without += np.einsum(
        "npr,pr->n", effects[:, ~chosen], (levels[:, ~chosen] * days[:, None]).sum(0)
    )
    without, change, p = without / max(days.sum(), 1), each[:, chosen].sum(1), Values(draws.params)
    return change, 100 * (
        flows.reproduction(without + change, p) / flows.reproduction(without, p) - 1
    )


def estimates(draws: Draws, arms: Arms | None, seed: int) -> Arrays:
    names, found = draws.window.policy_names, {}
    sets = ({ALL_POLICIES: names} if len(names) > 1 else {}) | {name: [name] for name in names}
    for label, some in sets.items():
        found[f"growth_effect[{label}]"], found[f"r_change_pct[{label}]"] = together(draws, some)
    levels = _levels(draws)
    each = _effects(draws) * levels.sum(0) / np.maximum((levels != 0).sum(0), 1)
    if len(names) > 1:
        found[f"growth_effect[{ALL_POLICIES}]{BY_GROUP}"] = each.sum(1)
    return found | {f"growth_effect[{name}]{BY_GROUP}": each[:, k] for k, name in enumerate(names)}


@kept(1)
def _marginal(
    model: Model, linear: stand_in.Linear, periods: Periods, params: Named
) -> stand_in.Marginal:
    return stand_in.marginal(model, linear, periods, Values(params))


def regression(draws: Draws) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """In the stand-in at the posterior mean: from levels by day, policy and region, to the mean and
    covariance of their pooled effects, were those the only policies.
    """
    model, window, setting = draws.model, draws.window, draws.setting
    means = {name: values.mean(0) for name, values in draws.params.items()}
    periods = model.main.periods(window, padded(len(window.table)))
    own = np.column_stack([means["log_seeds"], means["knots"].T])
    linear = stand_in.linearise(model, setting, periods, means, own, _effects(draws).mean(0))
    nothing = {effect_name(name): np.zeros(()) for name in window.policy_names}
    found = jax.device_get(_marginal(model, linear, periods, setting | means | nothing))
    by_day = np.linalg.solve(found.roots, np.asarray(linear.by_day) * periods.used[..., None])
    by_knot = by_day @ setting["knot_basis"]
    loadings = setting["loadings"][:, slice(*stand_in.active_terms(model, setting["loadings"]))]
    factor = cho_factor(found.shared_precision)

    def estimate(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The baseline is estimated too, since it trades off against any policy.
        levels = np.concatenate([levels, np.ones_like(levels[:, :1])], 1)
        columns = np.concatenate(
            [by_day @ levels.transpose(2, 0, 1), found.unexplained[..., None]], -1
        )
        scores = np.tensordot(loadings, by_knot.mT @ columns, (0, 0)).reshape(-1, columns.shape[-1])
        gram = np.tensordot(columns, columns, ((0, 1), (0, 1))) - scores.T @ cho_solve(
            factor, scores
        )
        prior = np.append(np.full(levels.shape[1] - 1, _QUICK_PRIOR_SD**-2), 0.1**-2)
        covariance = np.linalg.inv(gram[:-1, :-1] + np.diag(prior))
        return (covariance @ gram[:-1, -1])[:-1], covariance[:-1, :-1]

    return estimate


QUESTIONS = Questions(
    estimates=estimates, lead="growth_effect", regression=regression, outlook=outlook
)
