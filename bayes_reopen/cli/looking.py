"""The commands for looking at data before a fit."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_reopen._files import csv_text
from bayes_reopen.cli import options
from bayes_reopen.cli.flattening import flattened
from bayes_reopen.cli.printing import BAD_INPUT, say
from bayes_reopen.cli.reading import ReadOptions


@flattened
def data(
    region: options.RegionName = None,
    *,
    reading: ReadOptions,
    disease: Annotated[
        str | None, typer.Option(help="The disease whose public files to read.")
    ] = None,
    policies: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Print this file's policies in place of the counts."),
    ] = None,
) -> None:
    """Print the counts as the models see them, as CSV.

    How the file was read, and any corrections, go to standard error.
    """
    if policies:
        _print_policies(policies, region, reading, disease)
    else:
        _print_counts(region, reading, disease)


def _print_counts(region: str | None, reading: ReadOptions, disease: str | None) -> None:
    from bayes_reopen.observation.diseases import SERIES, SIGNALS

    counts = reading.load(region, disease)
    table = counts.table.dropna(how="all").convert_dtypes().reset_index()
    typer.echo(csv_text(table), nl=False)
    if counts.account:
        say(str(counts.account), aside=True)
    if not set(table) & {*SERIES, *SIGNALS}:
        say("No column was read as counts. To name one, add --column new_cases=NAME.", aside=True)
    for adjustment in counts.adjustments:
        say(f"{adjustment.date} {adjustment.series}: {adjustment.what}", aside=True)


def _print_policies(
    path: Path, region: str | None, reading: ReadOptions, disease: str | None
) -> None:
    """Print a row for each spell, which is one stretch of days in which a region had a policy.

    They are as they were read or, given counts too, as a fit would take them.
    """
    import pandas as pd

    from bayes_reopen.data.files.policy_files import read_policy_file
    from bayes_reopen.data.policies import RegionSet, Spell, assigned

    columns = reading.columns_of(policies=True)
    file = read_policy_file(path, columns, reading.date_order, reading.encoding)
    spells = list(file.spells)
    counts = None
    if region or reading.data:
        names = [region] if region else []
        counts = reading.counts_or_name(names, many_regions=True, disease=disease)
    if isinstance(counts, RegionSet):
        spells = assigned(file, counts.regions)

    typer.echo(csv_text(pd.DataFrame(spells, columns=Spell._fields)), nl=False)
    say(str(file.account), aside=True)
    if isinstance(counts, RegionSet):
        n_treated = len({spell.region for spell in spells})
        say(f"Regions with a policy: {n_treated} of {len(counts.regions)}.", aside=True)
    for fault in file.faults:
        say(f"{'Not used' if counts else 'Error'}: {fault.message}", aside=True)
    if file.faults and not counts:
        raise typer.Exit(BAD_INPUT)


def regions(
    query: Annotated[
        list[str] | None, typer.Argument(help="Words to look for, such as: county utah.")
    ] = None,
    data: options.Data = None,
) -> None:
    """Search the regions of the public files, or of your own file."""
    from bayes_reopen.data.load import regions as search

    table = search(" ".join(query or ()), data)
    say(csv_text(table).rstrip("\n"))
    if table.empty and data and not query:
        text = "No column was recognised as regions, so the file is read as one region."
        say(f"{text} If it has such a column, name it `region`.", aside=True)
    elif table.empty:
        say("No region matches. Try fewer or shorter words.", aside=True)
