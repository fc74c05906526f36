"""A fit and its pages, on disk."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bayes_reopen._arguments import Progress, checked_types, silent
from bayes_reopen._files import refuse_foreign, require_folder, write_all
from bayes_reopen.results import storage
from bayes_reopen.results.fit import Fit, is_optimised

REPORT, DIAGNOSTICS, EXPLORER = "report.html", "diagnostics.html", "explore.html"


def check_destination(folder: Path) -> None:
    from bayes_reopen.report.html import MARK

    require_folder(folder)
    storage.refuse_foreign_fit(folder)
    for name in (REPORT, DIAGNOSTICS):
        refuse_foreign(folder / name, MARK)


def files_of(fit: Fit, folder: Path, report: bool) -> dict[Path, bytes]:
    if not report:
        return storage.encode(fit, folder)
    from bayes_reopen.report.page import render_report

    files = storage.encode(fit, folder) | {folder / REPORT: render_report(fit).encode()}
    if not fit.converged and not is_optimised(fit):
        from bayes_reopen.report.diagnostics import diagnostics_page

        files[folder / DIAGNOSTICS] = diagnostics_page(fit).render().encode()
    return files


@checked_types
def save(fit: Fit, folder: str | Path, *, report: bool = True) -> Path:
    """Write posterior.nc, summary.json and report.html. An earlier fit there is replaced.

    One that has not converged gets diagnostics.html too.
    """
    folder = Path(folder)
    check_destination(folder)
    write_fit(folder, files_of(fit, folder, report))
    return folder


def write_fit(folder: Path, files: dict[Path, bytes]) -> None:
    write_all(files)
    for path in {folder / REPORT, folder / DIAGNOSTICS} - files.keys():
        path.unlink(missing_ok=True)  # it describes the fit that was replaced


@checked_types
def diagnose(fit: Fit, out: str | Path) -> Path:
    """Write diagnostics.html, drawn by ArviZ, into the folder `out`."""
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
    """Write explore.html, with sliders for a policy's date and size, into the folder `out`.

    It offers each `policy`; by default all together, and each one if there are up to three.
    """
    from bayes_reopen.report.explorer import explorer_page

    policies = [policy] if isinstance(policy, str) else policy
    return _write_page(Path(out) / EXPLORER, lambda: explorer_page(fit, policies, progress))


def _write_page(path: Path, render: Callable[[], str]) -> Path:
    from bayes_reopen.report.html import MARK

    require_folder(path.parent)
    refuse_foreign(path, MARK)
    write_all({path: render().encode()})
    return path
