"""The estimands: quantities derived from the posterior, each with a value for each draw.

Most compare two arms, the paths simulated as fitted and under a scenario. The headline is the
scenario that `fit` answers, which for most models is no reopening. An empty `Scenario()` stands for
it. Without the policy, transmission stays as it was under the "held" baseline, and goes on changing
by itself under the "trend" baseline. A lever is a rate that reopening changes.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from bayes_reopen._words import unindexed
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays, Draws, in_all
from bayes_reopen.modelling.model import INFECTIONS, Model
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.scenarios.branching import Changes
from bayes_reopen.scenarios.changes import experiment_of, has_headline, headline, is_about_policies
from bayes_reopen.scenarios.extrapolation import transmission_factors
from bayes_reopen.scenarios.forward import Arms, branching_day, paired

# The percentage of the outcome that is due to the policy, under the trend baseline.
ATTRIBUTABLE = "attributable_pct"
INCIDENCE_RATIO = "incidence_ratio"  # a panel's net effect, followed by [POLICY]
# This ends the name of an estimate that has a column for each group.
BY_GROUP = " by group"
_ENDLESS_DELAY = 3650  # days
# A change first shows in hospitals after about this share of the mean delay to admission.
_SHARE_OF_MEAN_DELAY = 0.8

_PerDraw = Float[np.ndarray, "draw *group"]


def averted(arms: Arms, series: str) -> Arrays:
    """Return the factual total minus the changed one on the last day, in percent and as a count."""
    factual = in_all(arms.factual[series])[:, -1]
    changed = in_all(arms.changed[series])[:, -1]
    return _averted(series, factual, changed)


def _averted(series: str, factual: _PerDraw, changed: _PerDraw) -> Arrays:
    count = factual - changed
    percent = 100 * count / np.maximum(factual, 1)
    return {f"{series}_averted_pct": percent, f"{series}_averted": count}


def effects(draws: Posterior, arms: Arms, changes: Changes) -> Arrays:
    """Return the effects on each total in the data, the outcome first, and then on the peaks."""
    return _effects_on_totals(draws, arms) | _peaks(draws, arms, changes)


def _effects_on_totals(draws: Posterior, arms: Arms) -> Arrays:
    model = draws.model
    totals = [observed.series for observed in model.observed if observed.cumulative]
    estimates: Arrays = {}
    for series in dict.fromkeys([model.outcome, *totals, "deaths", INFECTIONS]):
        is_of_interest = series in draws.window.table or series == INFECTIONS
        if not (is_of_interest and series in arms.factual):
            continue
        estimates |= averted(arms, series)
        has_groups = arms.factual[series].ndim == 3
        if has_groups and series != INFECTIONS:
            by_group = _averted(series, arms.factual[series][:, -1], arms.changed[series][:, -1])
            estimates |= {name + BY_GROUP: values for name, values in by_group.items()}
    return estimates


def _peaks(draws: Posterior, arms: Arms, changes: Changes) -> Arrays:
    """Return each arm's peak after the changes, for each series that counts people in a state."""
    window = draws.window
    occupancies = [
        observed.series
        for observed in draws.model.observed
        if observed.is_count and not observed.cumulative and not observed.of_flows
    ]
    change_day = int(min(change.first_effect() for change in changes))  # may be after the data
    peaks = {}
    for series in dict.fromkeys([*occupancies, "hospitalized"]):
        if series not in arms.factual or series not in window.table:
            continue
        first_day = change_day
        if series not in occupancies:
            # A peak that is over before a change can reach the wards says nothing about it.
            mean_delay, _ = window.disease.delays[series]
            first_day += round(_SHARE_OF_MEAN_DELAY * mean_delay)
        factual = in_all(arms.factual[series])
        changed = in_all(arms.changed[series])
        first_day = min(first_day, factual.shape[1] - 1)
        peaks[f"peak_{series}"] = factual[:, first_day:].max(1)
        peaks[f"peak_{series}_counterfactual"] = changed[:, first_day:].max(1)
    return peaks


