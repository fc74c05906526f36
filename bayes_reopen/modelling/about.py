"""The labels and caveats that a model hands to the report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

Estimate = Mapping[str, float]
Estimates = Mapping[str, Estimate]

_LABELS = {
    "cases_averted_pct": "Cases averted, % of the total",
    "cases_averted": "Cases averted",
    "attributable_pct": "Attributable, %: if growth had gone on changing by itself",
    "deaths_averted_pct": "Deaths averted, % of the total",
    "infections_averted_pct": "Infections averted, % of those in the window",
    "peak_hospitalized": "Peak in hospital after the change, as fitted",
    "peak_hospitalized_counterfactual": "Peak in hospital after the change, in the scenario",
    "transmission_factor": "Factor on transmission from policies",
    "r0": "Basic reproduction number R₀",
    "reproduction_number": "Reproduction number R(t)",
    "mape_pct": "Mean absolute percentage error",
    "weighted_rmse": "Weighted RMSE of total cases",
    "hospitalized": "In hospital",
}


@dataclass(frozen=True)
class Claim:
    """How the headline is put. `text` may use {region}, {effect}, {reopen}, {end} and {horizon}.

    The effect is that on the model's outcome, unless `percent` finds another among the estimates.
    """

    text: str = "Had {region} not reopened on {reopen}, it would have had {effect} by {horizon}."
    qualifier: str = ""
    percent: Callable[[Estimates], Estimate] | None = None


@dataclass(frozen=True)
class About:
    """What the report needs to know to speak of a model."""

    title: str = ""
    paper: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    shown_rates: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    claim: Claim = Claim()

    def label(self, name: str) -> str:
        kind, bracket, which = name.partition("[")
        if bracket:
            return f"{self.label(kind)}: {which[:-1]}"
        return self.labels.get(name) or _LABELS.get(name) or name.replace("_", " ").capitalize()
