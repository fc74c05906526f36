"""A fit as a tree of ArviZ's groups, with all that is needed to rebuild its model and draws."""

import datetime as dt
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_reopen._priors import resolve
from bayes_reopen.fitting.kinds import AnyModel, kind_of
from bayes_reopen.fitting.outcome import Outcome
from bayes_reopen.fitting.protocol import Evidence
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.modelling.window import Window
from bayes_reopen.results.saved_window import groups_of, restored
from bayes_reopen.results.summary import MAKER, Summary

Groups = dict[str, xr.Dataset]


def to_tree(outcome: Outcome, evidence: Evidence, summary: Summary) -> xr.DataTree:
    """Return all that a fit saves, as ArviZ's groups and ours."""
    draws = outcome.quantities.draws
    coords = _coordinates(outcome)
    constants = {
        name: (_unnamed_dims(name, np.ndim(values)), values)
        for name, values in evidence.constants.items()
    }
    groups = groups_of(draws.window)
    groups["setting"] = xr.Dataset(constants)
    groups |= _posterior_groups(outcome, coords)
    groups |= _evidence_groups(evidence, outcome.chains, coords)
    groups |= _prior_groups(evidence, draws.model, draws.window)
    groups["posterior"].attrs |= {
        "inference_library": "numpyro",
        "inference_library_version": summary["versions"]["numpyro"],
    }
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "created_by": MAKER,
        "format_version": summary["format_version"],
        "summary": _strict_json(summary),
        "parameters": json.dumps(list(draws.params)),
    }
    return tree


def prior_tree(evidence: Evidence, model: AnyModel, window: Window) -> xr.DataTree:
    """Return the prior, its predictions and the reports, as a fit would save them."""
    groups = _prior_groups(evidence, model, window) | {"observed_data": evidence.observed}
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"created_by": MAKER, "model": model.name, "region": window.region}
    return with_report_labels(tree)


def _group_dimension(outcome: Outcome) -> str:
    return next(iter(outcome.quantities.draws.model.groups), "group")


def _coordinates(outcome: Outcome) -> dict[str, Any]:
    """Return the labels of the groups, and the dates of the curves, which end on the last day."""
    quantities = outcome.quantities
    dates = quantities.draws.window.table.index.to_numpy()
    return {
        "date": dates[:: -quantities.every][::-1],  # curves are kept once in `every` days
        _group_dimension(outcome): list(quantities.draws.model.labels),
    }


def _posterior_groups(outcome: Outcome, coords: dict[str, Any]) -> Groups:
    """Return the draws, each group's or region's own estimates, and the sampler's statistics."""
    quantities = outcome.quantities
    group_dim = _group_dimension(outcome)
    curves = {name: values.astype(np.float32) for name, values in quantities.curves.items()}
    dims = {name: ["date", group_dim][: values.ndim - 1] for name, values in curves.items()}
    dims |= quantities.dimensions
    arrays = curves | quantities.draws.params | quantities.scalars
    groups = {"posterior": _by_chain(arrays, outcome.chains, dims, coords)}
    if quantities.by_group:
        dims = {name: [group_dim] for name in quantities.by_group}
        groups["posterior_by_group"] = _by_chain(quantities.by_group, outcome.chains, dims, coords)
    if outcome.statistics:
        statistics = {name: values.ravel() for name, values in outcome.statistics.items()}
        groups["sample_stats"] = _by_chain(statistics, outcome.chains)
    return groups


def _evidence_groups(evidence: Evidence, chains: int, coords: dict[str, Any]) -> Groups:
    """Return the reports, and whichever of their replicas (predictions) and densities it has."""
    observed = evidence.observed
    groups = {"observed_data": observed}
    per_report = {
        "posterior_predictive": evidence.replicas,
        "log_likelihood": evidence.log_likelihood,
    }
    for name, arrays in per_report.items():
        if arrays is not None:
            groups[name] = _by_report(arrays, chains, observed, coords)
    if evidence.log_prior is not None:
        groups["log_prior"] = _by_chain(evidence.log_prior, chains)
    return groups


