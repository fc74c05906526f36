"""The commands that read data or run fits."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayes_reopen._files import csv_text, slug
from bayes_reopen._words import counted
from bayes_reopen.cli import options as o
from bayes_reopen.cli.options import flattened
from bayes_reopen.cli.printing import NOT_CONVERGED, progress_bar, say, show, wrote

if TYPE_CHECKING:
    from bayes_reopen.results.fit import Fit


def demo(out: o.Out = None, seed: o.Seed = 0) -> None:
    """Fit a simulated outbreak whose true reopening effect is known. Needs no files."""
    from bayes_reopen._api.demo import fit_demo
    from bayes_reopen._api.saving import check_destination

    folder = out or o.OUT / "demo"
    check_destination(folder)
    with progress_bar() as progress:
        result = fit_demo(seed, progress)
    _finish(result, folder)


@flattened
def fit(
    model: o.ModelName,
    region: o.RegionNames = None,
    *,
    reading: o.ReadOptions,
    place: o.Place,
    sampling: o.Sampling,
    prior: o.Priors = None,
    out: o.Out = None,
) -> None:
    """Fit a model, answer its headline question, and write the posterior and a report."""
    from bayes_reopen._api.fitting import fit_window, prepare
    from bayes_reopen._api.saving import check_destination
    from bayes_reopen.catalogue.lookup import find_model
    from bayes_reopen.fitting.kinds import kind_of
    from bayes_reopen.fitting.methods import Settings

    settings, found = Settings(**vars(sampling)), find_model(model)
    kind_of(found).check_method(found, settings.method)
    given = reading.counts_or_name(region or [], found.many_regions, place.disease)
    spelling = {"date_order": reading.date_order, "encoding": reading.encoding}
    found, window = prepare(
        found,
        given,
        o.pairs(prior, "--prior"),
        reading.window_options(place),
        settings.method,
        **spelling,
    )
    suffix = "" if settings.method == "nuts" else f"-{settings.method}"
    folder = out or o.OUT / f"{slug(found.name)}-{slug(window.region.removeprefix('the '))}{suffix}"
    check_destination(folder)
    start = window.date(window.lead_days)
    say(
        f"{found.name} on {window.region}, {start} to {window.end}; "
        f"{counted(len(window.adjustments), 'data adjustment')}, listed in the report.",
        aside=True,
    )
    with progress_bar() as progress:
        result = fit_window(
            found, window, settings, progress, say, partial(_write_approximation, folder)
        )
    _finish(result, folder, answered=result.converged)


def _write_approximation(folder: Path, result: "Fit") -> None:
    """Save an approximate fit, so that nobody waits for an answer and Ctrl-C loses nothing."""
    from bayes_reopen._api.saving import REPORT, files_of, write_fit

    say(f"Approximate answer: {result.answer}")
    write_fit(folder, files_of(result, folder, report=True))
    say(
        f"Approximate report: {folder / REPORT}. The sampler's result will replace it, unless "
        "you stop with Ctrl-C.",
        aside=True,
    )


def _finish(result: "Fit", folder: Path, answered: bool = False) -> None:
    from bayes_reopen._api.saving import DIAGNOSTICS, REPORT, files_of, write_fit
    from bayes_reopen.report.page import printed_table

    try:
        say(repr(result).replace(f"{result.answer}\n", "", int(answered)))
        show(printed_table(result))
        with progress_bar() as progress:
            progress("Drawing the report", 0, 0)
            files = files_of(result, folder, report=True)
    except Exception:
        # The posterior took the time, so a fault in printing or in a figure must not cost it.
        write_fit(folder, files_of(result, folder, report=False))
        raise
    write_fit(folder, files)
    say(f"Report: {folder / REPORT}")
    if folder / DIAGNOSTICS in files:
        say(f"Diagnostics: {folder / DIAGNOSTICS}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


@flattened
def data(
    region: o.RegionName = None,
    *,
    reading: o.ReadOptions,
    disease: Annotated[str | None, typer.Option(help="Whose public files to read.")] = None,
    policies: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Print this file's policies in place of the counts."),
    ] = None,
) -> None:
    """Print the counts as the models see them, as CSV. What became of each row goes to
    standard error.
    """
    from bayes_reopen.observation.diseases import SERIES, SIGNALS

    if policies:
        _print_policies(policies, region, reading, disease)
        return
    found = reading.load(region, disease)
    table = found.table.dropna(how="all").convert_dtypes().reset_index()
    typer.echo(csv_text(table), nl=False)
    if found.account:
        say(str(found.account), aside=True)
    if not set(table) & {*SERIES, *SIGNALS}:
        say("No column is taken for counts. To name one, add --column new_cases=NAME.", aside=True)
    for item in found.adjustments:
        say(f"{item.date} {item.series}: {item.what}", aside=True)


def _print_policies(
    path: Path, region: str | None, reading: o.ReadOptions, disease: str | None
) -> None:
    """Print the spells as they were read or, given counts too, as a fit would take them."""
    import pandas as pd

    from bayes_reopen.data.files.policy_files import read_policy_file
    from bayes_reopen.data.policies import RegionSet, Spell, assigned

    columns = reading.columns_of(policies=True)
    file = read_policy_file(path, columns, reading.date_order, reading.encoding)
    spells = list(file.spells)
    loaded = None
    if region or reading.data:
        loaded = reading.counts_or_name([region] if region else [], True, disease)
    if isinstance(loaded, RegionSet):
        spells = assigned(file, loaded.regions)
    typer.echo(csv_text(pd.DataFrame(spells, columns=Spell._fields)), nl=False)
    say(str(file.account), aside=True)
    for fault in file.faults:
        say(f"{'Not used' if loaded else 'Error'}: {fault.message}", aside=True)
    if file.faults and not loaded:
        raise typer.Exit(2)


def regions(
    query: Annotated[
        list[str] | None, typer.Argument(help="Words to look for, such as: county utah.")
    ] = None,
    data: o.Data = None,
) -> None:
    """Search the regions of the public files, or of your own file."""
    from bayes_reopen.data.load import regions as search

    table = search(" ".join(query or ()), data)
    say(csv_text(table).rstrip("\n"))
    if table.empty:
        say("No region matches. Try fewer or shorter words.", aside=True)


def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="An existing Dask scheduler.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes; one a core by default.")
    ] = None,
    out: o.Out = None,
) -> None:
    """Fit many regions from a study file. A rerun skips those that are finished."""
    from bayes_reopen.studies.index import PAGE, TABLE
    from bayes_reopen.studies.runner import run_study

    folder = out or o.OUT / slug(study.stem)
    with progress_bar() as progress:
        table = run_study(study, folder, scheduler=scheduler, workers=workers, progress=progress)
    fits = table.drop_duplicates("folder")
    for row in fits[fits["message"] != ""].itertuples():
        say(f"{row.fit}, {row.region} ({row.status}): {row.message}")
    say(", ".join(f"{count} {status}" for status, count in fits["status"].value_counts().items()))
    wrote([folder / PAGE, folder / TABLE])
    if (fits["status"] != "converged").any():
        raise typer.Exit(2 if (fits["status"] == "failed").all() else NOT_CONVERGED)
