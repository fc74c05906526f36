"""Simulated outbreaks with known truth, one family for each paper's model.

The reports have a weekday pattern and overdispersed noise. Those of SIR-SD-L and New York also
have an ascertainment that wanders, in a way that neither the papers' fits nor ours assume.
"""

import dataclasses
import datetime as dt
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from bayes_reopen._api.preparing import prepare
from bayes_reopen.catalogue.new_york.paper import TABLE_S2
from bayes_reopen.checks.simulated import SOURCE, random_outbreak, simulate_outbreak
from bayes_reopen.data.counts import Counts
from bayes_reopen.fitting.outcome import Quantities
from bayes_reopen.fitting.point import with_fixed
from bayes_reopen.modelling.about import published_table
from bayes_reopen.modelling.constants import constants_of
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.scenarios.estimands import headline_arms

# Outbreaks are drawn in one batch, so that the first ones are the same however many are fitted.
MOST = 200
_WEEKDAYS = np.array([-1.0, 0.2, 0.6, 0.8, 0.9, 0.0, -1.5])  # the shape of a week's pattern
_WANDER_SD = 0.1
_WANDER_MEMORY = 0.9  # from one day to the next
_DAYS_TO_REMOVAL = 18
_DEATH_SHARE = 0.03
# About the span of the authors' fits of Maricopa, Cook and Miami-Dade, and within their bounds.
_SIRSDL_RANGES = {
    "transmission_rate": (0.3, 0.43),
    "susceptible_share": (0.03, 0.05),
    "fear_threshold": (0.01, 0.07),
    "admission_rate": (0.04, 0.06),
    "isolation_rate": (0.04, 0.085),
    "discharge_rate": (0.04, 0.21),
    "death_rate": (0.02, 0.03),
    "home_recovery_rate": (0.012, 0.08),
    "release_days": (14, 20),
    "hsr": (0.3, 2.4),
    "admission_multiplier": (0.12, 0.33),
    "death_multiplier": (0.74, 0.96),
}
_NEW_YORK_LOG_SD = 0.1


class Outbreak(NamedTuple):
    """The reports, the options that `fit` needs for them, and the true value of each estimate."""

    counts: Counts
    options: dict[str, Any]
    truth: dict[str, float]


def qsir_outbreak(number: int) -> Outbreak:
    """Return an outbreak whose quarantine rate steps down, ramps down or stays, in turn."""
    rng = np.random.default_rng(number)
    course = random_outbreak(("step", "ramp", "none")[number % 3], rng)
    counts, reopen, truth = simulate_outbreak(course, number)
    rate = 1 / _DAYS_TO_REMOVAL
    # Removals follow the reported cases: removed[t] = rate·cases[t] + (1 − rate)·removed[t − 1].
    removed = lfilter([rate], [1, rate - 1], counts.table["cases"])
    table = counts.table.assign(
        deaths=np.round(_DEATH_SHARE * removed), recovered=np.round((1 - _DEATH_SHARE) * removed)
    )
    return Outbreak(dataclasses.replace(counts, reported=table), {"reopen": reopen}, truth)


def sirsdl_outbreak(number: int) -> Outbreak:
    """Return an outbreak of the paper's model in a county of four million, with deaths too."""
    return _sirsdl_outbreaks()[number]


def new_york_outbreak(number: int) -> Outbreak:
    """Return an outbreak in the paper's setting, with Table S2's values moved by about a tenth."""
    return _new_york_outbreaks()[number]


@cache
def _sirsdl_outbreaks() -> list[Outbreak]:
    rng = np.random.default_rng(0)
    params = {
        name: np.exp(rng.uniform(*np.log(ends), MOST)) for name, ends in _SIRSDL_RANGES.items()
    }
    params["initial_ratio"] = np.ones(MOST)
    dates = pd.date_range("2020-03-09", "2020-08-31")
    options = {"reopen": dt.date(2020, 6, 3), "population": 4e6}
    return _simulated("sirsdl", params, dates, {"cases": 7, "deaths": 0}, options, rng)


@cache
def _new_york_outbreaks() -> list[Outbreak]:
    rng = np.random.default_rng(0)
    published = published_table("bayes_reopen.catalogue.new_york")["value"]
    centres = {name: published[symbol] for symbol, name in TABLE_S2.items()}
    options = {"lockdown": dt.date(2020, 3, 22), "population": 14.75e6, "density": 2.726}
    centres["transmission_rate"] = centres.pop("contact_rate") * options["density"]
    centres["initial_exposed"] = 480
    params = {
        name: centre * rng.lognormal(0, _NEW_YORK_LOG_SD, MOST) for name, centre in centres.items()
    }
    dates = pd.date_range("2020-03-04", "2020-04-28")
    first = {"cases": 6, "deaths": 0, "hospitalized": 0}
    return _simulated("new-york", params, dates, first, options, rng)


def _simulated(
    name: str,
    params: dict[str, np.ndarray],
    dates: pd.DatetimeIndex,
    first_reports: dict[str, int],
    options: dict[str, Any],
    rng: np.random.Generator,
) -> list[Outbreak]:
    """Solve the model as its paper has it, and report each path. The truth is of that very path."""
    # Only the dates and first values of these counts reach the model.
    rising = {
        series: first + 10.0 * np.arange(len(dates)) for series, first in first_reports.items()
    }
    blank = Counts("Simulated region", pd.DataFrame(rising, dates), SOURCE, options["population"])
    options = options | {"start": dates[0].date(), "end": dates[-1].date()}
    model, window = prepare(name, blank, None, options, "point")
    constants = constants_of(model, window)
    model = model.paper.as_fitted(model)
    placeholders = {parameter: np.ones(MOST) for parameter in model.free}  # for any not given
    params = placeholders | with_fixed(model, params)
    draws = Draws(model, window, constants, params)
    truths = Quantities(draws, 0).scalars
    paths = headline_arms(draws, seed=0).factual  # the paths on which those truths were measured

    outbreaks = []
    for row in range(MOST):
        reports = {
            series: _reported(series, paths[series][row, : len(dates)], rng)
            for series in first_reports
        }
        counts = dataclasses.replace(blank, reported=pd.DataFrame(reports, dates, dtype=float))
        truth = {estimate: values[row] for estimate, values in truths.items()}
        outbreaks.append(Outbreak(counts, options, truth))
    return outbreaks


def _reported(series: str, path: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a path's noisy reports. Log ascertainment is a stationary AR(1) process."""
    innovations = rng.normal(0, _WANDER_SD, len(path))
    innovations[1:] *= np.sqrt(1 - _WANDER_MEMORY**2)
    ascertainment = np.exp(lfilter([1], [1, -_WANDER_MEMORY], innovations) - _WANDER_SD**2 / 2)
    if series == "hospitalized":
        return rng.poisson(np.maximum(path, 0) * ascertainment)
    weekday = 1 + rng.uniform(0.05, 0.25) * np.resize(_WEEKDAYS, len(path))
    noise_sd = rng.uniform(0.1, 0.3)
    noise = rng.gamma(noise_sd**-2, noise_sd**2, len(path))
    new = np.maximum(np.diff(path, prepend=path[0]), 0)
    return round(path[0]) + rng.poisson(new * ascertainment * weekday * noise).cumsum()
