"""Dated relaxations, the paper's four families of them, and the quantities that it reports.

A relaxation raises the rate at which people leak out of protection from the lockdown. The headline
is the scenario that a fit answers: relaxing by 50%.
"""

import datetime as dt
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import jax.numpy as jnp
import numpy as np

from bayes_reopen._arguments import DateLike, as_date, days
from bayes_reopen._words import spoken
from bayes_reopen.catalogue.new_york import flows
from bayes_reopen.dynamics.interventions import Intervention, Scale
from bayes_reopen.dynamics.values import Named, Scalar, Values
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.controls import FactorControl
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays, Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.questions import Axis, Family, Grid, Lines, Measure, Questions, Sliders
from bayes_reopen.modelling.scenario import Scenario, Step, standard_steps
from bayes_reopen.modelling.window import Window
from bayes_reopen.scenarios.branching import NEW_INFECTIONS
from bayes_reopen.scenarios.changes import experiment_of
from bayes_reopen.scenarios.forward import Arms, forward

# The paper's dates, as days after its relaxation on 1 June 2020.
SUMMER_END = 92  # 1 September
_WINTER = 183  # 1 December
_SPRING = 273  # 1 March
_NEXT_SUMMER_END = 457  # 1 September 2021
_FIVE_SUMMERS_ON = 1918  # 1 September 2025
_FIRST_START = -26  # 6 May
_SHARES = (0.15, 0.3, 0.5, 0.75)  # by which distancing is relaxed
_TWO_YEARS = 730  # days
_ENDEMIC_INFECTIONS_A_YEAR = 20_000


def relaxation(schedule: Sequence[tuple[DateLike, float]]) -> Step:
    """Return the step that makes the leak rate ζ/(1 − share) from each date.

    Shares are levels, and do not add up. Like the lockdown, a change is phased in over the day
    before, so that it holds on its date.
    """
    levels = sorted((as_date(date, option("relax")), float(share)) for date, share in schedule)
    if not levels or not all(0 <= share <= 0.99 for _, share in levels):
        raise InputError(
            f"{option('relax')} takes one or more dates, each with a share from 0 to 0.99."
        )
    if len({date for date, _ in levels}) < len(levels):
        raise InputError(f"{option('relax')} names one date twice. Give each date one share.")
    # Factors multiply, so each one undoes the share before it.
    changes: list[Intervention] = [
        Scale("leak", date - days(1), (1 - before) / (1 - share))
        for (_, before), (date, share) in pairwise([(dt.date.min, 0.0), *levels])
    ]
    words = ", then ".join(f"by {100 * share:g}% from {spoken(date)}" for date, share in levels)
    return f"distancing relaxed {words}", changes


def steps(model: Model, scenario: Scenario, window: Window) -> list[Step]:
    """Return the parts of a scenario, each in words and as changes to the model's rates."""
    relaxing = [] if scenario.relax is None else [relaxation(scenario.relax)]
    return relaxing + standard_steps(scenario, window, model.levers)


def headline(window: Window, shift: int, share: float = 0.5) -> Scenario:
    """Return a relaxation by `share`, `shift` days after the window's date of relaxation."""
    return Scenario(relax=[(window.date(window.reopen_day + shift), share)])


def estimates(draws: Draws, arms: Arms, seed: int) -> Arrays:
    """Return the paper's quantities: deaths under three relaxations, and reproduction numbers.

    `arms` are the paths simulated with no relaxation (`factual`) and with the headline's.
    """
    window = draws.window
    experiment = experiment_of(draws, headline(window, shift=0, share=0.75))
    horizon = window.day(experiment.until)
    relaxed_by_75 = forward(draws, [experiment.changes], window.last_day, horizon, "sde", seed)[0]
    deaths = {
        f"deaths_relaxed_{percent}": curves["deaths"][:, -1].copy()
        for percent, curves in ((0, arms.factual), (50, arms.changed), (75, relaxed_by_75))
    }
    extra = deaths["deaths_relaxed_50"] - deaths["deaths_relaxed_0"]

    state = draws.path.state
    infections = draws.path.flows["infection"][:, 1:]
    transmitting = state["undocumented"] + state["infectious"]
    undocumented_share = state["undocumented"][:, 1:] / transmitting[:, 1:]
    reproduction = draws.curves[REPRODUCTION]
    return {
        "extra_deaths_50": extra,
        "extra_deaths_50_pct": 100 * extra / np.maximum(deaths["deaths_relaxed_0"], 1),
        **deaths,
        "r0": flows.basic_reproduction_number(Values(draws.params)),
        "peak_r": reproduction.max(1),
        "r_before_lockdown": reproduction[:, int(draws.constants["lockdown_day"]) - 1],
        "undocumented_transmission_pct": 100
        * np.average(undocumented_share, axis=1, weights=infections),
    }


