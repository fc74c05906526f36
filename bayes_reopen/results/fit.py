"""A finished fit, and the functions by which the rest of the package reads its private parts."""

import html
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayes_reopen._intervals import DEFAULT_LEVEL
from bayes_reopen._words import number
from bayes_reopen.errors import InputError, option
from bayes_reopen.fitting.kinds import AnyModel
from bayes_reopen.fitting.point import OPTIMISED
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.results import record
from bayes_reopen.results.compartments import compartments_of
from bayes_reopen.results.convergence import convergence, flagged
from bayes_reopen.results.summary import Summary

# How the outcome of each of the verdict's questions is printed.
ANSWERS = {True: "Yes", False: "NO", None: "Not tested"}


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model fitted to data, as `fit` and `open_fit` return it.

    Printing it gives the answer, the verdict and any notes. Every attribute is a copy, so
    changing one does not change the fit.
    """

    _tree: xr.DataTree
    _model: AnyModel | None  # None for a user's own model that was opened without its code

    @property
    def summary(self) -> Summary:
        """The content of summary.json: the answer, verdict, estimates, data and settings."""
        return record.summary_of(self._tree)

    @property
    def answer(self) -> str:
        """The main result in a few sentences. It warns first if the fit did not converge."""
        return flagged(self.summary["answer"], self.converged)

    @property
    def converged(self) -> bool:
        """Whether the sampler or optimiser passed its checks. If not, do not rely on the fit."""
        return self.summary["converged"]

    @property
    def interval(self) -> float:
        """The probability of the credible intervals in this fit's answers, tables and figures."""
        return self.summary["settings"].get("interval", DEFAULT_LEVEL)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each derived quantity and parameter, with its `mean` and its quantiles.

        The columns `q05`, `q50` and `q95` are the median and the ends of the 90% interval. A fit
        with another `interval` also has that one's ends, such as `q2.5` and `q97.5`.
        """
        return pd.DataFrame(self.summary["estimates"]).T.rename_axis("estimate")

    @property
    def posterior(self) -> xr.Dataset:
        """The draws of the parameters, derived quantities and daily curves, by chain and draw."""
        return self._tree["posterior"].to_dataset().copy(deep=True)

    @property
    def compartments(self) -> xr.Dataset:
        """The people in each compartment, by chain, draw, date and any group or region."""
        return compartments_of(self._draws, self._tree["posterior"].sizes["chain"])

    @property
    def inference_data(self) -> xr.DataTree:
        """The posterior, the prior, the data and the predictions, as the groups that ArviZ uses."""
        return record.with_report_labels(self._tree.copy(deep=True))

    @cached_property
    def _draws(self) -> Any:
        if self._model is None:
            raise InputError(
                f"This is a fit of your own model {self.summary['model']!r}, and a saved fit holds "
                f"no code. Open it with {option('model', 'path/to/file.py:name')}."
            )
        return record.draws_of(self._tree, self._model)

    def __repr__(self) -> str:
        """Describe the fit in words."""
        return "\n".join(self._paragraphs())

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{html.escape(paragraph)}</p>" for paragraph in self._paragraphs())
        return text + self.estimates.loc[self.summary["derived"]].to_html(float_format=number)

    def _paragraphs(self) -> list[str]:
        summary = self.summary
        verdict = [
            f"{check['question']} {ANSWERS[check['passed']]}. {check['text']}"
            for check in summary.get("verdict", {}).values()
        ]
        if not self.converged:
            verdict = verdict[1:]  # the warning has answered the first question
        elif not verdict:  # release 0.1 saved none
            verdict = [convergence(summary)]
        return [*warning(self), self.answer, *verdict, *summary["notes"]]


def is_optimised(fit: Fit) -> bool:
    """Return whether it is a point fit or a bootstrap, which have no priors or likelihood."""
    return fit.summary["method"] in OPTIMISED


def require_posterior(fit: Fit, purpose: str) -> None:
    """Refuse a point fit or a bootstrap. `purpose` completes "has no", as "priors to check"."""
    if is_optimised(fit):
        method = fit.summary["method"]
        raise InputError(f"A {method} fit has no {purpose}. Fit with {option('method', 'nuts')}.")


def warning(fit: Fit) -> list[str]:
    """Return the line that must come before any result of an unconverged fit, or no lines."""
    return [] if fit.converged else [convergence(fit.summary)]


def draws_in(fit: Fit) -> Any:
    """Return a fit's parameter draws, with the model and the window that they belong to."""
    return fit._draws


def tree_in(fit: Fit) -> xr.DataTree:
    """Return a fit's saved groups. This is not a copy, so it is for reading only."""
    return fit._tree


def one_region(fit: Fit, analysis: str) -> Draws:
    """Return a fit's draws for the named analysis, which a panel of regions cannot have."""
    if fit._draws.model.many_regions:
        raise InputError(
            f"{analysis} needs a model of one region. Fit the region with another model."
        )
    return fit._draws


def reuse(fit: Fit, draws: Posterior) -> None:
    """Give a fit the draws that it was made from, so that their paths are not solved again."""
    fit.__dict__["_draws"] = draws  # where `cached_property` keeps its value


def annotated(fit: Fit, **changes: Any) -> Fit:
    """Return a copy of the fit with these keys of its summary replaced."""
    changed = Fit(record.with_summary(fit._tree, **changes), fit._model)
    reuse(changed, fit._draws)
    return changed
