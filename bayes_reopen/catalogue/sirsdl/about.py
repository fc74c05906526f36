"""The labels and caveats of SIR-SD and SIR-SD-L."""

import dataclasses

from bayes_reopen.catalogue.sirsdl.questions import HEADLINE_DELAY
from bayes_reopen.modelling.about import About, Claim, Estimate, Estimates


def _percent_of_new_cases(estimates: Estimates) -> Estimate:
    ratio = estimates["delay_ratio"]
    ends = {"q05": "q95", "q50": "q50", "q95": "q05"}
    return {end: 100 * (1 - ratio[other]) for end, other in ends.items()}


SIR_SD = About(
    title="SIR-SD",
    paper="Zhang and Kapoor",
    labels={
        "delay_ratio": "New cases with a 30-day delay, as a share of the actual",
        "pir": "Peak of new cases after reopening over the peak before (PIR)",
        "par": "Active cases on reopening over their earlier peak (PAR)",
        "slr": "Share of the susceptible left on reopening (SLR)",
        "hsr": "People released over those first susceptible (HSR)",
        "active_on_reopening": "Active cases on the reopening day",
        "susceptible_on_reopening": "Susceptible people on the reopening day",
        "release": "People released from lockdown a day",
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
        "Without hospital counts, only the product of the admission and death shares is informed. "
        "No series informs α₃. The susceptible counts are those of the model's reachable pool, "
        "not of the population.",
    ),
)
SIRSDL = dataclasses.replace(
    SIR_SD,
    title="SIR-SD-L",
    shown_rates=("release", "reproduction_number"),
    caveats=(
        *SIR_SD.caveats,
        "The only way for this model to have a second wave is the release that starts a week "
        "after the reopening, so it credits any resurgence to the reopening. A delay mostly "
        "postpones cases past the end date; it need not prevent them.",
    ),
    claim=Claim(
        f"The paper's question, reopening {HEADLINE_DELAY} days later, gives {{effect}}.",
        "subsequent ",
        _percent_of_new_cases,
    ),
)
