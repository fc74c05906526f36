"""Priors, scenarios and derived quantities of SIR-SD-L and SIR-SD."""

import dataclasses
import datetime as dt
from dataclasses import dataclass

import pandas as pd

from bayes_reopen._dates import spoken
from bayes_reopen.data.counts import Counts
from bayes_reopen.dynamics.interventions import Spread
from bayes_reopen.dynamics.network import Named, Values
from bayes_reopen.errors import InputError
from bayes_reopen.models import wording
from bayes_reopen.models.draws import Arrays, Draws
from bayes_reopen.models.families import Family, Lines
from bayes_reopen.models.model import Inputs, Model, PointFit, Published
from bayes_reopen.models.observation import Observed
from bayes_reopen.models.priors import Prior, resolve
from bayes_reopen.models.scenario import Scenario, Step
from bayes_reopen.models.sirsdl import flows, point, published
from bayes_reopen.models.sirsdl.two_phase import TwoPhaseRule, two_phase_rule
from bayes_reopen.models.window import Request, Window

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
_OBSERVED = (
    Observed("cases", "infection", noise="intermediate"),
    Observed("deaths", "death", noise="intermediate"),
    Observed("hospitalized", "hospitalized"),
)
_HEADLINE_DELAY = 30
_ABOUT = wording.About(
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
    },
    caveats=(
        "Without hospital counts, only the product of the admission and death shares is informed. "
        "No series informs α₃. The susceptible counts are those of the model's reachable pool, "
        "not of the population.",
    ),
)


@dataclass(frozen=True, eq=False)
class SirSd(Model):
    about = _ABOUT
    starting_cases = 6

    def preset(self, key: str | None) -> Request:
        return published.lockdown_request(key)

    def default_end(self, counts: Counts, request: Request) -> dt.date | None:
        return super().default_end(counts, request) if self.levers else request.reopen

    def derived_parameters(self, p: Values) -> Named:
        return {"contact_rate": p.transmission_rate / p.susceptible_share}

    def published(self, window: Window) -> list[Published]:
        return published.published_rmse(window, "rmse_sir_sd")

    def point_fit(self, window: Window, inputs: Inputs, seed: int) -> PointFit:
        shares = {"cases": 0.9, "deaths": 0.05, "hospitalized": 0.05}
        return point.fit_paper_loss(self, window, inputs, point.IN_LOCKDOWN, shares, seed)


@dataclass(frozen=True, eq=False)
class SirSdL(SirSd):
    about = dataclasses.replace(
        _ABOUT,
        title="SIR-SD-L",
        shown_rates=("release",),
        caveats=(
            *_ABOUT.caveats,
            "The only way for this model to have a second wave is the release that starts a week "
            "after the reopening, so it credits any resurgence to the reopening. A delay mostly "
            "postpones cases past the end date; it need not prevent them.",
        ),
    )
    paper_end = published.PAPER_END
    scenario_options = frozenset({"slower", "two_phase_rule"})

    def headline(self, window: Window, shift: int = 0) -> Scenario:
        return Scenario(delay=_HEADLINE_DELAY + shift)

    def steps(self, scenario: Scenario, window: Window) -> list[Step]:
        steps: list[Step] = []
        if scenario.slower is not None:
            lag = resolve(self.priors["release_lag"])
            start = window.reopen_day + (lag if isinstance(lag, float) else 0.5) - 0.5
            label = f"a release that takes {scenario.slower:g} times as long"
            steps.append((label, [Spread("release", start, scenario.slower)]))
        if not scenario.two_phase_rule:
            return steps + super().steps(scenario, window)
        rule = _rule(window)
        if scenario.delay is not None:
            raise InputError("--two-phase-rule and --delay both set the date. Give one of them.")
        if rule.reopen is None:
            raise InputError(f"{rule} For no reopening at all, use --share 0.")
        delayed = dataclasses.replace(scenario, delay=window.day(rule.reopen) - window.reopen_day)
        return [
            *steps,
            *super().steps(delayed, window),
            (f"so on the two-phase rule's date, {spoken(rule.reopen)}", []),
        ]

    def families(self, draws: Draws) -> dict[str, Family]:
        window = draws.window
        dates = {f"{days} days later": Scenario(delay=days) for days in (7, _HEADLINE_DELAY)}
        if reopen := _rule(window).reopen:
            dates[f"Two-phase rule ({spoken(reopen)})"] = Scenario(two_phase_rule=True)
        paces = {
            "Half as fast": Scenario(slower=2),
            "Half the people": Scenario(share=0.5),
            "No reopening": Scenario(share=0),
        }
        return {
            "dates": Lines("Reopening on another date", dates, window.end, ("cases", "deaths")),
            "paces": Lines(
                "Releasing more slowly, or fewer people", paces, window.end, ("cases", "deaths")
            ),
        }

    def effects(self, draws: Draws, factual: Arrays, changed: Arrays) -> Arrays:
        day = draws.window.reopen_day
        new, state = draws.daily["cases"], draws.path.state
        before = factual["cases"][:, day]
        return {
            # One case more on each side keeps the ratio defined if the outbreak has died out.
            "delay_ratio": (changed["cases"][:, -1] - before + 1)
            / (factual["cases"][:, -1] - before + 1),
            **super().effects(draws, factual, changed),
            "pir": new[:, day + 1 :].max(1) / new[:, : day + 1].max(1),
            "par": state["infectious"][:, day] / state["infectious"][:, : day + 1].max(1),
            "slr": state["susceptible"][:, day] / state["susceptible"][:, 0],
            "hsr": draws.params["hsr"],
            "active_on_reopening": state["infectious"][:, day],
            "susceptible_on_reopening": state["susceptible"][:, day],
        }

    def answer(self, estimates: wording.Estimates, window: Window) -> str:
        ratio = estimates["delay_ratio"]
        percent = {q: 100 * (1 - ratio[r]) for q, r in wording.REVERSED}
        return (
            f"Had {window.region} reopened {_HEADLINE_DELAY} days later, it would have had "
            f"{wording.effect('new cases', estimates['cases_averted'], percent)} from "
            f"{spoken(window.date(window.reopen_day))} to {spoken(window.end)}."
        )

    def published(self, window: Window) -> list[Published]:
        return published.published_values(window)

    def point_fit(self, window: Window, inputs: Inputs, seed: int) -> PointFit:
        shares = {"cases": 0.45, "deaths": 0.45, "hospitalized": 0.1}
        return point.fit_paper_loss(self, window, inputs, point.WITH_RELEASE, shares, seed)


def _rule(window: Window) -> TwoPhaseRule:
    return two_phase_rule(pd.Series(window.filled("cases"), window.table.index))


SIR_SD = SirSd("sir-sd", flows.IN_LOCKDOWN, _LOCKDOWN_PRIORS, flows.initial_in_lockdown, _OBSERVED)
SIRSDL = SirSdL(
    "sirsdl",
    flows.WITH_RELEASE,
    _LOCKDOWN_PRIORS | _RELEASE_PRIORS,
    flows.initial_with_release,
    _OBSERVED,
    lever=("release", "admission", "mortality"),
)
