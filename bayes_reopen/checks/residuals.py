"""Each report's place in its posterior predictive distribution."""

import numpy as np
import pandas as pd
import scipy

from bayes_reopen._words import unindexed
from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.results.record import flattened


def residuals(fit: Fit) -> dict[str, pd.DataFrame]:
    """A table for each series or `series[group]`: reports, their band, and quantile residuals.

    A point fit or a bootstrap has no noise model. Its band is of its curves alone, and its
    residuals are of square roots, scaled to unit variance.
    """
    tree, draws, tables = tree_in(fit), draws_in(fit), {}
    for item in draws.model.observed:
        if item.series not in tree["observed_data"]:
            continue
        observed = tree["observed_data"][item.series]
        counts = observed.to_numpy()
        if "posterior_predictive" in tree.children:
            replicas = flattened(tree["posterior_predictive"][item.series])
            below = (replicas < counts).sum(0) + (replicas == counts).sum(0) / 2
            residual = scipy.stats.norm.ppf((below + 0.5) / (len(replicas) + 1))
        else:
            periods = draws.window.periods(item, len(draws.window.table) + 7).real()
            replicas = item.mean(draws.expected(item.series), periods)
            replicas *= periods.tested / draws.window.population if item.out_of else 1
            residual = np.sqrt(counts) - np.sqrt(np.median(replicas, axis=0))
            residual /= np.sqrt(np.mean(residual**2))
        low, middle, high = np.quantile(replicas, [0.05, 0.5, 0.95], axis=0)
        columns = {
            "date": observed[f"{item.series}_date"].to_numpy(),
            "days": observed[f"{item.series}_days"].to_numpy(),
            "reported": counts,
            "q05": low,
            "q50": middle,
            "q95": high,
            "residual": residual,
        }
        if f"{item.series}_region" in observed.coords:
            whole = pd.DataFrame(columns).set_index("date")
            regions = observed[f"{item.series}_region"].to_numpy()
            tables |= {f"{item.series}[{k}]": whole[regions == k] for k in draws.model.labels}
            continue
        labels = [f"[{label}]" for label in draws.model.labels] if item.by_group else [""]
        for row, label in enumerate(labels):
            table = pd.DataFrame({name: np.atleast_2d(v)[row] for name, v in columns.items()})
            tables[item.series + label] = table[table["days"] > 0].set_index("date")
    return tables


def adequacy(fit: Fit) -> pd.DataFrame:
    """A row a series: the share of reports in their 90% band, and their lag-one correlation."""
    tables, rows = residuals(fit), {}
    for series in dict.fromkeys(unindexed(name) for name in tables):
        some = [table for name, table in tables.items() if unindexed(name) == series]
        whole = pd.concat(some)
        pairs = sum((table["residual"] * table["residual"].shift()).sum() for table in some)
        rows[series] = {
            "reports": len(whole),
            "inside": whole["reported"].between(whole["q05"], whole["q95"]).mean(),
            "autocorrelation": pairs / (whole["residual"] ** 2).sum(),
        }
    return pd.DataFrame(rows).T


def predictive_totals(fit: Fit, series: str) -> pd.DataFrame:
    """The running total with reporting noise, at the end of each period."""
    tree, draws = tree_in(fit), draws_in(fit)
    dates = tree["observed_data"][f"{series}_date"].to_index()
    if "posterior_predictive" in tree.children:
        totals = draws.window.filled(series)[0] + flattened(
            tree["posterior_predictive"][series]
        ).cumsum(1)
    else:
        totals = draws.curves[series][:, draws.window.table.index.get_indexer(dates)]
    table = pd.DataFrame(
        np.quantile(totals, [0.05, 0.5, 0.95], axis=0).T, dates, ["q05", "q50", "q95"]
    )
    return table.assign(reported=draws.window.table[series])
