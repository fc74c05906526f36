"""A fit and its report, on disk."""

from pathlib import Path

from bayes_reopen._arguments import checked_types
from bayes_reopen._files import refuse_foreign, require_folder, write_all
from bayes_reopen.sampling import storage
from bayes_reopen.sampling.result import Fit

REPORT = "report.html"


def check_destination(folder: Path) -> None:
    from bayes_reopen.report.html import MARK

    require_folder(folder)
    storage.refuse_foreign_fit(folder)
    refuse_foreign(folder / REPORT, MARK)


def files_of(fit: Fit, folder: Path, report: bool) -> dict[Path, bytes]:
    if not report:
        return storage.encode(fit, folder)
    from bayes_reopen.report.page import report_page

    page = report_page(fit)  # first, so that a helper can paint while the rest is encoded
    return storage.encode(fit, folder) | {folder / REPORT: page.render().encode()}


@checked_types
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
