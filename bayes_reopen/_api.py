"""The verbs that join the layers."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Unpack

from bayes_reopen._files import refuse_foreign, require_folder, write_all
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.load import load
from bayes_reopen.data.public import load_public
from bayes_reopen.models.catalogue import find_model
from bayes_reopen.models.model import Model
from bayes_reopen.models.priors import Prior
from bayes_reopen.models.window import Window, WindowOptions, request_of
from bayes_reopen.sampling import storage
from bayes_reopen.sampling.fitting import fit_window
from bayes_reopen.sampling.methods import Settings
from bayes_reopen.sampling.nuts import Progress, silent
from bayes_reopen.sampling.result import Fit

REPORT = "report.html"


def counts_for(model: Model, data: Counts | str | None) -> Counts:
    if isinstance(data, Counts):
        return data
    region = data or model.default_region if isinstance(data, str | None) else data
    if isinstance(region, str) and model.source:
        return load_public(region, model.source, fall_back=True)
    return load(region)


def prepare(
    model: Model | str,
    data: Counts | str | None,
    priors: Mapping[str, Prior] | None,
    options: WindowOptions,
) -> tuple[Model, Window]:
    found = find_model(model).with_priors(**priors or {})
    return found, found.window(counts_for(found, data), request_of(options))


def fit(
    model: Model | str,
    data: Counts | str | None = None,
    *,
    method: str = "nuts",
    seed: int = 0,
    priors: Mapping[str, Prior] | None = None,
    chains: int = 4,
    draws: int | None = None,
    budget: float = 1.0,
    progress: Progress = silent,
    **window: Unpack[WindowOptions],
) -> Fit:
    """Fit a model to counts from `load`, or to a region of the public files by name.

    NUTS runs until converged or until `budget` times the usual work is spent, unless `draws`
    fixes each chain's length. `progress(stage, done, total)` is called as it goes.
    """
    settings = Settings(method, seed, chains, draws, budget)
    return fit_window(*prepare(model, data, priors, window), settings, progress)


def numpyro_program(
    model: Model | str,
    data: Counts | str | None = None,
    *,
    priors: Mapping[str, Prior] | None = None,
    **window: Unpack[WindowOptions],
) -> Callable[..., None]:
    """The model and its data as a function for NumPyro's own tools.

    It takes `condition=False` to leave the reports unobserved, and `whiten=False` for the plain
    coordinates, which prior predictive draws need.
    """
    found, cut = prepare(model, data, priors, window)
    inputs = found.inputs(cut)

    def program(condition: bool = True, whiten: bool = True) -> None:
        found.program(inputs if whiten else inputs._replace(guide={}), condition)

    return program


def check_destination(folder: Path) -> None:
    from bayes_reopen.report.html import MARK

    require_folder(folder)
    storage.refuse_foreign_fit(folder)
    refuse_foreign(folder / REPORT, MARK)


def files_of(fit: Fit, folder: Path, report: bool) -> dict[Path, bytes]:
    files = storage.encode(fit, folder)
    if report:
        from bayes_reopen.report.page import render_report

        files[folder / REPORT] = render_report(fit).encode()
    return files


def save(fit: Fit, folder: str | Path, *, report: bool = True) -> Path:
    """Write posterior.nc, summary.json and report.html. An earlier fit there is replaced."""
    folder = Path(folder)
    check_destination(folder)
    write_fit(folder, files_of(fit, folder, report))
    return folder


def write_fit(folder: Path, files: dict[Path, bytes]) -> None:
    write_all(files)
    if folder / REPORT not in files:
        (folder / REPORT).unlink(missing_ok=True)  # it describes the fit that was replaced
