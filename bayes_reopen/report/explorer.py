"""explore.html: scenarios on a grid of dates and sizes, simulated beforehand, under sliders."""

import dataclasses
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_reopen._arguments import Progress
from bayes_reopen._intervals import DEFAULT_LEVEL, percent
from bayes_reopen.answers.counterfactual import counterfactual_of
from bayes_reopen.answers.sliders import slider_answer, sliders_by_policy
from bayes_reopen.errors import InputError, naming_flags, option
from bayes_reopen.modelling.draws import in_all
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.report.charts.curves import Band
from bayes_reopen.report.html import template
from bayes_reopen.report.page import page_about
from bayes_reopen.report.scenario_figures import arms_of, daily_band, factual_label, total_band
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE
from bayes_reopen.scenarios.families import FACTUAL

# These keep the page to a few megabytes. A point is a date on which the curves are drawn.
_MOST_POINTS = 130
_MOST_NUMBERS = 700_000
_NUMBERS_PER_POINT = 12  # two panels, two arms (as fitted, and changed) and three quantiles

Json = dict[str, Any]  # explore.html's script reads these by their keys


def explorer_page(
    fit: Fit, policies: Sequence[str], progress: Progress, paths: int | None = None
) -> str:
    """Return the page. Each scenario's answer is that of `counterfactual` with as many `paths`."""
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise InputError(
            'explore needs Plotly. Install it with: pip install "bayes-reopen[explore]"'
        ) from None
    draws = draws_in(fit)
    window = draws.window
    sliders = sliders_by_policy(draws, policies)
    positions = next(iter(sliders.values()))  # of the two sliders, the same for every policy
    places = [window.place, *window.regions] if window.is_panel else [window.place]
    n_cells = len(sliders) * len(positions.days) * len(positions.sizes)
    n_points = min(_MOST_POINTS, _MOST_NUMBERS // (_NUMBERS_PER_POINT * n_cells * len(places)))

    cells: dict[str, Json] = {}  # by command, since several positions can be one scenario
    n_done = 0

    def cell(scenario: Scenario) -> Json:
        """Return what the page shows at one position of the sliders."""
        nonlocal n_done
        progress("Simulating", n_done, n_cells)
        n_done += 1
        command = _command(scenario, paths, fit.interval)
        if command not in cells:
            try:
                result = counterfactual_of(fit, scenario, paths=paths, in_full=False)
                cells[command] = {"command": command, **_views(result, n_points)}
            except InputError as error:  # such as a date before the data
                refusals = [{"text": str(error)}] * len(places)
                cells[command] = {
                    "command": command,
                    "factual": FACTUAL,
                    "dates": [],
                    "views": refusals,
                }
        return cells[command]

    data = {
        "policies": list(sliders),
        "places": places,
        # These are the slider's dates for the policy. A cell's "dates" are those of its curves.
        "dates": [positions.date_label(days) for days in positions.days],
        "sizes": [f"{size:.0%}" for size in positions.sizes],
        "firstDate": positions.days.index(0),  # the slider starts on the real date, a shift of 0
        "firstSize": positions.sizes.index(positions.first_size),
        "series": window.called(draws.model.outcome),
        "scenarios": [
            [
                [cell(policy.scenario(days, size)) for size in positions.sizes]
                for days in positions.days
            ]
            for policy in sliders.values()
        ],
    }
    # One region is compared only with its own past, and the page then warns of what that assumes.
    is_before_and_after = not window.is_panel and ATTRIBUTABLE in fit.summary["estimates"]
    return template("explore.html").render(
        page=page_about(fit, "explore", "", []),
        data=data,
        level=percent(fit.interval),
        is_before_and_after=is_before_and_after,
        plotly=get_plotlyjs(),
    )


def _views(result: Counterfactual, n_points: int) -> Json:
    """Return evenly spaced dates, and the answer and curves of the whole and of each region."""
    draws = draws_in(result.fit)
    window = draws.window
    level = result.fit.interval
    dates = result.paths["date"].to_index()
    first_day = window.lead_days + 1  # the day after the first report
    days = np.unique(np.linspace(first_day, len(dates) - 1, n_points).round().astype(int))
    totals = {name: arm[draws.model.outcome] for name, arm in arms_of(result)._asdict().items()}

    def view(text: str, totals_by_arm: dict[str, np.ndarray]) -> Json:
        curves = {}
        for arm, paths in totals_by_arm.items():
            curves[f"total {arm}"] = _rounded(total_band(paths, level)[:, days])
            curves[f"daily {arm}"] = _rounded(daily_band(paths, level)[:, days])
        return {"text": text, "curves": curves}

    views = [view(slider_answer(result), {arm: in_all(paths) for arm, paths in totals.items()})]
    if window.is_panel:
        for region in range(len(window.regions)):
            of_region = {arm: paths[..., region] for arm, paths in totals.items()}
            views.append(view(slider_answer(result, region), of_region))
    return {
        "factual": factual_label(pd.DatetimeIndex(dates), window.end),
        "dates": list(dates[days].strftime("%Y-%m-%d")),
        "views": views,
    }


def _rounded(band: Band) -> list[list[float]]:
    """Return the values to three digits, in the form that is shortest as JSON."""

    def shortest(value: float) -> float:
        rounded = float(f"{value:.3g}")
        return int(rounded) if rounded.is_integer() else rounded

    return [[shortest(value) for value in row] for row in np.nan_to_num(band)]


def _command(scenario: Scenario, paths: int | None, level: float) -> str:
    """Return the command that gives this scenario."""
    arguments = dataclasses.asdict(scenario)
    arguments["paths"] = paths
    arguments["interval"] = None if level == DEFAULT_LEVEL else level
    words = ["bayes-reopen", "counterfactual", "DIR"]
    with naming_flags():
        for name, value in arguments.items():
            if isinstance(value, Mapping | list):
                words += [f"{option(name)}={key}={amount:g}" for key, amount in dict(value).items()]
            elif value is not None:
                words.append(f"{option(name)}={value:g}")
    return shlex.join(words)
