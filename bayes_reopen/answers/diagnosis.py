"""The parts of a fit that ArviZ's diagnostics are drawn from, and how reliable two of them are."""

import math

import arviz_stats
import numpy as np
import xarray as xr

from bayes_reopen.checks.identifiability import scalar_parameters
from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.results.record import variable
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, quoted

_MOST_REPORTS = 400
_MOST_DRAWS = 4000
_POWERS = (0.8, 1.25)  # ArviZ's, for prior sensitivity


def varying_estimates(fit: Fit) -> list[str]:
    """Return the posterior's names for the scalars that are not constant, the answer's first."""
    summary = fit.summary
    estimates = summary["estimates"]
    leading = quoted(draws_in(fit).model, summary["derived"])
    names = dict.fromkeys([leading, *summary["derived"], *scalar_parameters(fit)])
    return [variable(name) for name in names if estimates[name]["q05"] != estimates[name]["q95"]]


def posterior_to_plot(fit: Fit, labels: dict[str, str]) -> xr.DataTree:
    """Return some variables under their labels, with the sampler's statistics and the densities."""
    tree = tree_in(fit)
    posterior = tree["posterior"].to_dataset()[list(labels)].rename(labels)
    if ATTRIBUTABLE in posterior:
        # The share has no lower bound, and its tail would flatten every plot. So it is shown as
        # log(factual / counterfactual), with a cap that keeps that finite at 100%.
        log_ratio = -np.log1p(-posterior[ATTRIBUTABLE].clip(max=99.9) / 100)
        others = posterior.drop_vars(ATTRIBUTABLE)
        posterior = xr.Dataset({"attributable, as a log ratio": log_ratio, **others})
    groups = {"posterior": posterior}
    if "sample_stats" in tree.children:
        groups["sample_stats"] = tree["sample_stats"].to_dataset()
    for name in ("log_prior", "log_likelihood"):
        if name in tree.children:
            groups[name] = xr.Dataset({"total": _total_density(tree[name].to_dataset())})
    return xr.DataTree.from_dict(groups)


def _total_density(terms: xr.Dataset) -> xr.DataArray:
    """Add up log densities for each draw. ArviZ cannot, where series have their own labels."""
    by_draw = terms.sum(set(terms.dims) - {"chain", "draw"})
    return by_draw.to_array().sum("variable")


def sample_of_reports(fit: Fit) -> xr.DataTree:
    """Return a random sample of each series' reports, with their replicas and log likelihoods.

    A panel's arrays are large, and may be padded. Reports are on a square-root scale.
    """
    tree = tree_in(fit)
    sizes = tree["posterior"].sizes
    stride = math.ceil(sizes["chain"] * sizes["draw"] / _MOST_DRAWS)
    thinned = slice(None, None, stride)

    def by_report(group: str, series: str, reports: np.ndarray) -> xr.Variable:
        values = tree[group][series].to_numpy()[:, thinned]
        values = values.reshape(*values.shape[:2], -1)[..., reports]
        return xr.Variable(["chain", "draw", f"{series}_report"], values)

    observed = xr.Dataset()
    replicas = xr.Dataset()
    log_likelihood = xr.Dataset()
    for name, counts in tree["observed_data"].data_vars.items():
        series = str(name)
        days_covered = counts[f"{series}_days"].to_numpy().ravel()
        unpadded = np.flatnonzero(days_covered > 0)
        reports = np.random.default_rng(0).permutation(unpadded)[:_MOST_REPORTS]
        observed[series] = f"{series}_report", np.sqrt(counts.to_numpy().ravel()[reports])
        replicas[series] = np.sqrt(by_report("posterior_predictive", series, reports))
        log_likelihood[series] = by_report("log_likelihood", series, reports)

    posterior = tree["posterior"].to_dataset().isel(draw=thinned)
    # A scalar's only axes are chain and draw.
    varying_scalars = [
        name
        for name, values in posterior.data_vars.items()
        if values.ndim == 2 and np.ptp(values.to_numpy())
    ]
    return xr.DataTree.from_dict(
        {
            "observed_data": observed,
            "posterior_predictive": replicas,
            "log_likelihood": log_likelihood,
            "posterior": posterior[varying_scalars].drop_vars(["chain", "draw"]),
        }
    )


def only_series(reports: xr.DataTree, series: str) -> xr.DataTree:
    """Return what `sample_of_reports` has of one series."""
    groups = {}
    for name, group in reports.children.items():
        dataset = group.to_dataset()
        groups[name] = dataset if name == "posterior" else dataset[[series]]
    return xr.DataTree.from_dict(groups)


def loo_reliability(tree: xr.DataTree) -> str:
    """Say for how many reports Pareto smoothing makes the leave-one-out prediction unreliable."""
    loo = arviz_stats.loo(tree, pointwise=True, reff=1.0)
    n_unreliable = int((loo.pareto_k > loo.good_k).sum())
    return (
        f"Pareto k is at most {float(loo.pareto_k.max()):.2f}. It is above {loo.good_k:.2f}, and "
        f"the prediction unreliable, for {n_unreliable} of {loo.pareto_k.size} reports."
    )


def power_scaling_reliability(tree: xr.DataTree) -> str:
    """Give the largest Pareto k of the importance weights behind the prior-sensitivity curves."""
    return (
        f"Pareto k is {_largest_pareto_k(tree['log_prior']):.2f} for the prior and "
        f"{_largest_pareto_k(tree['log_likelihood']):.2f} for the likelihood. Above 0.7, the "
        "curves are unreliable."
    )


def _largest_pareto_k(group: xr.DataTree | xr.DataArray) -> float:
    log_density = group["total"].to_numpy().ravel()
    # Raising a density to a power α gives each draw the weight density^(α − 1).
    log_weights = np.outer(np.subtract(_POWERS, 1), log_density)
    # ArviZ takes log likelihoods, which are minus the log weights of leaving a report out.
    as_likelihoods = xr.DataArray(-log_weights, dims=["power", "sample"])
    _, pareto_k = as_likelihoods.azstats.psislw(dim="sample")
    return float(pareto_k.max())