def _prior_groups(evidence: Evidence, model: AnyModel, window: Window) -> Groups:
    """Return any draws of the prior, and their predictions with all that a figure needs."""
    if evidence.prior is None or evidence.prior_replicas is None:
        return {}
    labels = {dim: list(model.labels) for dim in model.groups}
    predictions = _by_report(evidence.prior_replicas, 1, evidence.observed, labels)
    for observed in model.observed:
        if observed.series in predictions:
            predictions[observed.series].attrs = {
                "long_name": window.called(observed.series),
                "summed_over_period": int(observed.cumulative),
            }
    if window.reopen and not window.is_panel:
        predictions.attrs["reopen"] = window.reopen.isoformat()
    return {"prior": _by_chain(evidence.prior, 1), "prior_predictive": predictions}


def _by_report(
    arrays: Arrays, chains: int, observed: xr.Dataset, coords: Mapping[str, Any]
) -> xr.Dataset:
    """Split arrays with a value for each draw and report into chains, labelled as the reports."""
    dims = {str(series): list(map(str, reports.dims)) for series, reports in observed.items()}
    return _by_chain(arrays, chains, dims, coords).assign_coords(observed.coords)


def _by_chain(
    arrays: Arrays,
    chains: int,
    dims: Mapping[str, list[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Split arrays with a row for each draw into chains. `dims` names their other axes."""
    variables = {}
    for name, values in arrays.items():
        other_dims = (dims or {}).get(name) or _unnamed_dims(name, values.ndim - 1)
        by_chain = values.reshape(chains, -1, *values.shape[1:])
        variables[variable(name)] = (["chain", "draw", *other_dims], by_chain)
    dataset = xr.Dataset(variables)
    used = {dim: labels for dim, labels in (coords or {}).items() if dim in dataset.dims}
    numbered = {dim: np.arange(dataset.sizes[dim]) for dim in ("chain", "draw")}
    return dataset.assign_coords(used | numbered)


def _unnamed_dims(name: str, count: int) -> list[str]:
    return [f"{name}_dim_{axis}" for axis in range(count)]


def _strict_json(summary: Mapping[str, object]) -> str:
    """Return the summary as JSON, with dates as text and NaN as null."""
    with_nans = json.dumps(summary, default=dt.date.isoformat)
    return json.dumps(json.loads(with_nans, parse_constant=lambda _: None))


def variable(name: str) -> str:
    """Return an estimate's name in the posterior group, where netCDF allows no slash."""
    return name.replace("/", "∕")  # Unicode's division slash


def flattened(values: Any) -> np.ndarray:
    """Return a variable of the tree with a row for each draw, chain after chain."""
    return values.to_numpy().reshape(-1, *values.shape[2:])


def summary_of(tree: xr.DataTree) -> Summary:
    """Return a fresh copy of a tree's summary."""
    return json.loads(tree.attrs["summary"])


def with_summary(tree: xr.DataTree, **changes: Any) -> xr.DataTree:
    """Return a copy of the tree with these keys of its summary replaced."""
    tree = tree.copy()
    tree.attrs["summary"] = _strict_json({**summary_of(tree), **changes})
    return tree


def window_of(tree: xr.DataTree) -> Window:
    """Return the data that a saved fit was fitted to."""
    summary = summary_of(tree)
    return restored(tree, summary["region"], summary["data"])


def saved_parameters(tree: xr.DataTree, model: AnyModel, group: str = "posterior") -> Arrays:
    """Return the parameters that a group of the tree has, with a row for each draw."""
    stored = tree[group].to_dataset()
    names = json.loads(tree.attrs["parameters"])
    if group != "posterior":
        names = [name for name in names if name in stored]
    params = {name: flattened(stored[name]) for name in names}

    # A later release may have given the model more fixed numbers.
    n_draws = stored.sizes["chain"] * stored.sizes["draw"]
    added = model.priors.keys() - summary_of(tree)["priors"].keys()
    return params | {name: np.full(n_draws, resolve(model.priors[name])) for name in added}


def draws_of(tree: xr.DataTree, model: AnyModel) -> Any:
    """Return a saved fit's draws, of the type that its kind of model has."""
    constants = {str(name): values.to_numpy() for name, values in tree["setting"].data_vars.items()}
    return kind_of(model).draws(model, window_of(tree), saved_parameters(tree, model), constants)


def with_report_labels(tree: xr.DataTree) -> xr.DataTree:
    """Index a panel's reports by region and by date, so that `sel` finds them."""

    def indexed(group: xr.Dataset) -> xr.Dataset:
        for name, coordinate in group.coords.items():
            is_label = str(name).endswith(("_region", "_date"))
            if is_label and str(coordinate.dims[0]).endswith("_report"):
                group = group.set_xindex(str(name))
        return group

    return tree.map_over_datasets(indexed)
