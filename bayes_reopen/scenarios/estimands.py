"""The estimands: quantities derived from the posterior, each of shape (draw,).

They compare two arms, the paths simulated as fitted and under a scenario. The headline is the
scenario that `fit` answers, which for most models is no reopening.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from bayes_reopen._words import unindexed
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays, Draws, in_all
from bayes_reopen.modelling.model import INFECTIONS, Model
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.scenarios.changes import experiment_of, has_headline, headline, is_about_policies
from bayes_reopen.scenarios.extrapolation import transmission_factors
from bayes_reopen.scenarios.forward import Arms, Changes, branching_day, paired

ATTRIBUTABLE = "attributable_pct"  # the share averted, against growth that changes by itself
BY_GROUP = " by group"  # ends the name of an estimate of shape (draw, group)
_NEVER = 3650  # days of delay


def summarise(values: np.ndarray) -> dict[str, float]:
    """The mean, the median and the ends of the 90% interval."""
    q05, q50, q95 = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
    return {"mean": float(np.mean(values)), "q05": q05, "q50": q50, "q95": q95}


def averted(arms: Arms, series: str) -> Arrays:
    """The arms' difference on the last day, as a percentage of the factual total and as a count."""
    return _averted(series, *(in_all(arm[series])[:, -1] for arm in arms))


def _averted(series: str, total: np.ndarray, changed: np.ndarray) -> Arrays:
    count = total - changed
    return {f"{series}_averted_pct": 100 * count / np.maximum(total, 1), f"{series}_averted": count}


def effects(draws: Posterior, arms: Arms, changes: Changes) -> Arrays:
    """The effects on each total in the data, the outcome first, and on peaks after the changes."""
    model, table = draws.model, draws.window.table
    found: Arrays = {}
    totals = [item.series for item in model.observed if item.cumulative]
    for series in dict.fromkeys([model.outcome, *totals, "deaths", INFECTIONS]):
        if series in arms.factual and (series in table or series == INFECTIONS):
            found |= averted(arms, series)
            if arms.factual[series].ndim == 3 and series != INFECTIONS:
                each = _averted(series, *(arm[series][:, -1] for arm in arms))
                found |= {name + BY_GROUP: values for name, values in each.items()}
    levels = [item for item in model.observed if item.is_count and not item.cumulative]
    states = [item.series for item in levels if not item.of_flows]
    day = int(min(change.first_effect() for change in changes))  # which may be after the data
    for series in dict.fromkeys([*states, "hospitalized"]):
        if series in arms.factual and series in table:
            # A peak that is over before a change can reach the wards says nothing about it.
            lag = 0 if series in states else round(0.8 * draws.window.disease.delays[series][0])
            first = min(day + lag, arms.factual[series].shape[1] - 1)
            peaks = [in_all(arm[series])[:, first:].max(1) for arm in arms]
            found |= {f"peak_{series}": peaks[0], f"peak_{series}_counterfactual": peaks[1]}
    return found


def headline_arms(draws: Draws, seed: int) -> Arms:
    if (key := ("headline", seed)) not in draws.arms:
        experiment = experiment_of(draws, Scenario())
        last_day = draws.window.day(experiment.until)
        draws.arms[key] = paired(draws, experiment.changes, last_day, "sde", seed)
    return draws.arms[key]


def attributable_arms(draws: Draws, seed: int, shift: int = 0, scale: float = 1.0) -> Arms:
    """Paths as fitted, and without the policy but with growth that goes on changing by itself.

    `shift` moves the policy's date, and `scale` multiplies the priors of that change.
    """
    if (key := (ATTRIBUTABLE, seed, shift, scale)) in draws.arms:
        return draws.arms[key]
    scenario = headline(draws.model, draws.window)
    # A delay beyond any horizon is no reopening, and shares the headline's compiled program.
    if scenario.delay:
        scenario = dataclasses.replace(scenario, delay=_NEVER)
    experiment = experiment_of(draws, scenario)
    changes = [dataclasses.replace(k, start=k.start + shift) for k in experiment.changes]
    day, last_day = branching_day(draws, changes), draws.window.day(experiment.until)
    factors = transmission_factors(draws, day, last_day, seed, scale)
    return draws.arms.setdefault(key, paired(draws, changes, last_day, "sde", seed, factors))


def attributable(draws: Draws, seed: int, shift: int = 0, scale: float = 1.0) -> np.ndarray:
    """The percentage of the outcome that those arms differ by."""
    outcome = draws.model.outcome
    return averted(attributable_arms(draws, seed, shift, scale), outcome)[f"{outcome}_averted_pct"]


def quoted(model: Model, derived: Sequence[str]) -> str:
    """The name, among the `derived` estimates, of the one that an answer leads with."""
    on_r = [name for name in derived if name.startswith("r_change_pct[")]
    wanted = *on_r, ATTRIBUTABLE, f"{model.outcome}_averted_pct", derived[0]
    return next(name for name in wanted if name in derived)


def estimates_of(draws: Draws, seed: int) -> Arrays:
    """The headline comes first. Names that end in `BY_GROUP` have a column a group."""
    model, window, questions = draws.model, draws.window, draws.model.questions
    found: Arrays = {}
    if has_headline(model, window):
        arms = headline_arms(draws, seed)
        found = effects(draws, arms, experiment_of(draws, Scenario()).changes)
        first = dict([next(iter(found.items()))])
        if model.levers or is_about_policies(model, window):
            first[ATTRIBUTABLE] = attributable(draws, seed)
        found = first | found
        if questions.estimates and not is_about_policies(model, window):
            found |= questions.estimates(draws, arms, seed)
    if model.network.mixing:
        found.setdefault("r0", draws.curves[REPRODUCTION][:, 0])
    else:
        last = draws.curves[REPRODUCTION][:, -1]
        found |= {"last_r": last.mean(1), "last_r" + BY_GROUP: last}
    lead = next((name for name in found if unindexed(name) == questions.lead), None)
    return {lead: found[lead]} | found if lead else found


def curves_of(draws: Draws) -> Arrays:
    """The quantities with a value a day."""
    own = draws.model.questions.curves
    return draws.curves | (own(draws) if own else {})
