"""A finished fit."""

import html
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayes_reopen._words import counted, number
from bayes_reopen.errors import InputError, flag
from bayes_reopen.fitting.kinds import AnyModel
from bayes_reopen.fitting.point import OPTIMISED
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.results import record
from bayes_reopen.results.compartments import compartments_of
from bayes_reopen.results.summary import Summary

ANSWERS = {True: "Yes", False: "NO", None: "Not tested"}
_FLAG = "NOT CONVERGED, so unreliable: "


def flagged(answer: str, converged: bool) -> str:
    """An answer gets quoted alone, so it carries its own warning."""
    return answer if converged or answer.startswith(_FLAG) else _FLAG + answer


def convergence(summary: Summary, headed: bool = True) -> str:
    """Whether to trust the numbers, in a sentence. Unless `headed`, only the reasons."""
    found, method = summary["diagnostics"], summary["method"]
    if not summary["converged"]:
        use_nuts = f"Use {flag.method} nuts."
        remedies = {
            "nuts": (
                f"Raise {flag.budget}, or narrow the window; bayes-reopen diagnose shows the "
                "chains."
            ),
            "point": f"Try another {flag.seed}.",
            "bootstrap": f"Try another {flag.seed}, which may find a better fit to start from.",
        }
        head, text = "NOT CONVERGED", "; ".join(summary["problems"])
        text += f". Do not rely on these numbers. {remedies.get(method, use_nuts)}"
    elif method == "point":
        head, text = "Point fit", "the optimiser settled. There is no posterior."
    elif method == "bootstrap":
        head = "Bootstrap"
        settled = found["draws"] - found["unsettled_refits"]
        text = f"the optimiser settled in {settled:,} of {found['draws']:,} refits."
    elif method == "laplace":
        head = "Laplace approximation"
        text = (
            "the search for its mode converged. These intervals are approximate, so confirm an "
            f"effect with {flag.method} nuts."
        )
    elif method == "svi":
        head, text = "Passed its check (SVI)", f"Pareto k-hat is {found['pareto_k']:.2f}."
        if "largest_shift" in found:  # which fits by release 0.2 lack
            text = (
                f"short chains of NUTS moved no estimate by over {found['largest_shift']:.2f} "
                f"standard deviations; longer ones could find a larger error. {text}"
            )
    else:
        head = "Converged"
        text = (
            f"R-hat at most {found['max_rhat']:.3f}, effective sample size at least "
            f"{min(found['min_ess_bulk'], found['min_ess_tail']):,.0f}, "
            f"{counted(found['divergences'], 'divergence')} in {found['draws']:,} draws."
        )
    return f"{head}: {text}" if headed else text[0].upper() + text[1:]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Made by `fit` or `open_fit`. Everything it returns is a copy."""

    _tree: xr.DataTree
    _model: AnyModel | None

    @property
    def summary(self) -> Summary:
        """The content of summary.json."""
        return record.summary_of(self._tree)

    @property
    def answer(self) -> str:
        return flagged(self.summary["answer"], self.converged)

    @property
    def converged(self) -> bool:
        return self.summary["converged"]

    @property
    def estimates(self) -> pd.DataFrame:
        """Mean, median and 90% interval of each derived quantity and parameter."""
        return pd.DataFrame(self.summary["estimates"]).T.rename_axis("estimate")

    @property
    def posterior(self) -> xr.Dataset:
        return self._tree["posterior"].to_dataset().copy(deep=True)

    @property
    def compartments(self) -> xr.Dataset:
        """The people in each compartment, by chain, draw, date and any group or region."""
        return compartments_of(self._draws, self._tree["posterior"].sizes["chain"])

    @property
    def inference_data(self) -> xr.DataTree:
        """All groups, for ArviZ."""
        return record.with_report_labels(self._tree.copy(deep=True))

    @cached_property
    def _draws(self) -> Any:
        if self._model is None:
            raise InputError(
                f"This fit is of your own model {self.summary['model']!r}, and a saved fit holds "
                f"no code. Name the model again: {flag.model} path/to/file.py:name, or "
                "open_fit(model=...)."
            )
        return record.draws_of(self._tree, self._model)

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{html.escape(line)}</p>" for line in self._sentences())
        return text + self.estimates.loc[self.summary["derived"]].to_html(float_format=number)

    def _sentences(self) -> list[str]:
        summary = self.summary
        checks = [
            f"{item['question']} {ANSWERS[item['passed']]}. {item['text']}"
            for item in summary.get("verdict", {}).values()
        ]
        return [
            *warning(self),
            self.answer,
            *(checks or [convergence(summary)])[not self.converged :],
            *summary["notes"],
        ]


def is_optimised(fit: Fit) -> bool:
    """Whether it is a point fit or a bootstrap, which have no priors, sampler or likelihood."""
    return fit.summary["method"] in OPTIMISED


def require_posterior(fit: Fit, purpose: str) -> None:
    """Refuse a point fit or a bootstrap. `purpose` completes "has no", as "priors to check"."""
    if is_optimised(fit):
        method = fit.summary["method"]
        raise InputError(f"A {method} fit has no {purpose}. Fit with {flag.method} nuts.")


def warning(fit: Fit) -> list[str]:
    """What anything made from this fit must say first."""
    return [] if fit.converged else [convergence(fit.summary)]


def draws_in(fit: Fit) -> Any:
    """Its parameter draws, with the model and the window that they belong to."""
    return fit._draws


def one_region(fit: Fit, what: str) -> Draws:
    """Its draws, for an analysis called `what` that a panel cannot have."""
    if fit._draws.model.many_regions:
        raise InputError(f"{what} is of a model of one region. Fit the region with another model.")
    return fit._draws


def reuse(fit: Fit, draws: Posterior) -> None:
    """The draws that a fit was made from, which have been solved already."""
    fit.__dict__["_draws"] = draws


def annotated(fit: Fit, **changes: Any) -> Fit:
    """The fit with these changes to its summary."""
    changed = Fit(record.with_summary(fit._tree, **changes), fit._model)
    reuse(changed, fit._draws)
    return changed


def tree_in(fit: Fit) -> xr.DataTree:
    """Not a copy: for reading only."""
    return fit._tree
