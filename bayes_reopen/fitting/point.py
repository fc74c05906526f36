"""One set of parameters: by the paper's own optimiser, or else the posterior mode."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_reopen._arguments import Progress
from bayes_reopen._priors import resolve
from bayes_reopen._words import number
from bayes_reopen.errors import InputError, flag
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

# The methods that use an optimiser, and so have no priors and no model of the reporting noise.
OPTIMISED = ("point", "bootstrap")
# A loss of twice the least is a typical error 1.4 times as large.
ABOUT_AS_GOOD = 2.0
_PATHS_OF_AN_OPTIMUM = 200


def run_point(target: Target, window: Window, settings: Settings, progress: Progress) -> Outcome:
    progress("Optimising", 0, 0)
    own, seed = target.model.paper.point_fit, settings.seed
    point = own(target.model, window, target.inputs, seed) if own else _mode(target, seed)
    quantities = Quantities(_repeated(target, window, [point], LEAST_PATHS), seed)
    diagnostics: dict[str, Any] = {"loss": point.loss}
    notes = [
        f"{point.description} Intervals show chance in transmission only, not uncertainty about "
        "the parameters."
    ]
    if point.others:
        diagnostics["optima"] = optima = _optima(target, window, [point, *point.others], seed)
        name = next(iter(quantities.derived))
        near = [row[name] for row in optima if row["loss"] <= ABOUT_AS_GOOD * point.loss]
        notes.append(
            f"Over the {len(near)} searches that ended within twice the least loss, "
            f"{name} runs from {number(min(near))} to {number(max(near))}."
            if len(near) > 1
            else "No other search ended within twice the least loss."
        )
    problems = [] if point.converged else ["the optimiser was still improving when it stopped"]
    return Outcome(quantities, diagnostics, problems, notes)


def _repeated(target: Target, window: Window, points: Sequence[PointFit], count: int) -> Draws:
    """Each set of parameters `count` times, so that scenarios get many SDE paths."""
    params = {
        name: np.repeat(np.array([point.params[name] for point in points], float), count, 0)
        for name in points[0].params
    }
    return Draws(target.model, window, target.inputs.constants, with_fixed(target.model, params))


def with_fixed(model: Model, params: Arrays) -> Arrays:
    """Return the optimiser's parameters, a row a draw, with the model's fixed values added."""
    count = len(next(iter(params.values())))
    fixed = {
        name: np.full(count, resolve(prior), float)
        for name, prior in model.priors.items()
        if name not in model.free
    }
    return fixed | params


def _optima(target: Target, window: Window, points: Sequence[PointFit], seed: int) -> list[dict]:
    """The loss of each, and the medians of its percentages and of its headline."""
    found = estimates_of(_repeated(target, window, points, _PATHS_OF_AN_OPTIMUM), seed)
    medians = {
        name: np.median(values.reshape(len(points), -1), 1)
        for index, (name, values) in enumerate(found.items())
        if index == 0 or name.endswith("_pct")
    }
    return [
        {"loss": point.loss} | {name: float(values[index]) for name, values in medians.items()}
        for index, point in enumerate(points)
    ]


def _mode(target: Target, seed: int) -> PointFit:
    if target.density.is_standard:
        raise InputError(f"{target.model.name} has no point fit. Use {flag.method} nuts or svi.")
    best = find_modes(target, *prior_starts(target, np.random.default_rng(seed)))[0].metric
    params = {k: values[0] for k, values in target.parameters(best.centre[None]).items()}
    potential, gradient = target.evaluate(best.centre)
    slope = np.linalg.norm(gradient @ best.scale)
    return PointFit(params, potential, bool(slope < 0.1), "This is the posterior mode.")
