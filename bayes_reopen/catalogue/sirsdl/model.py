"""SIR-SD, an outbreak under lockdown and fear, and SIR-SD-L, which adds the release."""

from dataclasses import replace
from functools import partial

from bayes_reopen.catalogue.sirsdl import about, flows, paper, point, questions
from bayes_reopen.catalogue.sirsdl.coordinates import SEEN
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.modelling.adapting import with_steady_share
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.observation import Observed
from bayes_reopen.modelling.paper import Paper
from bayes_reopen.modelling.priors import Prior
from bayes_reopen.modelling.window import covid_rules

# Where the authors give two bounds, they are about the prior's central 95%. Those of the
# discharge rate are kept as they are, or a misfit buys stays in hospital of a few hours.
_LOCKDOWN_PRIORS: dict[str, Prior] = {
    "transmission_rate": "LogNormal(log(0.4), 0.6)",
    "susceptible_share": "LogNormal(log(0.02), 1)",
    "fear_threshold": "LogNormal(log(0.03), 1)",
    "admission_rate": "LogNormal(log(0.09), 0.4)",
    "isolation_rate": "LogNormal(log(0.09), 0.4)",
    "discharge_rate": "LogUniform(0.01, 0.5)",
    "death_rate": "LogNormal(log(0.045), 0.75)",
    "home_recovery_rate": "LogNormal(log(0.045), 0.75)",
    "initial_ratio": "LogNormal(0, 1)",
}
_RELEASE_PRIORS: dict[str, Prior] = {
    "hsr": "LogNormal(0, 1)",
    "release_days": "LogNormal(log(30), 0.6)",
    "admission_multiplier": "LogNormal(log(0.45), 0.75)",
    "death_multiplier": "LogNormal(log(0.45), 0.75)",
    "release_lag": 7,
}
# At first about one case in ten is found, of those that would be later.
_CASES = Observed("cases", "infection", noise="intermediate", ramp_up="Gamma(2, 0.8)")
_OTHERS = (
    Observed("deaths", "death", noise="intermediate"),
    Observed("hospitalized", "hospitalized"),
)


def _derived(p: Values) -> Named:
    return {"contact_rate": p.transmission_rate / p.susceptible_share}


SIR_SD = Model(
    name="sir-sd",
    network=flows.IN_LOCKDOWN,
    priors=_LOCKDOWN_PRIORS,
    initial=flows.initial_in_lockdown,
    observed=(_CASES, *_OTHERS),
    derived=_derived,
    coordinates=SEEN,
    paper=Paper(
        preset=paper.preset,
        published=partial(paper.published_rmse, "rmse_sir_sd"),
        point_fit=point.fit_in_lockdown,
        as_fitted=with_steady_share,
    ),
    window=covid_rules(starting_cases=6, days_before_reopening=0),
    about=about.SIR_SD,
)
SIRSDL = Model(
    name="sirsdl",
    network=flows.WITH_RELEASE,
    priors=_LOCKDOWN_PRIORS | _RELEASE_PRIORS,
    initial=flows.initial_with_release,
    observed=(replace(_CASES, drift=0.07, drift_days=28), *_OTHERS),
    lever=("release", "admission", "mortality"),
    derived=_derived,
    coordinates=SEEN,
    questions=questions.QUESTIONS,
    paper=Paper(
        preset=paper.preset,
        end=paper.PAPER_END,
        published=paper.published_values,
        point_fit=point.fit_with_release,
        as_fitted=with_steady_share,
    ),
    window=covid_rules(starting_cases=6),
    about=about.SIRSDL,
)
