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

# An estimate's summary: its mean and quantiles, by names such as "q50".
Estimate = Mapping[str, float]
Estimates = Mapping[str, Estimate]
_LABELS = {
    "cases_averted_pct": "Cases averted, %",
    "cases_averted": "Cases averted",
    "attributable_pct": "Cases attributable to the policy, %",
    "infections_averted_pct": "Infections averted, % of those in the window",
    "peak_hospitalized": "Subsequent peak in hospital (actual policy)",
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
    """The sentence that answers the paper's own question, in which rates stay as they were.

    Attributes:
        text: The sentence. It may use {region}, {effect}, {reopen} and {horizon}.
        qualifier: A word to put before the outcome's name, such as "subsequent ".
        percent: From the fit's estimates to the effect, if that is not the share of the model's
            outcome that is averted.
    """

    text: str = (
        "If transmission is instead assumed not to change on its own, the estimate is {effect}."
    )
    qualifier: str = ""
    percent: Callable[[Estimates], Estimate] | None = None


@dataclass(frozen=True)
class About:
    """What the report needs to know to speak of a model.

    Attributes:
        title: The model's name in headings.
        paper: The citation of the paper that it follows.
        labels: What to call its estimates, parameters and curves.
        shown_rates: The curves in the figure of rates.
        caveats: What a reader of any of its fits should know.
        claim: How to word the answer to the paper's question.
        cases_are: What the data's main series is called.
        remainder: The name of a compartment for any people whom the equations leave out.
        misfit: What to say when a fit does not follow its data, if the model has a known flaw.
        scenario: What the effects are compared with, in words that are added to their labels.
        is_modified: Whether a user has changed the model from the paper's.
    """

    title: str = ""
    paper: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    shown_rates: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    claim: Claim = Claim()
    cases_are: str = "cases"
    remainder: str = ""
    misfit: str = ""
    scenario: str = ""
    is_modified: bool = False

    def label(self, name: str) -> str:
        """Return what to call an estimate, a parameter or a curve."""
        is_effect = name.endswith(("_averted", "_averted_pct", "_counterfactual"))
        if self.scenario and is_effect:
            return f"{self._without_scenario(name)} ({self.scenario})"
        return self._without_scenario(name)

    def _without_scenario(self, name: str) -> str:
        # A name such as "incidence_ratio[masks]" is labelled as its quantity, and then its index.
        quantity, bracket, index = name.partition("[")
        if bracket:
            return f"{self.label(quantity)}: {index.removesuffix(']')}"
        # An effect on another series is labelled like the same effect on cases.
        series, averted, rest = name.partition("_averted")
        if averted and name not in self.labels and series not in ("cases", "infections"):
            return _renamed(self._label(f"cases{averted}{rest}"), series)
        is_of_main = "cases" in name or name == "attributable_pct"
        return _renamed(self._label(name), self.cases_are) if is_of_main else self._label(name)

    def _label(self, name: str) -> str:
        return self.labels.get(name) or _LABELS.get(name) or name.replace("_", " ").capitalize()


def _renamed(text: str, series: str) -> str:
    """Return the text with another series in the place of cases."""
    series = series.replace("_", " ")
    return text.replace("cases", series).replace("Cases", series.capitalize())


class PointFit(NamedTuple):
    """An optimiser's result. `description` is a sentence, and `others` are the lesser optima."""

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
    """The result of a paper's bootstrap.

    Attributes:
        loss: The loss of the best fit to the real data.
        params: The parameters, with a row for each refit.
        settled: Whether each refit's optimiser had stopped improving.
        description: What was refitted, in words that complete "refits to".
        noise: The relative size of the noise that was added to each series.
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
    """The paper that a model follows: its regions, its results and its own methods.

    Attributes:
        preset: From a region's key in the public files to the paper's dates and population there.
        end: The last date of the paper's data.
        source: The public source that has the paper's series.
        region: The region to fit if none is named.
        published: From a window to the paper's values for it, if the paper has any.
        point_fit: The paper's optimiser, as a function `(model, window, inputs, seed)`. Without
            one, the point fit is the posterior mode.
        as_fitted: From the model to the model as the paper had it, where that differs.
        bootstrap: The paper's uncertainty, as a function `(model, window, inputs, resampling)`.
        interval: The probability of the intervals that the paper publishes.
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
    """Return the `published.csv` beside a model, indexed by its first column."""
    with files(package).joinpath("published.csv").open() as stream:
        table = pd.read_csv(stream, index_col=0, dtype={"fips": str})
    if "reopened" in table:
        table["reopened"] = table["reopened"].map(dt.date.fromisoformat)
    return table
