"""Chooses a fit's disease and series, and checks that the series agree with one another.

The main series is the one that sets the window and that the answer is about. A signal is a series
that is not a count, such as a concentration in wastewater.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen._words import number
from bayes_reopen.data.counts import Counts
from bayes_reopen.errors import InputError, option
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.observation.diseases import (
    COVID,
    CUMULATIVE,
    EVENTS,
    SERIES,
    SIGNALS,
    Disease,
    delay_of,
    find_disease,
    missing_name,
)

# Two series are compared by their totals in blocks of days.
_BLOCK_DAYS = 28
_LEAST_EXPECTED = 30  # reports in a block, for its ratio to count
_MOST_CHANGE = 20  # the highest block's ratio over the lowest's
_MOST_SDS = 3.0  # between the overall ratio and the disease's usual one
_LEAST_LOG_SD = 0.3  # allowed to each series' share in that comparison, even if it is "known"

# Priors of the reports per infection, as a median and the sd of the log.
_SIGNAL_SHARE = (1.0, 0.5)
_UNKNOWN_SHARE = (0.1, 2.0)


def disease_of(regions: Sequence[Counts], request: Request) -> tuple[Disease, bool]:
    """Return the disease, and whether it was assumed because nothing names one."""
    known = request.disease or regions[0].disease
    return find_disease(known or COVID), not known


def without_copy(counts: Counts, request: Request) -> Counts:
    """Drop one of the two copies of the admissions or deaths in a forecast hub's file.

    The table has them twice, because release 0.2 called them cases. They keep the name "cases"
    unless the fit names a disease or a series, which that release could not do.
    """
    if not counts.cases_are:
        return counts
    if request.disease or request.series:
        reported = counts.reported.drop(columns=["cases", missing_name("cases")], errors="ignore")
        return dataclasses.replace(counts, reported=reported, cases_are=None)
    return dataclasses.replace(counts, reported=counts.reported.drop(columns=counts.cases_are))


def chosen_series(regions: Sequence[Counts], request: Request, disease: Disease) -> tuple[str, ...]:
    """Return the series asked for, or else all for which the disease has a delay.

    The main series comes first.
    """
    usual = dict.fromkeys([*EVENTS, "hospitalized", *SIGNALS, *disease.delays])
    columns = {
        str(name) for counts in regions for name in counts.reported if counts.reported[name].any()
    }
    if lacking := [name for name in request.series or () if name not in columns]:
        raise InputError(
            f"The data have no {lacking[0]} ({regions[0].source}). Choose {option('series')} from "
            f"{', '.join(sorted(columns))}, or map a column with {option('columns')}."
        )
    present = [name for name in usual if name in columns]
    with_delay = [name for name in present if name in disease.delays]
    # If none has a delay, they go on to the error below, which says how to give one.
    wanted = request.series or with_delay or present
    if not wanted:
        raise InputError(
            f"There is no series to fit ({regions[0].source}): the data have "
            f"{', '.join(sorted(columns)) or 'only zeros'}. Map a column to one of "
            f"{', '.join(usual)}, as in {option('columns', {'new_cases': 'NAME'})}."
        )
    for name in wanted:
        delay_of(disease, name)  # raises an error if the disease has none
    return tuple(name for name in usual if name in wanted)


def is_count(series: str) -> bool:
    """Return whether a series is a count, and not a signal such as a concentration."""
    return series in SERIES


def delay(window: Window, series: str) -> tuple[float, float]:
    """Return the mean and standard deviation of a series' delay from infection.

    A user's `reporting_delay` replaces the main series' mean, and scales its standard deviation.
    """
    mean, sd = delay_of(window.disease, _kind(window, series))
    if series != window.main or window.reporting.delay is None:
        return mean, sd
    return window.reporting.delay, window.reporting.delay * sd / mean


def main_delay(window: Window) -> float:
    """Return the disease's own mean delay from infection to the main series."""
    mean, _ = delay_of(window.disease, _kind(window, window.main))
    return mean


def share(window: Window, series: str) -> Sequence[float]:
    """Return the prior of a series' reports per infection: its median, and the sd of its log.

    A signal is scaled beforehand so that this is near 1.
    """
    if not is_count(series):
        return _SIGNAL_SHARE
    return window.disease.shares.get(_kind(window, series), _UNKNOWN_SHARE)


def _kind(window: Window, series: str) -> str:
    """Return what a series really counts, since "cases" may hold admissions or deaths."""
    if series == "cases" and window.reporting.cases_are:
        return window.reporting.cases_are
    return series


def daily_reports(table: pd.DataFrame, series: str) -> Float[np.ndarray, "day region"]:
    """Return the reports each day, spread evenly over gaps and NaN outside a region's dates."""
    interpolated = table.interpolate(limit_area="inside")
    if series in CUMULATIVE:
        return interpolated.diff().to_numpy(float)
    return interpolated.to_numpy(float)


def contradictions(window: Window) -> list[str]:
    """Describe each series whose ratio to the main one is more than drift could explain."""
    messages = [_contradiction(window, series) for series in window.reporting.series[1:]]
    return [message for message in messages if message]


def _block_totals(
    window: Window, series: str
) -> tuple[Float[np.ndarray, " block"], Float[np.ndarray, " block"]]:
    """Total the main series and this one by block, after aligning them by their delays."""
    mean_delay, _ = delay(window, series)
    main_mean_delay, _ = delay(window, window.main)
    lag = round(mean_delay - main_mean_delay)
    main = daily_reports(window.by_group[window.main], window.main)
    main = pd.DataFrame(main).shift(lag).to_numpy()
    other = daily_reports(window.by_group[series], series)
    has_both = np.isfinite(main + other)
    block_starts = np.arange(0, len(other), _BLOCK_DAYS)
    main_totals = np.add.reduceat(np.where(has_both, main, 0).sum(1), block_starts)
    other_totals = np.add.reduceat(np.where(has_both, other, 0).sum(1), block_starts)
    return main_totals, other_totals


def _contradiction(window: Window, series: str) -> str | None:
    main_totals, totals = _block_totals(window, series)
    if not (main_totals.sum() and totals.sum()):
        return None
    ratio = totals.sum() / main_totals.sum()
    pair = f"{window.called(series)} to {window.called(window.main)}"
    remedy = f"Check that column, or leave it out with {option('series')}."

    # Does the ratio change too much over time?
    least_expected = _LEAST_EXPECTED if is_count(series) else 0
    pseudocount = 1 if is_count(series) else 0
    has_enough = (np.maximum(totals, ratio * main_totals) >= least_expected) & (main_totals > 0)
    ratios = (totals + pseudocount)[has_enough] / main_totals[has_enough]
    if len(ratios) and ratios.max() > _MOST_CHANGE * ratios.min():
        fold_change = ratios.max() / max(ratios.min(), 1e-9)
        return (
            f"The series contradict each other: the ratio of {pair} changes "
            f"{number(fold_change, 2)}-fold between months. {remedy}"
        )

    # Is it far from what is usual for the disease?
    usual_share, log_sd = share(window, series)
    main_share, main_log_sd = share(window, window.main)
    tolerance = _MOST_SDS * np.hypot(max(log_sd, _LEAST_LOG_SD), max(main_log_sd, _LEAST_LOG_SD))
    if is_count(series) and abs(np.log(ratio * main_share / usual_share)) > tolerance:
        return (
            f"The ratio of {pair} is {number(ratio, 2)}, and for {window.disease.name} it is "
            f"about {number(usual_share / main_share, 2)}. Is {option('disease')} right? {remedy}"
        )
    return None
