"""Arranges simulated paths by chain and draw, with their units, as groups that ArviZ reads."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayes_reopen.modelling.draws import REPRODUCTION, Arrays
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.results.record import variable

Attributes = dict[str, str | int]


def by_chain(paths: xr.Dataset, fit: Fit) -> xr.Dataset:
    """Return a copy with the dimension `path` split into the `chain` of each path and a `draw`.

    The paths must be spread evenly over the fit's draws, in order. If the chains have unequal
    numbers of them, each chain's surplus is left out. With fewer paths than chains, there is one.
    """
    n_paths = paths.sizes["path"]
    n_chains = tree_in(fit)["posterior"].sizes["chain"]
    if n_paths < n_chains:
        n_chains = 1
    chain_of_path = np.arange(n_paths) * n_chains // n_paths
    first_paths = np.searchsorted(chain_of_path, np.arange(n_chains))
    draw_numbers = np.arange(n_paths // n_chains)
    index = xr.DataArray(
        first_paths[:, None] + draw_numbers, {"chain": np.arange(n_chains), "draw": draw_numbers}
    )
    grouped = paths.isel(path=index).transpose("chain", "draw", ...)
    return grouped.rename_vars({name: variable(str(name)) for name in grouped.data_vars})


def attributes(long_name: str, units: str, *, cumulative: bool) -> Attributes:
    """Return a variable's attributes. `cumulative` is 1 or 0, since netCDF has no booleans."""
    return {"long_name": long_name, "units": units, "cumulative": int(cumulative)}


def units_of(curve: str, draws: Posterior) -> str:
    """Return the units of a series, a compartment or a rate."""
    if curve in draws.totals:  # a running total, whose unit is what it counts
        return draws.window.called(curve)
    if curve == REPRODUCTION:
        return "1"  # the usual mark of a pure number
    if any(observed.series == curve and not observed.is_count for observed in draws.model.observed):
        return "as in the data"
    if curve in draws.window.table or curve in draws.compartment_keys.values():
        return "people"
    return "as in the model"


def curves_group(curves: xr.Dataset, fit: Fit) -> xr.Dataset:
    """Return daily curves by chain, draw, date and any group, each with its attributes."""
    draws = draws_in(fit)
    described = {}
    for key, values in curves.data_vars.items():
        name = str(key)
        label = draws.window.called(name).capitalize()
        about = attributes(label, units_of(name, draws), cumulative=name in draws.totals)
        described[name] = values.assign_attrs(about)
    return by_chain(xr.Dataset(described), fit)


def effects_group(effects: Arrays, about: Mapping[str, Attributes], fit: Fit) -> xr.Dataset:
    """Return quantities with one value for each path by chain and draw, with their attributes."""
    variables = {name: ("path", values, about[name]) for name, values in effects.items()}
    return by_chain(xr.Dataset(variables), fit)
