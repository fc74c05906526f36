"""SIR-SD, an outbreak under lockdown and fear, and SIR-SD-L, which adds the release."""

from dataclasses import replace
from functools import partial

from bayes_reopen._intervals import Interval, band_keys
from bayes_reopen._priors import Prior
from bayes_reopen.catalogue.built_in import BuiltIn
from bayes_reopen.catalogue.sirsdl import flows, paper, questions
from bayes_reopen.catalogue.sirsdl.paper import fit_in_lockdown, fit_with_release
from bayes_reopen.catalogue.sirsdl.questions import HEADLINE_DELAY
from bayes_reopen.catalogue.sirsdl.reparam import BY_GROWTH_RATES
from bayes_reopen.dynamics.values import Named, Values
from bayes_reopen.modelling.about import About, Claim, Estimate, Estimates, Paper
from bayes_reopen.modelling.adapting import with_steady_share
from bayes_reopen.modelling.window import covid_rules
from bayes_reopen.observation.observed import Observed

ABOUT_SIR_SD = About(
    title="SIR-SD",
    paper="Zhang and Kapoor",
    labels={
        "delay_ratio": "New cases with a 30-day delay over the actual (paper's convention)",
        "pir": "Peak of new cases after reopening over the peak before (PIR)",
        "par": "Active cases on reopening over their earlier peak (PAR)",
        "slr": "Share of the susceptible left on reopening (SLR)",
        "hsr": "People released over those first susceptible (HSR)",
        "active_on_reopening": "Active cases on the reopening day",
        "susceptible_on_reopening": "Susceptible people on the reopening day",
        "release": "People released from lockdown a day",
        "locked_down": "In lockdown H",
        "at_home": "Ill at home",
        "unreached": "Outside the reachable pool",
        "contact_rate": "Contact rate β₀",
        "transmission_rate": "Transmission rate η·β₀",
        "susceptible_share": "Susceptible share η",
        "fear_threshold": "Fear threshold 1 − c₁",
        "admission_rate": "Admission rate γ",
        "isolation_rate": "Isolation rate γ₂",
        "discharge_rate": "Discharge rate α₁",
        "death_rate": "Death rate α₂",
        "home_recovery_rate": "Home recovery rate α₃",
        "release_days": "Days of release 1/h",
        "admission_multiplier": "Admission multiplier k",
        "death_multiplier": "Death multiplier k₂",
        "cases_ramp_up": "Log of the growth in testing",
        "cases_ramp_up_days": "Days of growth in testing",
    },
    caveats=(
        "Without hospital counts, the data inform only the product of the admission and death "
        "shares. No series informs α₃. The susceptible counts are those of the model's reachable "
        "pool, not of the population.",
    ),
    remainder="unreached",
)
# Where the authors give two bounds, they are about the prior's central 95%. Those of the
# discharge rate are hard limits, since a poor fit otherwise gives hospital stays of a few hours.
_LOCKDOWN_PRIORS: dict[str, Prior] = {
    "transmission_rate": "LogNormal(log(0.4), 0.6)",
    "susceptible_share": "LogNormal(log(0.02), 1)",
    "fear_threshold": "LogNormal(log(0.03), 1)",
    "admission_rate": "LogNormal(log(0.09), 0.4)",
    "isolation_rate": "LogNormal(log(0.09), 0.4)",
    "discharge_rate": "LogUniform(0.01, 0.5)",
    "death_rate": "LogNormal(log(0.045), 0.75)",
    "home_recovery_rate": "LogNormal(log(0.045), 0.75)",
    "initial_ratio": "LogNormal(0, 1)",  # the infectious on day 0, over its total of cases
}
_RELEASE_PRIORS: dict[str, Prior] = {
    "hsr": "LogNormal(0, 1)",  # H₀/S₀: those in lockdown, over those first susceptible
    "release_days": "LogNormal(log(30), 0.6)",
    "admission_multiplier": "LogNormal(log(0.45), 0.75)",
    "death_multiplier": "LogNormal(log(0.45), 0.75)",
    "release_lag": 7,  # days from the reopening to the start of the release
}
# At first, ascertainment is about a tenth of its later value.
_CASES = Observed("cases", "infection", noise="intermediate", ramp_up="Gamma(2, 0.8)")
_OTHERS = (
    Observed("deaths", "death", noise="intermediate"),
    Observed("hospitalized", "hospitalized"),
)


def _percent_of_new_cases(estimates: Estimates) -> Estimate:
    """Turn the delay ratio into the percentage of new cases averted. The interval's ends swap."""
    ratio = Interval.of(estimates["delay_ratio"])
    percents = [100 * (1 - value) for value in (ratio.high, ratio.median, ratio.low)]
    return dict(zip(band_keys(ratio.level), percents, strict=True))


ABOUT_SIRSDL = replace(
    ABOUT_SIR_SD,
    title="SIR-SD-L",
    shown_rates=("release", "reproduction_number"),
    caveats=(
        *ABOUT_SIR_SD.caveats,
        "The only way for this model to have a second wave is the release that starts a week "
        "after the reopening, so it credits any resurgence to the reopening. A delay mostly "
        "postpones cases past the end date; it need not prevent them.",
        "The fitted changes in admissions and mortality keep their dates when the release is moved "
        "or removed. The paper's convention moves them too.",
    ),
    claim=Claim(
        "The paper's convention assumes that all the change in spread after {reopen} was due to "
        "reopening, and counts only later cases. On that assumption, reopening "
        f"{HEADLINE_DELAY} days later gives {{effect}}.",
        qualifier="subsequent ",
        percent=_percent_of_new_cases,
    ),
)


def _derived(p: Values) -> Named:
    return {"contact_rate": p.transmission_rate / p.susceptible_share}


SIR_SD = BuiltIn(
    name="sir-sd",
    network=flows.IN_LOCKDOWN,
    priors=_LOCKDOWN_PRIORS,
    initial=flows.initial_in_lockdown,
    observed=(_CASES, *_OTHERS),
    derived=_derived,
    coordinates=BY_GROWTH_RATES,
    paper=Paper(
        preset=paper.preset,
        published=partial(paper.published_rmse, "rmse_sir_sd"),
        point_fit=fit_in_lockdown,
        as_fitted=with_steady_share,
    ),
    window=covid_rules(starting_cases=6, days_before_reopening=0),
    about=ABOUT_SIR_SD,
)
SIRSDL = BuiltIn(
    name="sirsdl",
    network=flows.WITH_RELEASE,
    priors=_LOCKDOWN_PRIORS | _RELEASE_PRIORS,
    initial=flows.initial_with_release,
    observed=(replace(_CASES, drift=0.07, drift_days=28), *_OTHERS),
    lever="release",  # the rate that reopening changes
    derived=_derived,
    constants=lambda _: {questions.FOLLOWS_CALENDAR: 1},
    coordinates=BY_GROWTH_RATES,
    questions=questions.QUESTIONS,
    paper=Paper(
        preset=paper.preset,
        end=paper.PAPER_END,
        published=paper.published_values,
        point_fit=fit_with_release,
        bootstrap=paper.bootstrap,
        as_fitted=with_steady_share,
    ),
    window=covid_rules(starting_cases=6),
    about=ABOUT_SIRSDL,
    plain_claim=Claim(f"Reopening {HEADLINE_DELAY} days later gives {{effect}}."),
)
