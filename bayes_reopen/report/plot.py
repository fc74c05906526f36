"""One function for the figure of any result."""

from collections.abc import Callable, Mapping, Sequence

import xarray as xr
from matplotlib.figure import Figure

from bayes_reopen.checks.placebos import Placebos
from bayes_reopen.checks.suite import Checks
from bayes_reopen.errors import InputError
from bayes_reopen.pooling.pooled import Pooled
from bayes_reopen.report import compartment_figures, fit_figures, scenario_figures
from bayes_reopen.report.checks import quick_checks, rank_ecdfs, sobol_bars, sweeps
from bayes_reopen.report.forecasts import fan_chart
from bayes_reopen.report.layouts import layout_of
from bayes_reopen.report.paper_figure import paper_figure
from bayes_reopen.report.placebos import placebo_figure
from bayes_reopen.report.plans import schedule_figure, trade_off_figure
from bayes_reopen.report.pooling import pooled_forest
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in, is_optimised
from bayes_reopen.results.forecast import Forecast
from bayes_reopen.results.plan import Plan

_OF_A_FIT: dict[str, Callable[[Fit], Figure]] = {
    "predictive": lambda fit: layout_of(draws_in(fit).window).fit_figure(fit),
    "rates": lambda fit: layout_of(draws_in(fit).window).rates_figure(fit),
    "compartments": compartment_figures.fitted_compartments,
    "residuals": fit_figures.residual_plots,
    "priors": fit_figures.prior_and_posterior,
    "paper": lambda fit: paper_figure([fit]),
}
_OF_A_DATASET: dict[str, dict] = {
    "lines": {"lines": scenario_figures.lines},
    "grid": {"grid": scenario_figures.heat_maps},
    "sensitivity": {"indices": sobol_bars, "pairs": sweeps},
}


def plot(
    result: Fit
    | Counterfactual
    | Forecast
    | Checks
    | Placebos
    | Plan
    | Pooled
    | xr.Dataset
    | Sequence[Fit]
    | Mapping[str, Fit],
    view: str | None = None,
) -> Figure:
    """A Matplotlib figure, returned and not shown.

    A fit has the views "predictive", "rates", "compartments", "residuals" and "priors"; a
    counterfactual has "arms" and "compartments"; a sensitivity has "indices" and "pairs"; checks
    have "calibration" and "quick"; a plan has "schedule" and "trade-off". The first is the default.

    The view "paper" sets a fit, or a list or dict of fits by different methods, beside the values
    that the model's paper published.
    """
    views: dict
    match result:
        case Fit():
            views = {
                k: v for k, v in _OF_A_FIT.items() if k != "priors" or not is_optimised(result)
            }
        case [Fit(), *_] | dict():
            views = {"paper": paper_figure}
        case Counterfactual():
            views = {
                "arms": scenario_figures.two_arms,
                "compartments": compartment_figures.scenario_compartments,
            }
        case Placebos():
            views = {"placebos": placebo_figure}
        case Plan():
            views = {"schedule": schedule_figure, "trade-off": trade_off_figure}
        case Pooled():
            views = {"forest": pooled_forest}
        case Forecast():
            views = {"fan": fan_chart}
        case Checks():
            views = (
                {}
                if result.ranks.empty
                else {"calibration": lambda checks: rank_ecdfs(checks.ranks)}
            )
            views["quick"] = quick_checks
        case xr.Dataset() if result.attrs.get("kind") in _OF_A_DATASET:
            views = _OF_A_DATASET[result.attrs["kind"]]
        case _:
            raise InputError(
                f"There is no figure of a {type(result).__name__}. Pass one result of bayes-reopen."
            )
    if view is not None and view not in views:
        raise InputError(
            f"There is no view {view!r} of this result. Choose from {', '.join(views)}."
        )
    return views[view or next(iter(views))](result)
