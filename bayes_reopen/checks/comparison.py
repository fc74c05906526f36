"""Compares fits of the same data by leave-one-out cross-validation, and by their errors."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._arguments import checked_types, require
from bayes_reopen.errors import InputError, option
from bayes_reopen.results.fit import Fit, tree_in

_COLUMNS = [
    "elpd_loo",
    "se",
    "elpd_diff",
    "diff_se",
    "p_loo",
    "high_pareto_k",
    "weighted_rmse",
    "mape_pct",
    "warning",
]


@checked_types
def compare(fits: Sequence[Fit] | Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same data by PSIS-LOO, and then by weighted RMSE.

    LOO is computed on one series that all the fits share, which is cases if they have those. To
    compare two scenarios of one fit, use `contrast`.

    Args:
        fits: Two or more fits of different models, or a dict with a name for each fit.

    Returns:
        A row for each fit, best first. `elpd_diff` and `diff_se` are its difference from the best,
        and `warning` says when its LOO is unreliable or could not be computed.

    Example:
        >>> br.compare({"QSIR": qsir_fit, "SEIR": seir_fit})
    """
    named = _named(fits)
    series = _common_series(named)
    reports = {name: _observed(fit)[series] for name, fit in named.items()}
    _require_same_data(named, reports)
    first_reports = next(iter(reports.values()))
    same_periods = all(values.equals(first_reports) for values in reports.values())

    rows: dict[str, dict[str, Any]] = {}
    pointwise_elpd = {}
    for name, fit in named.items():
        row: dict[str, Any] = dict(fit.summary["fit_error"])
        problems = [] if fit.converged else ["not converged"]
        if "log_likelihood" not in tree_in(fit).children:
            problems.append(f"a {fit.summary['method']} fit has no LOO")
        elif not same_periods:
            problems.append("no LOO: the models count cases over different periods")
        else:
            loo = _loo(fit, series)
            pointwise_elpd[name] = loo.elpd_i.to_numpy().ravel()
            n_unreliable = int((loo.pareto_k > loo.good_k).sum())
            row.update(elpd_loo=loo.elpd, se=loo.se, p_loo=loo.p, high_pareto_k=n_unreliable)
            if n_unreliable:
                problems.append(
                    f"Pareto k is high for {n_unreliable} of {loo.n_data_points} reports, so LOO "
                    "is optimistic"
                )
        rows[name] = row | {"warning": "; ".join(problems)}

    for name, elpd in pointwise_elpd.items():
        best_elpd = max(pointwise_elpd.values(), key=np.sum)
        difference = elpd - best_elpd
        rows[name]["elpd_diff"] = difference.sum()
        rows[name]["diff_se"] = np.sqrt(len(difference) * difference.var())

    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=_COLUMNS)
    table = table.sort_values(["elpd_loo", "weighted_rmse"], ascending=[False, True])
    return table.rename_axis("fit")


def _named(fits: Sequence[Fit] | Mapping[str, Fit]) -> dict[str, Fit]:
    """Return the fits by name, which is that of their model unless they are given one."""
    fit_list = list(fits.values() if isinstance(fits, Mapping) else fits)
    for fit in fit_list:
        wanted = "results of fit() or open_fit(). For two scenarios, use contrast()"
        require("compare", "fits", fit, Fit, wanted)
    if isinstance(fits, Mapping):
        named = dict(fits)
    else:
        named = {fit.summary["model"]: fit for fit in fit_list}
    if len(named) < 2 or len(named) < len(fit_list):
        raise InputError(
            "Give two or more fits, of different models or in a dict with a name for each."
        )
    return named


def _observed(fit: Fit) -> xr.Dataset:
    return tree_in(fit).children["observed_data"].dataset


def _common_series(fits: Mapping[str, Fit]) -> str:
    """Return cases if every fit observes them, and otherwise the first series that all do."""
    observed = [_observed(fit) for fit in fits.values()]
    for series in ("cases", *observed[0].data_vars):
        if all(series in reports.data_vars for reports in observed):
            return str(series)
    raise InputError("The fits have no series in common. Compare fits of the same data.")


def _require_same_data(fits: Mapping[str, Fit], reports: Mapping[str, xr.DataArray]) -> None:
    """Raise an error unless all fits have the same dates, and the same total of reports."""
    descriptions = {}
    for name, fit in fits.items():
        data = fit.summary["data"]
        total = int(reports[name].sum())
        descriptions[name] = f"{data['start']} to {data['end']}, {total:,} new {reports[name].name}"
    if len(set(descriptions.values())) > 1:
        listing = "; ".join(f"{name}: {text}" for name, text in descriptions.items())
        raise InputError(
            f"The fits use different data ({listing}). Fit the same region with the same "
            f"{option('start')} and {option('end')}."
        )


def _loo(fit: Fit, series: str) -> Any:
    import arviz_stats

    with warnings.catch_warnings(action="ignore"):  # the table carries the warning
        return arviz_stats.loo(tree_in(fit), var_name=series, pointwise=True, reff=1.0)
