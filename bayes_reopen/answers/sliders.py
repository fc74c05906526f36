"""The scenarios under the sliders of `explore`, and each region's answer to one of them.

One slider moves a policy by some days. The other sets its size, as a share of the real one.
"""

from collections.abc import Sequence
from functools import partial

from bayes_reopen._intervals import summarise
from bayes_reopen._words import counted, spoken
from bayes_reopen.answers.phrases import effect
from bayes_reopen.data.policies import find_policy
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.constants import ALL_POLICIES
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.questions import Sliders
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.modelling.window import Window
from bayes_reopen.results.convergence import flagged
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.changes import has_headline, uses_lever

NO_CHANGE = "Nothing is changed, so the two curves are the same. Move a slider to see a scenario."
_MOST_POLICIES_OFFERED = 3
_DAYS = (-14, -7, 0, 7, 14, 21, 28)
_SIZES = (0, 0.25, 0.5, 0.75, 1)
# A panel's scenarios are slower and larger, so it has fewer.
_PANEL_DAYS = (-14, 0, 14)
_PANEL_SIZES = (0, 0.5, 1)


def sliders_by_policy(draws: Posterior, wanted: Sequence[str]) -> dict[str, Sliders]:
    """Return the sliders of each policy in `wanted`; by default, of all together and of each."""
    model = draws.model
    window = draws.window
    if model.questions.sliders:
        return {"Change": model.questions.sliders(window)}
    if not has_headline(model, window):  # there is no default scenario to vary
        raise InputError(
            f"This fit has no policy within its data to move. Fit with {option('reopen')} or "
            f"{option('policies')}."
        )
    policies = [find_policy(name, window.policy_names) for name in wanted]
    if not wanted and len(window.policy_names) <= _MOST_POLICIES_OFFERED:
        policies = list(window.policy_names)

    sliders = {}
    if uses_lever(model, window):  # the fit is of a reopening, and not of dated policies
        sliders["reopening"] = _sliders(window, None)
    elif len(window.policy_names) > 1 and not wanted:
        sliders[ALL_POLICIES] = _sliders(window, None)
    return sliders | {policy.replace("_", " "): _sliders(window, policy) for policy in policies}


def _sliders(window: Window, policy: str | None) -> Sliders:
    """Return sliders that start at what happened, for one policy or else for all."""
    days = _PANEL_DAYS if window.is_panel else _DAYS
    sizes = _PANEL_SIZES if window.is_panel else _SIZES
    scenario = partial(_scenario, policy)
    return Sliders(days, sizes, first_size=1, scenario=scenario, date_label=_date_label)


def _scenario(policy: str | None, days: int, size: float) -> Scenario:
    """Return a scenario as a user would ask for it, with no option that changes nothing."""
    delay = days if days and size else None  # a policy of size 0 has no date to move
    # With neither option set, the scenario would be the default one. So "as it was" keeps its 1.
    share = None if size == 1 and days else size
    if policy is None:
        return Scenario(delay=delay, share=share)
    move = None if delay is None else {policy: delay}
    resize = None if share is None else {policy: share}
    return Scenario(move=move, resize=resize)


def _date_label(days: int) -> str:
    if days == 0:
        return "as it was"
    return f"{counted(abs(days), 'day')} {'earlier' if days < 0 else 'later'}"


def slider_answer(result: Counterfactual, region: int | None = None) -> str:
    """Return the answer under the sliders, for all regions or for the one at this position."""
    if not result.estimates.filter(like="_averted", axis=0).any(axis=None):
        return NO_CHANGE
    return result.answer if region is None else _region_answer(result, region)


def _region_answer(result: Counterfactual, region: int) -> str:
    """Return a panel's counterfactual for the region at this position.

    No region's policy reaches another, so this is also the effect of changing its policy alone.
    """
    draws = draws_in(result.fit)
    series = draws.model.outcome
    totals = result.paths[series].isel(date=-1)
    factual = totals.sel(arm="factual").to_numpy()[:, region]
    averted = factual - totals.sel(arm="counterfactual").to_numpy()[:, region]
    change = effect(
        draws.window.called(series),
        summarise(averted, result.fit.interval),
        summarise(100 * averted / factual.clip(1), result.fit.interval),
    )
    last_day = spoken(result.paths["date"].to_index()[-1])
    name = draws.model.labels[region]  # a panel's labels are its regions' names
    answer = f"With {result.label}, {name} would have had {change} by {last_day}."
    return flagged(answer, result.fit.converged)
