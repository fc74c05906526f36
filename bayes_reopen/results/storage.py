"""posterior.nc and summary.json. Both hold data only, so opening them runs no code."""

import io
import json
from pathlib import Path

import h5netcdf
import h5py
import xarray as xr

from bayes_reopen._arguments import checked_types
from bayes_reopen._files import foreign_file, refuse_foreign
from bayes_reopen.catalogue.lookup import find_model, is_built_in
from bayes_reopen.dynamics.ode import Solver
from bayes_reopen.errors import InputError, flag
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.fitting.point import OPTIMISED
from bayes_reopen.modelling.adapting import adapted, fingerprinted
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.validation.faults import outside, with_outside
from bayes_reopen.modelling.validation.tracing import usage_in
from bayes_reopen.results import record
from bayes_reopen.results.fit import Fit, tree_in
from bayes_reopen.results.migrations.compartmental import as_saved, current_priors
from bayes_reopen.results.migrations.joint_ode.model import JOINT_ODE
from bayes_reopen.results.record import window_of
from bayes_reopen.results.summary import FORMAT_VERSION, MAKER

POSTERIOR = "posterior.nc"
SUMMARY = "summary.json"
JSON_MARK = f'"created_by": "{MAKER}"'.encode()


def encode(fit: Fit) -> dict[str, bytes]:
    """Return the contents of posterior.nc and summary.json, by their names."""
    # Built in memory: HDF5 does not report a full disk reliably.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for node in tree_in(fit).subtree:
            # HDF5 keeps no checksum of a scalar or of text.
            checksums = {
                name: {"fletcher32": True}
                for name, values in node.data_vars.items()
                if values.ndim and values.dtype.kind != "U"
            }
            # `to_netcdf` would import Dask, and wait for ever on a client's lock on the buffer.
            store = xr.backends.H5NetCDFStore(file, None if node.is_root else node.path, "w")
            node.to_dataset(inherit=False).dump_to_store(store, encoding=checksums)
    summary = json.dumps(fit.summary, indent=2, ensure_ascii=False) + "\n"
    return {POSTERIOR: buffer.getvalue(), SUMMARY: summary.encode()}


def refuse_foreign_fit(folder: Path) -> None:
    """Refuse a folder whose summary or posterior this package did not write."""
    refuse_foreign(folder / SUMMARY, JSON_MARK)
    path = folder / POSTERIOR
    if not path.exists():
        return
    try:
        with h5py.File(path) as file:
            ours = MAKER in str(file.attrs.get("created_by"))
    except OSError:
        # Unreadable, but a damaged fit of ours still has its summary beside it.
        ours = path.is_file() and (folder / SUMMARY).exists()
    if not ours:
        raise foreign_file(path)


@checked_types
def open_fit(path: str | Path, model: Model | str | None = None) -> Fit:
    """Open a fit that this or any earlier release saved. No code in the file is run.

    Args:
        path: The fit's folder, or its posterior.nc.
        model: Your own model, if the fit is of one. Such a fit opens without it, but needs it to
            simulate or to report.

    Returns:
        The fit, as `fit` returned it.

    Example:
        >>> fit = br.open_fit("out/arizona")
    """
    file = Path(path) / POSTERIOR if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(
            f"There is no saved fit at {file}. Give the {flag.out} folder of an earlier `fit`."
        )
    tree = _read(file)
    summary = record.summary_of(tree)
    if model is None and not is_built_in(summary["model"]):
        return Fit(tree, None)
    declared = find_model(model or summary["model"])
    if summary["format_version"] > 1 and declared.name == summary["model"]:
        return Fit(tree, kind_of(declared).rebuild(declared, window_of(tree), summary["priors"]))
    return _in_format_1(file, tree, declared if isinstance(declared, Model) else JOINT_ODE)


def _in_format_1(file: Path, tree: xr.DataTree, model: Model) -> Fit:
    """Open a fit of a compartmental model, as `joint` also was in format 1."""
    summary = record.summary_of(tree)
    if model.name == summary["model"]:
        model = adapted(model, record.window_of(tree))
    priors = current_priors(model, summary["priors"])
    saved_names = set(model.renamed(priors))
    model = as_saved(model, saved_names, constants=set(map(str, tree["setting"].data_vars)))
    needed = set(model.free if is_built_in(model.name) else model.priors)
    if model.name != summary["model"] or not needed <= saved_names <= set(model.priors):
        raise InputError(
            f"{file} is a fit of {summary['model']!r} with parameters "
            f"{', '.join(summary['priors'])}, "
            f"which {model.name!r} does not match. Give the model that was fitted, or fit again."
        )
    model = model.with_saved_priors(priors)
    if summary["method"] in OPTIMISED:
        model = model.paper.as_fitted(model)
    try:
        draws = record.draws_of(tree, model)
    except KeyError as error:
        raise _corrupt(file, error) from None
    # Flows from a compartment that is always empty come from outside the population.
    model = with_outside(model, outside(model, usage_in(draws)))
    model = fingerprinted(model, draws.window)
    # Release 0.1 recorded no solver: it always took the network's own steps.
    if "solver" in summary:
        model = model.with_solver(Solver(**summary["solver"]))
    return Fit(tree, model)


def _read(file: Path) -> xr.DataTree:
    try:
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="access") as opened:
            tree = opened.load()
        if tree.attrs.get("created_by") != MAKER:
            raise InputError(
                f"{file} was not written by bayes-reopen. Give the {flag.out} folder of a `fit`."
            )
        saved_format = int(tree.attrs["format_version"])
        if saved_format > FORMAT_VERSION:
            raise InputError(
                f"{file} has format {saved_format}, and this release reads up to format "
                f"{FORMAT_VERSION}. Upgrade bayes-reopen."
            )
        window_of(tree)  # raises if the saved data are damaged
    except InputError:
        raise
    except Exception as error:  # HDF5, xarray and JSON each fail in their own ways
        raise _corrupt(file, error) from None
    return tree


def _corrupt(file: Path, error: Exception) -> InputError:
    return InputError(
        f"{file} is corrupt or incomplete ({type(error).__name__}: {error}). "
        "Restore it from a copy, or run the fit again."
    )
