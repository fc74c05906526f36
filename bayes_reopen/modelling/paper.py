"""What a model takes from its paper: regions and dates, published values, and the point fit."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import pandas as pd

from bayes_reopen.dynamics.values import Named
from bayes_reopen.modelling.window import Request, Window


class PointFit(NamedTuple):
    """`others` are the optima that the search also found."""

    params: Named
    loss: float
    converged: bool
    description: str
    others: Sequence[Any] = ()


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
    """

    preset: Callable[[str | None], Request] = lambda _: Request()
    end: dt.date | None = None
    source: str | None = None
    region: str | None = None
    published: Callable[[Window], list[Published]] = lambda _: []
    point_fit: Callable[..., PointFit] | None = None
    as_fitted: Callable[[Any], Any] = lambda model: model


@cache
def published_table(package: str) -> pd.DataFrame:
    """The `published.csv` beside a model, indexed by its first column."""
    with files(package).joinpath("published.csv").open() as stream:
        table = pd.read_csv(stream, index_col=0, dtype={"fips": str})
    if "reopened" in table:
        table["reopened"] = table["reopened"].map(dt.date.fromisoformat)
    return table
