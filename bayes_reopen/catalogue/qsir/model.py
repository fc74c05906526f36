"""QSIR: SIR with a quarantine whose strength a Bayesian neural network learns."""

import dataclasses
from functools import partial
from typing import Any, cast

from bayes_reopen._priors import Prior
from bayes_reopen.catalogue.built_in import BuiltIn
from bayes_reopen.catalogue.qsir import flows, paper, point
from bayes_reopen.catalogue.qsir.bootstrap import bootstrap
from bayes_reopen.catalogue.qsir.flows import removal_constants, removal_log_likelihood
from bayes_reopen.catalogue.qsir.paper import QUESTIONS
from bayes_reopen.catalogue.qsir.reparam import whitening
from bayes_reopen.catalogue.qsir.strength import (
    QuarantineStrength,
    by_date_of_infection,
    strength_constants,
)
from bayes_reopen.dynamics.rates import FUTURE_CHANGE
from bayes_reopen.dynamics.values import Named
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.about import About, Claim, Paper
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.neural import ACTIVATIONS
from bayes_reopen.modelling.series import delay
from bayes_reopen.modelling.window import Window, covid_rules
from bayes_reopen.observation.diseases import Disease, find_disease
from bayes_reopen.observation.observed import Observed

ABOUT = About(
    title="QSIR",
    paper="Dandekar, Wang, Barbastathis and Rackauckas (2021)",
    labels={
        "cases_averted_vs_observed_pct": (
            "Cases averted, % of the observed total (no reopening, as in the paper)"
        ),
        "cases_averted_vs_observed": (
            "Cases averted from the observed total (no reopening, as in the paper)"
        ),
        "q_drop_pct": "Largest drop in quarantine strength Q after reopening, %",
        "growth_rise": "Mean rise in daily growth rate from the change in quarantine strength Q",
        "cp_low": "Lowest spread parameter Cp in the month after reopening",
        "cp_high": "Highest spread parameter Cp in the month after reopening",
        "r0": "The model's own R on the first day",
        "growth_rate": "Growth rate of infections, per day",
        "r_from_growth": "R(t), from growth and the generation interval",
        "quarantine_strength": "Quarantine strength Q(t), per day",
        "covid_spread": "The paper's spread parameter Cp(t)",
        "susceptible": "Susceptible S",
        "infectious": "Infectious and at large I",
        "quarantined": "Infected and in quarantine T",
        "removed": "Recovered or dead R",
        "contact_rate": "Contact rate β",
        "recovery_rate": "Recovery rate γ",
        "quarantine_exit_rate": "Quarantine exit rate δ",
        "reopening_step": "Step in quarantine strength Q on the reopening day",
    },
    claim=Claim(
        "If transmission is instead held at its level on that date, as in the paper, the estimate "
        "is {effect}."
    ),
    shown_rates=("growth_rate", "r_from_growth", "covid_spread"),
    caveats=(
        "The data determine the growth rate β·S/N − γ − Q(t), but hardly β and Q separately. The "
        "answer depends on the growth rate. R(t) follows from it and from the disease's generation "
        "interval. The level of Q, its percentage drop and Cp depend on the prior for β.",
        "Q(t) absorbs everything that changes growth: behaviour, season and imports "
        "as well as policy.",
    ),
)
PRIORS: dict[str, Prior] = {
    "contact_rate": "LogNormal(log(0.5), 0.3)",
    "recovery_rate": "LogNormal(log(1/14), 0.4)",
    "quarantine_exit_rate": "LogNormal(log(1/21), 0.7)",
    # The prior standard deviations of the parts of Q: the network's hidden and output weights, a
    # week's drift, and the step on the reopening day.
    "hidden_scale": 1.5,
    "output_scale": "LogNormal(log(0.02), 0.6)",
    "drift_scale": "LogNormal(log(0.005), 0.7)",
    "step_scale": 0.02,
    FUTURE_CHANGE: 1,
}
_MOST_UNITS = 100


