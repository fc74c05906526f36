"""One fit, from a checked window of data to the finished result."""

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_reopen.dynamics.network import Named
from bayes_reopen.models.model import Model
from bayes_reopen.models.window import Window
from bayes_reopen.sampling import record
from bayes_reopen.sampling.methods import LEAST_PATHS, RUNNERS, Settings
from bayes_reopen.sampling.nuts import Progress, silent
from bayes_reopen.sampling.outcome import Outcome
from bayes_reopen.sampling.result import Fit
from bayes_reopen.sampling.target import Target, prior_parameters


def run(
    model: Model,
    window: Window,
    settings: Settings,
    progress: Progress = silent,
    setting: Named | None = None,
) -> Outcome:
    """The draws alone, for studies that save nothing."""
    progress("Compiling", 0, 0)
    # The matrices are tiny, and the chains have the cores.
    with threadpool_limits(1, "blas"):
        target = Target(model, model.inputs(window, setting))
        return RUNNERS[settings.method](target, window, settings, progress)


def fit_window(
    model: Model, window: Window, settings: Settings, progress: Progress = silent
) -> Fit:
    if settings.method == "point":
        model = model.for_point_fit()
    outcome, inputs = run(model, window, settings, progress), model.inputs(window)
    progress("Summarising", 0, 0)
    rng = np.random.default_rng(settings.seed)
    prior = {} if settings.method == "point" else prior_parameters(model, inputs, LEAST_PATHS, rng)
    return Fit(record.to_tree(outcome, inputs, prior, settings), model)
