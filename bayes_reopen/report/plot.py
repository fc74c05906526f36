"""One function for the figure of any result."""

import xarray as xr
from matplotlib.figure import Figure

from bayes_reopen.analysis.checks import Checks
from bayes_reopen.analysis.counterfactual import Counterfactual
from bayes_reopen.analysis.forecast import Forecast
from bayes_reopen.analysis.placebos import Placebos
from bayes_reopen.analysis.plans.schedule import Plan
from bayes_reopen.errors import InputError
from bayes_reopen.report import check_figures, fit_figures, scenario_figures
from bayes_reopen.report.forecasts import fan_chart
from bayes_reopen.report.placebos import placebo_figure
from bayes_reopen.report.plans import schedule_figure, trade_off_figure
from bayes_reopen.sampling.result import Fit

_OF_A_FIT = {
    "predictive": fit_figures.predictive,
    "rates": fit_figures.rates,
    "residuals": fit_figures.residual_plots,
    "priors": fit_figures.prior_and_posterior,
}
_OF_A_DATASET: dict[str, dict] = {
    "lines": {"lines": scenario_figures.lines},
    "grid": {"grid": scenario_figures.heat_maps},
    "sensitivity": {"indices": check_figures.sobol_bars, "pairs": check_figures.sweeps},
}


def plot(
    result: Fit | Counterfactual | Forecast | Checks | Placebos | Plan | xr.Dataset,
    view: str | None = None,
) -> Figure:
    """A Matplotlib figure, returned and not shown.

    A fit has the views "predictive", "rates", "residuals" and "priors"; a sensitivity has
    "indices" and "pairs"; checks have "calibration" and "quick"; a plan has "schedule" and
    "trade-off". The first is the default.
    """
    views: dict
    match result:
        case Fit():
            views = {
                k: v
                for k, v in _OF_A_FIT.items()
                if k != "priors" or result.summary["method"] != "point"
            }
        case Counterfactual():
            views = {"arms": scenario_figures.two_arms}
        case Placebos():
            views = {"placebos": placebo_figure}
        case Plan():
            views = {"schedule": schedule_figure, "trade-off": trade_off_figure}
        case Forecast():
            views = {"fan": fan_chart}
        case Checks():
            views = (
                {}
                if result.ranks.empty
                else {"calibration": lambda checks: check_figures.rank_ecdfs(checks.ranks)}
            )
            views["quick"] = check_figures.quick_checks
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
