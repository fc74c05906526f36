"""What a model says of itself and of its paper: labels, caveats, dates and published values."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bayes_reopen._arguments import Progress
from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.window import Request, Window

Estimate = Mapping[str, float]
Estimates = Mapping[str, Estimate]
_LABELS = {
    "cases_averted_pct": "Cases averted, %",
    "cases_averted": "Cases averted",
    "attributable_pct": "Cases attributable to the policy, %",
    "infections_averted_pct": "Infections averted, % of those in the window",
    "peak_hospitalized": "Subsequent peak in hospital, with no change",
    "peak_hospitalized_counterfactual": "Subsequent peak in hospital",
    "transmission_factor": "Factor on transmission from policies",
    "r0": "Basic reproduction number R₀",
    "reproduction_number": "Reproduction number R(t)",
    "mape_pct": "Mean absolute percentage error",
    "weighted_rmse": "Weighted RMSE of total cases",
    "hospitalized": "In hospital",
}


@dataclass(frozen=True)
class Claim:
    """The paper's question, with rates as they were. `text` may use {region}, {effect}, {reopen}
    and {horizon}. The effect is on the model's outcome, unless `percent` finds another.
    """

    text: str = (
        "If transmission is instead assumed not to change on its own, the estimate is {effect}."
    )
    qualifier: str = ""
    percent: Callable[[Estimates], Estimate] | None = None


@dataclass(frozen=True)
class About:
    """What the report needs to know to speak of a model.

    `remainder` names the compartment of any people whom the equations leave out. `misfit` is what
    to say when a fit does not follow its data, if the model has a known way of failing.
    """

    title: str = ""
    paper: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    shown_rates: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    claim: Claim = Claim()
    cases_are: str = "cases"  # what the data's main series is called
    remainder: str = ""
    misfit: str = ""
    scenario: str = ""  # the scenario and baseline that the effects being labelled are of

    def label(self, name: str) -> str:
        """Return what to call an estimate, a parameter or a curve."""
        is_effect = name.endswith(("_averted", "_averted_pct", "_counterfactual"))
        if self.scenario and is_effect:
            return f"{self._without_scenario(name)} ({self.scenario})"
        return self._without_scenario(name)

    def _without_scenario(self, name: str) -> str:
        kind, bracket, which = name.partition("[")
        if bracket:
            return f"{self.label(kind)}: {which[:-1]}"
        series, averted, rest = name.partition("_averted")
        if averted and name not in self.labels and series not in ("cases", "infections"):
            return _renamed(self._label(f"cases{averted}{rest}"), series)
        is_of_main = "cases" in name or name == "attributable_pct"
        return _renamed(self._label(name), self.cases_are) if is_of_main else self._label(name)

    def _label(self, name: str) -> str:
        return self.labels.get(name) or _LABELS.get(name) or name.replace("_", " ").capitalize()


def _renamed(text: str, series: str) -> str:
    series = series.replace("_", " ")
    return text.replace("cases", series).replace("Cases", series.capitalize())


class PointFit(NamedTuple):
    """`others` are the optima that the search also found."""

    params: Named
    loss: float
    converged: bool
    description: str
    others: Sequence[Any] = ()


class Resampling(NamedTuple):
    """What is asked of a paper's bootstrap. Without a number of `refits`, it takes the paper's."""

    refits: int | None
    seed: int
    progress: Progress


class Refits(NamedTuple):
    """`params` has a row for each refit, and `loss` is that of the best fit to the real data.

    `description` completes "refits to", and `noise` has its relative size in each series.
    """

    loss: float
    params: Named
    settled: Bool[np.ndarray, " refit"]
    description: str
    noise: Mapping[str, float]


class Published(NamedTuple):
    """A paper's value for one of our estimates."""

    estimate: str
    value: float
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Paper:
    """`preset(key)` is its request for a region of the public files, and `source` has its series.

    `point_fit(model, window, inputs, seed)` is its own optimiser; without one, the point fit is the
    posterior mode. `as_fitted(model)` is the model as the paper had it, where that differs.
    `bootstrap(model, window, inputs, resampling)` is its own uncertainty, and `interval` is the
    probability of the intervals that it publishes.
    """

    preset: Callable[[str | None], Request] = lambda _: Request()
    end: dt.date | None = None
    source: str | None = None
    region: str | None = None
    published: Callable[[Window], list[Published]] = lambda _: []
    point_fit: Callable[..., PointFit] | None = None
    as_fitted: Callable[[Any], Any] = lambda model: model
    bootstrap: Callable[..., Refits] | None = None
    interval: float = 0.95


@cache
def published_table(package: str) -> pd.DataFrame:
    """The `published.csv` beside a model, indexed by its first column."""
    with files(package).joinpath("published.csv").open() as stream:
        table = pd.read_csv(stream, index_col=0, dtype={"fips": str})
    if "reopened" in table:
        table["reopened"] = table["reopened"].map(dt.date.fromisoformat)
    return table
