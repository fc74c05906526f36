"""What the commands on a saved fit share: opening it, and writing their results beside it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_reopen._files import require_folder
from bayes_reopen.cli import options
from bayes_reopen.cli.printing import convergence_notice, wrote

if TYPE_CHECKING:
    from bayes_reopen.results.fit import Fit


@dataclass(frozen=True)
class SavedFit:
    """The argument and the options of every command that works on a saved fit."""

    folder: options.Folder
    model: options.OwnModel = None
    interval: options.OtherInterval = None

    @property
    def out(self) -> Path:
        """The fit's folder, even if the user named its posterior.nc."""
        return self.folder if self.folder.is_dir() else self.folder.parent

    @contextmanager
    def opened(self) -> Iterator["Fit"]:
        """Give the fit. If it did not converge, say so first, and exit with status 3 afterwards."""
        from bayes_reopen._api.intervals import with_interval
        from bayes_reopen.results.storage import open_fit

        fit = open_fit(self.folder, self.model)
        if self.interval is not None:
            fit = with_interval(fit, self.interval)
        require_folder(self.out, "Results are written beside the fit, so copy it to one that is.")
        with convergence_notice(fit):
            yield fit

    def write(self, files: dict[str, bytes]) -> None:
        """Write files beside the fit, and print their names."""
        from bayes_reopen._api.folder import write_results

        wrote(write_results(self.out, files))