def _constants(daily_drift: bool, window: Window) -> Named:
    return removal_constants(window) | strength_constants(by_date_of_infection(window), daily_drift)


def _generation(disease: Disease) -> dict[str, Prior]:
    """Return the generation interval's mean and sd as fixed parameters. Only R(t) reads them."""
    mean, sd = disease.generation
    return {"generation_days": mean, "generation_sd": sd}


def _for_series(model: Model, window: Window) -> Model:
    """Adapt the model to the window's main series and disease."""
    series = window.main
    main = dataclasses.replace(model.main, series=series)
    # The paper's cases have no delay, and one that is given for them has the default shape.
    _, delay_sd = delay(window, series) if series != "cases" else (0, 0)
    if delay_sd and series != model.main.series:
        mean_delay, _ = window.disease.delays[series]
        main = dataclasses.replace(main, delay=mean_delay, delay_sd=delay_sd)
    observed = [main if other is model.main else other for other in model.observed]

    # The disease's generation interval replaces the default, but not one that the user has set.
    priors = dict(model.priors)
    defaults = _generation(find_disease())
    for name, days in _generation(window.disease).items():
        if priors.get(name) == defaults[name]:
            priors[name] = days
    return dataclasses.replace(model, observed=observed, priors=priors)


def _with_options(model: BuiltIn, **options: Any) -> BuiltIn:
    """Return the model with another `width` or `activation` of its neural network."""
    if unknown := sorted(options.keys() - {"width", "activation"}):
        raise InputError(f"{model.name} has no option `{unknown[0]}`. Use `width` or `activation`.")
    usual = cast(QuarantineStrength, model.network.rates["quarantine_strength"])
    width = options.get("width", usual.width)
    activation = options.get("activation", usual.activation)
    if isinstance(width, bool) or width not in range(1, _MOST_UNITS + 1):
        raise InputError(f"`width` is {width!r}. Give 1 to {_MOST_UNITS} hidden units.")
    if activation not in ACTIVATIONS:
        raise InputError(f"`activation` is {activation!r}. Choose from {', '.join(ACTIVATIONS)}.")
    strength = dataclasses.replace(usual, width=int(width), activation=activation)
    if strength == usual:
        return model
    # The paper's optimiser has the paper's network, so it would ignore the options.
    from_paper = Paper(paper.preset, paper.PAPER_END, published=paper.published_values)
    return dataclasses.replace(
        model,
        network=flows.network(strength),
        paper=dataclasses.replace(from_paper, interval=model.paper.interval),
        about=dataclasses.replace(model.about, title=f"QSIR with {width} {activation} units"),
    )


def _qsir(name: str, strength: QuarantineStrength) -> BuiltIn:
    return BuiltIn(
        name=name,
        network=flows.network(strength),
        priors=PRIORS | _generation(find_disease()),
        initial=flows.initial,
        observed=(Observed("cases", "infection", period=1, weekday="auto"),),
        lever="quarantine_strength",  # the rate that reopening changes
        # With feedback, the sampler steers Q by its drift, which needs a step for each day.
        constants=partial(_constants, strength.feedback),
        evidence=removal_log_likelihood,
        coordinates=whitening.WHITENED,
        questions=QUESTIONS,
        paper=Paper(
            preset=paper.preset,
            end=paper.PAPER_END,
            published=paper.published_values,
            point_fit=point.point_fit,
            as_fitted=point.as_fitted,
            bootstrap=bootstrap,
            interval=0.9,
        ),
        window=covid_rules(paper.STARTING_CASES),
        about=ABOUT,
        for_series=_for_series,
        with_options=_with_options,
        has_closed_forms=True,
    )


QSIR = _qsir("qsir", QuarantineStrength())
QSIR_FEEDBACK = _qsir("qsir-feedback", QuarantineStrength(feedback=True))
QSIR_LEAKY_RELU = _qsir("qsir-leaky-relu", QuarantineStrength("leaky-relu"))
