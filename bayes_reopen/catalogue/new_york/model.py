"""The New York model: a lockdown that leaks, undocumented infections, hospitals and a season."""

import dataclasses

from bayes_reopen._arguments import days
from bayes_reopen._priors import Prior
from bayes_reopen.catalogue.built_in import BuiltIn
from bayes_reopen.catalogue.new_york import flows
from bayes_reopen.catalogue.new_york.paper import PAPER, RELAXATION
from bayes_reopen.catalogue.new_york.questions import QUESTIONS
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.about import About, Claim
from bayes_reopen.modelling.window import Window, covid_rules
from bayes_reopen.observation.observed import Observed

ABOUT = About(
    title="New York model",
    paper="Hoffman (2020)",
    labels={
        "extra_deaths_50": "Projected extra deaths from relaxing by 50%",
        "extra_deaths_50_pct": "Projected extra deaths from relaxing by 50%, %",
        "deaths_relaxed_0": "Projected deaths, not relaxed",
        "deaths_relaxed_50": "Projected deaths, relaxed by 50%",
        "deaths_relaxed_75": "Projected deaths, relaxed by 75%",
        "r0": "Basic reproduction number R₀, without season",
        "peak_r": "Peak reproduction number",
        "r_before_lockdown": "Reproduction number on the eve of lockdown",
        "undocumented_transmission_pct": "Transmission by undocumented infections, %",
        "season": "Seasonal factor χ(t)",
        "susceptible": "Susceptible S",
        "protected": "Protected P",
        "exposed": "Exposed E",
        "infectious": "Infectious I",
        "undocumented": "Undocumented U",
        "quarantined": "Quarantined Q",
        "recovered_undocumented": "Recovered, undocumented",
        "recovered_quarantined": "Recovered from quarantine",
        "recovered_hospitalized": "Recovered from hospital",
        "contact_rate": "Contact rate β",
        "transmission_rate": "Transmission rate ρ·β",
        "protection_rate": "Protection rate α",
        "leak_rate": "Leak rate ζ",
        "hospital_recovery_rate": "Hospital recovery rate λ",
        "recovery_change_rate": "Recovery change rate ε",
        "recovery_ratio": "Recovery ratio σ",
        "death_rate": "Death rate κ",
        "death_change_rate": "Death change rate ψ",
        "death_reduction": "Death reduction μ",
        "initial_exposed": "Initial exposed E(1)",
    },
    shown_rates=("season", "reproduction_number"),
    caveats=(
        "Relaxations lie after the data. Their effect follows from the model's structure (a faster "
        "leak out of protection, with behaviour, testing and treatment otherwise unchanged), and "
        "was not observed.",
        "The undocumented share and the other fixed values add no uncertainty unless you give "
        "them priors. The season is that of the United States.",
    ),
    claim=Claim(
        "Relaxing distancing in {region} by 50% on {reopen} is projected to cause {effect} by "
        "{horizon}, compared with not relaxing it."
    ),
    misfit=(
        "This model detects a constant share of infections, and lets the death rate in hospital "
        "move in one direction only. It cannot follow swings in testing, or deaths per patient "
        "that rise and then fall, as both did in New York in April 2020."
    ),
)
_DAYS_TO_RELAXATION = 34  # from the end of the data, as in the paper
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


def _complete(window: Window) -> Window:
    """Check that the window has what the model needs, and give it a date of relaxation."""
    if window.lockdown is None or not window.start < window.lockdown < window.end:
        given = f"{window.lockdown} is outside them" if window.lockdown else "none is known"
        raise InputError(
            f"new-york needs a lockdown date within the data of {window.region}, {window.start} "
            f"to {window.end}, and {given}. Give one with {option('lockdown')}."
        )
    if window.density is None or not 0 < window.density < 1000:
        raise InputError(
            f"new-york needs the density of {window.region} in thousands of people a square mile "
            f"(the paper's is 2.726). Give it with {option('density')}."
        )
    if not window.filled("deaths").any():
        raise InputError(
            f"new-york projects deaths, and {window.region} reports none. Add a deaths "
            "column, or use another model."
        )
    reopen = window.reopen
    if reopen is None:
        reopen = RELAXATION if window.end < RELAXATION else window.end + days(_DAYS_TO_RELAXATION)
    if reopen <= window.end:
        raise InputError(
            f"new-york is fitted to the lockdown, and relaxes after the data end on {window.end}. "
            f"Give a later {option('reopen')}, or an earlier {option('end')}."
        )
    return dataclasses.replace(window, reopen=reopen)


def constant_data(window: Window) -> Named:
    """Return the lockdown day, the season's calendar and the population density."""
    return {
        "lockdown_day": window.day(window.lockdown or window.start),
        "first_day_of_year": window.start.timetuple().tm_yday,
        "density": window.density,
        "weekly_activity": flows.WEEKLY_ACTIVITY,
    }


RULES = covid_rules(
    starting_cases=1, days_before_reopening=1, takes_lockdown=True, complete=_complete
)


def _derived(p: Values) -> Named:
    return {
        "contact_rate": p.transmission_rate / p.density,
        "undocumented_rate": flows.undocumented_rate(p),
    }


NEW_YORK = BuiltIn(
    name="new-york",
    network=flows.NETWORK,
    priors=PRIORS,
    initial=flows.initial,
    observed=(
        Observed(
            "cases", ("quarantine", "admission"), period=1, noise="quasi-poisson", weekday="auto"
        ),
        Observed("deaths", "death", period=1, noise="quasi-poisson", weekday="auto"),
        # Tonight's patients are mostly last night's, so only every fifth day is fitted.
        Observed("hospitalized", "hospitalized", period=5),
    ),
    derived=_derived,
    constants=constant_data,
    questions=QUESTIONS,
    paper=PAPER,
    window=RULES,
    about=ABOUT,
    has_closed_forms=True,
)
