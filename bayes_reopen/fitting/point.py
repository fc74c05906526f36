"""One set of parameters: by the paper's own optimiser, or else the posterior mode.

The headline is a fit's first estimate, which its answer states.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_reopen._arguments import Progress
from bayes_reopen._priors import resolve
from bayes_reopen._words import number
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Outcome, Quantities
from bayes_reopen.modelling.about import PointFit
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.target import Target
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling.modes import find_modes, prior_starts
from bayes_reopen.scenarios.estimands import estimates_of
from bayes_reopen.scenarios.forward import LEAST_PATHS

# The methods that optimise and do not sample. A paper's optimiser uses no priors and no model of
# the reporting noise. The posterior mode, which a model without one gets, uses both.
OPTIMISED = ("point", "bootstrap")
# A loss is a sum of squares, so twice the least means a typical error only √2 times as large.
ABOUT_AS_GOOD = 2.0
_PATHS_OF_AN_OPTIMUM = 200
_MOST_SLOPE_AT_MODE = 0.1  # of the log density, per posterior standard deviation


def run_point(target: Target, window: Window, settings: Settings, progress: Progress) -> Outcome:
    """Find the best parameters, and repeat them as draws so that scenarios get many paths."""
    progress("Optimising", 0, 0)  # a stage with no steps to count
    model = target.model
    if model.paper.point_fit:
        point = model.paper.point_fit(model, window, target.inputs, settings.seed)
    else:
        point = _posterior_mode(target, settings.seed)
    quantities = Quantities(_repeated(target, window, [point], LEAST_PATHS), settings.seed)

    diagnostics: dict[str, Any] = {"loss": point.loss}
    notes = [
        f"{point.description} Intervals show only the randomness of transmission, and not the "
        "uncertainty about the parameters."
    ]
    if point.others:
        optima = _optima(target, window, [point, *point.others], settings.seed)
        diagnostics["optima"] = optima
        headline = next(iter(quantities.derived))
        notes.append(_range_over_optima(optima, headline, target.model.about.label(headline)))
    problems = [] if point.converged else ["the optimiser was still improving when it stopped"]
    return Outcome(quantities, diagnostics, problems, notes)


def with_fixed(model: Model, params: Arrays) -> Arrays:
    """Return the parameters, which have a row for each draw, with the model's fixed values."""
    count = len(next(iter(params.values())))
    fixed = {
        name: np.full(count, resolve(prior), float)
        for name, prior in model.priors.items()
        if name not in model.free
    }
    return fixed | params


def _posterior_mode(target: Target, seed: int) -> PointFit:
    starts, prior_sds = prior_starts(target, np.random.default_rng(seed))
    main_mode, *_ = find_modes(target, starts, prior_sds)  # the one with the most mass
    position = main_mode.metric.centre
    params = {name: rows[0] for name, rows in target.parameters(position[None]).items()}
    potential, gradient = target.evaluate(position)
    # The gradient is measured per posterior standard deviation, so that one limit suits any model.
    slope = np.linalg.norm(gradient @ main_mode.metric.dense_scale)
    converged = bool(slope < _MOST_SLOPE_AT_MODE)
    return PointFit(params, potential, converged, "This is the posterior mode.")


def _repeated(target: Target, window: Window, points: Sequence[PointFit], count: int) -> Draws:
    """Return draws that repeat each set of parameters `count` times."""
    params = {}
    for name in points[0].params:
        by_point = np.array([point.params[name] for point in points], float)
        params[name] = np.repeat(by_point, count, axis=0)
    return Draws(target.model, window, target.inputs.constants, with_fixed(target.model, params))


def _optima(
    target: Target, window: Window, points: Sequence[PointFit], seed: int
) -> list[dict[str, float]]:
    """Return each optimum's loss, and the medians of its headline and of its percentages."""
    estimates = estimates_of(_repeated(target, window, points, _PATHS_OF_AN_OPTIMUM), seed)
    headline = next(iter(estimates))
    optima = [{"loss": point.loss} for point in points]
    for name, values in estimates.items():
        if name == headline or name.endswith("_pct"):
            medians = np.median(values.reshape(len(points), -1), axis=1)
            for optimum, median in zip(optima, medians, strict=True):
                optimum[name] = float(median)
    return optima


def _range_over_optima(optima: list[dict[str, float]], headline: str, label: str) -> str:
    """Say how much the headline differs among the optima that fit about as well as the first."""
    highest_loss = ABOUT_AS_GOOD * optima[0]["loss"]
    values = [optimum[headline] for optimum in optima if optimum["loss"] <= highest_loss]
    if len(values) < 2:
        return "No other search fitted nearly as well (with at most twice the lowest loss)."
    return (
        f"Over the {len(values)} searches that fitted best (with at most twice the lowest loss), "
        f"“{label}” ranges from {number(min(values))} to {number(max(values))}."
    )
