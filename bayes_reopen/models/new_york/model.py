"""Priors, settings, derived quantities and the point fit of the New York model."""

import dataclasses
import datetime as dt
from dataclasses import dataclass

import numpy as np

from bayes_reopen._dates import days, spoken
from bayes_reopen.data.counts import Counts
from bayes_reopen.dynamics.network import Named, Values
from bayes_reopen.errors import InputError
from bayes_reopen.models import wording
from bayes_reopen.models.draws import REPRODUCTION, Arrays, Draws
from bayes_reopen.models.families import Family
from bayes_reopen.models.least_squares import Bounds, fit_curves, unexplained_share
from bayes_reopen.models.model import Inputs, Model, PointFit, Published
from bayes_reopen.models.new_york import flows, scenarios
from bayes_reopen.models.observation import Observed
from bayes_reopen.models.papers import published_table
from bayes_reopen.models.priors import Prior
from bayes_reopen.models.scenario import Scenario, Step
from bayes_reopen.models.window import Request, Window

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
TABLE_S2 = {
    "alpha": "protection_rate",
    "zeta": "leak_rate",
    "beta": "contact_rate",
    "lambda": "hospital_recovery_rate",
    "epsilon": "recovery_change_rate",
    "sigma": "recovery_ratio",
    "kappa": "death_rate",
    "psi": "death_change_rate",
    "mu": "death_reduction",
}
_PAPER_REGION = "state:New York"
_PAPER = Request(
    14_750_000, start=dt.date(2020, 3, 4), lockdown=dt.date(2020, 3, 22), density=2.726
)
_PAPER_RELAXATION, _PAPER_PEAK_R = dt.date(2020, 6, 1), 5.7
_DAYS_TO_RELAXATION = 34
_HEADLINE_SHARE = 0.5
# The supplement gives no bounds. These span the priors' central 99% or more.
_BOUNDS = Bounds(
    (
        ("transmission_rate", 0.1, 3.0),
        ("protection_rate", 0.01, 1.0),
        ("leak_rate", 0.001, 0.3),
        ("hospital_recovery_rate", 0.01, 1.0),
        ("recovery_change_rate", 0.01, 1.0),
        ("recovery_ratio", 0.2, 5.0),
        ("death_rate", 0.005, 0.5),
        ("death_change_rate", 0.01, 1.0),
        ("death_reduction", 0.3, 8.0),
        ("initial_exposed", 1.0, 20_000.0),
    )
)
_ABOUT = wording.About(
    title="New York model",
    paper="Hoffman (2020)",
    labels={
        "extra_deaths_50": "Extra deaths from relaxing by 50%",
        "extra_deaths_50_pct": "Extra deaths from relaxing by 50%, %",
        "deaths_relaxed_0": "Deaths by the horizon, not relaxed",
        "deaths_relaxed_50": "Deaths by the horizon, relaxed by 50%",
        "deaths_relaxed_75": "Deaths by the horizon, relaxed by 75%",
        "r0": "Basic reproduction number R₀, without season",
        "peak_r": "Peak reproduction number",
        "r_before_lockdown": "Reproduction number on the eve of lockdown",
        "undocumented_transmission_pct": "Transmission by undocumented infections, %",
        "season": "Seasonal factor χ(t)",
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
    shown_rates=("season",),
    caveats=(
        "Relaxations lie after the data. Their effect follows from the model's structure (a faster "
        "leak out of protection, with behaviour, testing and treatment otherwise unchanged), and "
        "was not observed.",
        "The undocumented share and the other fixed values add no uncertainty unless you give "
        "them priors. The season is that of the United States.",
    ),
)


@dataclass(frozen=True, eq=False)
class NewYork(Model):
    about = _ABOUT
    source = "tracking"
    default_region = "New York"
    takes_lockdown = True
    starting_cases = 1
    paper_end = dt.date(2020, 4, 28)
    scenario_options = frozenset({"relax"})
    outcome = "deaths"

    def preset(self, key: str | None) -> Request:
        return _PAPER if key == _PAPER_REGION else Request()

    def window(self, counts: Counts, request: Request, *, need_reopening: bool = True) -> Window:
        window = super().window(counts, request)
        if window.lockdown is None or not window.start < window.lockdown < window.end:
            given = f"{window.lockdown} is outside them" if window.lockdown else "none is known"
            raise InputError(
                f"{self.name} needs a lockdown date within the data of {window.region}, "
                f"{window.start} to {window.end}, and {given}. Give one with --lockdown."
            )
        if window.density is None or not 0 < window.density < 1000:
            raise InputError(
                f"{self.name} needs the density of {window.region} in thousands of people a square "
                "mile (the paper's is 2.726). Give it with --density."
            )
        if not window.filled("deaths").any():
            raise InputError(
                f"{self.name} projects deaths, and {window.region} reports none. Add a deaths "
                "column, or use another model."
            )
        soon = window.end + days(_DAYS_TO_RELAXATION)
        reopen = window.reopen or (_PAPER_RELAXATION if window.end < _PAPER_RELAXATION else soon)
        if reopen <= window.end:
            raise InputError(
                f"{self.name} is fitted to the lockdown, and relaxes after the data end on "
                f"{window.end}. Give a later --reopen, or an earlier --end."
            )
        return dataclasses.replace(window, reopen=reopen)

    def default_end(self, counts: Counts, request: Request) -> dt.date | None:
        ends = (super().default_end(counts, request), request.reopen and request.reopen - days(1))
        return min(filter(None, ends), default=None)

    def setting(self, window: Window) -> Named:
        return super().setting(window) | {
            "lockdown_day": window.day(window.lockdown or window.start),
            "first_day_of_year": window.start.timetuple().tm_yday,
            "density": window.density,
        }

    def derived_parameters(self, p: Values) -> Named:
        return {
            "contact_rate": p.transmission_rate / p.density,
            "undocumented_rate": flows.undocumented_rate(p),
        }

    def headline(self, window: Window, shift: int = 0) -> Scenario:
        return Scenario(relax=[(window.date(window.reopen_day + shift), _HEADLINE_SHARE)])

    def steps(self, scenario: Scenario, window: Window) -> list[Step]:
        relaxing = [] if scenario.relax is None else [scenarios.relaxation(scenario.relax)]
        return relaxing + super().steps(scenario, window)

    def horizon(self, window: Window) -> dt.date:
        return window.date(window.reopen_day + scenarios.SUMMER_END)

    def families(self, draws: Draws) -> dict[str, Family]:
        years = np.median(draws.params["immunity_years"] * draws.params["immune_share"])
        return scenarios.families(draws.window, float(years))

    def estimates(self, draws: Draws, seed: int) -> Arrays:
        window, deaths = draws.window, {}
        for percent in (0, 50, 75):
            plan = self.plan(
                Scenario(relax=[(window.date(window.reopen_day), percent / 100)]), window
            )
            curves = draws.forward(
                plan.changes, window.last_day, window.day(plan.until), "sde", seed
            )
            deaths[f"deaths_relaxed_{percent}"] = curves["deaths"][:, -1].copy()
        extra = deaths["deaths_relaxed_50"] - deaths["deaths_relaxed_0"]
        state, infections = draws.path.state, draws.path.flows["infection"][:, 1:]
        unseen = state["undocumented"][:, 1:] / (state["undocumented"] + state["infectious"])[:, 1:]
        reproduction = draws.curves[REPRODUCTION]
        return {
            "extra_deaths_50": extra,
            "extra_deaths_50_pct": 100 * extra / np.maximum(deaths["deaths_relaxed_0"], 1),
            **deaths,
            "r0": flows.basic_reproduction_number(Values(draws.params)),
            "peak_r": reproduction.max(1),
            "r_before_lockdown": reproduction[:, int(draws.setting["lockdown_day"]) - 1],
            "undocumented_transmission_pct": 100 * np.average(unseen, 1, infections),
        }

    def answer(self, estimates: wording.Estimates, window: Window) -> str:
        percent = {q: -estimates["extra_deaths_50_pct"][r] for q, r in wording.REVERSED}
        return (
            f"Relaxing distancing in {window.region} by 50% on "
            f"{spoken(window.date(window.reopen_day))} "
            f"would bring {wording.effect('deaths', estimates['extra_deaths_50'], percent)} by "
            f"{spoken(self.horizon(window))} than keeping it."
        )

    def published(self, window: Window) -> list[Published]:
        if (window.key, window.start, window.end) != (_PAPER_REGION, _PAPER.start, self.paper_end):
            return []
        table = published_table(__package__)
        values = [Published(name, *table.loc[symbol]) for symbol, name in TABLE_S2.items()]
        return [*values, Published("peak_r", _PAPER_PEAK_R)]

    def point_fit(self, window: Window, inputs: Inputs, seed: int) -> PointFit:
        reported = window.table.reindex(columns=[item.series for item in self.observed]).notna()
        weights = {
            str(name): unexplained_share(window, str(name), reported[name].to_numpy(float))
            for name in reported
        }
        params, result = fit_curves(
            self, window, inputs.setting, _BOUNDS, weights, seed, evolve=True
        )
        description = (
            "This is the paper's kind of fit: bounded least squares, global and then local."
        )
        return PointFit(params, result.fun, result.success, description)


NEW_YORK = NewYork(
    "new-york",
    flows.NETWORK,
    PRIORS,
    flows.initial,
    observed=(
        Observed("cases", ("quarantine", "admission"), period=1, noise="quasi-poisson"),
        Observed("deaths", "death", period=1, noise="quasi-poisson"),
        # Tonight's patients are mostly last night's, so only every fifth day counts as news.
        Observed("hospitalized", "hospitalized", period=5),
    ),
)
