"""A counterfactual with its answer in words."""

import datetime as dt

import numpy as np
import pandas as pd

from bayes_reopen._intervals import summarise
from bayes_reopen._words import spoken
from bayes_reopen.answers.notes import rests_on_a_prior
from bayes_reopen.answers.phrases import BASELINE_SENTENCES, effect
from bayes_reopen.checks.identifiability import uninformed_dependence
from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.errors import option
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.modelling.model import INFECTIONS
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.results.convergence import flagged
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.baselines import Baseline, needs_a_baseline
from bayes_reopen.scenarios.counterfactual import PairedPaths


def counterfactual_of(
    fit: Fit,
    scenario: Scenario,
    until: dt.date | None = None,
    engine: Engine = "sde",
    paths: int | None = None,
    seed: int | None = None,
    baseline: Baseline = "held",
    in_full: bool = True,
) -> Counterfactual:
    """Simulate a scenario and word its answer. Unless `in_full`, it has no compartments.

    The baseline says what transmission would have done without a policy: stay as it was ("held"),
    or go on changing by chance ("trend").
    """
    draws = draws_in(fit)
    if seed is None:
        seed = fit.summary["settings"]["seed"]
    simulated = kind_of(draws.model).simulate(
        draws, scenario, until, engine, paths, seed, baseline, in_full
    )
    used_baseline = baseline if needs_a_baseline(draws, scenario) else None

    sentences = [_effects_in_words(simulated, fit.interval)]
    if used_baseline:
        sentences.append(BASELINE_SENTENCES[used_baseline])
    sentences += _warnings(fit, scenario, simulated)
    estimates = {
        name: summarise(values, fit.interval) for name, values in simulated.effects.items()
    }
    table = pd.DataFrame(estimates).T.rename_axis("estimate")
    if not np.isfinite(table.to_numpy()).all():
        sentences.insert(0, "UNDEFINED: some paths cannot be simulated, so try a milder scenario.")
    answer = flagged(" ".join(sentences), fit.converged)
    label = simulated.experiment.label
    return Counterfactual(
        label, answer, table, simulated.curves, fit, used_baseline, simulated.effects
    )


def _series_in_answer(simulated: PairedPaths) -> list[str]:
    """Return the totals that the answer gives. Infections are one only if they are the outcome."""
    averted = [name for name in simulated.effects if name.endswith("_averted")]
    totals = [name.removesuffix("_averted") for name in averted]
    outcome = totals[0]
    return [name for name in totals if name != INFECTIONS or name == outcome]


def _effects_in_words(simulated: PairedPaths, level: float) -> str:
    window = simulated.draws.window
    experiment = simulated.experiment
    effects = [
        effect(
            window.called(series),
            summarise(simulated.effects[f"{series}_averted"], level),
            summarise(simulated.effects[f"{series}_averted_pct"], level),
        )
        for series in _series_in_answer(simulated)
    ]
    verb = "would be projected to have" if experiment.until > window.end else "would have had"
    return (
        f"With {experiment.label}, {window.place} {verb} {' and '.join(effects)} by "
        f"{spoken(experiment.until)}."
    )


def _warnings(fit: Fit, scenario: Scenario, simulated: PairedPaths) -> list[str]:
    """Return a warning about the first effect that rests on an uninformed parameter, if any."""
    for series in _series_in_answer(simulated):
        percent = simulated.effects[f"{series}_averted_pct"]
        if dependence := uninformed_dependence(fit, simulated.draws, percent):
            sentences = [rests_on_a_prior(fit, series, dependence)]
            if scenario.given & {"scale", "follow"}:
                shift = option("shift")
                sentences.append(f"Adding to the rate with {shift} may be better determined.")
            return sentences
    return []
