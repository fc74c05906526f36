"""Writes a fit and its pages to disk. The pages' modules are slow to import, so they load late."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

from bayes_reopen._api.folder import (
    DIAGNOSTICS,
    EXPLORER,
    check_destination,
    check_page,
    write_fit,
    write_results,
)
from bayes_reopen._arguments import Progress, checked_types, silent
from bayes_reopen.errors import InputError
from bayes_reopen.results import storage
from bayes_reopen.results.fit import Fit, is_optimised


@checked_types
def save(
    fit: Fit,
    folder: str | Path,
    *,
    report: bool = True,
    figures: Literal["pdf", "svg"] | None = None,
) -> Path:
    """Write a fit's posterior.nc, summary.json and report.html into a folder.

    Each table of the report also goes into `tables/` as CSV. An earlier fit there is replaced. A
    fit that has not converged gets diagnostics.html too.

    Args:
        fit: The fit to save.
        folder: Where to write. It is created if need be.
        report: Whether to write the HTML pages, which takes a few seconds.
        figures: "pdf" or "svg", to write each figure of the report into `figures/` too.

    Returns:
        The folder, which `open_fit` can open.

    Example:
        >>> br.save(fit, "out/arizona")
    """
    if figures and not report:
        raise InputError("`figures` are those of the report. Leave out either it or `report`.")
    folder = Path(folder)
    check_destination(folder)
    write_fit(folder, files_of(fit, report, figures))
    return folder


@checked_types
def diagnose(fit: Fit, out: str | Path) -> Path:
    """Write diagnostics.html, a page of ArviZ's plots of the chains and of their predictions.

    Args:
        fit: A fit with a posterior.
        out: The folder to write into.

    Returns:
        The path of the page.

    Example:
        >>> br.diagnose(fit, "out/arizona")
    """
    from bayes_reopen.report.diagnostics import diagnostics_page

    return _write_page(Path(out) / DIAGNOSTICS, lambda: diagnostics_page(fit).render())


@checked_types
def explore(
    fit: Fit,
    out: str | Path,
    *,
    policy: str | Sequence[str] = (),
    progress: Progress = silent,
    paths: int | None = None,
) -> Path:
    """Write explore.html, a page with sliders for a policy's date and size. It needs Plotly.

    Args:
        fit: A fit with a reopening or with policies.
        out: The folder to write into.
        policy: The policies to offer. By default all together, and each if there are up to three.
        progress: A function that is called as `progress(stage, done, total)`.
        paths: The paths to simulate for each scenario. By default, as many as `counterfactual`.

    Returns:
        The path of the page.

    Example:
        >>> br.explore(fit, "out/arizona")
    """
    from bayes_reopen.report.explorer import explorer_page

    policies = [policy] if isinstance(policy, str) else policy
    return _write_page(Path(out) / EXPLORER, lambda: explorer_page(fit, policies, progress, paths))


def files_of(fit: Fit, report: bool, figures: str | None = None) -> dict[str, bytes]:
    """Return the contents of each file that `save` writes, by its path within the folder."""
    files = storage.encode(fit)
    if not report:
        return files
    from bayes_reopen.report.page import report_files

    files |= report_files(fit, figures)
    # A point fit or a bootstrap has no chains to diagnose.
    if not fit.converged and not is_optimised(fit):
        from bayes_reopen.report.diagnostics import diagnostics_page

        files[DIAGNOSTICS] = diagnostics_page(fit).render().encode()
    return files


def _write_page(path: Path, render: Callable[[], str]) -> Path:
    check_page(path)
    write_results(path.parent, {path.name: render().encode()})
    return path
