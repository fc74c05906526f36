"""The commands that run fits."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayes_reopen._files import slug
from bayes_reopen._words import counted
from bayes_reopen.cli import options
from bayes_reopen.cli.flattening import flattened
from bayes_reopen.cli.printing import BAD_INPUT, NOT_CONVERGED, progress_bar, say, show, wrote
from bayes_reopen.cli.reading import ReadOptions

if TYPE_CHECKING:
    from bayes_reopen.results.fit import Fit


def demo(out: options.Out = None, seed: options.Seed = 0, figures: options.Figures = None) -> None:
    """Fit a simulated outbreak in which the effect of reopening is known. It needs no files."""
    from bayes_reopen._api.demo import fit_demo
    from bayes_reopen._api.folder import check_destination

    folder = out or options.OUT / "demo"
    check_destination(folder)
    with progress_bar() as progress:
        result = fit_demo(seed, progress)
    _print_and_save(result, folder, figures)


@flattened
def fit(
    model: options.ModelName,
    region: options.RegionNames = None,
    *,
    reading: ReadOptions,
    place: options.Place,
    sampling: options.Sampling,
    prior: options.Priors = None,
    out: options.Out = None,
    figures: options.Figures = None,
) -> None:
    """Fit a model, estimate the policy's effect, and save the posterior and a report."""
    from bayes_reopen._api.fitting import fit_window
    from bayes_reopen._api.folder import check_destination
    from bayes_reopen._api.preparing import prepare
    from bayes_reopen.catalogue.lookup import find_model
    from bayes_reopen.fitting.kinds import kind_of
    from bayes_reopen.fitting.methods import Settings

    settings = Settings(**vars(sampling))
    declared = find_model(model)
    kind_of(declared).check_method(declared, settings.method)
    data = reading.counts_or_name(region or [], declared.many_regions, place.disease)
    specified, window = prepare(
        declared,
        data,
        options.pairs(prior, "--prior"),
        reading.window_options(place),
        settings.method,
        date_order=reading.date_order,
        encoding=reading.encoding,
    )
    folder = out or _default_folder(specified.name, window.region, settings.method)
    check_destination(folder)

    adjustments = counted(len(window.adjustments), "adjustment")
    say(
        f"Fitting {specified.name} to {window.region}, from {window.date(window.lead_days)} to "
        f"{window.end}. The data needed {adjustments}"
        + (", which the report lists." if window.adjustments else "."),
        aside=True,
    )
    with progress_bar() as progress:
        # The joint model has a quick Laplace approximation ready before it starts to sample.
        save_approximation = partial(_write_approximation, folder)
        result = fit_window(specified, window, settings, progress, say, save_approximation)
    _print_and_save(result, folder, figures, has_printed_answer=result.converged)


def _default_folder(model: str, region: str, method: str) -> Path:
    name = f"{slug(model)}-{slug(region.removeprefix('the '))}"
    return options.OUT / (name if method == "nuts" else f"{name}-{method}")


def _write_approximation(folder: Path, result: "Fit") -> None:
    """Save an approximate fit, so that nobody waits for an answer and Ctrl-C loses nothing."""
    from bayes_reopen._api.folder import REPORT, write_fit
    from bayes_reopen._api.saving import files_of

    say(f"Approximate answer: {result.answer}")
    write_fit(folder, files_of(result, report=True))
    say(
        f"Approximate report: {folder / REPORT}. The sampler's result will replace it, unless "
        "you stop with Ctrl-C.",
        aside=True,
    )


def _print_and_save(
    result: "Fit", folder: Path, figures: str | None = None, has_printed_answer: bool = False
) -> None:
    from bayes_reopen._api.folder import DIAGNOSTICS, REPORT, write_fit
    from bayes_reopen._api.saving import files_of
    from bayes_reopen.report.tables import printed_table

    try:
        text = repr(result)
        if has_printed_answer:
            text = text.replace(f"{result.answer}\n", "", 1)
        say(text)
        show(printed_table(result))
        with progress_bar() as progress:
            progress("Drawing the report", 0, 0)  # a stage with no steps to count
            files = files_of(result, report=True, figures=figures)
    except Exception:
        # The posterior took the time, so a fault in printing or in a figure must not cost it.
        write_fit(folder, files_of(result, report=False))
        raise
    write_fit(folder, files)
    say(f"Report: {folder / REPORT}")
    if DIAGNOSTICS in files:
        say(f"Diagnostics: {folder / DIAGNOSTICS}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on an existing Dask scheduler.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="The number of local processes; by default, one per core.")
    ] = None,
    out: options.Out = None,
) -> None:
    """Fit many regions from a study file. Running it again skips the finished fits."""
    from bayes_reopen.studies.index import PAGE, POOLED_TABLE, TABLE
    from bayes_reopen.studies.runner import run_study

    folder = out or options.OUT / slug(study.stem)
    with progress_bar() as progress:
        table = run_study(study, folder, scheduler=scheduler, workers=workers, progress=progress)

    fits = table.drop_duplicates("folder")  # the table has a row for each estimate of each fit
    for row in fits[fits["message"] != ""].itertuples():
        say(f"{row.fit}, {row.region} ({row.status}): {row.message}")
    statuses = fits["status"]
    say(", ".join(f"{count} {status}" for status, count in statuses.value_counts().items()))
    wrote([folder / name for name in (PAGE, TABLE, POOLED_TABLE) if (folder / name).exists()])
    if (statuses != "converged").any():
        raise typer.Exit(BAD_INPUT if (statuses == "failed").all() else NOT_CONVERGED)
