"""From a model and data to a finished fit."""

from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from bayes_reopen._arguments import checked_types
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.load import load
from bayes_reopen.data.public import load_public
from bayes_reopen.modelling.cutting import window_for
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.priors import Prior
from bayes_reopen.modelling.program import inputs_for, program
from bayes_reopen.modelling.window import Window, WindowOptions, request_of
from bayes_reopen.report.sentences import fit_answer
from bayes_reopen.sampling import record
from bayes_reopen.sampling.fitting import checked, run
from bayes_reopen.sampling.methods import LEAST_PATHS, Settings
from bayes_reopen.sampling.nuts import Progress, silent
from bayes_reopen.sampling.result import Fit, flagged
from bayes_reopen.sampling.target import prior_parameters


def counts_for(model: Model, data: Counts | str | None) -> Counts:
    if isinstance(data, Counts):
        return data
    region = data or model.paper.region if isinstance(data, str | None) else data
    if isinstance(region, str) and model.paper.source:
        return load_public(region, model.paper.source, fall_back=True)
    return load(region)


def prepare(
    model: Model | str,
    data: Counts | str | None,
    priors: Mapping[str, Prior] | None,
    options: Mapping[str, Any],
) -> tuple[Model, Window]:
    found = find_model(model).with_priors(**priors or {})
    return found, window_for(found, counts_for(found, data), request_of(options))


@checked_types
def fit(
    model: Model | str,
    data: Counts | str | None = None,
    *,
    method: str = "nuts",
    seed: int = 0,
    priors: Mapping[str, Prior] | None = None,
    chains: int = 4,
    draws: int | None = None,
    budget: float = 1.0,
    solver: str = "auto",
    progress: Progress = silent,
    **window: Unpack[WindowOptions],
) -> Fit:
    """Fit a model to counts from `load`, or to a region of the public files by name.

    NUTS runs until converged or until `budget` times the usual work is spent, unless `draws`
    fixes each chain's length. `progress(stage, done, total)` is called as it goes.
    """
    settings = Settings(method, seed, chains, draws, budget, solver)
    return fit_window(*prepare(model, data, priors, window), settings, progress)


def fit_window(
    model: Model, window: Window, settings: Settings, progress: Progress = silent
) -> Fit:
    outcome = run(model, window, settings, progress)
    model = outcome.quantities.draws.model
    inputs = inputs_for(model, window)
    progress("Summarising", 0, 0)
    rng = np.random.default_rng(settings.seed)
    prior = {} if settings.method == "point" else prior_parameters(model, inputs, LEAST_PATHS, rng)
    summary = record.summarised(outcome, settings)
    summary["answer"] = flagged(
        fit_answer(model, window, summary["estimates"]), summary["converged"]
    )
    return Fit(record.to_tree(outcome, inputs, prior, summary), model)


@checked_types
def numpyro_program(
    model: Model | str,
    data: Counts | str | None = None,
    *,
    priors: Mapping[str, Prior] | None = None,
    solver: str = "auto",
    **window: Unpack[WindowOptions],
) -> Callable[..., None]:
    """The model and its data as a function for NumPyro's own tools.

    It takes `condition=False` to leave the reports unobserved, and `whiten=False` for the plain
    coordinates, which prior predictive draws need.
    """
    found, cut = prepare(model, data, priors, window)
    found = checked(found, cut, Settings(solver=solver).solver).model
    inputs = inputs_for(found, cut)

    def bound(condition: bool = True, whiten: bool = True) -> None:
        program(found, inputs if whiten else inputs._replace(guide={}), condition)

    return bound
