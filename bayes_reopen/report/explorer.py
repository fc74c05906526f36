"""explore.html: scenarios on a grid of dates and sizes, computed beforehand, under sliders."""

import dataclasses
import shlex
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from bayes_reopen._arguments import Progress
from bayes_reopen._words import counted, spoken
from bayes_reopen.answers.counterfactual import counterfactual_of
from bayes_reopen.answers.phrases import effect
from bayes_reopen.data.policies import find_policy
from bayes_reopen.errors import InputError, flag
from bayes_reopen.modelling.constants import ALL_POLICIES
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.questions import Sliders
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.report.html import template
from bayes_reopen.report.layouts import layout_of
from bayes_reopen.report.page import page_about
from bayes_reopen.report.scenario_figures import arm_bands, arms_of
from bayes_reopen.results.convergence import flagged
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.changes import has_headline, uses_lever
from bayes_reopen.scenarios.estimands import summarise

_MOST_POLICIES, _MOST_POINTS, _MOST_NUMBERS = 3, 130, 700_000


def explorer_page(fit: Fit, policies: Sequence[str], progress: Progress) -> str:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise InputError(
            "explore needs Plotly. Install the `explore` extra of bayes-reopen."
        ) from None
    draws = draws_in(fit)
    window, choices = draws.window, _choices(draws, policies)
    paths = layout_of(window).paths(draws)
    places = [window.place, *list(window.regions) * window.is_panel]
    first = next(iter(choices.values()))
    cells = list(product(choices.values(), first.days, first.sizes))
    # Each point of a scenario has two panels, two arms and three quantiles.
    points = min(_MOST_POINTS, _MOST_NUMBERS // (12 * len(cells) * len(places)))
    scenarios: list[dict[str, Any]] = []
    for sliders, days, size in cells:
        progress("Simulating", len(scenarios), len(cells))
        scenario = sliders.scenario(days, size)
        try:
            result = counterfactual_of(fit, scenario, paths=paths, in_full=False)
        except InputError as error:  # such as a date before the data
            scenarios.append({"views": [{"text": str(error)}] * len(places), "command": ""})
        else:
            scenarios.append(
                {"views": _views(result, points), "command": _command(scenario, paths)}
            )
    data = {
        "policies": list(choices),
        "places": places,
        "days": [first.date_label(days) for days in first.days],
        "sizes": [f"{size:.0%}" for size in first.sizes],
        "start": [first.days.index(0), first.sizes.index(first.first_size)],
        "series": window.called(draws.model.outcome),
        "scenarios": scenarios,
    }
    page = page_about(fit, "explore", "", [])
    return template("explore.html").render(page=page, data=data, plotly=get_plotlyjs())


def _choices(draws: Draws, wanted: Sequence[str]) -> dict[str, Sliders]:
    model, window = draws.model, draws.window
    if model.questions.sliders:
        return {"Change": model.questions.sliders(window)}
    if not has_headline(model, window):
        raise InputError(
            f"This fit has no policy within its data to move. Fit with {flag.reopen} or "
            f"{flag.policies}."
        )
    days, sizes = layout_of(window).stops

    def label(days: int) -> str:
        way = "earlier" if days < 0 else "later"
        return f"{counted(abs(days), 'day')} {way}" if days else "as it was"

    def of_all(days: int, size: float) -> Scenario:
        return Scenario(
            delay=days if days and size else None, share=None if size == 1 and days else size
        )

    def of_one(name: str) -> Sliders:
        def scenario(days: int, size: float) -> Scenario:
            both = of_all(days, size)
            move, resize = (None if v is None else {name: v} for v in (both.delay, both.share))
            return Scenario(move=move, resize=resize)

        return Sliders(days, sizes, 0, scenario, label)

    names = [find_policy(name, window.policy_names) for name in wanted]
    if not wanted and len(window.policy_names) <= _MOST_POLICIES:
        names = list(window.policy_names)
    found = {name.replace("_", " "): of_one(name) for name in names}
    if uses_lever(model, window):
        return {"reopening": Sliders(days, sizes, 0, of_all, label)} | found
    if len(window.policy_names) > 1 and not wanted:
        return {ALL_POLICIES: Sliders(days, sizes, 0, of_all, label)} | found
    return found


def _views(result: Counterfactual, points: int) -> list[dict[str, Any]]:
    """The curves of the whole, and then of each region, which no other's policy reaches."""
    draws = draws_in(result.fit)
    window, series = draws.window, draws.model.outcome
    arms = arms_of(result)
    dates = result.paths["date"].to_index()
    days = np.unique(np.linspace(window.lead_days + 1, len(dates) - 1, points).round().astype(int))
    views = []
    for index in (None, *range(len(window.regions) * window.is_panel)):
        text = result.answer
        if index is not None:
            total, changed = (arm[series][:, -1, index] for arm in arms)
            averted = summarise(total - changed), summarise(100 * (total - changed) / total.clip(1))
            text = flagged(
                f"With {result.label}, {draws.model.labels[index]} would have had "
                f"{effect(window.called(series), *averted)} by {spoken(dates[-1])}.",
                result.fit.converged,
            )
        curves = arm_bands(series, arms, index)
        views.append({"text": text, "curves": {k: _rounded(v[:, days]) for k, v in curves.items()}})
    views[0]["dates"] = list(dates[days].strftime("%Y-%m-%d"))
    return views


def _rounded(quantiles: np.ndarray) -> list[list[float]]:
    """The values to three digits."""
    rounded = [[float(f"{value:.3g}") for value in row] for row in np.nan_to_num(quantiles)]
    return [[int(value) if value.is_integer() else value for value in row] for row in rounded]


def _command(scenario: Scenario, paths: int | None) -> str:
    words = ["bayes-reopen", "counterfactual", "DIR"]
    for name, value in (dataclasses.asdict(scenario) | {"paths": paths}).items():
        if isinstance(value, dict | list):
            words += [
                f"{getattr(flag, name)}={key}={number:g}" for key, number in dict(value).items()
            ]
        elif value is not None:
            words.append(f"{getattr(flag, name)}={value:g}")
    return shlex.join(words)