def headline_arms(draws: Draws, seed: int) -> Arms:
    """Return the arms of the headline under the held baseline. They are kept with the draws."""
    key = ("headline", seed)
    if key not in draws.arms:
        experiment = experiment_of(draws, Scenario())
        last_day = draws.window.day(experiment.until)
        draws.arms[key] = paired(draws, experiment.changes, last_day, "sde", seed)
    return draws.arms[key]


def attributable_arms(draws: Draws, seed: int, shift: int = 0, scale: float = 1.0) -> Arms:
    """Return the arms with and without the policy, under the trend baseline.

    Without the policy, growth goes on changing on its own. `shift` moves the policy's date by that
    many days, and `scale` multiplies the priors of the change in growth. The arms are kept with the
    draws.
    """
    key = (ATTRIBUTABLE, seed, shift, scale)
    if key in draws.arms:
        return draws.arms[key]
    scenario = headline(draws.model, draws.window)
    if scenario.delay:
        # A delay beyond any horizon is no reopening, and shares the headline's compiled program.
        scenario = dataclasses.replace(scenario, delay=_ENDLESS_DELAY)
    experiment = experiment_of(draws, scenario)
    changes = [
        dataclasses.replace(change, start=change.start + shift) for change in experiment.changes
    ]
    last_day = draws.window.day(experiment.until)
    factors = transmission_factors(draws, branching_day(draws, changes), last_day, seed, scale)
    return draws.arms.setdefault(key, paired(draws, changes, last_day, "sde", seed, factors))


def attributable(
    draws: Draws, seed: int, shift: int = 0, scale: float = 1.0
) -> Float[np.ndarray, " draw"]:
    """Return the percentage of the outcome by which the `attributable_arms` differ."""
    outcome = draws.model.outcome
    arms = attributable_arms(draws, seed, shift, scale)
    return averted(arms, outcome)[f"{outcome}_averted_pct"]


def quoted(model: Model, derived: Sequence[str]) -> str:
    """Return the name, among the `derived` estimates, of the one that an answer leads with."""
    effects_on_r = [name for name in derived if name.startswith("r_change_pct[")]
    ratios = [name for name in derived if name.startswith(INCIDENCE_RATIO)]
    preferred = [*ratios, *effects_on_r, ATTRIBUTABLE, f"{model.outcome}_averted_pct"]
    return next((name for name in preferred if name in derived), derived[0])


def estimates_of(draws: Draws, seed: int) -> Arrays:
    """Return all of a fit's derived estimates, with the headline's first."""
    model = draws.model
    estimates: Arrays = {}
    if has_headline(model, draws.window):
        estimates = _headline_estimates(draws, seed)

    reproduction = draws.curves[REPRODUCTION]
    if model.network.mixing:
        estimates.setdefault("r0", reproduction[:, 0])
    else:  # groups that do not mix each have their own R
        estimates["last_r"] = reproduction[:, -1].mean(1)
        estimates["last_r" + BY_GROUP] = reproduction[:, -1]

    for name, values in estimates.items():
        if unindexed(name) == model.questions.lead:
            return {name: values} | estimates  # the model's own choice goes first
    return estimates


def _headline_estimates(draws: Draws, seed: int) -> Arrays:
    """Return the effect on the outcome, then the attributable share, and then the rest."""
    model = draws.model
    arms = headline_arms(draws, seed)
    all_effects = effects(draws, arms, experiment_of(draws, Scenario()).changes)
    first_name = next(iter(all_effects))
    estimates = {first_name: all_effects[first_name]}

    about_policies = is_about_policies(model, draws.window)
    if model.levers or about_policies:
        estimates[ATTRIBUTABLE] = attributable(draws, seed)
    estimates |= all_effects
    if model.questions.estimates and not about_policies:
        estimates |= model.questions.estimates(draws, arms, seed)
    return estimates


def curves_of(draws: Draws) -> Arrays:
    """Return every quantity that has a value for each day, the model's own ones included."""
    model_curves = draws.model.questions.curves
    return draws.curves | (model_curves(draws) if model_curves else {})
