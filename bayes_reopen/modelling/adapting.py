"""A model as one fit uses it: with the window's reporting, columns, policies and regions."""

import dataclasses
import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from bayes_reopen._jax.compiled import is_ours
from bayes_reopen._priors import Prior
from bayes_reopen._words import identifier
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.notices import collected_warnings
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.dynamics.rates import Given
from bayes_reopen.dynamics.values import UnknownNameError
from bayes_reopen.modelling.constants import (
    LEVELS,
    PolicyFactor,
    column_rate,
    constants_of,
    effect_name,
)
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.selection.panel import window_of_regions
from bayes_reopen.modelling.selection.policy_dates import require_reopening
from bayes_reopen.modelling.selection.provenance import with_provenance
from bayes_reopen.modelling.selection.region import window_of_region
from bayes_reopen.modelling.series import contradictions
from bayes_reopen.modelling.validation.tracing import fingerprint, usage_of
from bayes_reopen.modelling.window import Reporting, Request, Window
from bayes_reopen.observation.diseases import SERIES, TESTS
from bayes_reopen.observation.observed import Observed

_EFFECT_PRIOR = "Normal(0, 0.3)"
_SHORT_DAYS = 21


def specified(
    model: Model,
    data: Counts | RegionSet,
    request: Request,
    priors: Mapping[str, Prior] | None = None,
    *,
    need_reopening: bool = True,
) -> tuple[Model, Window]:
    if is_own := not is_ours(model):
        model = _version(
            model,
            repr(
                [(k, v if isinstance(v, str | float) else id(v)) for k, v in model.priors.items()]
            ),
        )
    window = selected_window(model, data, request)
    found = adapted(model, window).with_priors(**priors or {})
    if model.levers and need_reopening and (window.reopen or _needs_a_date(found, window)):
        require_reopening(window, bool(model.about.paper or model.network.learnt))
    return _version(
        found, fingerprint(found, constants_of(found, window))
    ) if is_own else found, window


def selected_window(model: Any, data: Counts | RegionSet, request: Request) -> Window:
    """Choose the days to fit, and warn of series that contradict each other."""
    with collected_warnings() as warned:
        if isinstance(data, RegionSet):
            window = window_of_regions(model, data, request)
        else:
            window = window_of_region(model, data, request)
    window = with_provenance(window, data, request, warned)
    for text in contradictions(window):
        warnings.warn(text, stacklevel=2)
    return window


@lru_cache(maxsize=64)
def _version(model: Model, _: str) -> Model:
    """Programs are cached by a model's identity, so one that has changed since becomes another."""
    return dataclasses.replace(model)


def _needs_a_date(model: Model, window: Window) -> bool:
    """A lever whose dates are parameters does not."""
    if model.about.paper or model.network.learnt.keys() & model.levers:
        return True
    return "reopen_day" in usage_of(model, constants_of(model, window)).parameters


def adapted(model: Model, window: Window) -> Model:
    """The same window always gives the same model, so a saved fit can rebuild its own."""
    if model.for_regions and window.is_panel:
        model = model.for_regions(tuple(window.regions), window.policy_names)
    if model.for_series:
        model = model.for_series(model, window)
    model = _with_reporting(
        model, window.without_secondary().reporting, len(window.table) < _SHORT_DAYS
    )
    if model.for_regions:
        return model
    policies = [identifier(name) for name in window.policy_names]
    offered = {str(name): column_rate(str(name)) for name in window.table if name not in SERIES}
    offered |= {name: Given(LEVELS, index) for index, name in enumerate(policies)}
    # A paper's model reads no columns, and finding that out takes time.
    while offered and not model.about.paper:
        try:
            usage_of(model, constants_of(model, window))
            break
        except UnknownNameError as error:
            if error.name not in offered:
                raise
            model = _with_rate(model, error.name, offered.pop(error.name))
    unread = tuple(
        None if model.network.rates.get(name) == Given(LEVELS, index) else effect_name(name)
        for index, name in enumerate(policies)
    )
    return _with_rate(model, TRANSMISSION, PolicyFactor(unread)) if any(unread) else model


@lru_cache(maxsize=64)
def _with_reporting(model: Model, reporting: Reporting, short: bool) -> Model:
    observed = []
    for item in model.observed:
        changes: dict = {"weekday": item.series in reporting.weekday}
        # Weekly sums would leave a short outbreak with no data, and hide the weekdays.
        if short or changes["weekday"]:
            changes["period"] = 1
        if item.series == model.main.series:
            changes["tests"] = (item.tests or TESTS) if reporting.tests else None
            if reporting.delay is not None:
                changes["delay"] = reporting.delay or None
                if not (model.for_series and reporting.delay):
                    changes["delay_sd"] = None
        observed.append(dataclasses.replace(item, **changes))
    if observed == list(model.observed):
        return model
    return _observing(model, observed)


@lru_cache(maxsize=64)
def with_steady_share(model: Model) -> Model:
    """The model with an ascertainment that neither ramps up nor drifts."""
    observed = [dataclasses.replace(item, ramp_up=None, drift=None) for item in model.observed]
    if observed == list(model.observed):
        return model
    # The first day may be computed from these.
    none = {f"{item.series}_ramp_up": 0 for item in model.observed if item.ramp_up is not None}
    return _observing(model, observed, **none)


def _observing(model: Model, observed: list[Observed], **fixed: Prior) -> Model:
    # A prior for a part that is gone would be refused as unused.
    gone = {k for item in model.observed for k in item.priors} - {
        k for i in observed for k in i.priors
    }
    priors = {name: prior for name, prior in model.priors.items() if name not in gone}
    return dataclasses.replace(model, observed=observed, priors=priors | fixed)


@lru_cache(maxsize=64)
def _with_rate(model: Model, name: str, rate: Given | PolicyFactor) -> Model:
    effects = filter(None, rate.effects) if isinstance(rate, PolicyFactor) else ()
    priors = {effect: _EFFECT_PRIOR for effect in effects if effect not in model.priors}
    network = dataclasses.replace(model.network, rates={**model.network.rates, name: rate})
    return dataclasses.replace(model, network=network, priors={**model.priors, **priors})
