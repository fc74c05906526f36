"""From a declared model and data to a fit's window and `Spec`.

The window is the stretch of data that is fitted. The Spec is the model with the window's way of
reporting, and with its columns and policies as rates. A lever is a rate that reopening changes.
"""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, TypeVar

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
from bayes_reopen.modelling.selection.adjustments import with_adjustments
from bayes_reopen.modelling.selection.panel import window_of_regions
from bayes_reopen.modelling.selection.policy_dates import require_reopening
from bayes_reopen.modelling.selection.provenance import with_provenance
from bayes_reopen.modelling.selection.region import SHORT_DAYS, window_of_region
from bayes_reopen.modelling.series import contradictions
from bayes_reopen.modelling.spec import Spec
from bayes_reopen.modelling.validation.tracing import fingerprint, usage_of
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.observation.diseases import SERIES, TESTS
from bayes_reopen.observation.observed import Observed

_EFFECT_PRIOR = "Normal(0, 0.3)"  # of the log of a policy's factor on transmission

_Model = TypeVar("_Model", bound=Model)


def specified(
    model: Model,
    data: Counts | RegionSet,
    request: Request,
    priors: Mapping[str, Prior] | None = None,
    *,
    need_reopening: bool = True,
) -> tuple[Spec, Window]:
    """Choose the window to fit, and return it with the model as it is for that window."""
    model = Spec.of(model)
    window = selected_window(model, data, request)
    spec = adapted(model, window).with_priors(**(priors or {}))
    if need_reopening and spec.levers and (window.reopen or _needs_reopening_date(spec, window)):
        require_reopening(window, needs_week_before=bool(spec.about.paper or spec.network.learnt))
    return fingerprinted(spec, window), window


def selected_window(model: Any, data: Counts | RegionSet, request: Request) -> Window:
    """Choose the days to fit, and warn of series that contradict each other."""
    with collected_warnings() as warned:
        if isinstance(data, RegionSet):
            window = window_of_regions(model, data, request)
        else:
            window = window_of_region(model, data, request)
    window = with_provenance(window, data, request, warned)
    window = with_adjustments(window, data, request)
    for text in contradictions(window):
        warnings.warn(text, stacklevel=2)
    return window


def fingerprinted(model: Model, window: Window) -> Spec:
    """Return the model with a hash of what a user's functions in it compute now."""
    spec = Spec.of(model)
    if is_ours(spec):  # it has no function of a user's
        return spec
    return dataclasses.replace(spec, fingerprint=fingerprint(spec, constants_of(spec, window)))


def _needs_reopening_date(model: Model, window: Window) -> bool:
    """Return whether the model needs the date. A lever whose dates are parameters does not."""
    if model.about.paper or model.network.learnt.keys() & model.levers:
        return True
    return "reopen_day" in usage_of(model, constants_of(model, window)).parameters


def adapted(model: Model, window: Window) -> Spec:
    """Return the model for a window. It depends on nothing else, so a saved fit can rebuild it."""
    if model.for_regions and window.is_panel:
        model = model.for_regions(tuple(window.regions), window.policy_names)
    if model.for_series:
        model = model.for_series(Spec.of(model), window)
    spec = _with_reporting(Spec.of(model), window)
    if spec.many_regions:
        return spec
    # A paper's model reads no columns, and finding that out takes time.
    if spec.about.is_modified or not spec.about.paper:
        spec = _with_columns_that_it_reads(spec, window)
    return _with_effects_of_unread_policies(spec, window)


def _with_reporting(spec: Spec, window: Window) -> Spec:
    """Return the model with the window's weekday patterns, tests and reporting delay."""
    reporting = window.reporting
    all_observed = []
    for observed in spec.observed:
        has_weekdays = observed.series in reporting.weekday
        changes: dict[str, Any] = {"weekday": has_weekdays}
        # Weekly sums would hide the weekdays, and would leave a short outbreak with no data.
        if has_weekdays or len(window.table) < SHORT_DAYS:
            changes["period"] = 1
        if observed is spec.main:
            changes["tests"] = (observed.tests or TESTS) if reporting.tests else None
            if reporting.delay is not None:
                changes["delay"] = reporting.delay or None  # 0 days means no delay
                # Only `for_series` sets a spread that suits the delay that was asked for.
                if not (spec.for_series and reporting.delay):
                    changes["delay_sd"] = None
        all_observed.append(dataclasses.replace(observed, **changes))
    return _observing(spec, all_observed)


def with_steady_share(model: _Model) -> _Model:
    """Return the model with an ascertainment that neither ramps up nor drifts."""
    steady = [
        dataclasses.replace(observed, ramp_up=None, drift=None) for observed in model.observed
    ]
    # The ramp stays as a parameter of zero, since the first day may be computed from it.
    no_ramps: dict[str, Prior] = {
        f"{observed.series}_ramp_up": 0
        for observed in model.observed
        if observed.ramp_up is not None
    }
    return _observing(model, steady, **no_ramps)


def _observing(model: _Model, all_observed: list[Observed], **fixed: Prior) -> _Model:
    """Return the model with other series, and without the priors that only its former ones had."""
    former = {name for observed in model.observed for name in observed.priors}
    current = {name for observed in all_observed for name in observed.priors}
    priors = {name: prior for name, prior in model.priors.items() if name not in former - current}
    return dataclasses.replace(model, observed=all_observed, priors=priors | fixed)


def _with_columns_that_it_reads(spec: Spec, window: Window) -> Spec:
    """Add a rate for each of the data's columns and policies that the model reads.

    They are found one by one, by tracing the model and seeing which name it fails to find.
    """
    offered = {str(name): column_rate(str(name)) for name in window.table if name not in SERIES}
    for index, policy in enumerate(window.policy_names):
        offered[identifier(policy)] = Given(LEVELS, index)
    while offered:
        try:
            usage_of(spec, constants_of(spec, window))
        except UnknownNameError as error:
            if error.name not in offered:
                raise
            spec = _with_rate(spec, error.name, offered.pop(error.name))
        else:
            break
    return spec


def _with_effects_of_unread_policies(spec: Spec, window: Window) -> Spec:
    """Let each policy that the model does not read multiply transmission by an estimated factor."""
    effects: list[str | None] = []
    for index, policy in enumerate(window.policy_names):
        is_read = spec.network.rates.get(identifier(policy)) == Given(LEVELS, index)
        effects.append(None if is_read else effect_name(policy))
    if not any(effects):
        return spec
    priors = dict(spec.priors)
    for effect in filter(None, effects):
        priors.setdefault(effect, _EFFECT_PRIOR)
    spec = _with_rate(spec, TRANSMISSION, PolicyFactor(tuple(effects)))
    return dataclasses.replace(spec, priors=priors)


def _with_rate(spec: Spec, name: str, rate: Given | PolicyFactor) -> Spec:
    network = dataclasses.replace(spec.network, rates={**spec.network.rates, name: rate})
    return dataclasses.replace(spec, network=network)
