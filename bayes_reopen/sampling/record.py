"""Format 1 of a saved fit: ArviZ groups, plus all that is needed to rebuild everything else."""

import dataclasses
import datetime as dt
import json
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayes_reopen.modelling import priors
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.estimates import summarise
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.predictive import fit_error, prior_densities, replicate
from bayes_reopen.modelling.program import Inputs
from bayes_reopen.modelling.window import Window
from bayes_reopen.sampling import saved_window
from bayes_reopen.sampling.methods import Settings
from bayes_reopen.sampling.outcome import Outcome

FORMAT_VERSION = 1
MAKER = "bayes-reopen"
_LIBRARIES = (MAKER, "jax", "numpyro", "diffrax", "flax", "arviz-stats", "numpy")
_NUTS_KEYS = ("max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "draws")
_MAPE_WORTH_SAYING = 25.0


def to_tree(
    outcome: Outcome, inputs: Inputs, prior: Arrays, summary: dict[str, Any]
) -> xr.DataTree:
    quantities, draws = outcome.quantities, outcome.quantities.draws
    network, dates = draws.model.network, draws.window.table.index.to_numpy()
    dimension = next(iter(network.groups), "group")
    curves = {name: values.astype(np.float32) for name, values in quantities.curves.items()}
    axes = {name: ["date", dimension][: values.ndim - 1] for name, values in curves.items()}
    axes |= {name: [dimension] for name in draws.model.per_group}
    coords = {"date": dates[:: -quantities.every][::-1], dimension: list(network.labels)}
    groups = saved_window.groups_of(draws.window) | {
        "posterior": _by_chain(
            curves | draws.params | quantities.scalars, outcome.chains, axes, coords
        ),
        "setting": xr.Dataset(
            {name: (_dims(name, np.ndim(v)), v) for name, v in inputs.setting.items()}
        ),
    }
    if each := quantities.by_group:
        axes = {name: [dimension] for name in each}
        groups["posterior_by_group"] = _by_chain(each, outcome.chains, axes, coords)
    if outcome.statistics:
        flat = {name: values.ravel() for name, values in outcome.statistics.items()}
        groups["sample_stats"] = _by_chain(flat, outcome.chains)
    reports = {
        name: periods.real() for name, periods in inputs.reports.items() if periods.used.any()
    }
    # Each group has periods of its own. Those that it lacks have no days.
    axes = {
        name: [f"{name}_date"] if periods.end.ndim == 1 else [dimension, f"{name}_period"]
        for name, periods in reports.items()
    }
    coords |= {f"{name}_date": dates[periods.end] for name, periods in reports.items()}
    groups["observed_data"] = xr.Dataset(
        {name: (axes[name], periods.count) for name, periods in reports.items()},
        {f"{name}_date": (axes[name], coords[f"{name}_date"]) for name in reports}
        | {f"{k}_days": (axes[k], (v.end - v.start) * v.used) for k, v in reports.items()},
    )
    if summary["method"] != "point":
        replicas, log_likelihood = replicate(
            draws, reports, np.random.default_rng(summary["settings"]["seed"])
        )
        groups["posterior_predictive"] = _by_chain(replicas, outcome.chains, axes, coords)
        groups["log_likelihood"] = _by_chain(log_likelihood, outcome.chains, axes, coords)
        groups["log_prior"] = _by_chain(prior_densities(draws), outcome.chains)
        groups["prior"] = _by_chain(prior, 1)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "created_by": MAKER,
        "format_version": FORMAT_VERSION,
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


def summarised(outcome: Outcome, settings: Settings) -> dict[str, Any]:
    """The report words the `answer`."""
    draws = outcome.quantities.draws
    model, window = draws.model, draws.window
    estimates = {name: summarise(values) for name, values in outcome.quantities.scalars.items()}
    errors = fit_error(draws)
    notes = list(outcome.notes)
    if errors["mape_pct"] > _MAPE_WORTH_SAYING:
        notes.append(
            f"The fitted total misses the data by {errors['mape_pct']:.0f}% on an average day, "
            "so the model may not suit this region."
        )
    return {
        "format_version": FORMAT_VERSION,
        "created_by": MAKER,
        "model": model.name,
        "region": window.region,
        "method": settings.method,
        "converged": not outcome.problems,
        "problems": outcome.problems,
        "answer": "",
        "notes": notes,
        "diagnostics": dict.fromkeys(_NUTS_KEYS) | outcome.diagnostics,
        "derived": list(outcome.quantities.derived),
        "estimates": estimates,
        "fit_error": errors,
        **_by_group(outcome),
        "data": saved_window.described(window),
        "settings": dataclasses.asdict(settings),
        "solver": dataclasses.asdict(model.chosen_solver),
        "priors": {name: priors.describe(prior) for name, prior in model.priors.items()},
        "versions": {name: version(name) for name in _LIBRARIES},
    }


def _by_group(outcome: Outcome) -> dict[str, Any]:
    """Each group's own estimates, but for those of a series that it lacks."""
    draws, each = outcome.quantities.draws, outcome.quantities.by_group
    found: dict[str, dict] = {}
    for name, values in each.items():
        reports = draws.window.by_group.get(name.partition("_averted")[0])
        for label, column in zip(draws.model.network.labels, values.T, strict=True):
            if reports is None or reports[label].notna().any():
                found.setdefault(label, {})[name] = summarise(column)
    return {"regions" if draws.model.for_regions else "groups": found} if found else {}


def _strict_json(summary: dict[str, Any]) -> str:
    """With no dates and no NaN."""
    loose = json.dumps(summary, default=dt.date.isoformat)
    return json.dumps(json.loads(loose, parse_constant=lambda _: None))


def summary_of(tree: xr.DataTree) -> dict[str, Any]:
    return json.loads(tree.attrs["summary"])


def window_of(tree: xr.DataTree) -> Window:
    return saved_window.restored(tree, summary_of(tree))


def with_summary(tree: xr.DataTree, **changes: Any) -> xr.DataTree:
    tree = tree.copy()
    tree.attrs["summary"] = _strict_json(summary_of(tree) | changes)
    return tree


def flattened(values: Any) -> np.ndarray:
    """A row a draw, chain after chain."""
    return values.to_numpy().reshape(-1, *values.shape[2:])


def draws_of(tree: xr.DataTree, model: Model, group: str = "posterior") -> Draws:
    stored = tree[group].to_dataset()
    params = {name: flattened(stored[name]) for name in json.loads(tree.attrs["parameters"])}
    # A later release may have given the model more fixed numbers.
    count = len(next(iter(params.values())))
    added = model.priors.keys() - summary_of(tree)["priors"].keys()
    params |= {name: np.full(count, priors.resolve(model.priors[name])) for name in added}
    setting = {str(name): values.to_numpy() for name, values in tree["setting"].data_vars.items()}
    return Draws(model, window_of(tree), setting, params)
