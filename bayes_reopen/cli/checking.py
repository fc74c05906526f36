"""The commands that report on a saved fit, or test it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayes_reopen._files import refuse_unowned
from bayes_reopen.cli import options
from bayes_reopen.cli.flattening import flattened
from bayes_reopen.cli.printing import convergence_notice, progress_bar, say, show, wrote
from bayes_reopen.cli.saved import SavedFit


@flattened
def report(saved: SavedFit, figures: options.Figures = None) -> None:
    """Draw report.html again from the saved posterior, and write its tables as CSV."""
    from bayes_reopen._api.folder import REPORT, check_page
    from bayes_reopen.report.page import report_files

    with saved.opened() as fit:
        check_page(saved.out / REPORT)
        saved.write(report_files(fit, figures))


@flattened
def diagnose(saved: SavedFit) -> None:
    """Write diagnostics.html, with ArviZ's table and plots of the sampler and the fit."""
    from bayes_reopen import diagnose as write_page

    with saved.opened() as fit:
        wrote([write_page(fit, saved.out)])


@flattened
def placebo(
    saved: SavedFit,
    count: Annotated[
        int, Option(help="The number of placebos of each kind. Each one is a short refit.")
    ] = 20,
    seed: options.Seed = 0,
    figures: options.Figures = None,
) -> None:
    """Compare the real effect with those of policies that did not happen. It can be resumed."""
    from bayes_reopen import placebo as refit
    from bayes_reopen._api.placebos import FILE
    from bayes_reopen.report.pages import placebo_files

    with saved.opened() as fit:
        refuse_unowned(saved.out, ("placebo.html", "placebo.csv"))
        with progress_bar() as progress:
            result = refit(fit, count, out=saved.out, seed=seed, progress=progress)
        say(result.answer)
        wrote([saved.out / FILE])
        saved.write(placebo_files(result, figures))


@flattened
def check(
    saved: SavedFit,
    simulations: Annotated[
        int, Option(help="The number of simulated data sets to refit for calibration; 0 skips it.")
    ] = 20,
    date_error: Annotated[
        int | None,
        Option(metavar="DAYS", help="How far off the date might be; by default, as in the fit."),
    ] = None,
    seed: options.Seed = 0,
    figures: options.Figures = None,
) -> None:
    """Check the priors' predictions, the sensitivity to priors and dates, and the calibration."""
    from bayes_reopen import check as run_checks
    from bayes_reopen.report.pages import check_files

    with saved.opened() as fit:
        with progress_bar() as progress:
            result = run_checks(
                fit, simulations, seed=seed, progress=progress, date_error=date_error
            )
        say(repr(result))
        saved.write(check_files(result, figures))


def compare(
    folders: Annotated[
        list[Path], Argument(metavar="DIR DIR...", help="Saved fits of the same data.")
    ],
) -> None:
    """Rank fits of the same data by cross-validation (PSIS-LOO) and weighted RMSE."""
    from bayes_reopen import compare as rank
    from bayes_reopen import open_fit

    fits = {str(folder): open_fit(folder) for folder in folders}
    with convergence_notice(*fits.values()):
        table = rank(fits)
        show(table.drop(columns="warning"))
        for name, warning in table["warning"].items():
            if warning:
                say(f"{name}: {warning}.")
