"""From a model and data to a finished fit."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack, cast

from bayes_reopen._arguments import Progress, checked_types, require, require_list, silent
from bayes_reopen._priors import Prior
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.headline import fit_answer
from bayes_reopen.answers.notes import answer_notes
from bayes_reopen.answers.verdict import verdict_of
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.load import load, load_set
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.data.sets import set_of
from bayes_reopen.data.sources.public import load_public
from bayes_reopen.errors import InputError, flag
from bayes_reopen.fitting.kinds import AnyModel, kind_of
from bayes_reopen.fitting.methods import DATE_ERROR, Settings
from bayes_reopen.fitting.outcome import Outcome
from bayes_reopen.fitting.point import OPTIMISED
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window, WindowOptions, request_of
from bayes_reopen.observation.diseases import Disease, find_disease
from bayes_reopen.results.convergence import flagged
from bayes_reopen.results.fit import Fit, annotated, reuse
from bayes_reopen.results.record import to_tree
from bayes_reopen.results.summary import summarised

Given = Counts | RegionSet | str | Sequence[Counts | str] | None


def counts_for(model: AnyModel, data: Given, disease: Disease | None = None) -> Counts | RegionSet:
    if isinstance(data, RegionSet):
        return data
    if model.many_regions:
        some = [data] if isinstance(data, Counts | str) else list(data or ())
        if all(isinstance(item, str) for item in some):
            return load_set(cast(list[str], some), disease=disease)
        require_list("fit", "data", some, Counts, "a list of names, or of counts from load()")
        return set_of(cast(list[Counts], some))
    require("fit", "data", data, Counts | str | None, "one region's name, or counts from load()")
    if isinstance(data, Counts):
        return data
    region = cast(str | None, data) or model.paper.region
    if region and model.paper.source and disease in (None, find_disease()):
        return load_public(region, model.paper.source, fall_back=True)
    return load(region, disease=disease)


def prepare(
    model: Model | str,
    data: Given,
    priors: Mapping[str, Prior] | None,
    options: Mapping[str, Any],
    method: str = "nuts",
    **reading: str | None,
) -> tuple[Any, Window]:
    found, request = find_model(model), request_of(options, **reading)
    kind = kind_of(found)
    kind.check_method(found, method)
    is_papers = method in OPTIMISED and found.paper.point_fit
    if is_papers:
        request = dataclasses.replace(request, weekday=request.weekday or False)
    found, window = kind.specify(found, counts_for(found, data, request.disease), request, priors)
    if is_papers and (
        window.policies
        or window.reporting.weekday
        or not found.paper.as_fitted(found).main.is_direct
    ):
        raise InputError(
            "The paper's point fit has no delay, tests, weekdays or other policies. Leave them "
            f"out, or use {flag.method} nuts."
        )
    return found, window


@checked_types
def fit(
    model: Model | str,
    data: Given = None,
    *,
    method: str = "nuts",
    seed: int = 0,
    priors: Mapping[str, Prior] | None = None,
    chains: int = 4,
    draws: int | None = None,
    budget: float = 1.0,
    solver: str = "auto",
    progress: Progress = silent,
    date_error: int = DATE_ERROR,
    **window: Unpack[WindowOptions],
) -> Fit:
    """Fit a model to counts from `load`, or to a region of the public files by name.

    `joint` takes a set's name, a list of regions, or the result of `load_set`.

    NUTS runs until converged or until `budget` times the usual work is spent, unless `draws`
    fixes each chain's length. `progress(stage, done, total)` is called as it goes. The verdict
    tries the policy's date `date_error` days off.

    `method="bootstrap"` gives a paper's own uncertainty, from `draws` refits of its point fit.
    """
    settings = Settings(method, seed, chains, draws, budget, solver, date_error)
    return fit_window(*prepare(model, data, priors, window, method), settings, progress)


def fit_window(
    model: AnyModel,
    window: Window,
    settings: Settings,
    progress: Progress = silent,
    on_answer: Callable[[str], object] = str,
    on_approximation: Callable[[Fit], object] | None = None,
) -> Fit:
    """Fit a model to its window.

    `on_answer` gets the answer of a converged fit, before the rest is worked out.
    `on_approximation` gets a whole approximate fit before the chains start, if the model has one.
    """

    def hand_over(outcome: Outcome, its_settings: Settings) -> None:
        assert on_approximation is not None
        on_approximation(_finished(outcome, its_settings, progress, str))

    first = hand_over if on_approximation else None
    outcome = kind_of(model).infer(model, window, settings, progress, first)
    return _finished(outcome, settings, progress, on_answer)


def _finished(
    outcome: Outcome, settings: Settings, progress: Progress, on_answer: Callable[[str], object]
) -> Fit:
    """Summarise the draws, word the answer, and add the notes and the verdict."""
    draws = outcome.quantities.draws
    summary = summarised(outcome, settings)
    answer = fit_answer(draws.model, draws.window, summary["estimates"], summary["derived"])
    summary["answer"] = flagged(answer, summary["converged"])
    if summary["converged"]:
        on_answer(summary["answer"])
    progress("Summarising", 0, 0)
    evidence = kind_of(draws.model).evidence(draws, settings)
    fitted = Fit(to_tree(outcome, evidence, summary), draws.model)
    reuse(fitted, draws)
    notes = [*summary["notes"], *answer_notes(fitted), *design_of(draws.window).cautions(draws)]
    return annotated(fitted, verdict=verdict_of(fitted), notes=notes)
