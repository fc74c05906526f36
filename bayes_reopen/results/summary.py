"""The content of summary.json."""

import dataclasses
from importlib.metadata import version
from typing import Any, NotRequired, TypedDict

from bayes_reopen._priors import describe
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Outcome
from bayes_reopen.modelling.window import Window
from bayes_reopen.scenarios.estimands import summarise

FORMAT_VERSION = 2  # the newest that this release reads
MAKER = "bayes-reopen"
_LIBRARIES = (MAKER, "jax", "numpyro", "diffrax", "flax", "arviz-stats", "numpy")
_NUTS_KEYS = ("max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "draws")
_MAPE_WORTH_SAYING = 25.0


class Question(TypedDict):
    """One of the verdict's. `passed` is None if it was not tested."""

    question: str
    passed: bool | None
    text: str


class Summary(TypedDict):
    """docs/reference.md describes the keys. Those not required are absent from some fits."""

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
    estimates: dict[str, dict[str, float]]
    fit_error: dict[str, float]
    data: dict[str, Any]
    settings: dict[str, Any]
    priors: dict[str, str]
    versions: dict[str, str]
    solver: NotRequired[dict[str, Any]]
    verdict: NotRequired[dict[str, Question]]
    regions: NotRequired[dict[str, dict[str, dict[str, float]]]]
    groups: NotRequired[dict[str, dict[str, dict[str, float]]]]
    truth: NotRequired[dict[str, float]]


def summarised(outcome: Outcome, settings: Settings) -> Summary:
    """The report words the `answer`."""
    draws = outcome.quantities.draws
    model, window = draws.model, draws.window
    estimates = {name: summarise(values) for name, values in outcome.quantities.scalars.items()}
    errors = outcome.quantities.fit_error
    notes = [*window.warnings, *outcome.notes]
    if errors["mape_pct"] > _MAPE_WORTH_SAYING:
        notes.append(
            f"The fitted curve misses the data by {errors['mape_pct']:.0f}% on average, "
            "so the model may not suit this region."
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
        "diagnostics": dict.fromkeys(_NUTS_KEYS) | outcome.diagnostics,
        "derived": list(outcome.quantities.derived),
        "estimates": estimates,
        "fit_error": errors,
        "data": described_window(window),
        "settings": dataclasses.asdict(settings),
        "priors": {name: describe(prior) for name, prior in model.priors.items()},
        "versions": {name: version(name) for name in _LIBRARIES},
    }
    if solver := outcome.quantities.solver:
        summary["solver"] = dataclasses.asdict(solver)
    if by_group := _by_group(outcome):
        summary["regions" if model.many_regions else "groups"] = by_group
    return summary


def _by_group(outcome: Outcome) -> dict[str, dict]:
    """Each group's own estimates, but for those of a series that it lacks."""
    draws, each = outcome.quantities.draws, outcome.quantities.by_group
    found: dict[str, dict] = {}
    for name, values in each.items():
        reports = draws.window.by_group.get(name.partition("_averted")[0])
        for label, column in zip(draws.model.labels, values.T, strict=True):
            if reports is None or reports[label].notna().any():
                found.setdefault(label, {})[name] = summarise(column)
    return found


def described_window(window: Window) -> dict[str, Any]:
    places = None if window.places is None else window.places.to_dict("index")
    reporting = dataclasses.asdict(window.reporting)
    reporting["followers"] = reporting.pop("secondary")  # its key in format 1
    return {
        "source": window.source,
        "key": window.key,
        "start": window.start,
        "end": window.end,
        "reopen": window.reopen,
        "lockdown": window.lockdown,
        "population": window.population,
        "density": window.density,
        "series": list(window.table),
        "adjustments": [item._asdict() for item in window.adjustments],
        "reporting": reporting,
        "policies": [spell._asdict() for spell in window.policies],
        "places": places,
        "account": window.account and window.account._asdict(),
        "disease": dataclasses.asdict(window.disease),
        "disease_assumed": window.assumed,
        "warnings": list(window.warnings),
        "policy_account": window.policy_account and window.policy_account._asdict(),
        "completeness": {
            name: dataclasses.asdict(record) for name, record in window.completeness.items()
        },
    }
