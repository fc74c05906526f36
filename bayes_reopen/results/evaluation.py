"""The results of `robustness` and of `power`."""

import html
from dataclasses import dataclass

import pandas as pd

from bayes_reopen._words import number
from bayes_reopen.results.fit import Fit

# The kinds of row in a robustness table.
MAIN = "main"
SPECIFICATION = "specification"
COHORT = "cohort"
ESTIMATOR = "estimator"
LEFT_OUT = "left out"


@dataclass(frozen=True, eq=False, repr=False)
class Robustness:
    """A policy's incidence ratio under other specifications, and by other estimators."""

    answer: str
    """Where the analyses agree and where they do not, in a few sentences."""
    table: pd.DataFrame
    """A row for each analysis, with its `kind`, its `label` and its ratio's quantiles.

    If an analysis could not be run, `not_run` has the reason. Otherwise it is empty.
    """
    assumptions: list[str]
    """What each estimator assumes."""
    fit: Fit
    """The fit that was tested."""

    def __repr__(self) -> str:
        """Show the answer."""
        return self.answer

    def _repr_html_(self) -> str:
        return _as_html(self.answer, self.table)


@dataclass(frozen=True, eq=False, repr=False)
class Power:
    """The chance that a planned comparison detects effects of several sizes."""

    answer: str
    """The smallest effect that the comparison is likely to detect, in a few sentences."""
    table: pd.DataFrame
    """A row for each true incidence ratio: the `power`, and its uncertainty in `low` and `high`."""
    trials: pd.DataFrame
    """A row for each refit: the true (`planted`) ratio, and its `low`, `median` and `high`."""
    notes: list[str]
    """Any move of future policy dates back into the counts, and any warnings about the data."""
    region: str
    """The name of the set of regions as a whole."""
    interval: float
    """The level, such as 0.9, of the refits' intervals and of the interval for the power."""

    def __repr__(self) -> str:
        """Show the answer and the notes."""
        return "\n".join([self.answer, *self.notes])

    def _repr_html_(self) -> str:
        return _as_html(repr(self), self.table)


def _as_html(text: str, table: pd.DataFrame) -> str:
    return f"<p>{html.escape(text)}</p>{table.to_html(float_format=number, na_rep='')}"