def sliders(window: Window) -> Sliders:
    """Return the explorer's choices of the relaxation's date and size."""
    return Sliders(
        days=(0, 7, 14, 21, 28, 42, 56),
        sizes=(0, 0.15, 0.3, 0.5, 0.75),
        first_size=0.5,
        scenario=partial(headline, window),
        date_label=lambda shift: spoken(window.date(window.reopen_day + shift)),
    )


def in_three_steps(start: dt.date, share: float) -> Scenario:
    """Return a relaxation by `share` in three equal steps, 14 days apart."""
    return Scenario(relax=[(start + days(14 * step), share * (step + 1) / 3) for step in range(3)])


def families(draws: Draws) -> dict[str, Family]:
    """Return the paper's sets of scenarios: single and phased relaxations, winter, and immunity."""
    # The fit's mean time to lose immunity, which the last grid replaces.
    immune_years = float(np.median(draws.params["immunity_years"] * draws.params["immune_share"]))
    window = draws.window
    relaxation_date = window.date(window.reopen_day)
    summer_end = relaxation_date + days(SUMMER_END)
    series = ("deaths", "hospitalized")

    def winter(share: float) -> list[tuple[DateLike, float]]:
        return [
            (relaxation_date, 0.5),
            (relaxation_date + days(_WINTER), share),
            (relaxation_date + days(_SPRING), 0.5),
        ]

    def immunity(years: float, share: float) -> Scenario:
        waning = Scale("waning", window.end, immune_years / (years * share))
        return Scenario(relax=winter(0.25), changes=[waning])

    first_start = max(relaxation_date + days(_FIRST_START), window.end + days(1))
    return {
        "single": Lines(
            "Relaxing at once",
            {f"{s:.0%}": Scenario(relax=[(relaxation_date, s)]) for s in _SHARES},
            summer_end,
            series,
        ),
        "phased": Lines(
            "Relaxing in three steps, 14 days apart",
            {f"{s:.0%}": in_three_steps(relaxation_date, s) for s in _SHARES},
            summer_end,
            series,
        ),
        "date-by-size": Grid(
            "When to relax, and by how much",
            Axis("Relaxation, %", list(range(0, 100, 5))),
            Axis("Start", [first_start + days(5 * step) for step in range(20)]),
            lambda percent, date: Scenario(relax=[(date, percent / 100)]),
            summer_end,
            (
                Measure("deaths", f"Deaths by {spoken(summer_end)}", _final_deaths),
                Measure("r_above_1", "P(R > 1)", _r_exceeds_one, is_probability=True),
            ),
        ),
        "winter": Lines(
            "Relaxed by 50%, but less from December to February",
            {
                f"{100 * s:g}% in winter": Scenario(relax=winter(s))
                for s in (0, 0.125, 0.25, 0.375, 0.5)
            },
            relaxation_date + days(_NEXT_SUMMER_END),
            series,
        ),
        "immunity": Grid(
            "Five years on, by how long immunity lasts and who gains it",
            Axis("Years of immunity", [0.5, 1, 2, 3, 5, 7, 10, 20]),
            Axis("Share immune", [0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0]),
            immunity,
            relaxation_date + days(_FIVE_SUMMERS_ON),
            (
                Measure("infections", "Infections a year, last two years", _yearly_infections),
                Measure("endemic", "P(endemic)", _is_endemic, is_probability=True),
            ),
        ),
    }


def _final_deaths(curves: Named, last: int) -> Scalar:
    return curves["deaths"][last]


def _r_exceeds_one(curves: Named, last: int) -> Scalar:
    return jnp.max(curves[REPRODUCTION][1 : last + 1]) > 1


def _yearly_infections(curves: Named, last: int) -> Scalar:
    """Return the mean infections a year over the two years up to day `last`."""
    return curves[NEW_INFECTIONS][last + 1 - _TWO_YEARS : last + 1].sum() / 2


def _is_endemic(curves: Named, last: int) -> Scalar:
    return _yearly_infections(curves, last) > _ENDEMIC_INFECTIONS_A_YEAR


QUESTIONS = Questions(
    outcome="deaths",
    horizon=lambda window: window.date(window.reopen_day + SUMMER_END),
    headline=headline,
    options=frozenset({"relax"}),
    steps=steps,
    families=families,
    sliders=sliders,
    estimates=estimates,
    lead="extra_deaths_50",
    control=FactorControl(
        "the share by which distancing is relaxed",
        now=0.0,
        seen=0.0,
        highest=0.99,
        rate="leak",
        factor=lambda share: 1 / (1 - share),
    ),
)
