"""Which series a fit takes and of which disease, and whether they agree with one another."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_reopen._words import number
from bayes_reopen.data.counts import Counts
from bayes_reopen.errors import InputError, flag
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

_BLOCK_DAYS, _LEAST_EXPECTED = 28, 30
_MOST_CHANGE, _MOST_SDS = 20, 3.0


def disease_of(regions: Sequence[Counts], request: Request) -> tuple[Disease, bool]:
    """The disease, and whether it is only assumed."""
    known = request.disease or regions[0].disease
    return find_disease(known or COVID), not known


def without_copy(counts: Counts, request: Request) -> Counts:
    """A hub's admissions or deaths are in its table twice, since release 0.2 called them cases.

    They keep that key, unless the fit names a disease or a series, which that release could not.
    """
    if not counts.cases_are:
        return counts
    if request.disease or request.series:
        reported = counts.reported.drop(columns=["cases", missing_name("cases")], errors="ignore")
        return dataclasses.replace(counts, reported=reported, cases_are=None)
    return dataclasses.replace(counts, reported=counts.reported.drop(columns=counts.cases_are))


def chosen_series(regions: Sequence[Counts], request: Request, disease: Disease) -> tuple[str, ...]:
    """The series asked for, or else all that the disease has a delay for. The main is first."""
    usual = dict.fromkeys([*EVENTS, "hospitalized", *SIGNALS, *disease.delays])
    columns = {str(name) for item in regions for name in item.reported if item.reported[name].any()}
    if lacking := [name for name in request.series or () if name not in columns]:
        raise InputError(
            f"The data have no {lacking[0]} ({regions[0].source}). Choose {flag.series} from "
            f"{', '.join(sorted(columns))}, or map a column with {flag.column}."
        )
    present = [name for name in usual if name in columns]
    wanted = request.series or [name for name in present if name in disease.delays] or present
    if not wanted:
        raise InputError(
            f"There is no series to fit ({regions[0].source}): the data have "
            f"{', '.join(sorted(columns)) or 'only zeros'}. Map a column to one of "
            f"{', '.join(usual)}, as in {flag.column} new_cases=NAME."
        )
    for name in wanted:
        delay_of(disease, name)
    return tuple(name for name in usual if name in wanted)


def is_count(series: str) -> bool:
    return series in SERIES


def delay(window: Window, series: str) -> tuple[float, float]:
    """Its mean and sd. `reporting_delay` replaces the main series' mean, and keeps its shape."""
    mean, sd = delay_of(window.disease, _kind(window, series))
    if series != window.main or window.reporting.delay is None:
        return mean, sd
    return window.reporting.delay, window.reporting.delay * sd / mean


def main_delay(window: Window) -> float:
    return delay_of(window.disease, _kind(window, window.main))[0]


def share(window: Window, series: str) -> Sequence[float]:
    """The prior's median, and the sd of its log. A signal is scaled so that its own is near 1."""
    if not is_count(series):
        return 1.0, 0.5
    return window.disease.shares.get(_kind(window, series), (0.1, 2.0))


def _kind(window: Window, series: str) -> str:
    return (series == "cases" and window.reporting.cases_are) or series


def daily_reports(table: pd.DataFrame, series: str) -> np.ndarray:
    """(day, region), evenly across gaps, and NaN outside a region's reports."""
    between = table.interpolate(limit_area="inside")
    return (between.diff() if series in CUMULATIVE else between).to_numpy(float)


def contradictions(window: Window) -> list[str]:
    """Series whose ratio to the main one, allowing for the delays, no drift would explain."""
    found, main = [], window.main
    for name in window.reporting.series[1:]:
        lag = round(delay(window, name)[0] - delay(window, main)[0])
        leading, own = (daily_reports(window.by_group[k], k) for k in (main, name))
        leading = pd.DataFrame(leading).shift(lag).to_numpy()
        both, blocks = np.isfinite(leading + own), np.arange(0, len(own), _BLOCK_DAYS)
        x, y = (np.add.reduceat(np.where(both, v, 0).sum(1), blocks) for v in (leading, own))
        if not (x.sum() and y.sum()):
            continue
        ratio, remedy = y.sum() / x.sum(), f"Check that column, or leave it out with {flag.series}."
        enough = (np.maximum(y, ratio * x) >= _LEAST_EXPECTED * is_count(name)) & (x > 0)
        ratios = (y + is_count(name))[enough] / x[enough]
        (usual, sd), (base, base_sd) = share(window, name), share(window, main)
        pair = f"{window.called(name)} to {window.called(main)}"
        if len(ratios) and ratios.max() > _MOST_CHANGE * ratios.min():
            found.append(
                f"The series contradict each other: the ratio of {pair} changes "
                f"{number(ratios.max() / max(ratios.min(), 1e-9), 2)}-fold between months. {remedy}"
            )
        elif is_count(name) and abs(np.log(ratio * base / usual)) > _MOST_SDS * np.hypot(
            max(sd, 0.3), max(base_sd, 0.3)
        ):
            found.append(
                f"The ratio of {pair} is {number(ratio, 2)}, and for {window.disease.name} it is "
                f"about {number(usual / base, 2)}. Is {flag.disease} right? {remedy}"
            )
    return found
