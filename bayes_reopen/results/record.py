"""A saved fit: ArviZ groups, plus all that is needed to rebuild everything else."""

import datetime as dt
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._arguments import optional_date
from bayes_reopen._priors import resolve
from bayes_reopen.data.completeness import Completeness
from bayes_reopen.data.notices import Account, Adjustment
from bayes_reopen.data.policies import Spell
from bayes_reopen.fitting.kinds import AnyModel, kind_of
from bayes_reopen.fitting.outcome import Outcome
from bayes_reopen.fitting.protocol import Evidence
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.modelling.window import Reporting, Window
from bayes_reopen.observation.diseases import Disease, find_disease
from bayes_reopen.results.summary import MAKER, Summary


def to_tree(outcome: Outcome, evidence: Evidence, summary: Summary) -> xr.DataTree:
    """Return all that a fit saves, as ArviZ's groups and ours."""
    quantities = outcome.quantities
    draws = quantities.draws
    dates = draws.window.table.index.to_numpy()
    dimension = next(iter(draws.model.groups), "group")
    curves = {name: values.astype(np.float32) for name, values in quantities.curves.items()}
    axes = {name: ["date", dimension][: values.ndim - 1] for name, values in curves.items()}
    axes |= quantities.dimensions
    coords = {"date": dates[:: -quantities.every][::-1], dimension: list(draws.model.labels)}
    groups = groups_of(draws.window) | {
        "posterior": _by_chain(
            curves | draws.params | quantities.scalars, outcome.chains, axes, coords
        ),
        "setting": xr.Dataset(
            {name: (_dims(name, np.ndim(v)), v) for name, v in evidence.constants.items()}
        ),
    }
    if each := quantities.by_group:
        axes = {name: [dimension] for name in each}
        groups["posterior_by_group"] = _by_chain(each, outcome.chains, axes, coords)
    if outcome.statistics:
        flat = {name: values.ravel() for name, values in outcome.statistics.items()}
        groups["sample_stats"] = _by_chain(flat, outcome.chains)
    observed = groups["observed_data"] = evidence.observed
    axes = {str(name): list(map(str, reports.dims)) for name, reports in observed.items()}
    for name, values in (
        ("posterior_predictive", evidence.replicas),
        ("log_likelihood", evidence.log_likelihood),
    ):
        if values is not None:
            by_report = _by_chain(values, outcome.chains, axes, coords)
            groups[name] = by_report.assign_coords(observed.coords)
    if evidence.log_prior is not None and evidence.prior is not None:
        groups["log_prior"] = _by_chain(evidence.log_prior, outcome.chains)
        groups["prior"] = _by_chain(evidence.prior, 1)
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


def _dims(name: str, count: int) -> list[str]:
    return [f"{name}_dim_{axis}" for axis in range(count)]


def variable(name: str) -> str:
    """An estimate's name in the posterior. netCDF allows no slash."""
    return name.replace("/", "∕")


def _by_chain(
    arrays: Arrays,
    chains: int,
    axes: dict[str, list[str]] | None = None,
    coords: dict | None = None,
) -> xr.Dataset:
    variables = {}
    for name, values in arrays.items():
        dims = (axes or {}).get(name) or _dims(name, values.ndim - 1)
        shaped = values.reshape(chains, -1, *values.shape[1:])
        variables[variable(name)] = (["chain", "draw", *dims], shaped)
    dataset = xr.Dataset(variables)
    coords = (coords or {}) | {dim: np.arange(dataset.sizes[dim]) for dim in ("chain", "draw")}
    return dataset.assign_coords({dim: at for dim, at in coords.items() if dim in dataset.dims})


def _strict_json(summary: Mapping[str, object]) -> str:
    """The summary as JSON, with dates as text and NaN as null."""
    loose = json.dumps(summary, default=dt.date.isoformat)
    return json.dumps(json.loads(loose, parse_constant=lambda _: None))


def summary_of(tree: xr.DataTree) -> Summary:
    return json.loads(tree.attrs["summary"])


def window_of(tree: xr.DataTree) -> Window:
    summary = summary_of(tree)
    return restored(tree, summary["region"], summary["data"])


def with_summary(tree: xr.DataTree, **changes: Any) -> xr.DataTree:
    tree = tree.copy()
    tree.attrs["summary"] = _strict_json({**summary_of(tree), **changes})
    return tree


