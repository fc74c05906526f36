"""Turns a user's model, data and options into a specified model and the window to fit."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, cast

from bayes_reopen._arguments import require, require_list
from bayes_reopen._priors import Prior
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.load import load, load_set
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.data.sets import set_of
from bayes_reopen.data.sources.public import load_public
from bayes_reopen.errors import InputError, option
from bayes_reopen.fitting.kinds import AnyModel, kind_of
from bayes_reopen.fitting.point import OPTIMISED
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window, request_of
from bayes_reopen.observation.diseases import Disease, find_disease
from bayes_reopen.results.migrations.compartmental import current_priors

# The ways in which a user can give data: as counts, or by the names of public regions.
Given = Counts | RegionSet | str | Sequence[Counts | str] | None


def prepare(
    model: Model | str,
    data: Given,
    priors: Mapping[str, Prior] | None,
    options: Mapping[str, Any],
    method: str = "nuts",
    **reading: str | None,
) -> tuple[Any, Window]:
    """Return the model as it is specified for the data, and the window of the data to fit.

    `options` are the window options of `fit`. `reading` settles what a policy file leaves open,
    such as the order of its dates.
    """
    declared = find_model(model)
    request = request_of(options, **reading)
    kind = kind_of(declared)
    kind.check_method(declared, method)
    follows_paper = method in OPTIMISED and declared.paper.point_fit
    if follows_paper and request.weekday is None:
        # No paper's fit has a weekday pattern, so the data are not asked for one.
        request = dataclasses.replace(request, weekday=False)

    counts = counts_for(declared, data, request.disease)
    specified, window = kind.specify(declared, counts, request, current_priors(declared, priors))
    if follows_paper:
        _require_as_in_paper(specified, window)
    return specified, window


def counts_for(model: AnyModel, data: Given, disease: Disease | None = None) -> Counts | RegionSet:
    """Return the data as counts, loading any region that is given by name."""
    if isinstance(data, RegionSet):
        return data
    if model.many_regions:
        regions = [data] if isinstance(data, Counts | str) else list(data or ())
        if all(isinstance(region, str) for region in regions):
            return load_set(cast(list[str], regions), disease=disease)
        require_list("fit", "data", regions, Counts, "a list of names, or of counts from load()")
        return set_of(cast(list[Counts], regions))

    require("fit", "data", data, Counts | str | None, "one region's name, or counts from load()")
    if isinstance(data, Counts):
        return data
    region = cast(str | None, data) or model.paper.region
    is_covid = disease in (None, find_disease())
    if region and model.paper.source and is_covid:
        return load_public(region, model.paper.source, fall_back=True)
    return load(region, disease=disease)


def _require_as_in_paper(model: Model, window: Window) -> None:
    """Raise an error if the fit has parts that the paper's point fit lacks."""
    has_reporting_model = not model.paper.as_fitted(model).main.is_direct
    if window.policies or window.reporting.weekday or has_reporting_model:
        raise InputError(
            "The paper's point fit has no reporting delay, tests, weekday pattern or other "
            f"policies. Leave them out, or use {option('method', 'nuts')}."
        )
