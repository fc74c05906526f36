"""A panel's incidence ratio under other specifications, on parts of it, and by other estimators."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen._intervals import Interval, band_probabilities
from bayes_reopen._priors import parse
from bayes_reopen._words import spoken
from bayes_reopen.checks.comparators import (
    NotApplicableError,
    difference_in_differences,
    synthetic_control,
)
from bayes_reopen.checks.panel_weeks import panel_weeks
from bayes_reopen.joint.net_effects import incidence_ratio, treated_days
from bayes_reopen.joint.refits import Estimator
from bayes_reopen.joint.specification import JointModel, slope_name
from bayes_reopen.results.evaluation import COHORT, ESTIMATOR, LEFT_OUT, MAIN, SPECIFICATION

DIFFERENCE_IN_DIFFERENCES = "Difference-in-differences"
SYNTHETIC_CONTROL = "Synthetic control"
_SHARED_TRENDS = {
    "national": "the common trend",
    "neighbour": "the neighbours' trends",
    "cluster": "the clusters' trends",
}
_MOST_COHORTS = 3
_LEAST_CLUSTERS = 3


class Analysis(NamedTuple):
    """One row of the table. `run` gives its ratio, or raises `NotApplicableError`."""

    kind: str
    label: str
    run: Callable[[], Interval]


def analyses(
    estimator: Estimator, policies: Sequence[str], level: float, seed: int
) -> list[Analysis]:
    """Return every analysis of some policies' incidence ratio. None has been run yet."""

    def refitted(make: Callable[[], Estimator], names: Sequence[str] = policies) -> Interval:
        return _ratio(make(), names, level, seed)

    rows = [Analysis(MAIN, "As fitted", partial(refitted, lambda: estimator))]
    for label, priors in _other_priors(estimator):
        make = partial(estimator.with_priors, priors)
        rows.append(Analysis(SPECIFICATION, label, partial(refitted, make)))
    for label, refit, names in _cohorts(estimator, policies):
        rows.append(Analysis(COHORT, label, partial(_ratio, refit, names, level, seed)))

    weeks = panel_weeks(estimator.data, policies)
    rows += [
        Analysis(
            ESTIMATOR, DIFFERENCE_IN_DIFFERENCES, partial(difference_in_differences, weeks, level)
        ),
        Analysis(ESTIMATOR, SYNTHETIC_CONTROL, partial(synthetic_control, weeks, level)),
    ]
    clusters = estimator.data.window.clusters
    if len(clusters) >= _LEAST_CLUSTERS:
        for name, regions in clusters.items():
            make = partial(estimator.without_regions, regions)
            rows.append(Analysis(LEFT_OUT, name, partial(refitted, make)))
    return rows


def _ratio(estimator: Estimator, policies: Sequence[str], level: float, seed: int) -> Interval:
    if not treated_days(estimator.data, policies).any():
        raise NotApplicableError("No region with the policy is left.")
    if problems := estimator.approximation.problems:
        raise NotApplicableError(f"The refit did not converge: {problems[0]}.")
    ratios = incidence_ratio(estimator, policies, seed)
    low, median, high = np.quantile(ratios, band_probabilities(level))
    return Interval(low, median, high, level)


def _other_priors(estimator: Estimator) -> Iterator[tuple[str, dict]]:
    """Yield the priors that switch off each part that the model has, and then wider ones."""
    model = estimator.data.model
    if not model.is_switched_off("feedback"):
        yield "Without feedback", {"feedback": 0}
    terms = {term.name for term in estimator.approximation.solution.mixed.terms}
    for process, words in _SHARED_TRENDS.items():
        if f"{process}_innovations" in terms:
            yield f"Without {words}", {f"{process}_scale": 0}
    if model.covariates:
        yield "Without the covariates", {slope_name(name): 0 for name in model.covariates}
    yield "Priors twice as wide", _widened(model)


def _widened(model: JointModel) -> dict[str, str]:
    """Return each normal or lognormal prior with its standard deviation doubled."""
    priors = {}
    for name, text in model.priors.items():
        family, arguments = parse(text)
        if family in ("Normal", "LogNormal"):
            centre, sd = arguments
            priors[name] = f"{family}({centre}, {2 * sd})"
    return priors


def _cohorts(
    estimator: Estimator, policies: Sequence[str]
) -> Iterator[tuple[str, Estimator, list[str]]]:
    """Yield each cohort's label, one refit in which all have their own effects, and its policies.

    The cohorts are up to three groups of about equal size, by the date of first adoption.
    """
    window = estimator.data.window
    chosen = [
        spell for spell in window.policies if spell.policy in policies and spell.start < window.end
    ]
    first_starts = pd.DataFrame(chosen).groupby("region")["start"].min()
    # Regions with one date share a rank, and so a cohort. The cohorts are then numbered from 1.
    rank = first_starts.map(lambda date: date.toordinal()).rank(method="min") - 1
    cohort_of = (rank * _MOST_COHORTS // len(rank)).rank(method="dense").astype(int)
    if cohort_of.nunique() < 2:
        return

    def name_in(cohort: int, policy: str) -> str:
        return f"{policy} in cohort {cohort}"

    spells = [spell for spell in window.policies if spell.policy not in policies]
    for spell in chosen:
        spells.append(spell._replace(policy=name_in(cohort_of[spell.region], spell.policy)))
    refit = estimator.with_policies(spells)
    for cohort, starts in first_starts.groupby(cohort_of):
        ends = [spoken(starts.min()), spoken(starts.max())]
        dates = " to ".join(dict.fromkeys(ends))  # one date, if they are the same
        names = [name_in(cohort, policy) for policy in policies]
        names = [name for name in names if name in refit.data.model.policies]
        yield f"Adopted {dates}", refit, names