def flattened(values: Any) -> np.ndarray:
    """A row a draw, chain after chain."""
    return values.to_numpy().reshape(-1, *values.shape[2:])


def saved_parameters(tree: xr.DataTree, model: AnyModel, group: str = "posterior") -> Arrays:
    """Return the parameters that a group of the tree has, with a row a draw."""
    stored = tree[group].to_dataset()
    names = json.loads(tree.attrs["parameters"])
    wanted = names if group == "posterior" else [name for name in names if name in stored]
    params = {name: flattened(stored[name]) for name in wanted}
    # A later release may have given the model more fixed numbers.
    count = len(next(iter(params.values())))
    added = model.priors.keys() - summary_of(tree)["priors"].keys()
    return params | {name: np.full(count, resolve(model.priors[name])) for name in added}


def draws_of(tree: xr.DataTree, model: AnyModel) -> Any:
    """Return a saved fit's draws, as its kind of model has them."""
    constants = {str(name): values.to_numpy() for name, values in tree["setting"].data_vars.items()}
    return kind_of(model).draws(model, window_of(tree), saved_parameters(tree, model), constants)


def with_report_labels(tree: xr.DataTree) -> xr.DataTree:
    """Index a panel's reports by region and by date, so that `sel` finds them."""

    def indexed(group: xr.Dataset) -> xr.Dataset:
        for name, coordinate in group.coords.items():
            is_label = str(name).endswith(("_region", "_date"))
            if is_label and str(coordinate.dims[0]).endswith("_report"):
                group = group.set_xindex(name)
        return group

    return tree.map_over_datasets(indexed)


def groups_of(window: Window) -> dict[str, xr.Dataset]:
    table = pd.concat([window.table, window.later]).rename_axis("date")
    groups = {"constant_data": xr.Dataset.from_dataframe(table)}
    if window.by_group:
        labels = list(next(iter(window.by_group.values())))
        groups["data_by_group"] = xr.Dataset(
            {name: (("date", "group"), rows.to_numpy()) for name, rows in window.by_group.items()},
            {"date": window.table.index.to_numpy(), "group": labels},
        )
    return groups


def restored(tree: xr.DataTree, region: str, data: dict[str, Any]) -> Window:
    """Release 0.1 saved no reporting, policies or groups. Up to 0.2, all was of COVID-19."""
    table = tree["constant_data"].to_dataset().to_dataframe()
    inside, places = table.index <= data["end"], None
    by_group = tree["data_by_group"].data_vars if "data_by_group" in tree.children else {}
    reporting: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in data.get("reporting", {}).items()
    }
    reporting["secondary"] = reporting.pop("followers", ())
    if data.get("places"):
        places = pd.DataFrame.from_dict(data["places"], orient="index")
        places = places.astype(dict.fromkeys(("population", "latitude", "longitude"), float))
        if "key" not in places:  # in release 0.2, a region of JHU's files went by its name
            places["key"] = places.index if data["source"].startswith("JHU CSSE") else ""
    return Window(
        region=region,
        key=data["key"],
        source=data["source"],
        table=table.loc[inside, data["series"]],
        later=table[~inside],
        adjustments=tuple(
            Adjustment(dt.date.fromisoformat(item["date"]), item["series"], item["what"])
            for item in data["adjustments"]
        ),
        population=data["population"],
        reopen=optional_date(data["reopen"], "reopen"),
        lockdown=optional_date(data["lockdown"], "lockdown"),
        density=data["density"],
        reporting=Reporting(**reporting),
        policies=tuple(
            Spell(**item | {key: optional_date(item[key], key) for key in ("start", "end")})
            for item in data.get("policies", ())
        ),
        by_group={str(name): pd.DataFrame(values.to_pandas()) for name, values in by_group.items()},
        places=places,
        disease=Disease(**data["disease"]) if "disease" in data else find_disease(),
        account=Account(**data["account"]) if data.get("account") else None,
        assumed=data.get("disease_assumed", False),
        warnings=tuple(data.get("warnings", ())),
        policy_account=Account(**data["policy_account"]) if data.get("policy_account") else None,
        completeness={
            name: Completeness.from_saved(saved)
            for name, saved in data.get("completeness", {}).items()
        },
    )
