"""Writes a fit and its pages to disk. The pages' modules are slow to import, so they load late."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bayes_reopen._arguments import Progress, checked_types, silent
from bayes_reopen._files import refuse_foreign, require_folder, write_all
from bayes_reopen.results import storage
from bayes_reopen.results.fit import Fit, is_optimised

REPORT = "report.html"
DIAGNOSTICS = "diagnostics.html"
EXPLORER = "explore.html"


@checked_types
def save(fit: Fit, folder: str | Path, *, report: bool = True) -> Path:
    """Write a fit's posterior.nc, summary.json and report.html into a folder.

    An earlier fit there is replaced. A fit that has not converged gets diagnostics.html too.

    Args:
        fit: The fit to save.
        folder: Where to write. It is created if need be.
        report: Whether to write the HTML pages, which takes a few seconds.

    Returns:
        The folder, which `open_fit` can open.

    Example:
        >>> br.save(fit, "out/arizona")
    """
    folder = Path(folder)
    check_destination(folder)
    write_fit(folder, files_of(fit, folder, report))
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
) -> Path:
    """Write explore.html, a page with sliders for a policy's date and size. It needs Plotly.

    Args:
        fit: A fit with a reopening or with policies.
        out: The folder to write into.
        policy: The policies to offer. By default all together, and each if there are up to three.
        progress: A function that is called as `progress(stage, done, total)`.

    Returns:
        The path of the page.

    Example:
        >>> br.explore(fit, "out/arizona")
    """
    from bayes_reopen.report.explorer import explorer_page

    policies = [policy] if isinstance(policy, str) else policy
    return _write_page(Path(out) / EXPLORER, lambda: explorer_page(fit, policies, progress))


def check_destination(folder: Path) -> None:
    """Raise an error unless a fit can be saved in this folder without replacing a user's files."""
    from bayes_reopen.report.html import MARK

    require_folder(folder)
    storage.refuse_foreign_fit(folder)
    for name in (REPORT, DIAGNOSTICS):
        refuse_foreign(folder / name, MARK)


def files_of(fit: Fit, folder: Path, report: bool) -> dict[Path, bytes]:
    """Return the contents of each file that `save` writes."""
    files = storage.encode(fit, folder)
    if not report:
        return files
    from bayes_reopen.report.page import render_report

    files[folder / REPORT] = render_report(fit).encode()
    if not fit.converged and not is_optimised(fit):
        from bayes_reopen.report.diagnostics import diagnostics_page

        files[folder / DIAGNOSTICS] = diagnostics_page(fit).render().encode()
    return files


def write_fit(folder: Path, files: dict[Path, bytes]) -> None:
    """Write a fit's files, and delete any page that describes the fit that they replace."""
    write_all(files)
    for stale_page in {folder / REPORT, folder / DIAGNOSTICS} - files.keys():
        stale_page.unlink(missing_ok=True)


def _write_page(path: Path, render: Callable[[], str]) -> Path:
    """Check the destination first, since rendering is slow, and then write the page."""
    from bayes_reopen.report.html import MARK

    require_folder(path.parent)
    refuse_foreign(path, MARK)
    write_all({path: render().encode()})
    return path
