"""The content of summary.json."""

import dataclasses
from importlib.metadata import version
from typing import Any, NotRequired, TypedDict

from bayes_reopen._cache import source_digest
from bayes_reopen._intervals import summarise
from bayes_reopen._priors import describe
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Outcome
from bayes_reopen.results.saved_window import described_window

FORMAT_VERSION = 2  # the newest that this release reads
MAKER = "bayes-reopen"
LARGE_ERROR_PCT = 25.0  # a mean absolute percentage error above this is a poor fit
_LIBRARIES = (MAKER, "jax", "numpyro", "diffrax", "flax", "arviz-stats", "numpy")
_NUTS_DIAGNOSTICS = ("max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "draws")

# The mean and quantiles of each quantity, by its name.
EstimatesByName = dict[str, dict[str, float]]


class Question(TypedDict):
    """One of the verdict's questions. `passed` is None if it was not tested."""

    question: str
    passed: bool | None
    text: str


class Summary(TypedDict):
    """A fit's summary, whose keys docs/reference.md describes. Some fits lack the last six."""

    format_version: int
    created_by: str
    model: str
    region: str
    method: str
    converged: bool
    problems: list[str]
    answer: str
    notes: list[str]
    diagnostics: dict[str, Any]
    derived: list[str]
    estimates: EstimatesByName
    fit_error: dict[str, float]
    data: dict[str, Any]
    settings: dict[str, Any]
    priors: dict[str, str]
    versions: dict[str, str]
    code_hash: NotRequired[str]
    solver: NotRequired[dict[str, Any]]
    verdict: NotRequired[dict[str, Question]]
    regions: NotRequired[dict[str, EstimatesByName]]
    groups: NotRequired[dict[str, EstimatesByName]]
    truth: NotRequired[dict[str, float]]


def summarised(outcome: Outcome, settings: Settings) -> Summary:
    """Return the summary of a finished computation, as yet without its answer and verdict."""
    quantities = outcome.quantities
    model = quantities.draws.model
    window = quantities.draws.window
    notes = [*window.warnings, *outcome.notes]
    error = quantities.fit_error["mape_pct"]
    if error > LARGE_ERROR_PCT:
        notes.append(
            f"The fitted curve differs from the data by {error:.0f}% on average, so the model may "
            "not suit this region."
        )
    summary: Summary = {
        "format_version": kind_of(model).format_version,
        "created_by": MAKER,
        "model": model.name,
        "region": window.region,
        "method": settings.method,
        "converged": not outcome.problems,
        "problems": outcome.problems,
        "answer": "",
        "notes": notes,
        "diagnostics": dict.fromkeys(_NUTS_DIAGNOSTICS) | outcome.diagnostics,
        "derived": list(quantities.derived),
        "estimates": {
            name: summarise(values, settings.interval)
            for name, values in quantities.scalars.items()
        },
        "fit_error": quantities.fit_error,
        "data": described_window(window),
        "settings": dataclasses.asdict(settings),
        "priors": {name: describe(prior) for name, prior in model.priors.items()},
        "versions": {name: version(name) for name in _LIBRARIES},
        "code_hash": source_digest(),
    }
    if quantities.solver:
        summary["solver"] = dataclasses.asdict(quantities.solver)
    if by_group := _estimates_by_group(outcome, settings.interval):
        summary["regions" if model.many_regions else "groups"] = by_group
    return summary


def _estimates_by_group(outcome: Outcome, level: float) -> dict[str, EstimatesByName]:
    """Return each group's or region's estimates, except those of a series that it lacks."""
    draws = outcome.quantities.draws
    estimates: dict[str, EstimatesByName] = {}
    for name, values in outcome.quantities.by_group.items():
        series = name.partition("_averted")[0]
        reports = draws.window.by_group.get(series)
        for label, group_values in zip(draws.model.labels, values.T, strict=True):
            if reports is None or reports[label].notna().any():
                estimates.setdefault(label, {})[name] = summarise(group_values, level)
    return estimates
