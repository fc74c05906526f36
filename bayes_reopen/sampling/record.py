"""Format 1 of a saved fit: ArviZ groups, plus all that is needed to rebuild everything else."""

import dataclasses
import datetime as dt
import json
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reopen._dates import optional_date
from bayes_reopen.data.faults import Adjustment
from bayes_reopen.modelling import priors
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.estimates import summarise
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.predictive import fit_error, replicate
from bayes_reopen.modelling.program import Inputs
from bayes_reopen.modelling.window import Window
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
    window, dates = draws.window, draws.window.table.index.to_numpy()
    posterior = _by_chain(draws.params | quantities.scalars, outcome.chains)
    curves = {name: values.astype(np.float32) for name, values in quantities.curves.items()}
    posterior = posterior.merge(
        _by_chain(curves, outcome.chains, dict.fromkeys(curves, ("date", dates)))
    )
    groups = {
        "posterior": posterior,
        "constant_data": xr.Dataset.from_dataframe(
            pd.concat([window.table, window.later]).rename_axis("date")
        ),
        "setting": xr.Dataset(
            {name: (_dims(name, np.ndim(v)), v) for name, v in inputs.setting.items()}
        ),
    }
    if outcome.statistics:
        flat = {name: values.ravel() for name, values in outcome.statistics.items()}
        groups["sample_stats"] = _by_chain(flat, outcome.chains)
    reports = {
        name: periods.real() for name, periods in inputs.reports.items() if periods.used.any()
    }
    axes = {name: (f"{name}_date", dates[periods.end]) for name, periods in reports.items()}
    groups["observed_data"] = xr.Dataset(
        {name: (axes[name][0], periods.count) for name, periods in reports.items()},
        dict(axes.values())
        | {f"{name}_days": (axes[name][0], p.end - p.start) for name, p in reports.items()},
    )
    if summary["method"] != "point":
        replicas, log_likelihood = replicate(
            draws, reports, np.random.default_rng(summary["settings"]["seed"])
        )
        groups["posterior_predictive"] = _by_chain(replicas, outcome.chains, axes)
        groups["log_likelihood"] = _by_chain(log_likelihood, outcome.chains, axes)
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


def _by_chain(
    arrays: Arrays, chains: int, axes: dict[str, tuple[str, np.ndarray]] | None = None
) -> xr.Dataset:
    variables = {}
    for name, values in arrays.items():
        dims = [axes[name][0]] if axes else _dims(name, values.ndim - 1)
        variables[name] = (["chain", "draw", *dims], values.reshape(chains, -1, *values.shape[1:]))
    dataset = xr.Dataset(variables, dict((axes or {}).values()))
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in ("chain", "draw")})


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
        "data": {
            "source": window.source,
            "key": window.key,
            "start": window.start,
            "end": window.end,
            "reopen": window.reopen,
            "lockdown": window.lockdown,
            "population": window.population,
            "density": window.density,
            "series": list(window.table),
            "adjustments": [item._asdict() for item in window.adjustments],
        },
        "settings": dataclasses.asdict(settings),
        "solver": dataclasses.asdict(model.chosen_solver),
        "priors": {name: priors.describe(prior) for name, prior in model.priors.items()},
        "versions": {name: version(name) for name in _LIBRARIES},
    }


def _strict_json(summary: dict[str, Any]) -> str:
    """With no dates and no NaN."""
    loose = json.dumps(summary, default=dt.date.isoformat)
    return json.dumps(json.loads(loose, parse_constant=lambda _: None))


def summary_of(tree: xr.DataTree) -> dict[str, Any]:
    return json.loads(tree.attrs["summary"])


def window_of(tree: xr.DataTree) -> Window:
    summary = summary_of(tree)
    data, table = summary["data"], tree["constant_data"].to_dataset().to_dataframe()
    inside = table.index <= data["end"]
    return Window(
        region=summary["region"],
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
    )


def flattened(values: Any) -> np.ndarray:
    """A row a draw, chain after chain."""
    return values.to_numpy().reshape(-1, *values.shape[2:])


def draws_of(tree: xr.DataTree, model: Model, group: str = "posterior") -> Draws:
    stored = tree[group].to_dataset()
    params = {name: flattened(stored[name]) for name in json.loads(tree.attrs["parameters"])}
    setting = {str(name): values.to_numpy() for name, values in tree["setting"].data_vars.items()}
    return Draws(model, window_of(tree), setting, params)
