"""A rough course of infections, from the reports alone. It shapes inputs and coordinates."""

import numpy as np

from bayes_reopen.data.counts import TESTS
from bayes_reopen.modelling.reporting import log_tests
from bayes_reopen.modelling.weekdays import weekday_factors
from bayes_reopen.modelling.window import Window

_TESTS_POWER = 0.46


def without_weekdays(window: Window) -> np.ndarray:
    cases = window.filled(window.main)
    if window.main not in window.reporting.weekday:
        return cases
    factors = weekday_factors(window.table[window.main].to_numpy(float))
    return _totals(cases, np.diff(cases) / factors[np.arange(1, len(cases)) % 7])


def at_steady_testing(window: Window) -> np.ndarray:
    cases = window.filled(window.main)
    if not window.reporting.tests:
        return cases
    logs = log_tests(window.table[TESTS].to_numpy(float))
    return _totals(cases, np.diff(cases) * np.exp(-_TESTS_POWER * logs[1:]))


def by_date_of_infection(window: Window) -> np.ndarray:
    """Level after the last infections that have been reported."""
    cases, delay = at_steady_testing(window), round(window.reporting.delay or 0)
    daily = np.diff(cases)
    return _totals(cases, np.append(daily, [daily[-7:].mean()] * delay)[delay:]) if delay else cases


def _totals(cases: np.ndarray, daily: np.ndarray) -> np.ndarray:
    return cases[0] + np.append(0, daily.cumsum())
