"""The New York model: a lockdown that leaks, undocumented infections, hospitals and a season."""

from bayes_reopen.catalogue.new_york import flows, window
from bayes_reopen.catalogue.new_york.about import ABOUT
from bayes_reopen.catalogue.new_york.paper import PAPER
from bayes_reopen.catalogue.new_york.questions import QUESTIONS
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.observation import Observed
from bayes_reopen.modelling.priors import Prior

PRIORS: dict[str, Prior] = {
    "transmission_rate": "LogNormal(log(0.6), 0.6)",
    "protection_rate": "LogNormal(log(0.1), 0.8)",
    "leak_rate": "LogNormal(log(0.02), 1)",
    "hospital_recovery_rate": "LogNormal(log(0.1), 0.7)",
    "recovery_change_rate": "LogNormal(log(0.1), 0.8)",
    "recovery_ratio": "LogNormal(0, 0.6)",
    "death_rate": "LogNormal(log(0.05), 0.8)",
    "death_change_rate": "LogNormal(log(0.1), 0.8)",
    "death_reduction": "LogNormal(log(1.5), 0.6)",
    "initial_exposed": "LogNormal(log(300), 1.5)",
    # Table S1, and what the author's code adds to it.
    "undocumented_share": 0.75,
    "onset_rate": "1/3",
    "admission_rate": "1/5",
    "quarantine_rate": 0.57,
    "unseen_recovery_rate": "1/9",
    "home_recovery_rate": "1/14",
    "immunity_years": 5,
    "immune_share": 0.7,
    "seasonal_strength": 0.2,
}


def _derived(p: Values) -> Named:
    return {
        "contact_rate": p.transmission_rate / p.density,
        "undocumented_rate": flows.undocumented_rate(p),
    }


NEW_YORK = Model(
    name="new-york",
    network=flows.NETWORK,
    priors=PRIORS,
    initial=flows.initial,
    observed=(
        Observed(
            "cases", ("quarantine", "admission"), period=1, noise="quasi-poisson", weekday="auto"
        ),
        Observed("deaths", "death", period=1, noise="quasi-poisson", weekday="auto"),
        # Tonight's patients are mostly last night's, so only every fifth day counts as news.
        Observed("hospitalized", "hospitalized", period=5),
    ),
    derived=_derived,
    constants=window.constants,
    questions=QUESTIONS,
    paper=PAPER,
    window=window.RULES,
    about=ABOUT,
)
