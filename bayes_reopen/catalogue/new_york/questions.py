"""Dated relaxations, and the quantities that the paper reports."""

import datetime as dt
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from bayes_reopen._dates import DateLike, as_date, days, spoken
from bayes_reopen.catalogue.new_york import flows
from bayes_reopen.catalogue.new_york.families import SUMMER_END, families
from bayes_reopen.dynamics.interventions import Intervention, Scale
from bayes_reopen.dynamics.values import Values
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.dials import FactorDial
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays, Draws
from bayes_reopen.modelling.experiments import experiment_of
from bayes_reopen.modelling.families import Sliders
from bayes_reopen.modelling.forward import Arms, forward
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.questions import Questions
from bayes_reopen.modelling.scenario import Scenario, Step, standard_steps
from bayes_reopen.modelling.window import Window


def relaxation(schedule: Sequence[tuple[DateLike, float]]) -> Step:
    """From each date the leak rate is ζ/(1 − share). Shares are levels; they do not add up.

    Like the lockdown, a change is phased in over the day before, so that it holds on its date.
    """
    levels = sorted((as_date(date, "--relax"), float(share)) for date, share in schedule)
    if not levels or not all(0 <= share <= 0.99 for _, share in levels):
        raise InputError(
            "--relax takes DATE=SHARE with a share from 0 to 0.99, such as 2020-06-01=0.5."
        )
    if len({date for date, _ in levels}) < len(levels):
        raise InputError("--relax names one date twice. Give each date one share.")
    changes: list[Intervention] = [
        Scale("leak", date - days(1), (1 - before) / (1 - share))
        for (_, before), (date, share) in pairwise([(dt.date.min, 0.0), *levels])
    ]
    words = ", then ".join(f"by {100 * share:g}% from {spoken(date)}" for date, share in levels)
    return f"distancing relaxed {words}", changes


def steps(model: Model, scenario: Scenario, window: Window) -> list[Step]:
    relaxing = [] if scenario.relax is None else [relaxation(scenario.relax)]
    return relaxing + standard_steps(scenario, window, model.levers)


def headline(window: Window, shift: int, share: float = 0.5) -> Scenario:
    return Scenario(relax=[(window.date(window.reopen_day + shift), share)])


def estimates(draws: Draws, arms: Arms, seed: int) -> Arrays:
    window = draws.window
    experiment = experiment_of(draws, headline(window, 0, 0.75))
    most = forward(
        draws, [experiment.changes], window.last_day, window.day(experiment.until), "sde", seed
    )[0]
    deaths = {
        f"deaths_relaxed_{percent}": curves["deaths"][:, -1].copy()
        for percent, curves in ((0, arms.factual), (50, arms.changed), (75, most))
    }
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


def sliders(window: Window) -> Sliders:
    return Sliders(
        (0, 7, 14, 21, 28, 42, 56),
        (0, 0.15, 0.3, 0.5, 0.75),
        0.5,
        partial(headline, window),
        lambda shift: spoken(window.date(window.reopen_day + shift)),
    )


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
    dial=FactorDial(
        "the share by which distancing is relaxed, as with --relax",
        now=0.0,
        seen=0.0,
        highest=0.99,
        rate="leak",
        factor=lambda share: 1 / (1 - share),
    ),
)
