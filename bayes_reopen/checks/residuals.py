"""Compares each report with its posterior predictive distribution."""

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from jaxtyping import Float

from bayes_reopen._intervals import quantiles_for
from bayes_reopen._words import unindexed
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.observation.observed import Observed
from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.results.record import flattened

_Reports = Float[np.ndarray, "*group report"]
_Replicas = Float[np.ndarray, "draw ... report"]


def residuals(fit: Fit) -> dict[str, pd.DataFrame]:
    """Return a table for each series, or `series[group]`: its reports, their band and residuals.

    The residuals are quantile residuals, which are standard normal if the model is right. A point
    fit or a bootstrap has no noise model. Its band is that of its curves alone, and its residuals
    are differences of square roots, scaled to unit variance.
    """
    tree = tree_in(fit)
    draws = draws_in(fit)
    quantiles = quantiles_for(fit.interval)
    tables: dict[str, pd.DataFrame] = {}
    for observed in draws.model.observed:
        series = observed.series
        if series not in tree["observed_data"]:
            continue
        reports = tree["observed_data"].dataset[series]
        counts = reports.to_numpy()
        if "posterior_predictive" in tree.children:
            replicas = flattened(tree["posterior_predictive"][series])
            residual = _quantile_residuals(counts, replicas)
        else:
            replicas = _expected_reports(draws, observed)
            residual = np.sqrt(counts) - np.sqrt(np.median(replicas, axis=0))
            residual /= np.sqrt(np.mean(residual**2))
        band = np.quantile(replicas, list(quantiles.values()), axis=0)
        columns = {
            "date": reports[f"{series}_date"].to_numpy(),
            "days": reports[f"{series}_days"].to_numpy(),
            "reported": counts,
            **dict(zip(quantiles, band, strict=True)),
            "residual": residual,
        }
        tables |= _tables_by_group(draws, observed, reports, columns)
    return tables


def _quantile_residuals(counts: _Reports, replicas: _Replicas) -> _Reports:
    """Return the normal quantile of each count's mid-rank among its replicas."""
    n_below = (replicas < counts).sum(0) + (replicas == counts).sum(0) / 2
    return scipy.stats.norm.ppf((n_below + 0.5) / (len(replicas) + 1))


def _expected_reports(draws: Draws, observed: Observed) -> _Replicas:
    """Return each draw's expected report in each period, with no reporting noise."""
    window = draws.window
    periods = window.periods(observed, len(window.table) + 7).real()
    expected = observed.mean(draws.expected(observed.series), periods)
    if observed.out_of:  # a survey, whose curve is of the whole population
        expected *= periods.tested / window.population
    return expected


def _tables_by_group(
    draws: Draws, observed: Observed, reports: xr.DataArray, columns: dict[str, np.ndarray]
) -> dict[str, pd.DataFrame]:
    """Split a series' columns into a table for each group or region, indexed by date."""
    series = observed.series
    labels = draws.model.labels  # the names of the groups or regions
    if f"{series}_region" in reports.coords:  # one region's reports come after another's
        table = pd.DataFrame(columns).set_index("date")
        regions = reports[f"{series}_region"].to_numpy()
        return {f"{series}[{region}]": table[regions == region] for region in labels}

    names = [f"{series}[{label}]" for label in labels] if observed.by_group else [series]
    tables = {}
    for row, name in enumerate(names):
        table = pd.DataFrame({key: np.atleast_2d(values)[row] for key, values in columns.items()})
        tables[name] = table[table["days"] > 0].set_index("date")  # padding has no days
    return tables


def adequacy(fit: Fit) -> pd.DataFrame:
    """Return a row for each series, which says how well the model follows it.

    The columns are the number of `reports`, the share of them `inside` their 90% band, and the
    lag-one `autocorrelation` of their residuals within each group.
    """
    tables_by_series: dict[str, list[pd.DataFrame]] = {}
    for name, table in residuals(fit).items():
        tables_by_series.setdefault(unindexed(name), []).append(table)

    rows = {}
    for series, tables in tables_by_series.items():
        combined = pd.concat(tables)
        lag_products = [(table["residual"] * table["residual"].shift()).sum() for table in tables]
        rows[series] = {
            "reports": len(combined),
            "inside": combined["reported"].between(combined["q05"], combined["q95"]).mean(),
            "autocorrelation": sum(lag_products) / (combined["residual"] ** 2).sum(),
        }
    return pd.DataFrame(rows).T


def predictive_totals(fit: Fit, series: str) -> pd.DataFrame:
    """Return the band of a running total with reporting noise, at the end of each period."""
    tree = tree_in(fit)
    draws = draws_in(fit)
    window = draws.window
    dates = tree["observed_data"][f"{series}_date"].to_index()
    if "posterior_predictive" in tree.children:
        replicas = flattened(tree["posterior_predictive"][series])
        first_total = window.filled(series)[0]
        totals = first_total + replicas.cumsum(1)
    else:
        totals = draws.curves[series][:, window.table.index.get_indexer(dates)]
    quantiles = quantiles_for(fit.interval)
    band = np.quantile(totals, list(quantiles.values()), axis=0)
    return pd.DataFrame(band.T, dates, list(quantiles)).assign(reported=window.table[series])
